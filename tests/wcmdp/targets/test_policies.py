"""Policies with carry and targets, against dynamic programming over single arms."""

import itertools
import math
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import binom

import wcmdp
from tests.models import assert_mean, awkward_model, uneven_model, with_carry_and_targets
from wcmdp.decisions.rounding import ROUNDINGS
from wcmdp.families import bridges

pytestmark = pytest.mark.filterwarnings("ignore:no plan can meet", "ignore:the randomized")
KNAPSACK = wcmdp.LPUpdate(rounding="knapsack")
POLICIES = [
    *(wcmdp.LPUpdate(selective, r) for r in ROUNDINGS for selective in (False, True)),
    wcmdp.RollingLPUpdate(2),
    wcmdp.RollingLPUpdate(1, "knapsack"),
    wcmdp.MILPUpdate(),
    wcmdp.Lookahead(),
    wcmdp.OccupationMeasure(),
    wcmdp.Myopic(),
    wcmdp.AtRandom(),
    wcmdp.Rest(),
]


def small(seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(1, 5, (1 + seed % 2, 2, 3)) * [0, 1, 1.5]
    moves, rewards = rng.dirichlet([1, 1], (3, 2)), rng.uniform(size=(2, 3)) + costs[0]
    budgets = rng.choice([0.3, 0.7, 1.1], len(costs))
    model = wcmdp.Model(moves, rewards, costs, budgets, [2 / 3, 1 / 3], 4, discount=0.9)
    return with_carry_and_targets(model, seed)


def fines(model, epoch, shares):
    """[..., target], from shares [..., state, action]."""
    each = []
    for target in model.targets.values():
        mean = (shares * target.measure).sum(axis=(-2, -1))
        past = mean - np.broadcast_to(target.level, model.horizon)[epoch]
        past = past * (1 if target.at_least is None else -1) * (epoch >= target.start)
        each.append(np.where(past > 1e-9, past, 0))
    return each, sum(t.penalty * e for t, e in zip(model.targets.values(), each, strict=True))


def optimum(model, arms):
    """Over each arm's own state and action."""
    n = len(arms)

    @cache
    def value(epoch, states, balances):
        if epoch == model.horizon:
            return 0.0
        best = -math.inf
        for actions in itertools.product(range(model.n_actions), repeat=n):
            left = balances + n * model.budgets - model.costs[:, states, actions].sum(axis=1)
            if left.min() < -1e-9:
                continue
            shares = np.zeros(model.rewards.shape)
            np.add.at(shares, (states, actions), 1 / n)
            total = ((shares * model.rewards).sum() - fines(model, epoch, shares)[1]) * 0.9**epoch
            for after in itertools.product(range(model.n_states), repeat=n):
                chance = model.transitions[actions, states, after].prod()
                kept = tuple((left * model.carry).round(9))
                total += chance * value(epoch + 1, tuple(sorted(after)), kept)
            best = max(best, total)
        return best

    return value(0, arms, (0.0,) * model.n_resources)


@pytest.mark.parametrize("seed", range(8))
def test_the_exact_optimum(seed):
    model = small(seed)
    best = optimum(model, (0, 0, 1))
    assert wcmdp.exact_value(model, 3) == pytest.approx(best, abs=1e-9)
    assert wcmdp.exact_value(model, 3, wcmdp.Lookahead()) == pytest.approx(best, abs=1e-9)
    assert best <= wcmdp.relax(model).value + 1e-9


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_reward_and_gap_have_the_exact_mean(policy):
    for model in (small(0), small(3)):
        assert any(model.carry) and model.targets
        result, value = wcmdp.simulate(model, policy, 3, 1500), wcmdp.exact_value(model, 3, policy)
        assert_mean(result.reward, value)
        assert_mean(result.scale.bound - result.gap, value)
        assert result.gap.min() >= -1e-12


@pytest.mark.parametrize(
    "policy", [*POLICIES[:-5], wcmdp.Lookahead(0.002), *POLICIES[-4:]], ids=repr
)
def test_no_path_overdraws_and_blocks_play_no_part(policy, monkeypatch):
    monkeypatch.setattr("wcmdp.policies.lookahead._loses", lambda *_: False)
    for seed in range(8):
        model, n = (awkward_model(seed), 16) if seed % 2 else uneven_model(seed, most_arms=12)
        problem = wcmdp.Problem(model := with_carry_and_targets(model, seed), n)
        whole = wcmdp.run_replicas(problem, policy, 0, 4, 1, record=True)
        assert wcmdp.run_replicas(problem, policy, 2, 1, 1).gap[0] == whole.gap[2]
        held, earned, missed = 0, 0, 0
        for epoch, actions in enumerate(whole.actions.swapaxes(0, 1)):
            data, (each, fine) = model.at(epoch), fines(model, epoch, actions / n)
            left = held + n * data.budgets - np.einsum("rsa,jsa->rj", actions, data.costs)
            assert left.min(initial=0) >= -1e-9
            held, missed = left * model.carry, missed + sum(excess > 0 for excess in each)
            earned += (actions * data.rewards).sum(axis=(1, 2)) / n - fine * model.discount**epoch
        assert whole.reward == pytest.approx(earned) and (whole.missed == missed).all()


def test_a_small_fleet_saves_up():
    flat, saving = (
        wcmdp.simulate(bridges(carry=carry, at_most=None), wcmdp.LPUpdate(), 20, 400, record=True)
        for carry in (False, True)
    )
    assert not flat.actions[..., 2].any() and saving.actions[..., 2].any()
    assert_mean(flat.gap, 0.59, 0.02)
    assert_mean(saving.gap, 0.22, 0.025)


def test_the_gap_keeps_its_low_variance():
    result = wcmdp.simulate(bridges(), KNAPSACK, 2000, 400)
    assert_mean(result.scale.bound - result.reward - result.gap, 0)
    assert result.gap.std() < result.reward.std() / 4


def test_lookahead_keeps_a_margin():
    policies = KNAPSACK, wcmdp.Lookahead(0.1)
    plain, ahead = (
        wcmdp.simulate(bridges(0.21, penalty=1000), policy, 2000, 400) for policy in policies
    )
    assert not ahead.fallbacks.any() and ahead.missed.mean() < plain.missed.mean() / 2
    gains = plain.gap - ahead.gap
    assert gains.mean() > 4 * gains.std() / 20


def test_the_knapsack_rounds_a_groups_service_up():
    groups = {"rich": wcmdp.families.two_state(), "poor": wcmdp.families.two_state()}
    floor = {"served": {"measure": [[0, 1], [0, 1]], "at_least": 0.25, "penalty": 10}}
    groups["poor"] = replace(groups["poor"], rewards=groups["poor"].rewards / 5, targets=floor)
    model = wcmdp.combine(groups, budgets=[0.2])
    for policy, missed in ((wcmdp.LPUpdate(), 2), (KNAPSACK, 0), (wcmdp.Lookahead(0.002), 0)):
        assert (wcmdp.simulate(model, policy, 100, 5).missed == missed).all()  # 12.5 arms


def test_a_window_leaves_what_later_epochs_live_on():
    model = replace(bridges(at_most=None), budgets=[[3]] + [[0]] * 14)
    actions = wcmdp.simulate(model, wcmdp.RollingLPUpdate(4), 1000, 3, record=True).actions
    assert actions[:, 8:, :, 1:].any()


def test_a_policy_that_cannot_says_so():
    bandit = wcmdp.families.two_state()
    aimed = replace(bandit, targets={"t": {"measure": [1, 0], "at_most": 0.6}})
    for policy in (wcmdp.Whittle(), wcmdp.FTVA(), wcmdp.IDPolicy(), wcmdp.LPPriority()):
        with pytest.raises(wcmdp.NotApplicableError, match="cannot see a target"):
            wcmdp.check_policy(policy, aimed)
    for policy in (wcmdp.Whittle(), wcmdp.LPIndex()):
        with pytest.raises(wcmdp.NotApplicableError, match="cannot keep a balance"):
            wcmdp.check_policy(policy, replace(bandit, carry=True))


class Replacer:
    def __init__(self, more=0):
        self.more = more

    def decide(self, model, epoch, counts, rng):
        actions = np.outer(counts, [1, 0, 0])
        count = int(counts.sum() * model.at(epoch).budgets[0] / 8 + 1e-9) + self.more
        actions[counts.argmax()] += [-count, 0, count]
        return actions


def test_a_plug_in_sees_its_balance_and_cannot_overdraw():
    model = bridges(at_most=None, horizon=4)
    actions = wcmdp.simulate(model, Replacer(), 20, 2, record=True).actions
    assert actions[0, :, :, 2].sum(axis=1).tolist() == [0, 1, 0, 1]
    with pytest.raises(wcmdp.InfeasibleActionError, match=r"uses 8 .* is 4 with its balance"):
        wcmdp.simulate(model, Replacer(1), 20, 2)


def test_a_target_out_of_reach_says_so_first():
    with warnings.catch_warnings(action="error"):
        with pytest.raises(UserWarning, match=r"'poor'.*least budget that would is 0\.198855"):
            wcmdp.simulate(bridges(0.1), Replacer(1), 20, 1)
        wcmdp.simulate(bridges(0.2), wcmdp.Rest(), 20, 1)


def test_the_truths_targets_pay():
    blind = wcmdp.simulate(
        bridges(carry=False, at_most=None), wcmdp.LPUpdate(), 2000, 200, truth=bridges(carry=False)
    )
    assert blind.scale.bound == pytest.approx(12.267803)
    assert_mean(blind.gap, 1.36, 0.035)
    model = bridges(penalty=None)
    alone = wcmdp.simulate(model, KNAPSACK, 30, 5)
    for truth in (model, bridges(at_most=None)):
        result = wcmdp.simulate(model, KNAPSACK, 30, 5, truth=truth)
        assert np.array_equal(result.gap, alone.gap) and np.array_equal(result.misses, alone.misses)
    with pytest.raises(wcmdp.ModelError, match="carry"):
        wcmdp.simulate(model, KNAPSACK, truth=bridges(carry=False))


def test_a_target_on_beliefs_alone_is_paid_on_the_expected_share():
    chain = replace(wcmdp.families.channels().underlying, carry=True, horizon=4)
    chain = replace(chain, targets={"bad": {"measure": [1, 0], "at_most": 0.45, "penalty": 2}})
    model = wcmdp.seen_when_acted(chain, 3)
    result = wcmdp.simulate(replace(model, underlying=None), wcmdp.Rest(), 10, 2)
    assert result.reward == pytest.approx([-4 * 2 * 0.05] * 2)
    own, seen = (
        wcmdp.simulate(model, KNAPSACK, 10, 9, truth=t)
        for t in (None, replace(chain, targets=None))
    )
    assert np.array_equal(own.reward, seen.reward)


def test_unseen_arms_miss_a_target_as_often_as_their_true_states_do():
    chain = replace(wcmdp.families.channels().underlying, horizon=4)
    other = replace(chain, transitions=[[[0.9, 0.1], [0.5, 0.5]]] * 2)
    bad = {"measure": [1, 0], "at_most": 0.62, "start": 1, "penalty": 2}
    both = replace(wcmdp.combine({"a": chain, "b": other}), targets={"bad": bad})
    model, replicas = wcmdp.seen_when_acted(both, 4), 4000
    result = wcmdp.simulate(model, KNAPSACK, 20, replicas)
    # Sensing moves no state, so each type's bad arms are binomial under any policy.
    for epoch, share in enumerate([0.7, 0.78, 0.812], 1):
        law = np.convolve(*(binom.pmf(range(11), 10, p) for p in (0.5, share)))
        chance = law[13:].sum()
        error = math.sqrt(chance * (1 - chance) / replicas)
        assert result.misses[:, epoch, 0].mean() == pytest.approx(chance, abs=4 * error)
    assert not result.misses[:, 0].any()
    part = wcmdp.run_replicas(wcmdp.Problem(model, 20), KNAPSACK, 7, 5, 0)
    assert np.array_equal(part.misses, result.misses[7:12])
