from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, reference_value
from wcmdp import families

POLICIES = [
    wcmdp.LPUpdate(), wcmdp.LPUpdate(selective=True), wcmdp.LPUpdate(rounding="randomized"),
    wcmdp.MILPUpdate(), wcmdp.OccupationMeasure(), wcmdp.RollingLPUpdate(2), wcmdp.LPIndex(),
    wcmdp.LPPriority(), wcmdp.Whittle(), wcmdp.FTVA(),
]  # fmt: skip
LABELLED = replace(families.two_state(0.3, horizon=4), states=["hot", "cold"])


@pytest.mark.parametrize("policy", [POLICIES[1], POLICIES[4], POLICIES[-1]])
def test_a_controller_earns_what_the_simulator_does(policy):
    model, rng, rewards = families.three_state(4), np.random.default_rng(0), []
    controller = wcmdp.Controller(model, policy)
    for _ in range(150):
        states, reward = np.zeros(10, dtype=int), 0
        for epoch in range(4):
            actions = controller.act(epoch, states)
            reward += model.rewards[states, actions].mean()
            states = rng.multinomial(1, model.transitions[actions, states]).argmax(axis=1)
        rewards.append(reward)
    expected = wcmdp.simulate(model, policy, 10, 10_000).reward
    assert_mean(rewards, expected.mean(), expected.std() / 100)


@pytest.mark.filterwarnings("ignore:.*which the model rules out")
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_starts_at_any_epoch_and_survives_surprises(policy):
    model = replace(families.random(4, horizon=6, structure="tridiagonal"), senses=["=="])
    controller, rng = wcmdp.Controller(model, policy), np.random.default_rng(1)
    for epoch, arms in [(2, 20), (3, 20), (4, 31), (1, 31), (5, 7)]:  # some moves are impossible
        assert controller.act(epoch, rng.integers(4, size=arms)).sum() == int(0.3 * arms)


def wearing_out():
    wait, mend = [[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]
    labels = {"states": ["good", "worn"], "actions": ["wait", "mend"]}
    rewards, costs = [[1, 1], [0, 0]], [[[0, 1], [0, 1]]]
    return wcmdp.Model([wait, mend], rewards, costs, [0.25], [0.5, 0.5], 4, **labels)


@pytest.mark.parametrize("weights", [None, [1, 2, 1, 2]])
def test_a_policy_that_follows_arms_says_when_a_ruled_out_move_restarts_it(weights):
    controller = wcmdp.Controller(wearing_out(), wcmdp.IDPolicy())
    actions = controller.act(0, ["worn"] * 4, weights=weights)
    states = np.where(actions == 1, "good", "worn")
    healed = np.flatnonzero(actions == 0)[-1]
    states[healed] = "good"
    said = f"arm {healed} went from 'worn' to 'good' under action 'wait' of epoch 0, .* afresh at"
    with pytest.warns(UserWarning, match=said):
        controller.act(1, states, weights=weights)


@pytest.mark.filterwarnings("error")
def test_no_restart_is_reported_after_possible_moves_or_for_a_policy_that_only_counts():
    follower = wcmdp.Controller(wearing_out(), wcmdp.IDPolicy())
    actions = follower.act(0, ["worn"] * 4)
    assert follower.act(1, np.where(actions == 1, "good", "worn")).sum() <= 1
    counter = wcmdp.Controller(wearing_out(), wcmdp.LPUpdate())
    counter.act(0, ["worn"] * 4)
    assert counter.act(1, ["good"] * 4).sum() <= 1


def test_a_late_start_uses_that_epochs_budget():
    model = replace(LABELLED, budgets=[[0.1], [0.2], [0.5], [0.3]])
    assert wcmdp.Controller(model, wcmdp.LPUpdate()).act(2, ["hot"] * 10).sum() == 5


@pytest.mark.parametrize("policy", POLICIES[:6])
def test_a_late_start_ignores_an_exact_budget_that_is_past(policy):
    model = replace(LABELLED, budgets=[[0.3], [1.5], [0.55], [0.3]], senses=["=="])
    controller = wcmdp.Controller(model, policy)
    assert [controller.act(epoch, ["hot"] * 10).sum() for epoch in (2, 3)] == [5, 3]
    with pytest.raises(wcmdp.NotApplicableError, match="at epoch 1"):
        controller.act(0, ["hot"] * 10)


def test_arms_in_one_state_are_drawn_fairly_from_the_seed():
    def act(seed, epoch=0, states=("hot", "cold") * 5):
        return wcmdp.Controller(LABELLED, wcmdp.LPUpdate(), seed).act(epoch, states)

    draws = np.array([act(seed) for seed in range(300)])
    assert not draws[:, 1::2].any()
    for arm in range(0, 10, 2):
        assert_mean(draws[:, arm], 3 / 5)
    assert np.array_equal(act(7, states=[0, 1] * 5), draws[7])
    assert len({tuple(act(0, epoch, ["hot"] * 40)) for epoch in range(4)}) == 4


@pytest.mark.parametrize(
    ("epoch", "states", "message"),
    [(0, ["hot", "warm"], r"states\[1\] is 'warm'"), (0, [0, -1], r"states\[1\] is -1"),
     (0, np.array([0, 2]), r"states\[1\] is 2"), (0, [0.5], "is 0.5"), (0, [], "empty"),
     (0, [[0, 1]], "flat list"), (4, [0], "epoch is 4")],
)  # fmt: skip
def test_wrong_input_is_named(epoch, states, message):
    with pytest.raises(ValueError, match=message):
        wcmdp.Controller(LABELLED, wcmdp.LPUpdate()).act(epoch, states)


def clinic(horizon=6, budgets=(0.075,), **more):
    """Only being well pays, so a call gains nothing in the last epoch."""
    moves = [[[[0.9, 0.1], [0.2, 0.8]], [[0.95, 0.05], [0.7, 0.3]]],
             [[[0.7, 0.3], [0.1, 0.9]], [[0.8, 0.2], [0.3, 0.7]]]]  # fmt: skip
    return wcmdp.Model.of_types(
        moves, [[1, 1], [0, 0]], [[[0, 1], [0, 1]]], budgets, [0.5, 0.5], horizon,
        types=["young", "old"], states=["well", "ill"], actions=["wait", "call"], **more,
    )  # fmt: skip


def test_totals_hold_whatever_the_models_budget_and_the_rosters_size():
    with pytest.warns(UserWarning, match="can never bind"):
        controller = wcmdp.Controller(clinic(budgets=[150]), wcmdp.LPUpdate())
    for epoch, n in [(0, 2000), (1, 2100), (2, 2100), (3, 1999)]:
        assert controller.act(epoch, np.arange(n) % 4, totals=[150]).sum() == 150
    assert controller.act(4, np.arange(1999) % 4, totals=29).sum() == 29
    with pytest.warns(UserWarning, match="totals are amounts"):
        assert not controller.act(0, [1] * 40, totals=[0.075]).any()


def test_without_an_epoch_the_programme_never_winds_down():
    controller, states = wcmdp.Controller(clinic(), wcmdp.LPUpdate()), np.arange(2000) % 4
    assert controller.orders(5, states).gain.max() == 0
    first = controller.act(None, states)
    assert first.sum() == 150
    assert all(np.array_equal(controller.act(None, states), first) for _ in range(7))
    states[0] = 2  # another week draws other arms among equals
    assert not np.array_equal(controller.act(None, states), first)


def test_a_model_that_varies_in_time_needs_an_epoch():
    model = replace(LABELLED, budgets=[[0.1], [0.2], [0.5], [0.3]])
    controller = wcmdp.Controller(model, wcmdp.LPUpdate())
    with pytest.raises(ValueError, match="varies in time, so epoch must be given"):
        controller.act(None, ["hot"] * 10)
    assert controller.act(None, ["hot"] * 10, totals=[4]).sum() == 4


@pytest.mark.parametrize(("epoch", "discount"), [(0, 1.0), (2, 0.5)])
def test_gains_ranks_and_the_price_match_a_closed_form(epoch, discount):
    """With two epochs left, a call gains the added chance of being well in the second."""
    controller = wcmdp.Controller(clinic(epoch + 2, discount=discount), wcmdp.LPUpdate())
    states, eligible = [0, 1, 1, 2, 3, 3, 1], [True] * 6 + [False]
    orders = controller.orders(epoch, states, totals=[3], eligible=eligible)
    assert orders.gain == pytest.approx(discount * np.array([0.05, 0.5, 0.1, 0.2])[states])
    assert orders.prices == pytest.approx([0.2 * discount])
    assert [*orders.budgets, *orders.used] == pytest.approx([3, 3])
    assert np.array_equal(orders.actions, orders.rank <= 3)
    assert np.array(states)[np.argsort(orders.rank)].tolist() == [1, 1, 3, 3, 2, 0, 1]
    assert np.isnan(orders.rank[6])
    assert orders.columns()["action"][:2] == ["wait", "call"]


def test_the_gain_is_that_of_the_action_ordered_or_else_the_best_at_the_price():
    stay, allowed = [np.eye(3)] * 3, [[1, 1, 1], [1, 1, 1], [1, 0, 0]]
    rewards, costs = [[0, 3, 4], [0, 1, 1.5], [0, 0, 0]], [[[0, 1, 3]] * 3]
    model = wcmdp.Model(stay, rewards, costs, [0.5], [1, 0, 0], 1, allowed)
    orders = wcmdp.Controller(model, wcmdp.LPUpdate()).orders(0, [1, 0, 2, 1, 1], totals=[2])
    assert orders.gain == pytest.approx([1, 3, np.nan, 1, 1], nan_ok=True)
    assert (orders.rank[1], orders.prices[0]) == pytest.approx((1, 1))
    assert np.isnan(orders.rank[2])


@pytest.mark.parametrize("sense", ["<=", "=="])
@pytest.mark.parametrize(
    "policy",
    [*POLICIES, wcmdp.IDPolicy(), wcmdp.Myopic(), wcmdp.AtRandom(), wcmdp.LPPriority([3, 2, 1, 0])],
)
def test_every_policy_leaves_barred_arms_at_rest(policy, sense):
    controller, rng = wcmdp.Controller(clinic(senses=[sense]), policy), np.random.default_rng(2)
    for epoch, share in [(0, 1), (1, 0.4), (2, 1), (None, 0.5)]:
        eligible = rng.random(60) < share
        actions = controller.act(epoch, rng.integers(4, size=60), totals=[9], eligible=eligible)
        assert not actions[~eligible].any()
        assert actions.sum() == 9 if sense == "==" else 0 < actions.sum() <= 9


def test_the_plan_knows_that_barred_arms_come_back():
    """An arm can be served now for 2 or next for 3, but next a barred one earns 5 by that place."""
    moves = [np.eye(3), [[0, 0, 1]] * 3]
    rewards = [[[0, 2], [0, 9], [0, 0]], [[0, 3], [0, 5], [0, 0]]]
    model = wcmdp.Model(moves, rewards, [[[0, 1]] * 3], [0.5], [1, 0, 0], 2)
    for policy in (wcmdp.LPUpdate(rounding="knapsack"), wcmdp.LPIndex(), wcmdp.MILPUpdate()):
        controller = wcmdp.Controller(model, policy)
        assert controller.act(0, [0], totals=[1]).tolist() == [0]
        assert controller.act(0, [0, 1], totals=[1], eligible=[1, 0]).tolist() == [1, 0]


@pytest.mark.parametrize("seed", range(4))
def test_barring_arms_gives_the_duals_of_a_model_written_out_for_it(seed):
    """There the barred arms are a second type, which may not act in epoch 0."""
    model = families.random(3, actions=3, resources=2, horizon=4, seed=seed)
    allowed = np.ones((4, 3, 3), dtype=bool)
    allowed[0, :, 1:] = False
    states, eligible = np.arange(1200) % 3, np.arange(1200) < 900
    both = wcmdp.combine({"free": model, "barred": replace(model, allowed=allowed)})
    policy = wcmdp.LPUpdate()
    expected = wcmdp.Controller(both, policy).orders(0, states + 3 * ~eligible)
    orders = wcmdp.Controller(model, policy).orders(0, states, eligible=eligible)
    assert orders.prices == pytest.approx(expected.prices)
    for state in range(3):
        ours, theirs = (
            np.bincount(o.actions[states == state], minlength=3) for o in (orders, expected)
        )
        assert ours.tolist() == theirs.tolist()


def test_too_few_eligible_arms_leave_a_budget_unspent_or_refuse_an_exact_one():
    def act(sense, eligible):
        controller = wcmdp.Controller(clinic(senses=[sense]), wcmdp.LPUpdate())
        return controller.orders(None, [1] * 10, totals=[3], eligible=np.arange(10) < eligible)

    assert [act("<=", eligible).used[0] for eligible in (0, 2)] == [0, 2]
    with pytest.raises(wcmdp.NotApplicableError, match=r"with 2 of 10 arms eligible.*takes 3 of 2"):
        act("==", 2)
    with pytest.raises(wcmdp.NotApplicableError, match="no arm is eligible"):
        act("==", 0)


def test_types_are_no_obstacle_where_all_arms_are_alike():
    for model in (LABELLED, wcmdp.combine({"all": LABELLED})):
        controller = wcmdp.Controller(model, wcmdp.LPUpdate())
        for types in (None, ["van", "truck"]):
            assert controller.act(0, ["cold", "hot"], types=types, totals=1).tolist() == [0, 1]
    assert controller.act(0, ["all/cold", "all/hot"], totals=1).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("more", "message"),
    [({"totals": [1, 2]}, "totals has 2 amounts"), ({"totals": [-1]}, "cannot be negative"),
     ({"totals": [np.nan]}, "not a finite number"), ({"eligible": [1]}, "each of 2 arms"),
     ({"eligible": ["yes", "no"]}, r"eligible\[0\] is 'yes'"),
     ({"eligible": [1, np.nan]}, r"eligible\[1\] is nan")],
)  # fmt: skip
def test_wrong_totals_and_flags_are_named(more, message):
    with pytest.raises(ValueError, match=message):
        wcmdp.Controller(LABELLED, wcmdp.LPUpdate()).act(0, [0, 1], **more)


def calls(horizon, **more):
    """A call makes an ill arm well with 0.7 instead of 0.2, and a well arm earns 1 an epoch."""
    moves = [[[0.9, 0.1], [0.2, 0.8]], [[0.95, 0.05], [0.7, 0.3]]]
    fields = {"costs": [[[0, 1]] * 2], "budgets": [0.25], "initial": [0.5, 0.5]} | more
    return wcmdp.Model(moves, [[1, 1], [0, 0]], horizon=horizon, **fields)


@pytest.mark.parametrize(
    ("model", "arms", "totals", "budget", "used"),
    [
        (calls(8), 49, [1], 1, 1),
        (calls(8), 49, [2.5], 2.5, 2),
        (calls(8, budgets=[0.29]), 100, None, 29, 29),
        (calls(8, costs=[[[0, 0.1]] * 2]), 7, [0.3], 0.3, 0.3),
        (calls(8, senses=["=="]), 49, [2.5], 2, 2),
        (calls(8, senses=["=="]), 10, None, 2, 2),
    ],
)
def test_the_budget_is_as_typed_or_what_must_be_spent(model, arms, totals, budget, used):
    controller = wcmdp.Controller(model, wcmdp.LPUpdate(rounding="knapsack"))
    for eligible in (None, np.arange(arms) > 0):
        orders = controller.orders(None, [1] * arms, totals=totals, eligible=eligible)
        assert (orders.budgets.tolist(), orders.used.tolist()) == ([budget], [used])


@pytest.mark.parametrize("horizon", [8, 400])
def test_the_price_of_no_budget_is_what_the_first_call_adds(horizon):
    controller, weeks = (
        wcmdp.Controller(calls(horizon), wcmdp.LPUpdate()),
        (1 - 0.7 ** (horizon - 1)) / 0.3,
    )
    for states, eligible, lift in (
        ([1, 0], None, 0.5),
        ([0, 0], None, 0.05),
        ([1, 0], [0, 1], 0.05),
    ):
        orders = controller.orders(None, states, totals=[0], eligible=eligible)
        assert orders.prices == pytest.approx([lift * weeks])
        assert orders.gain == pytest.approx(np.where(states, 0.5, 0.05) * weeks)


@pytest.mark.parametrize("seed", range(12))
def test_the_price_of_no_budget_is_the_bounds_slope(seed):
    model = families.random(6, 3, 2, 4, structure="tridiagonal", seed=seed)
    costs = model.costs * [[[0, 1, 0]], [[0, seed % 2, 1]]]
    model = replace(model, costs=costs, initial=[0.5, 0.5, 0, 0, 0, 0], budgets=[0, 0.3])
    orders = wcmdp.Controller(model, wcmdp.LPUpdate()).orders(0, [0, 1] * 5)
    more = replace(model, budgets=[[1e-3, 0.3]] + [[0, 0.3]] * 3)
    slope = (reference_value(more) - reference_value(model)) / 1e-3
    assert orders.prices[0] == pytest.approx(slope, abs=1e-6)
