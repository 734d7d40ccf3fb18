"""Real arms with balances, weights and sizes."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from wcmdp.families import bridges

KNAPSACK = wcmdp.LPUpdate(rounding="knapsack")
STATES = np.repeat(np.arange(4), [8, 6, 3, 3])


@pytest.mark.parametrize("policy", [wcmdp.LPUpdate(), wcmdp.LPUpdate(True), wcmdp.Lookahead(0.002)])
def test_consecutive_epochs_keep_their_balance(policy):
    model, balance, saved = bridges(0.23), 0.0, False
    remembering, reminded = (wcmdp.Controller(model, policy) for _ in range(2))
    for epoch in range(6):
        orders = remembering.orders(epoch, STATES)
        assert np.array_equal(
            orders.actions, reminded.act(epoch, STATES, balances=[max(balance, 0)])
        )
        assert orders.budgets == pytest.approx([balance + 4.6])
        balance += 4.6 - model.costs[0, STATES, orders.actions].sum()
        assert balance >= -1e-9 and orders.balances == pytest.approx([balance])
        saved |= balance > 0
    assert saved


def test_a_balance_comes_only_from_the_latest_call_for_the_epoch_before():
    controller, good = wcmdp.Controller(bridges(), KNAPSACK), [0] * 20
    for epoch, total in [(0, 5), (1, 5), (0, 2), (None, 500)]:
        controller.orders(epoch, good, totals=total)
    assert controller.orders(2, good, totals=5).budgets == [5]
    assert controller.orders(1, good, totals=5).budgets == [7]


def test_the_least_total_knows_who_must_rest():
    orders = wcmdp.Controller(bridges(), KNAPSACK).orders
    assert orders(7, STATES).least_total() < np.inf
    assert orders(7, STATES, eligible=STATES != 3).least_total() == np.inf


@pytest.mark.parametrize("carry", [[False, True], [True, True]])
def test_one_of_two_empty_budgets_is_worth_nothing(carry):
    model = wcmdp.Model(np.ones((2, 1, 1)), [[0, 1]], [[[0, 1]]] * 2, [0, 0], [1], 2, carry=carry)
    assert wcmdp.Controller(model, KNAPSACK).orders(0, [0] * 4).prices == pytest.approx([0, 0])


def test_orders_need_no_resource():
    model = wcmdp.Model(np.ones((2, 1, 1)), [[0, 1]], np.zeros((0, 1, 2)), [], [1], 2)
    orders = wcmdp.Controller(model, KNAPSACK).orders(0, [0] * 4)
    assert orders.actions.all() and orders.forecast()["arms_1"].tolist() == [4, 4]


def test_faults_are_named():
    act = wcmdp.Controller(bridges(carry=False), KNAPSACK).act
    for options, message in [
        ({"balances": [3]}, "has no carry"),
        ({"balances": [-3]}, "negative"),
        ({"balances": [3, 4]}, "one for each of the resources"),
        ({"weights": [1] * 19}, "20 arms, but weights has 19"),
        ({"sizes": [-1] + [1] * 19}, r"sizes\[arm=0\] is -1"),
        ({"weights": [0] * 20}, "0 for every arm"),
    ]:
        with pytest.raises(wcmdp.ModelError, match=message):
            act(0, STATES, **options)


@pytest.mark.parametrize("carry", [False, True])
def test_weights_and_sizes_are_a_type_for_each_arm(carry):
    one, (weights, sizes) = bridges(carry=carry), np.random.default_rng(0).uniform(5, 500, (2, 20))
    poor = {**one.targets["poor"], "at_most": 0.1 * weights.mean()}
    poor["measure"] = np.outer(weights, [0, 0, 0, 1])
    rewards, costs = weights[:, None, None] * one.rewards, sizes[:, None, None, None] * one.costs
    start = np.eye(4)[STATES] / 20
    typed = wcmdp.Model.of_types(
        one.transitions, rewards, costs, [60], start, 15, carry=carry, targets={"poor": poor}
    )
    options = {"totals": [1200], "balances": [300 * carry]}
    orders = wcmdp.Controller(one, KNAPSACK).orders(
        2, STATES, weights=weights, sizes=sizes, **options
    )
    expected = wcmdp.Controller(typed, KNAPSACK).orders(2, STATES, types=range(20), **options)
    assert np.array_equal(orders.actions, expected.actions) and orders.actions.any()
    assert orders.gain == pytest.approx(expected.gain)
    assert orders.prices == pytest.approx(expected.prices)
    assert orders.used == pytest.approx([(sizes * one.costs[0, STATES, orders.actions]).sum()])


def test_the_rank_goes_by_gain_for_size():
    model = wcmdp.Model(np.ones((2, 1, 1)), [[0, 1]], [[[0, 1]]], [0.5], [1], 1)
    weights, sizes = np.array([50, 3, 4, 30, 1]), np.array([10, 0.5, 2, 30, 2])
    controller = wcmdp.Controller(model, wcmdp.LPUpdate())
    orders = controller.orders(0, [0] * 5, weights=weights, sizes=sizes, totals=[11])
    assert orders.rank.tolist() == [2, 1, 3, 4, 5] and orders.actions.tolist() == [1, 1, 0, 0, 0]
    assert orders.gain == pytest.approx(weights) and orders.prices == pytest.approx([2])


def test_a_first_unit_may_wait():
    rewards = [[[0, 1]], [[0, 5]]]
    for later in (0, 0.5):
        model = wcmdp.Model(
            np.ones((2, 1, 1)), rewards, [[[0, 1]]], [[0], [later]], [1], 2, carry=True
        )
        assert wcmdp.Controller(model, KNAPSACK).orders(0, [0] * 4).prices == pytest.approx([5])


def test_the_forecast_adds_up():
    model, sizes = bridges(penalty=None), np.random.default_rng(1).integers(1, 30, 200)
    controller, states = wcmdp.Controller(model, KNAPSACK), STATES.repeat(10)
    options = {
        "weights": sizes,
        "sizes": sizes,
        "balances": [100],
        "eligible": np.arange(200) % 7 > 0,
    }
    orders = controller.orders(1, states, totals=[800], **options)
    years = orders.forecast()
    assert years["epoch"].tolist() == list(range(1, 15))
    assert years["arms_replace"][0] == pytest.approx((orders.actions == 2).sum())
    assert years["spent_money"][0] == pytest.approx(orders.used[0])
    assert years["balance_money"] == pytest.approx(
        100 + (800 - years["spent_money"]).cumsum(), abs=1e-6
    )
    assert years["share_poor"][0] == pytest.approx(np.average(states == 3, weights=sizes))
    after = model.transitions[orders.actions, states, 3]
    assert years["share_poor"][1] == pytest.approx(np.average(after, weights=sizes))
    assert years["mean_poor"] == pytest.approx(years["share_poor"])
    assert (
        np.isnan(years["at_most_poor"][:7]).all() and (years["mean_poor"][7:] <= 0.1 + 1e-9).all()
    )


def test_the_least_total():
    orders = wcmdp.Controller(bridges(), KNAPSACK).orders(0, STATES, sizes=[3] * 20)
    assert orders.least_total() == pytest.approx(20 * 3 * 0.198854, 1e-5)
    floor = {"t": {"measure": [[0, 1]], "at_least": 0.5}}
    model = wcmdp.Model(np.ones((2, 1, 1)), [[0, 1]], [[[0, 1]]], [0.1], [1], 5, carry=True)
    controller = wcmdp.Controller(replace(model, targets=floor), KNAPSACK)
    assert controller.orders(1, [0] * 10, balances=[8]).least_total() == pytest.approx(5 - 8 / 4)
