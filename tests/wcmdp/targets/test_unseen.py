"""With unseen states, a target is paid and judged on the true ones, as they last over time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import wcmdp
from tests.models import assert_mean
from tests.wcmdp.per_arm import STATES, Arms, Rules, simulate_arms

pytestmark = pytest.mark.filterwarnings("ignore:no plan can meet the targets")

REWARDS = np.array([[1.0, 0.9], [0.0, 0.0]])
STICKY = [[0.95, 0.05], [0.05, 0.95]]
HORIZON = 6


def unseen(moves, cap, memory=HORIZON, initial=(0.5, 0.5)):
    targets = {"bad": cap | {"measure": [0, 1]}}
    arrays = (moves, REWARDS, [[[0, 1]] * 2], [0.2], initial, HORIZON)
    return wcmdp.seen_when_acted(wcmdp.Model(*arrays, states=STATES, targets=targets), memory)


def test_resting_arms_pay_and_miss_as_the_chain_of_their_bad_count_says():
    n = 20
    model = unseen([STICKY] * 2, {"at_most": 0.55, "penalty": 30}, memory=2)
    result = wcmdp.simulate(model, wcmdp.Rest(), n, 20_000)

    bad = np.arange(n + 1)
    law = binom.pmf(bad, n, 0.5)
    penalty = HORIZON * 30 * law @ np.maximum(bad / n - 0.55, 0)
    assert_mean(result.penalty, penalty)
    assert_mean(result.reward, HORIZON * 0.5 - penalty)
    assert_mean(result.gap, result.scale.bound - (HORIZON * 0.5 - penalty))
    assert result.gap.min() >= 0

    chain = [np.convolve(binom.pmf(bad, k, 0.95), binom.pmf(bad, n - k, 0.05)) for k in bad]
    still_met = law[:12] @ np.linalg.matrix_power(np.array(chain)[:12, :12], HORIZON - 1)
    assert still_met.sum() > 2 * law[:12].sum() ** HORIZON  # which fresh draws would give
    assert_mean(result.missed == 0, still_met.sum())


def test_a_policy_that_acts_on_what_it_saw_fares_as_with_single_arms():
    moves = np.array([[[0.93, 0.07], [0.02, 0.98]], [[0.97, 0.03], [0.4, 0.6]]])
    cap = {"at_most": 0.52, "start": 1, "penalty": 5}
    model = unseen(moves, cap)
    rng = np.random.default_rng(0)
    states = rng.integers(2, size=(3000, 10))
    arms = Arms(np.full(10, ""), np.ones(10), states, np.tile(moves, (3000, 10, 1, 1, 1)), True)
    rules = Rules(REWARDS, np.zeros(2), 1.0, 1.0, 0.2, False, cap)
    by_arms = simulate_arms(model, wcmdp.LPUpdate(), arms, rules, rng)
    result = wcmdp.simulate(model, wcmdp.LPUpdate(), 10, 10_000)
    for values, reference in (
        (result.missed == 0, ~by_arms.misses.any(axis=1)),
        (result.missed, by_arms.misses.sum(axis=1)),
        (result.penalty, by_arms.penalty),
        (result.scale.bound - result.gap, by_arms.reward),
    ):
        assert_mean(values, reference.mean(), reference.std() / np.sqrt(len(reference)))


def test_beliefs_that_stand_still_keep_their_law_and_so_the_gap_keeps_its_mean():
    moves = [[[0.7, 0.3], [0.0, 1.0]], [[1.0, 0.0], [0.8, 0.2]]]
    model = unseen(moves, {"at_most": 0.35, "penalty": 2}, memory=1, initial=[1, 0])
    resting = wcmdp.simulate(model, wcmdp.Rest(), 10, 5000)
    assert_mean(resting.misses[:, -1, 0], binom.sf(3, 10, 0.3))

    result = wcmdp.simulate(model, wcmdp.AtRandom(), 10, 5000)
    assert_mean(result.gap + result.reward, result.scale.bound)
    on_beliefs = replace(model, targets=None, underlying=None)
    plain = wcmdp.simulate(on_beliefs, wcmdp.AtRandom(), 10, 5000, seed=1).reward
    assert_mean(result.reward + result.penalty, plain.mean(), plain.std() / np.sqrt(len(plain)))


class Watcher:
    """It acts at random, and checks that the moves that it is told lead to what it sees next."""

    def start(self, block):
        self.arm = block.problem.arm
        self.decider = wcmdp.AtRandom().start(block)
        self.landed = None
        return self

    def act(self, epoch, counts):
        assert epoch == 0 or np.array_equal(self.landed, counts)
        self.actions = self.decider.act(epoch, counts)
        return self.actions

    def observe(self, epoch, moves):
        by_pair = np.add.reduceat(moves, self.arm.starts[0, :-1].astype(int), axis=1)
        assert np.array_equal(by_pair, self.actions.reshape(len(moves), -1))
        self.landed = moves @ np.eye(self.arm.states, dtype=int)[self.arm.next_states]


def test_an_observer_is_told_the_moves_of_the_beliefs():
    model = unseen([STICKY] * 2, {"at_most": 0.55, "penalty": 1}, memory=3)
    watched = wcmdp.simulate(model, Watcher(), 30, 20)
    assert np.array_equal(watched.gap, wcmdp.simulate(model, wcmdp.AtRandom(), 30, 20).gap)


def test_the_interval_allows_for_the_true_states_range():
    """No belief is ever above the level, but true states are."""
    model = unseen([[[0.9, 0.1]] * 2] * 2, {"at_most": 0.15, "penalty": 1000}, 1, [0.9, 0.1])
    problem = wcmdp.Problem(model, 10)
    assert problem.arm_loss == pytest.approx(1000 / 10)
    assert problem.worst_gap == pytest.approx(HORIZON * (1000 * 0.85 + 0.09))
    bad = np.arange(11)
    gap = HORIZON * 1000 * binom.pmf(bad, 10, 0.1) @ np.maximum(bad / 10 - 0.15, 0)
    row = wcmdp.simulate(model, wcmdp.Rest(), 10, 400).summary()
    assert row["gap_low"] < gap < row["gap_high"]


@pytest.mark.parametrize("policy", [None, wcmdp.Rest()])
def test_exact_values_refuse_a_penalty_on_unseen_states(policy):
    model = unseen([STICKY] * 2, {"at_most": 0.55, "penalty": 1}, memory=1)
    with pytest.raises(wcmdp.NotApplicableError, match="'bad' is paid on unseen states"):
        wcmdp.exact_value(model, 2, policy)
    free = unseen([STICKY] * 2, {"at_most": 0.55, "penalty": 0}, memory=1)
    assert wcmdp.exact_value(free, 2, policy) == pytest.approx(HORIZON * 0.5)


def test_lookahead_trains_and_gives_orders_without_enumerating():
    moves = [[[0.8, 0.2], [0.0, 1.0]], [[1.0, 0.0], [0.8, 0.2]]]
    model = unseen(moves, {"at_most": 0.55, "penalty": 3}, memory=2)
    policy = wcmdp.Lookahead(effort=0.002)
    result = wcmdp.simulate(model, policy, 5, 500)
    assert_mean(result.gap + result.reward, result.scale.bound)
    controller = wcmdp.Controller(model, policy)
    orders = controller.orders(1, ["good", "bad", None], since=[1, 5, 1], totals=[1])
    assert orders.actions.sum() == 1
