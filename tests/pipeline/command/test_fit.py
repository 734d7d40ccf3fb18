"""`wcmdp fit`, from the files to the model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wcmdp
from pipeline.command.cli import dispatch
from pipeline.planner.roster import read_roster
from tests.models import PUBLISHED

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
        ({"log": LOG.replace("2,0", "1,7")}, "fit it with bins="),
        ({"columns.action": None}, "columns.action=, which is null"),
        ({"bins": "[1,2]"}, "bins has 2 edges, but 2 states need 1"),
        ({"gaps": "yes"}, "choose from skip, rest, same"),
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


def test_several_files_and_a_partitioned_folder_give_the_fit_of_one(fit, capsys):
    rng = np.random.default_rng(0)
    arm, epoch = np.divmod(np.arange(120), 6)
    log = pd.DataFrame({"arm": arm, "epoch": 2019 + epoch, "state": rng.integers(1, 3, 120)})
    log["action"] = rng.choice(["wait", "call"], 120)
    plain = dict.fromkeys(key for key in OPTIONS if key.startswith("columns."))
    assert fit(log.to_csv(index=False), **plain) == 0
    expected = wcmdp.load_model("m.yaml").counts

    log.drop(columns="action").to_csv("seen, by us.csv", index=False, sep=";")
    log[log.action == "call"].drop(columns="state").to_parquet("calls.parquet")
    log.to_parquet("lake", partition_cols=["epoch"])
    Path("lake/_SUCCESS").touch()
    for files in ('["seen, by us.csv",calls.parquet]', "lake"):
        assert dispatch(["fit", "template=t.yaml", f"log={files}", "out=again.yaml"]) == 0
        assert np.array_equal(wcmdp.load_model("again.yaml").counts, expected)
    assert "with actions but no states, from 'calls.parquet'" in capsys.readouterr().out

    words = ["fit", "template=t.yaml", "log=lake", "out=late.yaml", "window=[2021,null]"]
    assert dispatch(words) == 0
    assert wcmdp.load_model("late.yaml").counts.sum() == 20 * 3


def test_the_arms_column_can_give_the_types_by_its_default_name(fit):
    columns = dict.fromkeys(OPTIONS.keys() - {"template", "log", "out"}) | {"columns.type": "arm"}
    assert fit("arm,epoch,state,action\na,1,1,wait\na,2,2,wait\nA,1,2,wait\n", **columns) == 0
    assert wcmdp.load_model("m.yaml").types == ("A", "a")


def test_a_column_for_each_epoch_and_no_actions(fit):
    columns = dict.fromkeys(("columns.arm", "columns.epoch", "columns.type"))
    columns |= {"columns.action": "null", "columns.state": "[jan, feb,mar]"}
    assert fit("Jan,Feb,Mar\n1,1,2\n2,NA,1\n2,1,\n", **columns) == 0
    assert wcmdp.load_model("m.yaml").counts[0, 0].tolist() == [[1, 1], [1, 0]]


def test_a_roster_takes_the_logs_bins_and_keys(fit):
    log = "county;no;week;iri;called;a;b\n"
    for arm, values in enumerate([("0,5", "1,500", "0,7"), ("2", "1", "1,6"), ("1", "1", "1,2")]):
        log += "".join(
            f"{arm % 2};{arm // 2};{t};{x};{'yes' * (t == 1)};x;{arm % 2}\n"
            for t, x in enumerate(values)
        )
    keys = {"columns.arm": "[county,no]", "columns.type": "[a,b]", "columns.state": "iri"}
    assert fit(log, bins="[1.5]", **keys) == 0
    model = wcmdp.load_model("m.yaml")
    assert model.types == ("x/0", "x/1")
    assert model.counts.reshape(2, 8).tolist() == [
        [1, 1, 0, 0, 1, 0, 1, 0],
        [0, 0, 1, 0, 0, 1, 0, 0],
    ]
    arms = read_roster("log.csv", {}, model).states
    assert (arms.kind.tolist(), arms.state.tolist()) == ([0, 1, 0], [0, 1, 0])
    Path("now.csv").write_text("arm,state,type\na,1,x/0\nb,2,x/1\n")  # labels, not measurements
    assert read_roster("now.csv", {}, model).states.tolist() == [0, 3]


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published instances are not here")
def test_the_pavement_log_goes_through_all_three_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    three = TEMPLATE.replace("[1, 2]", "[good, fair, poor]").replace(
        "[[0, 0], [1, 1]]", "[[1, 1], [0.5, 0.5], [0, 0]]"
    )
    Path("t.yaml").write_text(three)
    options = "columns.arm=[STATE_CODE,SHRP_ID] columns.epoch=VISIT_DATE columns.state=MEAN_IRI "
    options += (
        "columns.action=WORKED bins=[1.5,2.7] step=year gaps=rest repeats=last recorded=after"
    )
    log, model = PUBLISHED / "pavement_log.csv", ["model=file", "model.path=m.npz"]
    assert dispatch(["fit", "template=t.yaml", f"log={log}", "out=m.npz", *options.split()]) == 0
    assert dispatch(["experiment=gain", *model, "replicas=4", "ray.enabled=false", "out=run"]) == 0
    assert dispatch(["decide", *model, f"arms={log}", "totals=35", "out=orders.csv"]) == 0
    orders = Path("orders.csv").read_text()
    assert (orders.count("\n"), orders.count(",call,")) == (351, 35)
