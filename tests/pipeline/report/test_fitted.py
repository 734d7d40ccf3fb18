"""The report of a fitted model claims no more than its log allows."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from tests.wcmdp.estimation.logs import STICKY, as_log, panel
from tests.wcmdp.estimation.test_shapes import PAYOFFS

STATE, ACTION = panel(np.random.default_rng(0), STICKY, 300, 8)


@pytest.fixture
def report(tmp_path):
    def run(log, *options):
        fit = wcmdp.estimate(log, states=[0, 1, 2], actions=[0, 1])
        wcmdp.save_model(model := fit.model(**PAYOFFS), tmp_path / "m.yaml")
        words = ["experiment=gain", "model=file", f"model.path={tmp_path}/m.yaml", "replicas=40"]
        assert dispatch([*words, *options, "ray.enabled=false", f"out={tmp_path}/run"]) == 0
        page = (tmp_path / "run/report.html").read_text().partition("<body>")[2]
        return model, html.unescape(" ".join(re.sub("<[^>]*>", " ", page).split()))

    return run


def test_an_action_that_was_never_logged_gets_no_gain(report):
    _, text = report(as_log(STATE, 0 * ACTION))
    assert text.index("never saw the action 1") < text.index("What will we gain?")
    assert "at_random unknown" in text and "Gain over the baselines" not in text


def test_a_failed_check_opens_the_report(report):
    _, text = report(as_log(STATE, np.roll(ACTION, 1, axis=1)))
    assert text.index("give recorded=after") < text.index("What will we gain?")
    assert "95%" not in text[text.rindex("What will we gain?") : text.rindex("Findings")]


def test_a_log_of_two_rows_an_arm_gets_no_95_percent_interval(report, capsys):
    _, text = report(as_log(STATE[:, :2], ACTION[:, :2]))
    assert text.index("cannot tell an action's effect") < text.index("What will we gain?")
    gains = text[text.rindex("What will we gain?") : text.rindex("Findings")]
    assert "95%" not in gains and "Range, if the model were right" in gains
    printed = capsys.readouterr().out
    assert "cannot tell an action's effect" in printed and "95%" not in printed


def test_the_worth_of_a_budget_holds_the_logs_doubt(report, tmp_path):
    model, text = report(
        as_log(STATE, ACTION), "+grid.budgets=[[0.05],[0.15]]", "policy=lp_update", "n=100000"
    )
    low, high = map(float, re.search(r"0.15 lp_update \S+ \[(\S+), (\S+)\]", text).groups())
    slopes = []
    for seed in range(60):
        drawn = wcmdp.draw_model(model, seed)
        values = [wcmdp.relax(replace(drawn, budgets=[b])).value for b in (0.05, 0.15)]
        slopes.append((values[1] - values[0]) / 0.1)
    # The range of 40 draws is 4.3 ± 0.7 standard deviations; the mean's interval would be 0.6.
    assert 2.2 < (high - low) / np.std(slopes) < 7
    rows = pipeline.load(tmp_path / "run", "fits").to_pylist()
    first = next(row for row in rows if row["quantity"] == "move")
    seen = model.counts[0, 0, 0]
    exact = stats.beta.ppf([0.025, 0.975], seen[0], seen[1:].sum())
    assert [first["low"], first["high"]] == pytest.approx(exact, abs=0.2 * np.diff(exact)[0])
    assert "The fit" in text and "what the model expects" in text
