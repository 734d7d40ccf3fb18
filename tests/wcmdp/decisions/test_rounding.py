"""The roundings, against enumeration and their own laws."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, awkward_model
from wcmdp import families
from wcmdp.decisions.feasibility import check_actions
from wcmdp.decisions.rounding import round_steps, rounding_law


def nested_model(senses=None):
    """Resource 0 counts all active arms, and resource 1 those that take action 2."""
    costs = np.repeat([[[0, 2, 2]], [[0, 0, 1]]], 3, axis=1)
    return replace(families.random(3, 3, 2, 2), costs=costs, budgets=[1.2, 0.2], senses=senses)


def feasible_point(problem, rng):
    """A random point of Y(x), pushed up against some budget."""
    rules = problem.rules(0)
    fractional = rng.dirichlet(np.ones(rules.allowed.shape[1]), len(problem.start)) * rules.allowed
    fractional *= problem.start[:, None]
    use = (rules.costs * fractional).sum(axis=(1, 2))
    fractional *= np.min(rules.limits[use > 0] / use[use > 0], initial=1)
    fractional[:, 0] = problem.start - fractional[:, 1:].sum(axis=1)
    return fractional


def rounded(rounding, problem, fractional, times=1):
    block, counts = wcmdp.Block(problem, times), np.tile(problem.start, (times, 1))
    actions = round_steps(
        rounding, block, 0, counts, np.tile(fractional / problem.n, (times, 1, 1))
    )
    check_actions(problem, 0, counts, actions, block.balances)
    return actions, block.tally


def all_feasible_actions(problem):
    rules = problem.rules(0)
    splits = [
        [split for split in itertools.product(*(range(count * ok + 1) for ok in allowed))
         if sum(split) == count]
        for count, allowed in zip(problem.start, rules.allowed, strict=True)
    ]  # fmt: skip
    actions = np.array(list(itertools.product(*splits)))
    return actions[(np.einsum("rsa,jsa->rj", actions, rules.costs) <= rules.limits + 1e-9).all(1)]


@pytest.mark.parametrize("seed", range(10))
def test_randomized_rounding_is_unbiased_where_it_is_perfect(seed):
    problem = wcmdp.Problem(nested_model(), 10)
    assert wcmdp.perfect_rounding(problem.model, 10)
    fractional = feasible_point(problem, np.random.default_rng(seed))
    law = list(rounding_law("randomized", problem, 0, problem.start, fractional / 10))
    assert np.allclose(sum(chance * actions for chance, actions in law), fractional)
    actions, tally = rounded("randomized", problem, fractional, 2000)
    assert not tally["imperfect_roundings"].any()
    assert np.abs(actions - fractional).max() < 1
    for state, action in np.ndindex(fractional.shape):
        assert_mean(actions[:, state, action], fractional[state, action], expected_se=1 / 2000)


@pytest.mark.parametrize("seed", range(25))
def test_every_rounding_is_feasible_and_nearest_is_nearest(seed):
    problem = wcmdp.Problem(awkward_model(seed), 5)
    fractional = feasible_point(problem, np.random.default_rng(seed))
    rounded("randomized", problem, fractional, 50)
    floored, _ = rounded("floor", problem, fractional)
    assert np.array_equal(floored[0, :, 1:], np.floor(fractional[:, 1:] + 1e-9))
    nearest, _ = rounded("nearest", problem, fractional)
    least = np.abs(all_feasible_actions(problem) - fractional).sum(axis=(1, 2)).min()
    assert np.abs(nearest - fractional).sum() == pytest.approx(least, abs=1e-6)


def test_an_imperfect_randomized_rounding_says_so():
    with pytest.warns(UserWarning, match="not perfect"):
        result = wcmdp.simulate(
            families.two_state(0.3), wcmdp.LPUpdate(rounding="randomized"), 12, 9
        )
    assert result.imperfect_roundings.all()


@pytest.mark.parametrize("rounding", ["floor", "randomized", "nearest"])
def test_roundings_spend_an_exact_budget_when_several_states_split(rounding):
    model = replace(families.random(3, budget=0.45), initial=[0.3, 0.3, 0.4], senses=["=="])
    actions, _ = rounded(
        rounding, wcmdp.Problem(model, 10), np.array([[1.6, 1.4], [1.7, 1.3], [2.7, 1.3]]), 20
    )
    assert (actions[:, :, 1].sum(axis=1) == 4).all()


@pytest.mark.parametrize("selective", [False, True])
@pytest.mark.parametrize("rounding", ["floor", "randomized", "nearest"])
@pytest.mark.filterwarnings("ignore:the randomized rounding")
def test_an_exact_budget_beside_a_ceiling(rounding, selective):
    model = replace(nested_model(["==", "<="]), horizon=4)
    result = wcmdp.simulate(model, wcmdp.LPUpdate(selective, rounding), 13, 60)
    assert_mean(result.gap + result.reward, wcmdp.Problem(model, 13).root.value)


@pytest.mark.parametrize("seed", range(6))
def test_milp_update_takes_the_best_whole_first_action(seed):
    problem = wcmdp.Problem(families.random(3, 3, 2, 3, budget=0.45, seed=seed), 5)
    model, data = problem.model, problem.model.at(0)

    def value(actions):
        shares = actions.ravel() / 5
        return (
            shares @ data.rewards.ravel() + wcmdp.relax(model, shares @ data.transitions, 1).value
        )

    chosen = wcmdp.MILPUpdate().start(wcmdp.Block(problem)).act(0, problem.start[None])[0]
    assert value(chosen) == pytest.approx(max(map(value, all_feasible_actions(problem))), abs=1e-8)


def test_a_node_limit_is_reported():
    with pytest.warns(UserWarning, match="raise node_limit"):
        result = wcmdp.simulate(
            families.random(30, 4, 4, 2), wcmdp.MILPUpdate(node_limit=1), 200, 1
        )
    assert result.node_limit_hits.any()
