from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import wcmdp
from tests.models import assert_same_law
from wcmdp import families
from wcmdp.policies.set_expansion import FocusRule


def fits(chosen, shares, slack, n):
    return np.abs(chosen - chosen.sum() * shares).sum() / 2 <= slack * (n - chosen.sum()) + 1e-9


def largest_by_lp(fewest, most, shares, slack, n):
    """The variables are the set's counts, and then their distances from the shares."""
    one, eye = np.ones(len(shares)), np.eye(len(shares))
    centred = eye - np.outer(shares, one)
    rows = np.block([[centred, -eye], [-centred, -eye], [slack * one, one / 2]])
    limits = [*np.zeros(2 * len(shares)), slack * n]
    bounds = [*zip(fewest, most, strict=True), *[(0, None)] * len(shares)]
    return -linprog(np.append(-one, 0 * one), rows, limits, bounds=bounds).fun


def test_the_next_set_is_the_largest_that_fits():
    rng = np.random.default_rng(0)
    n = 10**6  # so that rounding down to whole arms is negligible
    grew = []
    for _ in range(60):
        shares = rng.dirichlet(np.ones(5)) * (rng.random(5) < [1, 1, 0.8, 0.8, 0.5])
        shares /= shares.sum()
        slack = rng.choice([0, 0.05, 0.2, 0.5])
        counts = rng.multinomial(n, rng.dirichlet(np.ones(5)))
        focus = rng.binomial(counts, rng.random(5) ** rng.choice([0.2, 3]))
        grew.append(fits(focus, shares, slack, n))
        fewest, most = (focus, counts) if grew[-1] else (0 * focus, focus)
        (chosen,) = FocusRule(shares, slack, n, 1e-7).next_set(focus[None], counts[None])
        assert (fewest <= chosen).all() and (chosen <= most).all()
        assert chosen.sum() == pytest.approx(largest_by_lp(fewest, most, shares, slack, n), abs=5)
        assert np.abs(chosen - chosen.sum() * shares).sum() / 2 <= slack * (n - chosen.sum()) + 5
    assert 10 < sum(grew) < 50


def reward_by_loop(model, plan, start, rng):
    """One replica, in which each arm has its own state and is in the set or not."""
    n = start.sum()
    budget = int(0.4 * n)
    rule = FocusRule(plan.sum(axis=1), 0.4, n, 1e-7)
    states = np.repeat([0, 1, 2], start)
    in_set = np.zeros(n, dtype=bool)
    reward = 0
    for _ in range(model.horizon):
        last, counts = (np.bincount(arms, minlength=3)[None] for arms in (states[in_set], states))
        for state, size in enumerate(rule.next_set(last, counts)[0]):
            members_first = sorted(np.flatnonzero(states == state), key=lambda arm: not in_set[arm])
            in_set[members_first] = np.arange(len(members_first)) < size
        asks = rng.random(n) * plan[states].sum(axis=1) < plan[states, 1]
        turn = np.where(asks, 1 - in_set, 2 + in_set)
        actions = np.zeros(n, dtype=int)
        actions[np.argsort(turn + rng.random(n))[:budget]] = 1
        if not model.exact[0]:
            actions *= asks
        reward += model.rewards[states, actions].sum() / n
        states = (rng.random((n, 1)) > model.transitions[actions, states].cumsum(axis=1)).sum(1)
    return reward


@pytest.mark.parametrize("sense", ["==", "<="])
def test_it_has_the_law_of_a_loop_over_arms(sense):
    model = replace(families.three_state(4), senses=[sense])
    problem = wcmdp.Problem(model, 10)
    plan = wcmdp.relax_stationary(model).plan
    rng = np.random.default_rng(0)
    looped = np.array([reward_by_loop(model, plan, problem.start, rng) for _ in range(800)])
    simulated = wcmdp.simulate(model, wcmdp.SetExpansion(), 10, 8000).reward
    assert_same_law(np.round(30 * looped[:, None]), np.round(30 * simulated[:, None]))
    part = wcmdp.run_replicas(problem, wcmdp.SetExpansion(), 7, 1, 0)
    assert np.array_equal(part.reward, simulated[7:8])


def test_the_set_moves_with_its_own_arms():
    """Every arm acts and goes one state on, so the set does."""
    ring = np.roll(np.eye(3), 1, axis=1)
    model = replace(families.three_state(2, budget=1), transitions=[ring, ring])
    decider = wcmdp.SetExpansion().start(wcmdp.Block(wcmdp.Problem(model, 9)))
    actions = decider.act(0, np.array([[5, 3, 1]]))
    decider.focus_actions = np.array([[[0, 4], [0, 2], [0, 0]]])
    decider.observe(0, actions.reshape(1, -1))
    assert decider.focus.tolist() == [[0, 4, 2]]


def test_it_needs_neither_the_problems_start_nor_its_finite_lp():
    block = wcmdp.Block(wcmdp.Problem(families.three_state(), 10**9), size=2)
    block.problem.start = block.problem.root = block.problem.arm = None
    counts = np.array([[0, 3, 7], [5, 5, 0]]) * 10**8
    actions = wcmdp.SetExpansion().start(block).act(0, counts)
    assert np.array_equal(actions.sum(axis=2), counts)
    assert actions[..., 1].sum(axis=1).tolist() == [4 * 10**8] * 2


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (families.random(3, 3), "needs 2 actions and 1 resource"),
        (replace(families.two_state(), budgets=[[0.1], [0.2]]), "vary in time"),
        (replace(families.two_state(), costs=[[[0, 1], [0, 2]]]), "same positive cost"),
        (replace(families.two_state(), carry=True), "keep a balance"),
    ],
)
def test_what_it_does_not_apply_to_is_refused(model, message):
    with pytest.raises(wcmdp.NotApplicableError, match=f"set_expansion .*{message}"):
        wcmdp.check_policy(wcmdp.SetExpansion(), model)
