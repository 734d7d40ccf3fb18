"""The planner's commands, where types are hidden and states are seen only at visits."""

import csv
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from tests.wcmdp.estimation.logs import panel
from tests.wcmdp.estimation.test_latent_types import TYPES
from wcmdp import families

TEMPLATE = """
states: [ill, well]
actions: [wait, call]
rewards: [[0, 0], [1, 1]]
costs: [0, 1]
budgets: 0.2
horizon: 4
seen: when_acted
memory: 5
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wcmdp.save_model(families.channels(), "channels.yaml")


def decide(model, *options, roster=None):
    if roster:
        Path("arms.csv").write_text(roster)
    words = ["decide", "model=file", f"model.path={model}", "totals=1", "out=o.csv", *options]
    if status := dispatch(words + ["arms=arms.csv"] * bool(roster)):
        return status
    return list(csv.DictReader(Path("o.csv").read_text().splitlines()))


LOG = """arm,epoch,state,action
a,2024-03-04,bad,sense
a,2024-03-18,good,sense
b,2024-03-11,bad,sense
c,2024-03-18,,wait
"""


@pytest.mark.parametrize(
    ("roster", "options"),
    [
        ("arm,state,since\na,good,1\nb,bad,2\nc,,\n", []),
        (
            "arm,state,on\na,good,2024-03-18\nb,bad,2024-03-12\nc,never,\n",
            ["columns.since=on", "today=2024-03-25", "step=week"],
        ),
        ("arm,state\na,good+1\nb,bad+2\nc,unseen+0\n", []),
        ("arm,state,since\na,good,1\nb,,\nc,,\n", ["log=log.csv", "step=week"]),
        ("arm\na\nb\nc\n", ["log=log.csv", "step=week"]),
        (None, ["log=log.csv", "step=week", "today=2024-03-25"]),
    ],
)
def test_each_way_to_give_the_time_since(roster, options):
    Path("log.csv").write_text(LOG)
    rows = decide("channels.yaml", *options, roster=roster)
    assert [(row["arm"], row["chance_good"]) for row in rows] == [
        ("a", "0.8"),
        ("b", "0.32"),
        ("c", "0.5"),
    ]


@pytest.mark.parametrize(
    ("roster", "why"),
    [
        ("arm,state\na,good\n", "columns.since=, or log="),
        ("arm,state,since\na,good,1\nb,bad,0\n", "row 3: since is '0'"),
        ("arm,state,since\na,good,2024-01-01\n", "such as step=week"),
    ],
)
@pytest.mark.filterwarnings("ignore:times are counted")
def test_refusals(capsys, roster, why):
    assert decide("channels.yaml", roster=roster) == 2 and why in capsys.readouterr().err


def test_a_roster_that_is_older_than_the_log_is_told_so():
    Path("log.csv").write_text(LOG)
    with pytest.warns(
        UserWarning, match="later visit than the roster for 1 of 2 arms, as in row 3"
    ):
        roster = "arm,state,since\nb,good,1\na,bad,2\n"
        rows = decide("channels.yaml", "log=log.csv", "step=week", roster=roster)
    assert [row["chance_good"] for row in rows] == ["0.8", "0.32"]


def test_the_log_fills_in_a_seen_state_that_the_roster_lacks(capsys):
    wcmdp.save_model(families.channels().underlying, "seen.yaml")
    Path("log.csv").write_text(LOG)
    rows = decide("seen.yaml", "log=log.csv", "step=week", roster="arm,state\nb,bad\na,\n")
    assert [row["action"] for row in rows] == ["wait", "sense"]
    assert decide("seen.yaml", "log=log.csv", "step=week", roster="arm,state\nb,bad\nc,\n") == 2
    assert "row 3: arm is 'c'; neither the log nor the roster" in capsys.readouterr().err


def test_today_is_measured_from_each_arms_own_visit():
    log = {"arm": ["a", "b"], "epoch": [3, 5], "state": ["good", "bad"], "action": ["sense"] * 2}
    assert wcmdp.read_arms(log, families.channels(), today=5)["since"] == [2, 1]
    arms = wcmdp.read_arms(log | {"next_state": ["bad", "bad"]}, families.channels())
    assert (arms["state"], arms["since"]) == (["bad", "bad"], [2, 0])  # a next state is seen too


def test_hidden_types_seen_at_visits_through_all_three_commands(capsys):
    rng = np.random.default_rng(0)
    state, action = np.concatenate([panel(rng, own, 200, 24, 0.4) for own in TYPES], axis=1)
    rows = [f"p{arm},{t},{('ill', 'well')[state[arm, t]]},call\n" for arm, t in np.argwhere(action)]
    Path("log.csv").write_text("id,week,state,action\n" + "".join(rows))
    Path("t.yaml").write_text(TEMPLATE)
    fit = "fit template=t.yaml log=log.csv columns.arm=id columns.epoch=week out=m.yaml"
    assert dispatch([*fit.split(), "hidden_types=auto"]) == 0
    assert "Warning" not in capsys.readouterr().out

    run = "experiment=gain model=file model.path=m.yaml n=400 ray.enabled=false out=run".split()  # noqa: SIM905
    with mock.patch("pipeline.report.render", return_value={}):  # only the last report is read
        assert dispatch([*run, "replicas=3"]) == 0
    assert dispatch([*run, "replicas=5"]) == 0
    assert "8 replicas computed and 12 reused" in capsys.readouterr().out
    stored = pipeline.load("run", "replicas").to_pylist()
    whole = wcmdp.simulate(wcmdp.load_model("m.yaml"), wcmdp.InTurn(), 400, 5, truth="posterior")
    assert [row["reward"] for row in stored if row["policy"] == "in_turn"] == whole.reward.tolist()
    page = Path("run/report.html").read_text()
    assert all(text in page for text in ("in_turn", "worth of seeing every state", "Left alone"))

    with pytest.warns(UserWarning, match="1 of 3 arms are not in the log"):
        orders = decide("m.yaml", "log=log.csv", roster="id\np0\np399\nnew\n")
    types = [row["hidden_type"] for row in orders]
    assert types[2] == "unsure" and set(types[:2]) == {"hidden 1", "hidden 2"}
    assert (
        float(orders[0]["chance_well"])
        < float(orders[2]["chance_well"])
        < float(orders[1]["chance_well"])
    )
    # A new arm is like any other, and not like the few that are unsure.
    well = state[np.arange(400), 23 - action[:, ::-1].argmax(axis=1)].mean()
    assert float(orders[2]["chance_well"]) == pytest.approx(well, abs=1e-5)

    # The log's own column has the time of a visit, not the time since.
    roster = "id,state,week\np0,well,23\n"
    with pytest.warns(UserWarning, match="all are unsure"):
        assert decide("m.yaml", "columns.since=week", roster=roster) == 2
        timed = decide("m.yaml", "columns.since=week", "today=25", roster=roster)
        counted = decide("m.yaml", roster="id,state,since\np0,well,2\n")
    assert "give today=" in capsys.readouterr().err
    assert timed[0]["chance_well"] == counted[0]["chance_well"]
