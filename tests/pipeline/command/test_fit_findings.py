"""`wcmdp fit` on a log without its works, and its backtest from the command to the report."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wcmdp
from pipeline.command.cli import dispatch
from pipeline.report.sections.fit import section
from pipeline.storage.tables import FITS
from tests.wcmdp.estimation.logs import as_log, treated
from wcmdp.estimation.describe import describe_fit

WEAR = np.array([[[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]], [[1, 0, 0]] * 3])
TEMPLATE = """
states: [good, fair, poor]
actions: [wait, replace]
rewards: [[1, 1], [0.5, 0.5], [0, 0]]
costs: [0, 1]
budgets: 0.1
horizon: 12
transitions:
  wait: [[0.8, 0.2, 0], [0, 0.8, 0.2], [0, 0, 1]]
  replace: [[1, 0, 0], [1, 0, 0], [1, 0, 0]]
targets:
  poor: {measure: [0, 0, 1], at_most: 0.15, start: 5}
"""
FIT = ["fit", "template=template.yaml", "log=log.csv", "out=model.yaml"]


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("template.yaml").write_text(TEMPLATE)
    table = pd.DataFrame(as_log(*treated(np.random.default_rng(0), [WEAR] * 10, 200, [0, 0, 0.3])))
    table["epoch"] += 2010
    table["state"] = np.array(["good", "fair", "poor"])[table["state"]]
    table["action"] = np.array(["wait", "replace"])[table["action"]]
    table.to_csv("log.csv", index=False)
    return table


def test_unlogged_work_gives_the_least_budget_of_the_log_with_works(log):
    budgets = []
    for options in ([], ["columns.action=null", "unlogged=replace"]):
        assert dispatch([*FIT, *options]) == 0
        budgets.append(wcmdp.least_budget(wcmdp.load_model("model.yaml")))
    assert budgets[0] == budgets[1] > 0.02


def test_the_largest_miss_is_printed_and_drawn(log, capsys):
    assert dispatch(FIT) == 0
    miss, year = re.search(
        r"miss of (\S+) points. At the time (\d+)", capsys.readouterr().out
    ).groups()
    table = pd.DataFrame(wcmdp.estimate(log, "template.yaml").backtest())
    misses = (table["forecast"] - table["actual"]).abs()
    assert miss == f"{100 * misses.max():.1f}"
    assert int(year) == 2010 + table["epoch"][misses.idxmax()]

    model = wcmdp.load_model("model.yaml")
    blank = dict.fromkeys(FITS.names) | {"instance": "roads"}
    rows = [blank | row for row in describe_fit(model, np.zeros((12, 3, 2)))]
    drawn = [row["mean"] for row in rows if row["quantity"] == "backtest"]
    assert drawn == table["forecast"].tolist()
    shown = repr(section(rows))
    assert "backtest-roads" in shown and f"miss of {miss} points" in shown
