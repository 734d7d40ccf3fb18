"""What the library says of its results: summaries, tables, records and rates."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import wcmdp
from wcmdp import families
from wcmdp.simulation import blocks
from wcmdp.support.counters import COUNTERS

COIN = families.two_state(0.5)


def test_a_summary_and_tables_that_frames_take():
    result = wcmdp.run_replicas(wcmdp.Problem(COIN, 10), wcmdp.LPUpdate(), 5, 40, 0)
    summary, frame = result.summary(), pd.DataFrame(result.columns())
    assert frame["replica"].tolist() == list(range(5, 45))
    assert (summary["n"], summary["replicas"], summary["bound"]) == (10, 40, pytest.approx(1))
    for name in ("gap", "reward"):
        expected = pytest.approx([frame[name].mean(), frame[name].sem()])
        assert [summary[f"{name}_mean"], summary[f"{name}_se"]] == expected
    pairs = wcmdp.compare(COIN, {"b": wcmdp.Rest(), "a": wcmdp.LPUpdate()}, 10, 1)
    root = wcmdp.relax(COIN)
    for table in (result.columns(), asdict(result), pairs, root.columns()):
        assert pd.DataFrame(table).shape == pl.DataFrame(table).shape == pa.table(table).shape
    others = wcmdp.relax_stationary(COIN), wcmdp.Problem(COIN, 10), wcmdp.diagnose(COIN)
    for thing in (result, root, *others):
        assert len(repr(thing)) < 100


def test_the_plan_is_labelled_from_its_own_epoch():
    model = replace(families.random(2, 3, horizon=4), states=["x", "y"], actions=["p", "q", "r"])
    root = wcmdp.relax(model, epoch=1)
    shares = pd.DataFrame(root.columns()).set_index(["epoch", "state", "action"])["share"]
    assert len(shares) == 18
    assert shares[3, "y"].to_dict() == dict(zip("pqr", root.plan[2, 1], strict=True))


def test_no_interval_passes_what_the_model_allows():
    model = families.screening()  # no reward is negative, and resting earns none
    policies = {"a": wcmdp.LPUpdate(), "b": wcmdp.OccupationMeasure()}
    for replicas in (1, 5):
        summary = wcmdp.simulate(model, policies["b"], 20, replicas).summary()
        assert summary["gap_high"] == summary["bound"]
        assert wcmdp.compare(model, policies, 20, replicas)["difference_low"] == [-summary["bound"]]


def test_the_worst_gap_is_that_of_the_worst_policy_without_budgets():
    model = replace(families.random(3, 3, horizon=4), discount=0.9, terminal=[1, -2, 3])
    problem = wcmdp.Problem(model, 10)
    free = {"costs": np.zeros((0, 3, 3)), "budgets": [], "senses": None, "resources": None}
    worst = replace(problem.model, rewards=-model.rewards, terminal=-model.terminal, **free)
    assert problem.worst_gap == pytest.approx(problem.root.value + wcmdp.relax(worst).value)


def test_a_record_holds_the_actions_that_earned_the_rewards(monkeypatch):
    model, policy = families.random(4, 3, horizon=5), wcmdp.OccupationMeasure()
    plain = wcmdp.simulate(model, policy, 30, 10)
    monkeypatch.setattr(blocks, "BLOCK_REPLICAS", 4)
    actions = wcmdp.simulate(model, policy, 30, 10, record=True).actions
    assert plain.actions is None and actions.shape == (10, 5, 4, 3)
    assert (actions * model.rewards).sum(axis=(1, 2, 3)) / 30 == pytest.approx(plain.reward)
    with pytest.raises(wcmdp.TooLargeError, match=r"48\.0 GB"):
        wcmdp.simulate(model, policy, 30, 10**8, record=True)


def test_a_rate_from_results_summaries_or_a_table():
    results = [wcmdp.simulate(COIN, wcmdp.LPUpdate(), 10**k, 1000) for k in range(2, 6)]
    rate, rows = wcmdp.fit_rate(results), [result.summary() for result in results]
    assert rate.exponent_low < -0.5 < rate.exponent_high
    frame = pd.DataFrame(rows)
    for cells in (rows, frame, frame.to_dict("list"), pl.DataFrame(rows), pa.table(frame)):
        assert wcmdp.fit_rate(cells) == rate
    with pytest.raises(wcmdp.ModelError, match="mixes 2 values of policy"):
        wcmdp.fit_rate(frame.assign(policy=list("aabb")))
    with pytest.raises(wcmdp.ModelError, match="has no gap_low"):
        wcmdp.fit_rate(frame.drop(columns="gap_low"))
    with pytest.raises(wcmdp.ModelError, match="one result"):
        wcmdp.fit_rate(results[0])


@pytest.mark.parametrize("policies", [[wcmdp.Rest(), wcmdp.Myopic()], {"a": wcmdp.Rest()}])
def test_compare_needs_two_named_policies(policies):
    with pytest.raises(wcmdp.ModelError, match="two or more, each under a name"):
        wcmdp.compare(COIN, policies)


def test_a_changed_copy_of_a_result_keeps_all_that_was_not_changed():
    model = replace(families.random(2, horizon=4), states=["x", "y"])
    root = replace(wcmdp.relax(model, epoch=2), value=0.0)
    assert root.columns()["epoch"].min() == root.epoch == 2 and "y" in root.columns()["state"]

    result = wcmdp.run_replicas(wcmdp.Problem(model, 9), wcmdp.Rest(), 5, 8, 0, record=True)
    doubled = replace(result, reward=2 * result.reward)
    assert doubled.actions is result.actions and doubled.columns()["replica"][0] == 5
    twice = {name: 2 * result.summary()[name] for name in ("reward_mean", "reward_se")}
    assert doubled.summary() == result.summary() | twice


def test_every_counter_is_a_column():
    columns = wcmdp.simulate(COIN, wcmdp.Rest(), 2, 2).columns()
    others = {"replica", "reward", "gap", "seconds", "missed", "penalty"}
    assert columns.keys() - others == set(COUNTERS)


def act(**arguments):
    return wcmdp.Controller(COIN, wcmdp.Rest()).act(**{"epoch": 0, "states": [0, 1]} | arguments)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: act(states=["ill"]), "states"),
        (lambda: act(states=[[0, 1]]), "states"),
        (lambda: act(states=[]), "states"),
        (lambda: act(totals=[1, 2]), "totals"),
        (lambda: act(eligible=[True]), "eligible"),
        (lambda: act(eligible=["yes", "no"]), "eligible"),
        (lambda: wcmdp.relax(COIN, solver="simplex"), "solver"),
        (lambda: wcmdp.relax(COIN, solver="pulp:none"), "solver"),
        (lambda: wcmdp.LPPriority(order=3), "order"),
        (lambda: wcmdp.Problem(COIN, 3, root=wcmdp.relax(COIN)), "root"),
        (lambda: wcmdp.Block(wcmdp.Problem(COIN, 4)).resolve(0, [[1, 1]]), "counts"),
    ],
)
def test_a_wrong_argument_is_a_model_error(call, cause):
    with pytest.raises(wcmdp.ModelError, match=cause):
        call()
