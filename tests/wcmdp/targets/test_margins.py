"""Margins, against policies without one on levels that were tightened by hand."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean
from tests.wcmdp.targets.test_policies import small
from wcmdp.decisions.rounding import ROUNDINGS
from wcmdp.families import bridges
from wcmdp.lp.margins import margins_of, spreads_of

pytestmark = pytest.mark.filterwarnings("ignore:no plan can meet", "ignore:the randomized")
CAREFUL = wcmdp.LPUpdate(rounding="knapsack", margin=1.5)
STOCK = bridges(0.21, penalty=1000)


def by_hand(n, share=0.1):
    return 1.5 * np.sqrt(share * (1 - share) / n)


def margins(model, n, z=1.5):
    return margins_of(wcmdp.Problem(model, n), z, spreads_of(model))[:, 0]


def with_target(model, **terms):
    return replace(model, targets={"t": {"penalty": 1000} | terms})


def patients(**terms):
    moves = [[[0.85, 0.15], [0.1, 0.9]], [[0.95, 0.05], [0.7, 0.3]]]
    model = wcmdp.Model(moves, [[1, 0.7], [0.9, 0.6]], [[[0, 1], [0, 1]]], [0.5], [0.8, 0.2], 5)
    return with_target(model, **terms)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("selective", [False, True])
def test_it_acts_on_the_tighter_level_and_is_paid_by_the_true_one(rounding, selective):
    policy = wcmdp.LPUpdate(selective, rounding)
    tighter = bridges(0.21, penalty=1000, at_most=0.1 - by_hand(200))
    expected = wcmdp.simulate(tighter, policy, 200, 4, record=True, truth=STOCK)
    result = wcmdp.simulate(STOCK, replace(policy, margin=1.5), 200, 4, record=True)
    assert np.array_equal(result.actions, expected.actions)
    assert np.array_equal(result.misses, expected.misses)
    assert result.reward == pytest.approx(expected.reward)
    assert result.gap == pytest.approx(expected.gap)


def test_without_targets_it_does_nothing():
    model = bridges(at_most=None)
    plain = wcmdp.simulate(model, replace(CAREFUL, margin=0), 50, 10)
    assert np.array_equal(wcmdp.simulate(model, CAREFUL, 50, 10).gap, plain.gap)


@pytest.mark.parametrize("margin", [-1, np.nan, "1.5", True])
def test_a_bad_margin_is_refused(margin):
    with pytest.raises(wcmdp.ModelError, match="margin is"):
        wcmdp.LPUpdate(margin=margin)


def test_a_floor_on_the_others_is_the_same_target():
    floor = with_target(STOCK, measure=[7, 7, 7, 2], at_least=6.5, start=8, penalty=200)
    assert margins(floor, 200) == pytest.approx([0] * 8 + [5 * by_hand(200)] * 7)
    results = [wcmdp.simulate(model, CAREFUL, 200, 5) for model in (STOCK, floor)]
    assert results[0].reward == pytest.approx(results[1].reward)


def test_any_measure_has_its_variance_among_the_arms():
    quality = np.array([1, 0.8, 0.5, 0.0])
    model = with_target(bridges(0.2), measure=quality, at_least=0.838, start=8)
    shares = wcmdp.relax(model).plan[8].sum(axis=1)
    assert shares @ quality == pytest.approx(0.838)
    assert margins(model, 100, z=1)[8] == pytest.approx(
        np.sqrt(shares @ (quality - 0.838) ** 2) / 10
    )


def test_a_target_within_a_type_counts_that_types_arms():
    parts = {"watched": STOCK, "other": bridges(0.21, at_most=None)}
    model = wcmdp.combine(parts, shares=[0.25, 0.75], budgets=[0.21])
    assert margins(model, 400)[8] == pytest.approx(0.25 * by_hand(100))


def test_unseen_states_have_the_variance_of_the_true_ones():
    model = wcmdp.seen_when_acted(patients(measure=[0, 1], at_most=0.25), memory=4)
    assert margins(model, 100) == pytest.approx([0] + [by_hand(100, 0.25)] * 4)
    met = [
        (wcmdp.simulate(model, replace(CAREFUL, margin=z), 400, 60).misses[:, 1:] == 0).mean()
        for z in (0, 1.5)
    ]
    assert met[0] < 0.7 and met[1] > 0.88


def test_an_actions_share_has_no_margin():
    assert not margins(patients(measure=[[0, 1], [0, 1]], at_least=0.3), 100).any()


@pytest.mark.parametrize("selective", [False, True])
def test_the_present_epoch_has_the_true_level(selective):
    model = patients(measure=[[0, 0], [1, 0]], at_most=0.1)  # ill, and not seen to
    assert margins(model, 100) == pytest.approx([0] + [by_hand(100)] * 4)
    result = wcmdp.simulate(model, replace(CAREFUL, selective=selective), 100, 20, record=True)
    assert (result.actions[:, -1, 1, 0] == 10).all()


@pytest.mark.parametrize("policy", [CAREFUL, wcmdp.LPUpdate(True, "randomized", margin=0.5)])
@pytest.mark.parametrize("seed", [0, 3])
def test_the_exact_value_and_blocks(policy, seed):
    model = small(seed)
    result = wcmdp.simulate(model, policy, 3, 1500)
    assert_mean(result.reward, wcmdp.exact_value(model, 3, policy))
    assert wcmdp.run_replicas(wcmdp.Problem(model, 3), policy, 7, 1, 0).gap[0] == result.gap[7]


def test_the_exact_value_feels_the_margin():
    model = patients(measure=[0, 1], at_most=0.3, start=1, penalty=5)
    tighter = patients(measure=[0, 1], at_most=0.3 - by_hand(10, 0.3), start=1, penalty=5)
    value = wcmdp.exact_value(model, 10, CAREFUL)
    plain = replace(CAREFUL, margin=0)
    assert_mean(wcmdp.simulate(tighter, plain, 10, 4000, truth=model).reward, value)
    assert abs(value - wcmdp.exact_value(model, 10, plain)) > 0.05


@pytest.mark.parametrize("total", [4000, 9000])
def test_a_controllers_orders_follow_the_tighter_plan(total):
    rng = np.random.default_rng(0)
    areas = np.rint(rng.lognormal(5, 0.8, 120))
    states = rng.choice(4, 120, p=STOCK.initial)
    arms = {"weights": areas, "sizes": areas, "totals": [total], "keep": [0] * 120}
    arms |= {"committed": [1] + [None] * 119, "barred": [[], [2]] + [[]] * 118}
    level = 0.1 - by_hand(areas.sum() ** 2 / (areas**2).sum())
    tighter = bridges(0.21, penalty=1000, at_most=level)
    expected = wcmdp.Controller(tighter, wcmdp.LPUpdate()).orders(5, states, **arms)
    orders = wcmdp.Controller(STOCK, wcmdp.LPUpdate(margin=1.5)).orders(5, states, **arms)

    assert np.array_equal(orders.actions, expected.actions)
    assert np.array_equal(orders.why, expected.why)
    assert orders.gain == pytest.approx(expected.gain)
    assert orders.prices == pytest.approx(expected.prices)
    forecast = orders.forecast()
    assert forecast["mean_poor"] == pytest.approx(expected.forecast()["mean_poor"])
    assert (forecast["at_most_poor"][3:] == 0.1).all()
    plain = wcmdp.Controller(STOCK, wcmdp.LPUpdate()).orders(5, states, **arms)
    assert orders.least_total() == pytest.approx(plain.least_total())
    assert expected.value - 1e-6 <= orders.value <= plain.value + 1e-6
    assert total > 4000 or orders.value > expected.value + 1


def test_a_controller_has_the_variance_of_unseen_states_with_weights():
    def forecast(level, policy):
        model = wcmdp.seen_when_acted(patients(measure=[0, 1], at_most=level, start=2), memory=3)
        orders = wcmdp.Controller(model, policy).orders(
            1, [0] * 80 + [1] * 20, since=[1, 2] * 50, last_actions=[0, 1] * 50, weights=weights
        )
        return orders.forecast()["mean_t"]

    weights = np.tile([1, 1, 1, 5], 25)
    expected = forecast(0.3 - by_hand(200**2 / 700, 0.3), wcmdp.LPUpdate())
    assert forecast(0.3, wcmdp.LPUpdate(margin=1.5)) == pytest.approx(expected)
    assert forecast(0.3, wcmdp.LPUpdate())[-1] > expected[-1] + 0.05
