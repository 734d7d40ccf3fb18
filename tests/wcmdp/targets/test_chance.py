"""The budget for a chance, against closed forms, fresh replicas, and a loop over real arms."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import wcmdp
from tests.wcmdp.targets.test_margins import patients
from wcmdp.controller.quick_knapsack import QuickKnapsack
from wcmdp.controller.stand_ins import stand_ins_for
from wcmdp.families import bridges

FLOOR = wcmdp.LPUpdate(margin=1.5)


def shielding(level=0.2, penalty=100, horizon=2, **changes):
    """An arm fails with a chance of 0.4, unless it is shielded. Shields pay, so all are used."""
    moves = [[[0.6, 0.4]] * 2, [[1, 0]] * 2]
    target = {"measure": [0, 1], "at_most": level, "start": 1, "penalty": penalty}
    terms = {"rewards": [[0, 1], [0, 1]], "budgets": [0.5], "targets": {"t": target}} | changes
    return wcmdp.Model(moves, costs=[[[0, 1], [0, 1]]], initial=[1, 0], horizon=horizon, **terms)


def chance_with(shields, n=1000):
    return binom.cdf(n // 5, n - math.floor(shields), 0.4)


def assert_near(found, wanted, replicas):
    assert abs(found - wanted) < 3.5 * math.sqrt(wanted * (1 - wanted) / replicas)


@pytest.mark.parametrize(("chance", "replicas"), [(0.2, 1000), (0.9, 1000), (0.99, 10_000)])
def test_the_true_chance_is_near_the_one_asked_for(chance, replicas):
    budget = wcmdp.least_budget(shielding(), chance=chance, n=1000)
    assert_near(chance_with(1000 * budget), chance, replicas)


def test_it_is_repeatable_and_takes_an_exact_budget():
    model = shielding(senses=["=="])
    budgets = [wcmdp.least_budget(model, chance=0.9, n=1000, policy=FLOOR) for _ in range(2)]
    assert budgets[0] == budgets[1]
    assert_near(chance_with(1000 * budgets[0]), 0.9, 1000)


def test_a_margin_saves_money_on_bridges():
    model = bridges(penalty=1000)
    budget = wcmdp.least_budget(model, chance=0.9, n=5000, policy=FLOOR)
    assert 1.01 < budget / wcmdp.least_budget(model) < 1.035
    fresh = wcmdp.simulate(replace(model, budgets=[budget]), FLOOR, 5000, 1000, seed=1)
    assert_near((fresh.missed == 0).mean(), 0.9, 500)


def test_no_money_may_be_enough_and_no_amount_may_be():
    assert wcmdp.least_budget(shielding(level=0.9), chance=0.9, n=50) == 0
    assert wcmdp.least_budget(bridges(start=0), chance=0.9, n=50, policy=FLOOR) == math.inf


def test_a_policy_that_never_gets_there_says_why():
    dear = {"rewards": [[0, -1], [0, -1]]}
    with pytest.raises(wcmdp.NotApplicableError, match="would rather pay"):
        wcmdp.least_budget(shielding(penalty=0.1, **dear), chance=0.9, n=100)
    with pytest.warns(UserWarning, match="a larger margin"):
        least = wcmdp.least_budget(shielding(**dear), chance=0.9, n=100, policy=wcmdp.LPUpdate())
    assert least == math.inf
    with pytest.warns(UserWarning, match="with a higher penalty, less may be enough"):
        assert wcmdp.least_budget(bridges(penalty=0), chance=0.9, n=600, policy=FLOOR) > 0.23


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"chance": 90, "n": 10}, "write 0.9"),
        ({"chance": 1, "n": 10}, "only those from 0.001 to 0.999"),
        ({"chance": 0.9999, "n": 10}, "only those from"),
        ({"chance": 0.9}, "give n="),
        ({"n": 10}, "go with chance="),
    ],
)
def test_what_cannot_be_told_is_refused(arguments, complaint):
    with pytest.raises(wcmdp.ModelError, match=complaint):
        wcmdp.least_budget(shielding(), **arguments)


def test_a_rosters_chance_counts_its_balance_and_commitments():
    controller = wcmdp.Controller(shielding(carry=True, rewards=[[0, 1e-3]] * 2), FLOOR)
    committed = [1] * 530 + [0] * 470
    orders = controller.orders(0, [0] * 1000, totals=[500], balances=[100], committed=committed)
    assert_near(orders.chance_always(), chance_with(530), 1000)
    assert orders.least_total(chance=0.5) == pytest.approx(430)
    with pytest.warns(UserWarning, match="no budget that was tried"):
        assert orders.least_total(chance=0.98) == math.inf  # no arm is free to do more

    orders = wcmdp.Controller(shielding(carry=True), FLOOR).orders(0, [0] * 1000, balances=[100])
    assert_near(chance_with(orders.least_total(chance=0.9) + 100), 0.9, 1000)


def test_the_present_counts_only_if_the_orders_can_change_it():
    def chance(model, total):
        orders = wcmdp.Controller(model, FLOOR).orders(4, [0] * 50 + [1] * 50, totals=[total])
        return orders.chance_always()

    assert chance(patients(measure=[0, 1], at_most=0.1), 0) == 1
    unattended = patients(measure=[[0, 0], [1, 0]], at_most=0.1)
    assert (chance(unattended, 39), chance(unattended, 40)) == (0, 1)


def test_unseen_states_are_judged_as_they_truly_are():
    model = wcmdp.seen_when_acted(patients(measure=[0, 1], at_most=0.35, start=4), memory=6)
    weights = np.tile([1.0, 3.0], 30)
    orders = wcmdp.Controller(model, FLOOR).orders(
        2, [0] * 60, since=[1] * 60, last_actions=[0] * 60, weights=weights, totals=[0]
    )
    ill = np.linalg.matrix_power([[0.85, 0.15], [0.1, 0.9]], 3)[0, 1]
    heavy = np.arange(31)
    exact = binom.pmf(heavy, 30, ill) @ binom.cdf(42 - 3 * heavy, 30, ill)
    assert_near(orders.chance_always(2000), exact, 2000)


def test_stand_ins_have_the_rosters_weight_size_and_variance():
    weights, sizes = np.random.default_rng(0).lognormal(0, 1, (2, 3000))
    weights[:50] = sizes[50:100] = 0
    stand_ins = stand_ins_for(bridges(), np.zeros(3000, int), weights, sizes)
    counts = stand_ins.counts(np.zeros(3000, int), np.random.default_rng(0))
    assert counts.sum() == stand_ins.n and len(stand_ins.model.types) <= 8
    their_weights = stand_ins.model.rewards[:, 0]
    assert counts @ their_weights == pytest.approx(weights.sum())
    assert counts @ stand_ins.model.costs[0, :, 1] == pytest.approx(sizes.sum())
    assert 1 <= counts @ their_weights**2 / (weights**2).sum() < 1.03


def test_skewed_sizes_against_the_real_controller():
    rng = np.random.default_rng(0)
    areas = np.rint(rng.lognormal(4, 1, 60)) + 1
    first_states = 1 * (rng.random(60) < 0.3)
    model = patients(measure=[0, 1], at_most=0.2, start=3)
    terms = {"weights": areas, "sizes": areas}
    controller = wcmdp.Controller(model, replace(FLOOR, rounding="knapsack", node_limit=20))
    total = controller.orders(2, first_states, totals=[1000], **terms).least_total(chance=0.7)
    first_actions = controller.act(2, first_states, totals=[total], **terms)

    def moved(states, actions):
        return 1 * (rng.random(60) < model.transitions[actions, states, 1])

    met = 0
    for _ in range(300):
        states = moved(first_states, first_actions)
        if areas @ states <= 0.2 * areas.sum():
            states = moved(states, controller.act(3, states, totals=[total], **terms))
            met += areas @ states <= 0.2 * areas.sum()
    assert_near(met / 300, 0.7, 230)


def test_the_stand_ins_rounding_is_the_knapsack_where_costs_are_even():
    model = replace(patients(measure=[0, 1], at_most=0.2, start=2), budgets=[0.237])
    knapsack = wcmdp.LPUpdate(rounding="knapsack", margin=1.5)
    quick, usual = (
        wcmdp.simulate(model, policy, 70, 20, record=True).actions[:, :-1]
        for policy in (QuickKnapsack(margin=1.5), knapsack)
    )
    assert np.array_equal(quick, usual)


@pytest.mark.parametrize("unseen", [False, True])
def test_a_roster_of_types_with_every_option(unseen):
    ill = patients(measure=[0, 1], at_most=0.3, start=2)
    model = replace(wcmdp.combine({"a": ill, "b": ill}, [0.5, 0.5], [0.5]), carry=True)
    model = wcmdp.seen_when_acted(model, memory=3) if unseen else model
    rng = np.random.default_rng(0)
    terms = {"types": ["a", "b"] * 40, "since": rng.integers(1, 4, 80), "last_actions": [0, 1] * 40}
    terms |= {"weights": rng.integers(0, 9, 80), "sizes": rng.integers(1, 4, 80)}
    terms |= {"committed": [1] + [None] * 79, "eligible": np.arange(80) != 5, "keep": [0] * 80}

    def orders(totals):
        controller = wcmdp.Controller(model, FLOOR)
        return controller.orders(1, [0, 0, 0, 1] * 20, totals=totals, balances=[7], **terms)

    poor = pickle.loads(pickle.dumps(orders([[5], [3]])))
    assert poor.chance_always(100) < 0.3
    assert_near(orders([poor.least_total(chance=0.7)]).chance_always(), 0.7, 500)


def test_an_arm_too_large_to_mend_does_not_hold_up_the_others():
    model = bridges(penalty=1000, carry=False, start=4, horizon=7)
    rng = np.random.default_rng(0)
    states = rng.choice(4, 200, p=[0.45, 0.3, 0.15, 0.1])
    areas = np.ceil(rng.lognormal(5.5, 0.8, 200))
    controller = wcmdp.Controller(model, wcmdp.LPUpdate(rounding="knapsack", margin=1.5))
    orders = controller.orders(0, states, weights=areas, sizes=areas, totals=[22_640])
    assert 8 * areas.max() > 22_640
    assert orders.chance_always(100) > 0.85  # following every arm gives over 0.95
