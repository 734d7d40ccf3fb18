from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

import wcmdp
from tests.closed_forms import two_state_gap
from tests.models import assert_mean, awkward_model
from wcmdp import families

PAPER_POLICIES = [wcmdp.LPUpdate(), wcmdp.LPUpdate(selective=True), wcmdp.OccupationMeasure()]


@dataclass
class Fixed:
    actions: object

    def decide(self, model, epoch, counts, rng):
        return self.actions if epoch == 1 else np.column_stack([counts, 0 * counts])


class Coin:
    def decide(self, model, epoch, counts, rng):
        active = np.array([min(counts[0], rng.integers(3)), 0])
        return np.column_stack([counts - active, active])


@pytest.mark.parametrize("selective", [False, True])
@pytest.mark.parametrize(
    ("budget", "n", "gap"),
    [(0.5, 10, 0.0615234375), (0.5, 100, 0.0198973093), (0.3, 12, 0.1018920898),
     (0.3, 1002, 0.0011976048)],
)  # fmt: skip
def test_two_state_gaps(budget, n, gap, selective):
    assert two_state_gap(budget, n) == pytest.approx(gap, abs=1e-10)
    result = wcmdp.simulate(families.two_state(budget), wcmdp.LPUpdate(selective), n, 20_000)
    assert_mean(result.gap, two_state_gap(budget, n))
    assert_mean(result.reward, 2 * budget - two_state_gap(budget, n))


@pytest.mark.parametrize("n", [100, 10**8])
@pytest.mark.parametrize("budget", [0.29, 0.07, 0.14, 0.28])
def test_a_whole_budget_is_not_floored_away(budget, n):
    result = wcmdp.simulate(families.two_state(budget), wcmdp.LPUpdate(), n, 50)
    assert not result.gap.any()
    assert np.allclose(result.reward, 2 * budget, rtol=1e-14)


def test_a_budget_just_short_of_whole_is_respected():
    result = wcmdp.simulate(families.two_state(0.29 - 1e-10), wcmdp.LPUpdate(), 100, 5)
    assert np.allclose(result.reward, 0.56)


@pytest.mark.parametrize("policy", PAPER_POLICIES)
@pytest.mark.parametrize("seed", range(12))
def test_the_gap_estimates_bound_minus_reward(policy, seed):
    model = awkward_model(seed)
    result = wcmdp.simulate(model, policy, 13, 1500, seed)
    assert (result.gap >= 0).all()
    assert_mean(result.gap + result.reward, wcmdp.Problem(model, 13).root.value)


def test_the_gap_has_far_less_variance_than_the_reward():
    result = wcmdp.simulate(families.random(10, 3, 2), wcmdp.LPUpdate(), 10_000, 300)
    assert result.gap.var() < result.reward.var() / 100


@pytest.mark.parametrize(
    "policy", [*PAPER_POLICIES, wcmdp.LPUpdate(rounding="randomized"), wcmdp.FTVA(), Coin()]
)
def test_a_replica_does_not_depend_on_its_block(policy):
    model = families.random(2, horizon=6, budget=0.4)
    whole = wcmdp.simulate(model, policy, 20, 30, seed=3)
    part = wcmdp.run_replicas(wcmdp.Problem(model, 20), policy, 11, 7, seed=3)
    for name in {field.name for field in fields(whole)} - {"seconds"}:
        assert np.array_equal(getattr(whole, name)[11:18], getattr(part, name))
    assert not np.array_equal(whole.reward, wcmdp.simulate(model, policy, 20, 30, seed=4).reward)


def test_the_bound_is_taken_at_the_rounded_start():
    problem = wcmdp.Problem(replace(families.two_state(1.0), initial=[0.26, 0.74]), 10)
    assert problem.start.tolist() == [3, 7]
    assert problem.root.value == pytest.approx(0.3 + 0.5)


@pytest.mark.parametrize("policy", PAPER_POLICIES)
def test_a_hundred_million_arms(policy):
    model = families.random(10, 3, 2)
    result = wcmdp.simulate(model, policy, 10**8, 50)
    assert 0 < result.gap.mean() < wcmdp.diagnose(model).gap_bound(10**8)
    assert_mean(result.gap + result.reward, wcmdp.Problem(model, 10**8).root.value)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([[6, 4], [0, 0]], "at epoch 1 the policy uses 4 of resource 'crew', whose budget is 3"),
        ([[9, 0], [0, 0]], "9 arms in state '0', which holds 10"),
        ([[11, -1], [0, 0]], "to -1 arms"),
        ([[9.5, 0.5], [0, 0]], "9.5, not a whole number"),
        ([10, 0], r"shape \(2,\)"),
        (None, "expected numbers of arms"),
    ],
)
def test_infeasible_actions_are_named(actions, message):
    model = wcmdp.Model(
        [np.eye(2)] * 2, np.eye(2), [[[0, 1], [0, 1]]], [0.3], [1, 0], 2, resources=["crew"]
    )
    with pytest.raises(wcmdp.InfeasibleActionError, match=message):
        wcmdp.simulate(model, Fixed(actions), 10, 2)


def test_forbidden_actions_and_unspent_exact_budgets_are_refused():
    model = wcmdp.Model([np.eye(2)] * 2, np.eye(2), [[[0, 1], [0, 1]]], [0.3], [1, 0], 2)
    policy = Fixed([[9, 1], [0, 0]])
    with pytest.raises(wcmdp.InfeasibleActionError, match="not allowed"):
        wcmdp.simulate(replace(model, allowed=[[1, 0], [1, 1]]), policy, 10, 2)
    with pytest.raises(wcmdp.InfeasibleActionError, match="budget is exactly 3"):
        wcmdp.simulate(replace(model, senses=["=="]), policy, 10, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"n": 0}, "n is 0"), ({"n": 2.5}, "n is 2.5"), ({"n": 10**10}, "at most 1,000,000,000"),
     ({"replicas": 0}, "replicas is 0"), ({"seed": -1}, "seed is -1")],
)  # fmt: skip
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        wcmdp.simulate(families.two_state(), wcmdp.LPUpdate(), **arguments)


def test_a_class_is_not_a_policy():
    with pytest.raises(TypeError, match="not a policy"):
        wcmdp.simulate(families.two_state(), wcmdp.LPUpdate)
