"""`wcmdp decide`, from the roster to the orders."""

import csv
from collections import Counter
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import wcmdp
from pipeline.command.cli import dispatch
from pipeline.errors import UsageError
from pipeline.planner.roster import read_roster
from tests.pipeline.commands import run

# With two epochs, a call gains the chance that it adds of being well, in state 1, in the second.
MODEL = """
types: [young, old]
states: [1, 0]
actions: [wait, call]
resources: [calls]
horizon: 2
budgets: BUDGET
costs: [0, 1]
rewards: [[1, 1], [0, 0]]
initial: [0.5, 0.5]
transitions:
  - [[[0.9, 0.1], [0.2, 0.8]], [[0.95, 0.05], [0.7, 0.3]]]
  - [[[0.7, 0.3], [0.1, 0.9]], [[0.8, 0.2], [0.3, 0.7]]]
"""
GAINS = {("young", "1"): "0.05", ("young", "0"): "0.5", ("old", "1"): "0.1", ("old", "0"): "0.2"}
OPTIONS = {"model": "file", "model.path": "m.yaml", "arms": "roster.csv", "out": "orders.csv"}
OPTIONS |= {"columns.arm": "id", "columns.type": "kind", "totals": "[150]"}


def roster(n):
    return [f"{i:05},{','.join(list(GAINS)[i % 4])},{'yes' if i % 5 else 'no'}" for i in range(n)]


def arguments(rows, budget=0.075, **changes):
    Path("m.yaml").write_text(MODEL.replace("BUDGET", str(budget)))
    Path("roster.csv").write_text("\n".join(["id,kind,state,home", *rows]))
    return ["decide", *(f"{k}={v}" for k, v in (OPTIONS | changes).items() if v is not None)]


def decide(rows, **changes):
    assert dispatch(arguments(rows, **changes)) == 0
    return list(csv.DictReader(Path("orders.csv").read_text().splitlines()))


def calls(orders):
    return Counter((row["kind"], row["state"]) for row in orders if row["action"] == "call")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_orders_gains_and_the_reserve(capsys):
    orders = decide(roster(400), **{"columns.eligible": "home"})
    assert [",".join(list(row.values())[:4]) for row in orders] == roster(400)
    assert calls(orders) == {("young", "0"): 80, ("old", "0"): 70}
    assert all(row["gain"] == GAINS[row["kind"], row["state"]] for row in orders)
    assert all((row["rank"] == "") == (row["home"] == "no") for row in orders)
    listed = sorted((row for row in orders if row["rank"]), key=lambda row: int(row["rank"]))
    assert [int(row["rank"]) for row in listed] == list(range(1, 321))
    assert [row["action"] for row in listed] == ["call"] * 150 + ["wait"] * 170
    assert [row["gain"] for row in listed] == [
        g for g in ("0.5", "0.2", "0.1", "0.05") for _ in range(80)
    ]
    shown = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["old/0", "100", "20", "70", "0.2"] in shown and ["calls", "150", "150", "0.2"] in shown


def test_a_budget_typed_as_a_count_orders_that_many_with_totals_and_without_ray():
    guard = "import sys; sys.modules['ray'] = None"
    out, err = run(*arguments(roster(2000), budget=150), cwd=".", prelude=guard)
    assert "warning" not in err and "lp_update_knapsack" in out
    assert Path("orders.csv").read_text().count(",call,") == 150
    with pytest.warns(UserWarning, match="can never bind"):
        assert calls(decide(roster(2000), budget=150, totals=None)).total() == 2000


def test_a_roster_that_grows_gets_the_same_total(capsys):
    assert calls(decide(roster(2100))).total() == 150
    assert calls(decide(roster(2100), totals=None)).total() == 157
    assert capsys.readouterr().out.count("grow with the roster") == 1


def test_only_a_given_epoch_brings_the_end_nearer(capsys):
    assert {row["gain"] for row in decide(roster(8), epoch=1)} == {"0"}
    assert "omit epoch=" in capsys.readouterr().out
    assert calls(decide(roster(8), totals=2)) == {("young", "0"): 2}


def test_the_seed_decides_among_equals_and_the_rows_order_does_not():
    first = decide(roster(2000))
    assert decide(roster(2000)[::-1]) == first[::-1]
    assert decide(roster(2000), seed=1) != first


def test_another_policy_format_and_kind_of_model():
    small, large = (wcmdp.families.random(states) for states in (2, 3))
    wcmdp.save_model(wcmdp.combine({"van": small, "truck": large}), "fleet.yaml")
    changes = {"model.path": "fleet.yaml", "policy": "at_random", "totals": 2}
    assert dispatch(arguments(["a,van,1", "b,Truck,2.0"], out="o.parquet", **changes)) == 0
    table = pq.read_table("o.parquet").to_pydict()
    assert table["action"] == ["1", "1"] and sorted(table["rank"]) == [1, 2]
    in_full = decide(["a,,van/1", "b,,truck/2"], **changes, **{"columns.type": None})
    assert [float(row["gain"]) for row in in_full] == table["gain"]
    arguments(["a,van,2"])
    with pytest.raises(UsageError, match="row 2: state is '2'; the states of type 'van' are"):
        read_roster("roster.csv", {"arm": "id", "type": "kind"}, wcmdp.load_model("fleet.yaml"))


def test_a_model_without_types_does_not_read_them():
    with pytest.warns(UserWarning, match="columns.type is not read"):
        orders = decide(roster(8), model="two_state", totals=3, **{"model.path": None})
    assert len(orders) == 8


@pytest.mark.parametrize(
    ("row", "columns", "message"),
    [("00001,old,1,yes", {"type": "kind"}, "rows 3 and 6: id is '00001' in both"),
     ("x,old,2,yes", {"type": "kind"}, "row 6: state is '2'; the states are '1', '0'"),
     ("x,child,1,yes", {"type": "kind"}, "row 6: kind is 'child'; the types are 'young', 'old'"),
     ("x,old,1,", {"type": "kind", "eligible": "home"}, "row 6: home is empty"),
     ("", {}, "with columns.type=")],
)  # fmt: skip
def test_a_fault_in_the_roster_is_named(row, columns, message):
    arguments([*roster(4), row])
    with pytest.raises((UsageError, wcmdp.ModelError), match=message):
        read_roster("roster.csv", {"arm": "id"} | columns, wcmdp.load_model("m.yaml"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"totals": "[1,000]"}, "expected a plain number"),
     ({"epoch": 0.5}, "expected a whole number"),
     ({"totals": None, "total": 3}, "did you mean totals=?"),
     ({"n": 3}, "cannot read 'n=3'"),
     ({"model": None}, "model= must be given"),
     ({"policy": "[rest,myopic]"}, "one policy, not 2"),
     ({"out": "roster.csv"}, "would replace the input")],
)  # fmt: skip
def test_a_wrong_option_is_named_and_nothing_is_written(changes, message, capsys):
    assert dispatch(arguments(roster(4), **changes)) == 2
    assert message in capsys.readouterr().err
    assert not Path("orders.csv").exists()
