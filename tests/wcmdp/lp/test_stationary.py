"""The stationary LP keeps arms in the closed sets that they start in."""

import numpy as np
import pytest

import wcmdp


def model(active, rewards, initial):
    passive, costs = np.eye(len(initial)), np.tile([0, 1], (1, len(initial), 1))
    return wcmdp.Model([passive, active], np.outer(rewards, [1, 1]), costs, [0.1], initial, 5)


def test_arms_in_a_trap_stay_there():
    trap = model([[0, 1], [0, 1]], [1, 0], [0.7, 0.3])
    assert wcmdp.relax_stationary(trap).plan.sum(axis=1) == pytest.approx([0.7, 0.3])


def test_arms_on_their_way_go_to_the_best_closed_set_that_they_can_reach():
    fork = model([[0, 0.25, 0.75], [0, 1, 0], [0, 0, 1]], [1, 0, 4], [0.5, 0.4, 0.1])
    steady = wcmdp.relax_stationary(fork)
    assert steady.value == pytest.approx(4 * (0.1 + 0.5 * 0.75))
    assert steady.plan.sum(axis=1) == pytest.approx([0, 0.525, 0.475])


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_it_is_what_one_more_epoch_adds_in_the_long_run(seed):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.5, 1, (2, 6, 6)) * (np.arange(6) // 2 == np.arange(6)[:, None] // 2)
    weights[seed % 2, 0, 2 + seed % 4] = 1  # one way out of the first pair of states
    moves, costs = weights / weights.sum(axis=2, keepdims=True), np.tile([0, 1], (1, 6, 1))
    arrays = moves, rng.random((6, 2)), costs, [0.3], rng.dirichlet(np.ones(6))
    short, long = (wcmdp.relax(wcmdp.Model(*arrays, horizon)).value for horizon in (200, 300))
    steady = wcmdp.relax_stationary(wcmdp.Model(*arrays, 1))
    assert steady.value == pytest.approx((long - short) / 100, abs=1e-4)
