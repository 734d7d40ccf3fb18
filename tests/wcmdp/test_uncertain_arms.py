"""`Controller`, given arms whose state today is known only by its chances."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.linalg import matrix_power

import wcmdp

WAIT = np.array([[0.8, 0.15, 0.05], [0, 0.7, 0.3], [0, 0, 1]])
MEND = np.array([[0.95, 0.05, 0], [0.9, 0.1, 0], [0.6, 0.3, 0.1]])
MOVES = np.array([WAIT, MEND])
REWARDS = np.array([[1, 0.7], [0.6, 0.3], [0, -0.3]])
STATES = ["good", "fair", "poor"]


def roads(**changes):
    fields = {"transitions": MOVES, "rewards": REWARDS, "costs": [[[0, 1]] * 3], "budgets": [0.3]}
    fields |= {"initial": [1, 0, 0], "horizon": 4, "states": STATES, "actions": ["wait", "mend"]}
    return wcmdp.Model(**(fields | changes))


def orders_of(model, *arguments, policy=None, **options):
    controller = wcmdp.Controller(model, policy or wcmdp.LPUpdate(rounding="knapsack"))
    return controller.orders(*arguments, **options)


def laws_in(orders):
    return np.column_stack([orders.chances[state] for state in STATES])


def table_of(laws, **columns):
    chances = {f"chance_{state}": law for state, law in zip(STATES, laws.T, strict=True)}
    sighting = {"state": "good", "since": 0, "last_action": "wait"}
    return {name: [cell] * len(laws) for name, cell in sighting.items()} | chances | columns


SIGHTINGS = {"since": [0, 3, 1, 2, 2], "last_actions": [None, "wait", "mend", "mend", None]}
SEEN = ["poor", "good", "poor", "fair", None]
LAWS = np.array(
    [[0, 0, 1], matrix_power(WAIT, 3)[0], MEND[2], (MEND @ WAIT)[1], matrix_power(WAIT, 2)[0]]
)


def test_gains_are_the_means_of_the_true_states_gains():
    terminal = np.array([2, 1, 0])
    values = terminal
    for _ in range(4):  # the budget never binds, so each arm has its own dynamic programme
        by_action = REWARDS + (MOVES @ values).T
        values = by_action.max(axis=1)
    orders = orders_of(roads(terminal=terminal), 0, SEEN, totals=[9], **SIGHTINGS)
    gains = LAWS @ (by_action[:, 1] - by_action[:, 0])
    assert laws_in(orders) == pytest.approx(LAWS)
    assert orders.gain == pytest.approx(gains)
    assert orders.actions.tolist() == (gains > 0).tolist()
    assert orders.states.tolist() == LAWS.argmax(axis=1).tolist()


def test_states_of_today_give_the_orders_that_they_give_without_since():
    states = STATES * 5
    plain = orders_of(roads(), None, states)
    timed = orders_of(roads(), None, states, since=[0] * 15, last_actions=["mend"] * 15)
    assert not plain.chances
    assert (timed.actions.tolist(), timed.rank.tolist()) == (
        plain.actions.tolist(),
        plain.rank.tolist(),
    )


@pytest.mark.parametrize("seen_when_acted", [False, True])
def test_the_forecast_and_the_targets_start_from_the_chances(seen_when_acted):
    cap = {"measure": [0, 0, 1], "at_most": 0.9, "penalty": 1}
    model = roads(targets={"poor": cap})
    if seen_when_acted:
        model = wcmdp.seen_when_acted(model)
    weights = np.array([1, 2, 3, 2, 5])
    forecast = orders_of(model, 0, table_of(LAWS), totals=[0], weights=weights).forecast()
    poor = [weights @ LAWS @ matrix_power(WAIT, epoch)[:, 2] / weights.sum() for epoch in range(4)]
    assert forecast["share_poor"] == pytest.approx(poor, abs=3e-4 * seen_when_acted + 1e-9)
    assert forecast["mean_poor"] == pytest.approx(forecast["share_poor"])


def test_a_law_that_is_no_belief_keeps_ageing_until_the_arm_is_acted_on():
    @cache
    def by_action(law, epochs):
        if not epochs:
            return np.zeros(2)
        after_rest = by_action(tuple(law @ WAIT), epochs - 1).max()
        after_mend = [by_action(tuple(row), epochs - 1).max() for row in MEND]
        return law @ REWARDS + [after_rest, np.dot(law, after_mend)]

    laws = np.array([[0, 1, 0], [0.5, 0.2, 0.3], [0.9, 0, 0.1]])
    orders = orders_of(wcmdp.seen_when_acted(roads()), 0, table_of(laws), totals=[9])
    assert orders.gain == pytest.approx([np.diff(by_action(tuple(law), 4))[0] for law in laws])


def test_an_order_costs_the_most_that_it_could():
    model = roads(costs=[[[0, 1], [0, 2], [0, 5]]])
    laws = np.array([[0.1, 0.9, 0], [0.1, 0.8, 0.1]])
    assert orders_of(model, 0, table_of(laws), totals=[7]).used.tolist() == [7]
    assert orders_of(model, 0, table_of(laws), totals=[6]).actions.sum() == 1


def test_an_order_must_be_likely_to_be_allowed_and_else_lapses():
    allowed = [[True, False], [True, False], [True, True]]
    laws = np.array([[0, 0, 1], [0.1, 0.1, 0.8], [0.3, 0.3, 0.4]])
    orders = orders_of(roads(allowed=allowed), 0, table_of(laws), totals=[9])
    assert orders.actions.tolist() == [1, 1, 0] and np.isnan(orders.rank[2])
    assert orders.gain[1] == pytest.approx(0.8 * orders.gain[0])


def test_an_exact_budget_is_spent_on_those_that_are_there_and_eligible():
    table = table_of(LAWS, left=[True, False, False, False, False])
    eligible = [True, False, True, True, True]
    orders = orders_of(roads(senses=["=="]), 0, table, totals=[3], eligible=eligible)
    assert orders.actions.tolist() == [0, 0, 1, 1, 1]
    assert np.isnan(orders.rank[:2]).all() and np.isnan(orders.gain).tolist() == table["left"]


def test_each_type_moves_by_its_own_rows_whatever_its_size():
    two = wcmdp.families.channels().underlying
    model = wcmdp.combine(
        {
            "road": roads(),
            "link": replace(
                two, horizon=4, budgets=[0.3], actions=["wait", "mend"], resources=roads().resources
            ),
        }
    )
    arms = {"types": ["link", "road", "link"], "since": [2, 1, 0], "sizes": [1, 2, 3]}
    orders = orders_of(model, 0, ["bad", "fair", "good"], totals=[2], **arms)
    assert orders.chances["good"] == pytest.approx([0.32, 0, 1])
    assert orders.chances["poor"] == pytest.approx([0, 0.3, 0])


def test_moves_that_vary_are_those_of_the_epochs_that_have_passed():
    model = roads(transitions=[[np.eye(3), MEND], MOVES, [MEND, MEND], MOVES])
    assert laws_in(orders_of(model, 3, ["good"], since=[3]))[0] == pytest.approx((WAIT @ MEND)[0])


@pytest.mark.parametrize(
    "policy", [wcmdp.Whittle(), wcmdp.LPPriority(), wcmdp.Myopic(), wcmdp.FTVA(), wcmdp.IDPolicy()]
)
def test_other_policies_keep_to_the_budget_from_one_epoch_to_the_next(policy):
    controller = wcmdp.Controller(roads(), policy)
    for epoch in range(2):
        actions = controller.act(epoch, SEEN, totals=[2], **SIGHTINGS)
        assert actions.sum() <= 2
    if isinstance(policy, wcmdp.Whittle | wcmdp.LPPriority):
        assert actions.tolist() == [1, 1, 0, 0, 0]  # the two that are likeliest to be poor


def test_a_given_order_takes_the_likeliest_states():
    with pytest.warns(UserWarning, match="taken to be in the nearest"):
        orders = orders_of(roads(), 0, SEEN, policy=wcmdp.LPPriority(["poor"]), **SIGHTINGS)
    assert orders.actions.tolist() == [1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        (["good"], {"since": [-1]}, "whole epochs from 0"),
        (["good"], {"last_actions": ["mend"]}, "needs since"),
        ([None, "good", "fine"], {"since": [1, 1, 1]}, r"states\[2\] is 'fine'"),
        ({"state": ["good"]}, {}, "without the column 'since'"),
        (table_of(LAWS), {"since": [1] * 5}, "leave out"),
        (table_of(LAWS / 2), {}, "sum of the chances"),
        ({"state": ["good"], "since": [0], "chance_good": [1]}, {}, "no column 'chance_fair'"),
        (table_of(LAWS, left=[True] * 5), {}, "all 5 arms have left"),
    ],
)
def test_a_wrong_account_of_the_arms_is_named(states, options, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        orders_of(roads(), 0, states, **options)
