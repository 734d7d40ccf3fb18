"""`wcmdp decide` on logs and rosters that differ from the log of the model's fit."""

from pathlib import Path

import numpy as np
import pytest

import wcmdp
from tests.pipeline.command.test_today import chosen, decide, poor
from tests.wcmdp.logs.test_today import with_leaving
from tests.wcmdp.test_uncertain_arms import MEND, WAIT, roads
from wcmdp.errors import LogWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MENDED = "arm,epoch,state,action\na,2024,poor,mend\nb,2024,fair,wait\n"
IN_2025 = {"a": MEND[2, 2], "b": WAIT[1, 2]}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wcmdp.save_model(roads(), "m.yaml")
    Path("log.csv").write_text(MENDED)


def fit(columns=(), **options):
    """Save a model that moves as `roads` does, and remembers how its log was read."""
    log = {"arm": [1, 1, 2, 2], "epoch": [2020, 2021] * 2, "action": ["wait"] * 4}
    log |= {"state": ["good", "fair", "fair", "fair"], **dict(columns)}
    wcmdp.save_model(wcmdp.estimate(log, roads(), prior=1e9, **options).model(), "m.yaml")


@pytest.mark.parametrize("source", ["log", "arms"])
def test_a_logs_latest_eligibility_is_found_by_its_name(source):
    rows = "a,1,poor,wait,yes\na,2,poor,wait,no\na,3,poor,wait,\nb,3,fair,wait,yes\n"
    Path("log.csv").write_text("arm,epoch,state,action,eligible\n" + rows)
    assert chosen(decide(f"{source}=log.csv")) == ["b"]
    assert "a" in chosen(decide(f"{source}=log.csv columns.eligible=null totals=2"))


@pytest.mark.parametrize("n_entered", [1, 120])
def test_an_unfinished_last_epoch_makes_no_arm_leave(n_entered):
    wcmdp.save_model(with_leaving(), "m.yaml")
    n_epochs = [4] * n_entered + [3] * (195 - n_entered) + [2] * 5
    rows = [(arm, epoch) for arm, count in enumerate(n_epochs) for epoch in range(count)]
    lines = "".join(f"{arm},{epoch},fair,wait\n" for arm, epoch in rows)
    Path("log.csv").write_text("arm,epoch,state,action\n" + lines)
    unfinished = f"unfinished, as it lacks {195 - n_entered} of"
    with pytest.warns(LogWarning, match=unfinished):
        orders = decide("log=log.csv leavers=gone")
    assert [row["rank"] == "" for row in orders.values()] == [count == 2 for count in n_epochs]

    arms, epochs = np.transpose(rows)
    log = {"arm": arms, "epoch": epochs, "state": ["fair"] * len(rows)}
    with pytest.warns(LogWarning, match=unfinished):
        fitted = wcmdp.estimate(log, with_leaving(), action=None, leavers="gone")
    assert fitted.counts[..., -1].sum() == 5


def test_a_roster_of_one_time_beside_a_log_is_of_that_time():
    assert poor(decide("log=log.csv", "arm,state,epoch\na,poor,2024\nb,fair,2024\n")) == IN_2025
    fresh = decide("log=log.csv", "arm,state,epoch\na,poor,2025\nb,fair,2025\n")
    assert poor(fresh) == {"a": 1, "b": 0}


def test_actions_count_although_the_fit_had_none():
    fit(action=None)
    assert poor(decide("log=log.csv")) == IN_2025
    assert poor(decide("log=log.csv", "arm\na\nb\n")) == IN_2025
    assert poor(decide("log=log.csv columns.action=null today=2025")) == IN_2025 | {"a": 1}
    Path("log.csv").write_text(MENDED.replace("action", "work"))
    assert poor(decide("log=log.csv columns.action=work", "arm\na\nb\n")) == IN_2025
    Path("log.csv").write_text(MENDED.replace("mend", "paint"))
    with pytest.warns(LogWarning, match="'action' is not read.*paint"):
        assert poor(decide("log=log.csv today=2025")) == IN_2025 | {"a": 1}


@pytest.mark.parametrize("name", ["action", "work"])
def test_earlier_orders_keep_the_logged_work(name):
    fit({name: ["wait"] * 4}, action=name)
    decide("", MENDED.replace("action", name))
    for _ in range(2):
        assert poor(decide("", Path("o.csv").read_text())) == IN_2025


def test_a_state_recorded_after_its_action_is_not_moved_by_it_again():
    fit(recorded="after")
    roster = "arm,state,epoch,action,age\na,fair,2024,mend,1\nb,fair,2023,mend,2\n"
    for columns in ("", "columns.since=epoch columns.last_action=action"):
        assert poor(decide(f"today=2025 {columns}", roster)) == {"a": 0, "b": WAIT[1, 2]}
    with pytest.warns(UserWarning, match="from before its last action"):
        decide("columns.since=age columns.last_action=action", roster)


def test_a_rosters_codes_for_not_measured_are_noticed(capsys):
    fit({"state": [1, 2, 2, 2]}, bins=[1.5, 2.7], missing=[-9])
    roster = "arm,state\n" + "".join(f"{arm},{1 + arm / 10}\n" for arm in range(20))
    with pytest.warns(LogWarning, match="row 22.*missing=999"):
        decide("", roster + "z,999\n")
    assert decide("", roster + "z,-9\n") == 2 and "not measured" in capsys.readouterr().err
    Path("log.csv").write_text("arm,epoch,state,action\na,2024,3,mend\n")
    assert poor(decide("log=log.csv", "arm,state\na,-9\n")) == {"a": MEND[2, 2]}


@pytest.mark.parametrize(
    ("options", "roster"),
    [
        ("columns.since=since", "arm,state,since\na,fair,2\nb,fair,1\n"),
        ("", "arm,state,epoch\na,fair,2023\nb,fair,2024\n"),
    ],
)
def test_a_log_of_works_alone_moves_a_rosters_states(options, roster):
    Path("log.csv").write_text("arm,epoch,action\na,2024,mend\n")
    orders = decide(f"log=log.csv {options}", roster)
    assert poor(orders) == {"a": (WAIT @ MEND)[1, 2], "b": WAIT[1, 2]}


def test_a_later_log_needs_no_next_states():
    fit({"to": ["fair"] * 4}, next_state="to")
    assert poor(decide("log=log.csv")) == IN_2025


def test_the_types_may_stand_in_the_roster_alone():
    log = {"arm": [1, 1, 2, 2], "epoch": [0, 1] * 2, "type": ["x", "x", "y", "y"]}
    log |= {"state": ["fair", "fair", "fair", "poor"], "action": ["wait"] * 4}
    model = wcmdp.estimate(log, roads(), type="type", absorbing=[]).model()
    wcmdp.save_model(model, "m.yaml")
    Path("log.csv").write_text("arm,epoch,state,action\na,1,fair,\nb,1,fair,\nc,1,fair,\n")
    orders = decide("log=log.csv today=2", "arm,type\nb,y\na,x\n")
    typed = {"arm": ["a", "b"], "epoch": [1, 1], "state": ["fair"] * 2, "type": ["x", "y"]}
    a, b = wcmdp.read_arms(typed, model, today=2, action=None)["chance_poor"]
    assert a < b and poor(orders) == {"a": a, "b": b}


@pytest.mark.parametrize("step", ["year", "12months"])
def test_a_bare_year_is_the_epoch_that_begins_in_it(step):
    rows = "a,2024-10-01,poor,\nb,2024-10-01,fair,\na,2025-06-01,,mend\n"
    Path("log.csv").write_text("arm,epoch,state,action\n" + rows)
    assert poor(decide(f"log=log.csv step={step} today=2025")) == IN_2025
    assert poor(decide(f"log=log.csv step={step} today=2024")) == IN_2025 | {"b": 0}


def test_dated_works_fall_before_or_after_a_rosters_sightings():
    rows = "a,2023-11-01,mend\nb,2024-11-01,mend\nother,2024-11-01,mend\n"
    Path("log.csv").write_text("arm,epoch,action\n" + rows)
    roster = "arm,state,epoch\na,poor,2024-03-01\nb,poor,2024-03-01\nc,fair,2024-03-01\n"
    for today in ("", "today=2025-03-01"):
        orders = decide(f"log=log.csv step=year {today}", roster)
        assert poor(orders) == {"a": 1, "b": MEND[2, 2], "c": WAIT[1, 2]}


def test_a_long_log_may_follow_a_wide_one():
    fit({"s1": ["good"] * 4, "s2": ["fair"] * 4}, state=["s1", "s2"], action=None)
    assert poor(decide("log=log.csv columns.state=state")) == IN_2025
