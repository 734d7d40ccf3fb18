"""`wcmdp fit`, from the files to the model."""

from pathlib import Path

import pytest

import wcmdp
from pipeline.command.cli import dispatch

TEMPLATE = """
states: [1, 2]
actions: [wait, call]
horizon: 3
budgets: 0.2
costs: [0, 1]
rewards: [[0, 0], [1, 1]]
"""
LOG = """Visits

Patient ID;Week;State;Called;Kind
007;15/01/2024;2,0;;Old
007;01/01/2024;1;no;old
007;08/01/2024;1;YES;old
7;01/01/2024;2;no;young
7;08/01/2024;1;no;young
7;22/01/2024;1;no;young
"""
OPTIONS = {"template": "t.yaml", "log": "log.csv", "out": "m.yaml", "columns.arm": "patient_id"}
OPTIONS |= {"columns.epoch": "week", "columns.action": "called", "columns.type": "kind"}


@pytest.fixture
def fit(tmp_path, monkeypatch):
    def run(log=LOG, **changes):
        Path("t.yaml").write_text(TEMPLATE)
        Path("log.csv").write_text(log)
        return dispatch(["fit", *(f"{k}={v}" for k, v in (OPTIONS | changes).items() if v)])

    monkeypatch.chdir(tmp_path)
    return run


def test_a_log_from_a_spreadsheet(fit, capsys):
    assert fit(prior="0") == 0
    model = wcmdp.load_model("m.yaml")
    assert model.states == ("old/1", "old/2", "young/1", "young/2")
    assert model.counts.reshape(2, 8).tolist() == [[1, 0, 0, 0, 0, 1, 0, 0], [0, 0, 1, *[0] * 5]]
    assert model.initial.tolist() == [0, 0.5, 0.5, 0]
    shown = capsys.readouterr().out
    assert "with a step of 1 week" in shown and "only if who got it" in shown
    assert "type 'young', state '1', action 'call': 0 seen" in shown


def test_each_arm_its_own_type(fit):
    assert fit(**{"columns.type": "Patient ID"}) == 0
    assert wcmdp.load_model("m.yaml").types == ("007", "7")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"log": LOG + "\n007;01/01/2024;2;no;old"},
            "log.csv: rows 5 and 11 have patient_id '007'",
        ),
        ({"log": LOG.replace("2,0", "3")}, "row 4: State is '3'; the states are '1', '2'"),
        ({"log": LOG.replace("YES", "")}, "row 6: called is empty"),
        ({"out": "t.yaml"}, "would replace the input"),
        ({"out": None}, "out= must be given"),
        ({"priors": "1"}, "did you mean prior=?"),
        ({"prior": "-1"}, "0 or more"),
        ({"step": "7"}, "the epochs are dates"),
    ],
)
def test_refusals(fit, capsys, changes, message):
    assert fit(**changes) == 2
    assert message in capsys.readouterr().err
    assert not Path("m.yaml").exists()
