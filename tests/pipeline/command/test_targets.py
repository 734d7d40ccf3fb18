"""Carry and targets through the command."""

import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from tests.pipeline.commands import assert_rows, run
from wcmdp.families import bridges


@pytest.mark.filterwarnings("ignore:no plan can meet")
def test_a_resumed_sweep_has_each_epochs_chance(tmp_path, capsys):
    words = ["-m", "model=bridges", "model.budget=0.15,0.25", "model.penalty=null", "n=40"]
    words += ["policy=lp_update_knapsack", "ray.enabled=false", f"out={tmp_path}"]
    with mock.patch("pipeline.report.render", return_value={}):  # only the last report is read
        assert dispatch([*words, "replicas=20"]) == 0
    assert dispatch([*words, "replicas=50"]) == 0
    out, err = capsys.readouterr()
    assert "40 reused" in out and "on target" in out and "theory" not in out
    assert err.index("least budget that would is 0.198855") < err.index("Instances")

    table = pipeline.load(tmp_path, "targets").to_pandas()
    assert table["target_penalty"].nunique() == 1 and set(table["target_at_most"]) == {0.1}
    policy, summary = wcmdp.LPUpdate(rounding="knapsack"), pipeline.load(tmp_path).to_pandas()
    for budget, rows in table.groupby("budget"):
        model = bridges(budget, penalty=None)
        result = wcmdp.simulate(model, policy, 40, 50, record=True)
        met = (result.actions[:, 8:, 3].sum(axis=2) <= 4).mean(axis=0)
        assert rows["epoch"].tolist() == list(range(8, 15))
        assert rows["chance_met"].tolist() == met.tolist()
        assert set(rows["chance_always"]) == {(result.missed == 0).mean()}
        (cell,) = summary[summary["budget"] == budget].to_dict("records")
        assert cell["missed_mean"] == result.missed.mean()
        assert cell["chance_always"] == (result.missed == 0).mean()
        assert cell["chance_worst_epoch"] == met.min()
        assert cell["penalty_mean"] == pytest.approx(result.penalty.mean())
        assert_rows(tmp_path / rows["run"].iloc[0], "lp_update_knapsack", model, policy, 40, 50)
    assert not any(pipeline.load(tmp_path, "rates")["predicted_exponent"].to_pylist())
    page = (tmp_path / "report.html").read_text()
    assert "chance of meeting the target poor against budget" in page
    assert re.findall("<h2.*>(.*)</h2>", page)[0] == "Will the targets be met?"
    assert "in every epoch is 0.25." in page and "targets is 0.198855 per arm" in page
    chances = re.findall(r"[\d.]+% \[.*?\]", out)
    assert len(chances) == 4 and all(chance in page for chance in chances[-2:])
    assert "degenerate" not in page and "theory guarantees" not in page


@pytest.mark.parametrize("swept", [False, True])
def test_without_a_penalty_the_console_and_the_report_rank_by_chance(swept, tmp_path, capsys):
    policies = {"lp_update": wcmdp.LPUpdate(), "myopic": wcmdp.Myopic(), "rest": wcmdp.Rest()}
    names = ",".join(policies)
    words = ["-m", f"policy={names}"] if swept else [f"policy=[{names}]"]
    words += ["model=bridges", "model.budget=0.21", "model.penalty=null", "n=100", "replicas=60"]
    assert dispatch([*words, "ray.enabled=false", "report.draw=top", f"out={tmp_path}"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("bridges")]
    assert [line.split()[-1] for line in lines] == ["1", "2", "3"]
    page = (tmp_path / "report.html").read_text()
    assert re.findall('"Rank">(.)', page) == ["1", "2", "3"]
    assert "lp_update is best: its chance of meeting the targets is" in page

    expected = wcmdp.compare(bridges(0.21, penalty=None), policies, 100, 60)
    stored = pipeline.load(tmp_path, "comparisons").select(list(expected)[1:])
    assert stored.to_pydict() == {name: expected[name] for name in stored.column_names}


def test_a_level_in_percent_is_named_once_in_a_sweep(tmp_path):
    words = ["-m", "model=bridges", "model.at_most=10", "model.budget=0.1,0.2", "policy=rest"]
    words += ["n=5", "replicas=2", "ray.enabled=false", "report.draw=top", "out=out"]
    assert run(*words, cwd=tmp_path)[1].count("for 10%, write 0.1") == 1
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.index("write 0.1") < page.index("100% [")


@pytest.mark.filterwarnings("always")
def test_diagnose_names_a_level_in_percent_once(capsys, recwarn):
    assert dispatch(["diagnose", "model=bridges", "model.at_most=10"]) == 0
    assert capsys.readouterr().out.count("write 0.1") == 1 and not recwarn


def decide(tmp_path, roster, *words):
    (path := tmp_path / "roster.csv").write_text(roster)
    return dispatch(["decide", "model=bridges", f"arms={path}", f"out={tmp_path}/o.csv", *words])


def test_decide_gives_the_librarys_orders_and_forecast(tmp_path, capsys):
    model, areas = bridges(), np.arange(1, 25) * 2.5
    states = [model.states[i % 7 % 4] for i in range(24)]
    rows = [f"B{i:02};{states[i]};{areas[i]}".replace(".", ",") for i in reversed(range(24))]
    words = ["columns.weight=area", "columns.size=area", "totals=90", "balances=[40]"]
    roster = "\n".join(["arm;state;area", *rows])
    assert decide(tmp_path, roster, *words, f"forecast={tmp_path}/years.csv") == 0
    controller = wcmdp.Controller(model, wcmdp.LPUpdate(rounding="knapsack"))
    orders = controller.orders(None, states, totals=90, balances=40, weights=areas, sizes=areas)
    written, years = (
        pd.read_csv(tmp_path / f"{n}.csv", sep=";", decimal=",") for n in ("o", "years")
    )
    assert written["action"].tolist()[::-1] == orders.columns()["action"]
    pd.testing.assert_frame_equal(1.0 * years, 1.0 * pd.DataFrame(orders.forecast()))
    assert "The plan misses the target 'poor'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("columns.size=area", "row 3: area is empty; expected a number from 0 up"),
        ("columns.weight=depth", "has no column 'depth'"),
        ("balances=1,000", "expected a plain number"),
        ("forecast=years.doc", "forecast=years.doc must end in"),
    ],
)
def test_decide_names_a_fault_and_writes_nothing(word, message, tmp_path, capsys):
    assert decide(tmp_path, "arm,state,area\n1,good,3\n2,poor,\n", word) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "o.csv").exists()


def test_a_column_named_weight_is_not_read_unasked(tmp_path):
    assert decide(tmp_path, "arm,state,weight\n1,good,heavy\n2,poor,light\n") == 0


def test_the_least_total_comes_last_and_can_be_left_out(tmp_path, capsys):
    roster = "arm,state\n" + "".join(f"{i},{bridges().states[i % 4]}\n" for i in range(40))
    assert decide(tmp_path, roster, "totals=14", "model.penalty=0.001") == 0
    out = capsys.readouterr().out
    assert out.index("Wrote") < out.index("The least total") < out.index("there is enough")
    assert decide(tmp_path, roster, "totals=1") == 0
    assert "least total" in (out := capsys.readouterr().out) and "there is enough" not in out
    assert decide(tmp_path, roster, "totals=1", "least_totals=false") == 0
    assert "least total" not in capsys.readouterr().out
