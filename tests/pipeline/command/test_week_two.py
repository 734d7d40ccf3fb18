"""`wcmdp decide` with contracts, bars, earlier orders and totals by epoch."""

import csv
from pathlib import Path

import pytest

from pipeline.command.cli import dispatch

MODEL = """
states: [a, b, c]
actions: [none, mend, renew]
resources: [money]
horizon: 3
budgets: 0.5
costs: [0, 1, 4]
rewards: [[0, 3, 4], [0, 2, 3], [0, 1, 2]]
initial: [1, 0, 0]
transitions: [&same [[1, 0, 0], [0, 1, 0], [0, 0, 1]], *same, *same]
"""
SETTLED = ("columns.committed=contract", "columns.barred=not_now")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.yaml").write_text(MODEL)


def command(rows, *options, out="orders.csv", header="arm,state,contract,not_now"):
    Path("roster.csv").write_text("\n".join([header, *rows]))
    return ["decide", "model=file", "model.path=m.yaml", "arms=roster.csv", f"out={out}", *options]


def decide(rows, *options, out="orders.csv", **header):
    assert dispatch(command(rows, *options, out=out, **header)) == 0
    return {row["arm"]: row for row in csv.DictReader(Path(out).read_text().splitlines())}


def test_contracts_are_paid_first_and_each_order_has_its_reason(capsys):
    rows = ["z,c,Renew,", "y,a,none,yes", "x,a,,mend; renew", "w,a,-,renew", "v,b,,no", "u,b,,"]
    orders = decide(rows, *SETTLED, "totals=[[6],[0]]")
    assert {arm: row["why"] for arm, row in orders.items()} == {
        "z": "committed",
        "y": "barred",
        "x": "barred",
        "w": "above the price",
        "v": "tie settled by lot",
        "u": "tie settled by lot",
    }
    assert sum(float(row["cost_money"]) for row in orders.values()) == 6
    assert orders["z"]["gain_per_money"] == "0.5"
    shown = capsys.readouterr().out
    assert "The plan's value is 7," in shown and "The last row of totals" in shown


@pytest.mark.parametrize(
    ("row", "total", "message"),
    [
        ("y,a,fix,", 9, "row 3: contract is 'fix'; expected one of"),
        ("y,a,yes,", 9, "row 3: contract is 'yes'"),
        ("y,a,,later", 9, "row 3: not_now is 'later'"),
        ("y,a,mend,mend", 9, "row 3: the committed action is 'mend', but that"),
        ("y,a,renew,", 3, "overdraws by 1"),
    ],
)
def test_what_cannot_be_done_is_refused_by_its_row(row, total, message, capsys):
    assert dispatch(command(["z,a,,", row], *SETTLED, f"totals={total}")) == 2
    assert message in capsys.readouterr().err
    assert not Path("orders.csv").exists()


def test_earlier_orders_are_matched_by_arm_and_the_changes_are_counted(capsys):
    rows = [f"{arm},b,," for arm in range(40)]
    first = decide(rows, "totals=10", out="first.csv")
    chosen = {arm for arm, row in first.items() if row["action"] == "mend"}
    later = decide([*reversed(rows), "new,c,,"], "totals=12", "keep=first.csv", "seed=5")
    assert chosen < {arm for arm, row in later.items() if row["action"] == "mend"}
    shown = capsys.readouterr().out
    assert "2 of 40 earlier orders changed: 2 now chosen." in shown
    assert "1 of the arms had no earlier order." in shown
    assert dispatch(command(["other,b,,"], "totals=1", "keep=first.csv")) == 2
    assert "has none of the roster's arms" in capsys.readouterr().err
    assert dispatch(command(rows, "totals=1", "keep=first.csv", out="first.csv")) == 2
    assert "would replace the input" in capsys.readouterr().err


def test_a_users_own_column_survives_in_orders_that_had_no_reasons():
    orders = decide(["z,a,mend,1,3,flood"], "totals=1", header="arm,state,action,rank,gain,why")
    assert orders["z"]["previous why"] == "flood"
