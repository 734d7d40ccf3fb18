"""`wcmdp decide` brings each arm up to today, from a log, a roster with times, or both."""

import csv
import runpy
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.linalg import matrix_power

import wcmdp
from pipeline.command.cli import dispatch
from tests.pipeline.commands import REPOSITORY
from tests.wcmdp.logs.test_today import with_leaving
from tests.wcmdp.test_uncertain_arms import MEND, WAIT, roads

LOG = """arm,epoch,state,action,area
mended,2023,fair,wait,5
mended,2024,poor,mend,
old,2020,fair,wait,7
old,2019,good,wait,9
unseen work,2020,poor,wait,1
unseen work,2023,,mend,2
"""
POOR_IN_2025 = {
    "mended": MEND[2, 2],
    "old": matrix_power(WAIT, 5)[1, 2],
    "unseen work": (MEND @ WAIT)[2, 2],
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wcmdp.save_model(roads(), "m.yaml")
    Path("log.csv").write_text(LOG)


def decide(options, roster=None):
    if roster:
        Path("arms.csv").write_text(roster)
        options += " arms=arms.csv"
    totals = "" if "totals=" in options else "totals=1"
    if status := dispatch(
        f"decide model=file model.path=m.yaml out=o.csv {options} {totals}".split()
    ):
        return status
    return {row["arm"]: row for row in csv.DictReader(Path("o.csv").read_text().splitlines())}


def poor(orders):
    return pytest.approx({arm: float(row["chance_poor"]) for arm, row in orders.items()}, abs=1e-6)


def chosen(orders):
    return [arm for arm, row in orders.items() if row["action"] != "wait"]


@pytest.mark.parametrize("seen", [False, True])
@pytest.mark.parametrize("source", ["log=log.csv", "arms=log.csv", "arms=log.csv log=log.csv"])
def test_the_last_action_and_the_time_since_count(source, seen, capsys):
    wcmdp.save_model(wcmdp.seen_when_acted(roads()) if seen else roads(), "m.yaml")
    orders = decide(f"{source} step=1")
    assert poor(orders) == POOR_IN_2025 and chosen(orders) == ["old"]
    out = capsys.readouterr().out
    assert "The log has 3 arms over 6 epochs, from 2019 to 2024" in out
    assert "Today is 2025, the epoch after the log's last, whose actions have been taken" in out
    assert "1 to 5 epochs old" in out


def test_a_later_today_ages_the_arms_and_starts_the_forecast(capsys):
    orders = decide("log=log.csv step=1 today=2027 forecast=f.csv")
    assert float(orders["old"]["chance_poor"]) == pytest.approx(1 - 0.7**7, abs=1e-6)
    first = next(csv.DictReader(Path("f.csv").read_text().splitlines()))
    mean = np.mean([float(row["chance_poor"]) for row in orders.values()])
    assert float(first["share_poor"]) == pytest.approx(mean, abs=1e-6)
    assert "Today is 2027, 3 epochs after the log's last." in capsys.readouterr().out


def test_the_files_of_a_log_are_merged_and_read_by_the_options():
    Path("seen.csv").write_text("arm,epoch,state\n1,03/01/2023,poor\n2,03/01/2024,99\n")
    works = {"arm": [1, 3], "epoch": ["03/01/2023", "03/01/2024"], "action": ["mend"] * 2}
    pq.write_table(pa.table(works), "works.parquet")
    orders = decide("log=[seen.csv,works.parquet] dates=dmy step=year missing=99")
    assert poor(orders) == {"1": (MEND @ WAIT)[2, 2], "2": WAIT[0, 2], "3": MEND[0, 2]}


@pytest.mark.parametrize("source", ["log", "arms"])
def test_weights_and_sizes_are_the_latest_that_a_log_gives(source, capsys):
    options = f"{source}=log.csv step=1 columns.size=area columns.weight=area"
    assert chosen(decide(f"{options} totals=9")) == ["old", "unseen work"]
    assert ["0", "9", "9"] in [line.split()[:3] for line in capsys.readouterr().out.splitlines()]
    Path("log.csv").write_text(LOG + "new,2024,good,wait,\n")
    assert decide(options) == 2 and "gives the area of arm 'new'" in capsys.readouterr().err


def test_a_roster_beside_a_log_goes_first_and_later_works_move_it():
    orders = decide("log=log.csv step=1", "arm,state\nmended,\nold,good\nunseen work,\n")
    assert poor(orders) == POOR_IN_2025 | {"old": 0}
    orders = decide(
        "log=log.csv step=1 columns.since=since", "arm,state,since\nunseen work,fair,3\n"
    )
    assert poor(orders) == {"unseen work": (WAIT @ MEND @ WAIT)[1, 2]}
    # Of two logs, the later sighting is used, and the later end sets today.
    orders = decide("log=log.csv step=1", "arm,state,epoch\nmended,good,2021\nold,good,2026\n")
    assert poor(orders) == {"mended": (MEND @ WAIT)[2, 2], "old": 0}


def test_a_roster_may_say_how_old_its_states_are():
    roster = "arm,state,since,last_action\na,poor,2,mend\nb,fair,1,\nc,poor,0,mend\n"
    assert poor(decide("columns.since=since", roster)) == {
        "a": (MEND @ WAIT)[2, 2],
        "b": 0.3,
        "c": 1,
    }
    assert "chance_poor" not in decide("", roster)["a"]
    assert poor(decide("", "arm,state,epoch\na,fair,7\nb,fair,8\n")) == {"a": 0.3, "b": 0}
    assert "chance_poor" not in decide("", "arm,state,epoch\na,fair,8\nb,fair,8\n")["a"]


def test_a_roster_whose_times_cannot_be_counted_is_taken_as_it_is():
    with pytest.warns(UserWarning, match="taken to be today's.*step=week"):
        orders = decide("", "arm,state,epoch\na,poor,2021-05-01\nb,good,2024-01-09\n")
    assert chosen(orders) == ["a"]


@pytest.mark.parametrize("seen", [False, True])
def test_an_arm_never_seen_has_aged_since_the_programme_began(seen):
    wcmdp.save_model(wcmdp.seen_when_acted(roads()) if seen else roads(), "m.yaml")
    orders = decide("epoch=3 columns.since=since", "arm,state,since\na,,\nb,,2\n")
    assert poor(orders) == {"a": matrix_power(WAIT, 3)[0, 2], "b": matrix_power(WAIT, 2)[0, 2]}


def test_an_arm_that_the_log_lacks_has_aged_too():
    wcmdp.save_model(wcmdp.seen_when_acted(roads()), "m.yaml")
    with pytest.warns(UserWarning, match="1 of 2 arms are not in the log"):
        orders = decide("epoch=3 log=log.csv step=1", "arm\nold\nnew\n")
    assert poor(orders) == {"old": POOR_IN_2025["old"], "new": matrix_power(WAIT, 3)[0, 2]}


@pytest.mark.parametrize("source", ["log", "arms"])
def test_arms_that_have_left_get_no_orders(source, capsys):
    wcmdp.save_model(with_leaving(), "m.yaml")
    rows = "a,1,fair\na,2,fair\nb,1,poor\nb,2,gone\nc,1,poor\n".replace("\n", ",wait\n")
    Path("log.csv").write_text("arm,epoch,state,action\n" + rows)
    assert chosen(decide(f"{source}=log.csv totals=3")) == ["a", "c"]
    assert "although their rows stop early: 1 arm" in capsys.readouterr().out
    orders = decide(f"{source}=log.csv totals=3 leavers=gone forecast=f.csv")
    assert [row["rank"] for row in orders.values()] == ["1", "", ""]
    assert "no part of the plan: 2 arms" in capsys.readouterr().out
    assert next(csv.DictReader(Path("f.csv").read_text().splitlines()))["share_fair"] == "1"


def test_a_wide_log_serves_as_the_roster():
    log = {"arm": ["a", "b"], "s1": ["good", "poor"], "s2": ["fair", "poor"], "s3": [None, "poor"]}
    fit = wcmdp.estimate(log, roads(), state=["s1", "s2", "s3"], action=None, prior=1e9)
    wcmdp.save_model(fit.model(), "m.yaml")
    orders = decide("", "arm,s1,s2,s3\na,good,fair,\nb,poor,poor,poor\n")
    assert float(orders["a"]["chance_poor"]) == pytest.approx(0.3, abs=1e-3)


def test_earlier_orders_lose_their_chances_when_they_serve_as_the_roster():
    decide("arms=log.csv step=1")
    roster = Path("o.csv").read_text().replace(",2023,,", ",2023,good,")
    columns = list(decide("columns.epoch=null", roster)["old"])
    roster = ["arm", "epoch", "state", "previous action", "area"]
    assert columns == [*roster, "action", "rank", "gain", "cost_0", "gain_per_0", "why"]


def test_what_an_uncertain_state_means_for_an_order_is_said(capsys):
    allowed = [[True, False], [True, False], [True, True]]
    wcmdp.save_model(roads(allowed=allowed), "m.yaml")
    decide("log=log.csv step=1")
    out = capsys.readouterr().out
    assert "may forbid the order of 1 arm" in out and "sets aside" not in out
    wcmdp.save_model(roads(costs=[[[0, 1], [0, 1], [0, 2]]]), "m.yaml")
    decide("log=log.csv step=1 totals=2")
    out = capsys.readouterr().out
    assert "sets aside the most" in out and "may forbid" not in out


def test_orders_that_rest_on_a_row_never_seen_are_named(capsys):
    states = ["good", "good", "good", "fair", "fair", "poor", "poor"]
    actions = ["mend", "wait", "wait", "mend", "wait", "wait", None]
    log = {"arm": [1] * 7, "epoch": range(7), "state": states, "action": actions}
    wcmdp.save_model(wcmdp.estimate(log, roads()).model(), "m.yaml")
    orders = decide("", "arm,state\na,good\nb,poor\n")
    assert [row["unseen_row"] for row in orders.values()] == ["", "mend in poor"]
    assert "mend in poor, for 1 arm: 'b'" in capsys.readouterr().out
    assert "unseen_row" not in decide("", "arm,state\na,good\n")["a"]


@pytest.mark.parametrize(
    ("model", "log", "columns"),
    [
        ("0.2.0/planner/fitted.yaml", "log.csv", ["columns.epoch=week", "columns.type=kind"]),
        ("0.3.0/planner/counts.yaml", "yearly.csv", []),
    ],
)
@pytest.mark.parametrize("source", ["log", "arms"])
def test_a_fit_without_a_stored_clock_gives_orders_from_a_log(model, log, columns, source, capsys):
    path = REPOSITORY / "tests/release" / model
    files = [f"model.path={path}", f"{source}={path.with_name(log)}", "out=o.csv"]
    assert dispatch(["decide", "model=file", *files, *columns]) == 0
    assert "Today is 20" in capsys.readouterr().out and "chance_" in Path("o.csv").read_text()


@pytest.mark.parametrize("shape", ["full rows", "five-year cycle", "visits alone"])
def test_on_a_growing_log_it_earns_what_a_controller_with_the_same_knowledge_does(shape):
    loop = runpy.run_path(str(REPOSITORY / "benchmarks/closed_loop.py"))
    by_command, by_controller = (
        loop["reward_of"](loop[planner], shape, n=100, epochs=4, seed=0)
        for planner in ("by_command", "by_controller")
    )
    assert by_command == by_controller
