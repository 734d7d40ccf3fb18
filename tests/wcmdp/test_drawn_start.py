"""`start="drawn"`, and the warning that rounding the start has moved the bound."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import wcmdp
from tests.models import assert_mean
from wcmdp import families
from wcmdp.errors import StartWarning
from wcmdp.simulation import blocks

KNAPSACK = wcmdp.LPUpdate(rounding="knapsack")
POLICIES = [
    wcmdp.LPUpdate(),
    wcmdp.LPUpdate(selective=True, rounding="knapsack"),
    wcmdp.RollingLPUpdate(window=2),
    wcmdp.OccupationMeasure(),
    wcmdp.LPIndex(),
    wcmdp.Whittle(),
    wcmdp.FTVA(),
    wcmdp.IDPolicy(),
    wcmdp.AtRandom(),
    wcmdp.Lookahead(effort=0.1),
]


def one_of_each_type(good, n=20):
    moves = np.random.default_rng(0).dirichlet([1, 1], (n, 2, 2))
    return wcmdp.Model.of_types(
        moves, [[0, 0], [1, 1]], [[[0, 1]] * 2], [0.25], [1 - good, good], 4
    )


def test_the_value_has_its_closed_form():
    """Each of the two epochs earns min(2, Binomial(4, 1/2)) / 4, and the bound is 1."""
    result = wcmdp.simulate(families.two_state(0.5), wcmdp.LPUpdate(), 4, 4000, start="drawn")
    assert_mean(result.reward, 2 * 26 / 64)
    assert_mean(result.gap, 1 - 2 * 26 / 64)


@pytest.mark.parametrize("good", [0.5, 0.51])
def test_each_arm_draws_within_its_type_and_the_bound_is_that_of_the_mean(good):
    model = one_of_each_type(good)
    result = wcmdp.simulate(model, KNAPSACK, 20, 400, start="drawn", record=True)
    first = result.actions[:, 0].sum(axis=2).reshape(400, 20, 2)
    assert (first.sum(axis=2) == 1).all()
    assert_mean(first[..., 1].ravel(), good)
    assert first[..., 1].sum(axis=1).var() == pytest.approx(stats.binom(20, good).var(), rel=0.3)
    assert result.scale.bound == pytest.approx(wcmdp.relax(model).value)
    assert_mean(result.reward + result.gap, result.scale.bound)


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_every_policy_takes_it_whatever_the_blocks(policy, monkeypatch):
    model = replace(families.three_state(horizon=4), initial=[0.15, 0.5, 0.35])
    problem = wcmdp.Problem(model, 5, start="drawn")
    whole = wcmdp.run_replicas(problem, policy, 0, 300, 0, record=True)
    assert_mean(whole.reward + whole.gap, wcmdp.relax(model).value)
    assert_mean(whole.actions[:, 0, 0].sum(axis=1), 0.75)
    monkeypatch.setattr(blocks, "BLOCK_REPLICAS", 1)
    assert np.array_equal(wcmdp.run_replicas(problem, policy, 0, 20, 0).gap, whole.gap[:20])


def test_it_holds_under_another_truth_and_with_a_margin():
    model = families.bridges(penalty=20)
    truth = replace(model, initial=[0.41, 0.33, 0.15, 0.11])
    policy = wcmdp.LPUpdate(margin=1, selective=True)
    result = wcmdp.simulate(model, policy, 30, 300, truth=truth, start="drawn")
    assert result.scale.bound == pytest.approx(wcmdp.relax(truth).value)
    assert_mean(result.reward + result.gap, result.scale.bound)


def test_a_start_that_moves_the_bound_is_named():
    model = one_of_each_type(0.5)
    bound = f"{wcmdp.relax(model).value:.4g}"
    with pytest.warns(StartWarning, match=f"moves the bound from {bound} to .*start=drawn"):
        wcmdp.simulate(model, KNAPSACK, 20, 2)
    with warnings.catch_warnings(action="error"):
        wcmdp.simulate(model, KNAPSACK, 20, 2, start="drawn")
        wcmdp.simulate(model, KNAPSACK, 40, 2)
        wcmdp.simulate(families.random(), KNAPSACK, 1001, 2)
    with pytest.raises(wcmdp.ModelError, match="choose from rounded, drawn"):
        wcmdp.simulate(model, KNAPSACK, 20, 2, start="random")
