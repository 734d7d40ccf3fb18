"""Committed and barred actions, totals by epoch, earlier orders, and the reason for each order."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import wcmdp
from tests.models import awkward_model, reference_lp, reference_value, with_carry_and_targets
from wcmdp import families
from wcmdp.controller.keep import EQUALLY_GOOD

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KNAPSACK = wcmdp.LPUpdate(rounding="knapsack")
# One epoch, in which mending gains 3, 2 or 1 for a cost of 1, and renewing 1 more for a cost of 4.
SHOP = wcmdp.Model(
    np.tile(np.eye(3), (3, 1, 1)),
    [[0, 3, 4], [0, 2, 3], [0, 1, 2]],
    np.tile([0, 1, 4], (1, 3, 1)),
    [0.5],
    [1, 0, 0],
    horizon=1,
    states=["a", "b", "c"],
    actions=["wait", "mend", "renew"],
    resources=["money"],
)


def orders_of(model, states, policy=KNAPSACK, epoch=0, **options):
    return wcmdp.Controller(model, policy).orders(epoch, states, **options)


def random_case(seed, n):
    model = with_carry_and_targets(awkward_model(seed), seed)
    rng = np.random.default_rng(seed)
    states = rng.integers(min(model.n_states, 3), size=n)
    return replace(model, initial=np.bincount(states, minlength=model.n_states) / n), states, rng


def worth(model, states, actions):
    """The relaxation's value for all arms with its first step fixed; None if that overdraws."""
    program = reference_lp(model)
    step = np.zeros((model.n_states, model.n_actions))
    np.add.at(step, (states, actions), 1 / len(states))
    program["bounds"][: step.size] = [(share, share) for share in step.ravel()]
    result = linprog(**program)
    return -result.fun * len(states) if result.success else None


@pytest.mark.parametrize("seed", range(40))
def test_the_plan_is_the_relaxation_with_bounds_on_its_first_step(seed):
    n = 12
    model, states, rng = random_case(seed, n)
    data = model.at(0)
    committed, barred = [None] * n, [[] for _ in range(n)]
    least, most = np.zeros((2, model.n_states, model.n_actions))
    most += np.bincount(states, minlength=model.n_states)[:, None] * data.allowed
    for arm in range(2):
        committed[arm] = rng.choice(np.flatnonzero(data.allowed[states[arm]]))
        least[states[arm], committed[arm]] += 1
    last = model.n_actions - 1
    for arm in range(2, 8):
        barred[arm] = [last]
    for state in np.unique(states[2:8]):  # only the unbarred, and those committed to it, take it
        unbarred = np.count_nonzero(states[8:] == state) + least[state, last]
        most[state, last] = min(most[state, last], unbarred)

    options = {"committed": committed, "barred": barred}
    if ((data.costs * least).sum(axis=(1, 2)) > n * data.budgets + 1e-9).any():
        with pytest.raises(wcmdp.ModelError, match="overdraws by"):
            orders_of(model, states, **options)
        return
    program = reference_lp(model)
    program["bounds"][: least.size] = list(zip(least.ravel() / n, most.ravel() / n, strict=True))
    orders = orders_of(model, states, **options)
    assert orders.value == pytest.approx(-n * linprog(**program).fun, abs=1e-6)
    assert orders.actions[:2].tolist() == committed[:2] and last not in orders.actions[2:8]
    assert orders.why[:2].tolist() == ["committed"] * 2
    assert worth(model, states, orders.actions) <= orders.value + 1e-6
    assert orders.costs.sum(axis=0) == pytest.approx(orders.used)


@pytest.mark.parametrize(
    "policy", [wcmdp.Whittle(), wcmdp.LPIndex(), wcmdp.Myopic(), wcmdp.FTVA(), KNAPSACK]
)
@pytest.mark.parametrize("sense", ["<=", "=="])
def test_every_policy_spends_only_what_the_commitments_leave(policy, sense):
    model = replace(families.random(3, 2, 1, 5), costs=np.tile([0, 1], (1, 3, 1)), senses=[sense])
    committed = [1, 1, 1, *[None] * 9]
    orders = orders_of(model, [0, 1, 2] * 4, policy, totals=5, committed=committed)
    assert orders.actions[:3].all() and orders.actions.sum() <= 5
    assert sense == "<=" or orders.actions.sum() == 5
    assert sorted(orders.rank[:3]) == [1, 2, 3]


def test_an_overdraft_is_refused_with_its_size_and_a_balance_can_pay_it():
    model = replace(SHOP, carry=True)
    options = {"totals": 5.5, "committed": ["renew", "renew", None]}
    with pytest.raises(wcmdp.ModelError, match=r"costs 8 of 'money'.* overdraws by 2\.5$"):
        orders_of(model, list("abc"), **options)
    assert orders_of(model, list("abc"), balances=3.5, **options).actions.tolist() == [2, 2, 1]


def test_the_least_total_pays_for_commitments():
    model = families.bridges(at_most=0.9)  # a level that takes no money
    poor = [model.n_states - 1] * 10
    cost = model.at(0).costs[0, -1, -1]
    orders = orders_of(model, [0] * 30 + poor, totals=100, committed=[None] * 38 + [2, 2])
    assert orders.least_total() == pytest.approx(2 * cost)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"committed": ["mend", None], "eligible": [0, 1]}, "is not eligible"),
        ({"committed": [None, "mend"], "barred": [[], ["mend"]]}, r"committed\[arm=1\].*barred"),
        ({"committed": [None, "fix"]}, r"committed\[1\] is 'fix'"),
        ({"committed": ["mend"]}, "has 2 arms, but committed has 1"),
        ({"committed": "mend"}, "an entry for each arm"),
        ({"barred": [["wait"], []]}, "can always rest"),
        ({"barred": [[], [True]]}, r"barred\[1\]\[0\] is True"),
        ({"keep": [0, 3]}, r"keep\[1\] is 3"),
        ({"totals": [[1], [2]]}, "only 1 are left"),
        ({"totals": [1, 2]}, r"as \[\[300\], \[320\]\]"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        orders_of(SHOP, ["a", "b"], **options)


def test_series_are_matched_by_their_index():
    states = pd.Series(["a", "b", "c"], index=["x", "y", "z"])
    committed = pd.Series(["mend", np.nan, None], index=["z", "y", "x"])
    barred = pd.Series([["mend", "renew"], [], None], index=["x", "z", "y"])
    orders = orders_of(SHOP, states, totals=2, committed=committed, barred=barred)
    assert orders.why[[0, 2]].tolist() == ["barred", "committed"]
    assert orders.actions.tolist() == [0, 1, 1]


@pytest.mark.parametrize("epoch", [None, 0, 2])
def test_totals_by_epoch_count_from_the_present_one_and_the_last_goes_on(epoch):
    model = replace(families.random(4, 3, 1, 6), carry=True)
    states = np.arange(20) % 4
    orders = orders_of(model, states, epoch=epoch, totals=[[2], [0], [5]])
    first = epoch or 0
    budgets = np.array([9] * first + [2, 0] + [5] * (4 - first))[:, None] / 20
    expected = 20 * reference_value(replace(model, budgets=budgets), np.full(4, 0.25), first)
    assert orders.value == pytest.approx(expected) and orders.budgets.tolist() == [2]
    forecast = orders.forecast()
    received = forecast["spent_0"].cumsum() + forecast["balance_0"]
    assert received == pytest.approx(20 * budgets[first:].cumsum())


@pytest.mark.parametrize("seed", range(24))
def test_no_equally_good_orders_are_nearer_by_enumeration(seed):
    n = 4
    model, states, rng = random_case(2 * seed + 1, n)  # odd seeds have ties
    allowed = model.at(0).allowed
    choices = [np.flatnonzero(allowed[state]) for state in states]
    earlier = np.array([rng.choice(actions) for actions in choices])
    plain = orders_of(model, states)
    kept = orders_of(model, states, keep=earlier)

    policys_worth = worth(model, states, plain.actions)
    tolerance = EQUALLY_GOOD * np.abs(plain.gain[plain.actions > 0]).sum() + 1e-6
    assert worth(model, states, kept.actions) >= policys_worth - tolerance
    assert np.array_equal(kept.changed, kept.actions != earlier)
    for actions in map(np.array, itertools.product(*choices)):
        if np.count_nonzero(actions != earlier) < kept.changed.sum():
            other = worth(model, states, actions)
            assert other is None or other < policys_worth - 1e-7


def test_more_money_or_one_correction_drops_no_funded_bridge():
    rng = np.random.default_rng(0)
    model = families.bridges(penalty=20)
    states = rng.choice(4, 300, p=model.initial)
    areas = rng.integers(50, 900, 300)
    total = 0.2 * areas.sum()
    sized = {"weights": areas, "sizes": areas}
    first = orders_of(model, states, totals=total, **sized).actions
    assert not orders_of(model, states, totals=total, keep=first, **sized).changed.any()

    richer = orders_of(model, states, totals=1.1 * total, keep=first, **sized)
    assert richer.changed.any() and not first[richer.changed].any()
    corrected = states.copy()
    corrected[first.argmax()] = 0
    mended = orders_of(model, corrected, totals=total, keep=first, **sized)
    assert np.flatnonzero(first * mended.changed).tolist() == [first.argmax()]


def test_earlier_orders_never_keep_a_worse_arm_and_new_arms_have_no_say():
    orders = orders_of(SHOP, list("abbbc"), totals=2, keep=[0, None, 1, 0, 1])
    assert orders.actions.tolist() == [1, 0, 1, 0, 0]
    assert orders.changed.tolist() == [True, False, False, False, True]
    assert orders.why[2] == "tie kept as before"


def test_each_reason():
    orders = orders_of(
        SHOP,
        list("aaaabbcc"),
        totals=3,
        eligible=[1, 0, 1, 1, 1, 1, 1, 1],
        barred=[[], [], ["mend"], ["mend", "renew"], [], [], [], []],
        committed=[None] * 7 + ["mend"],
    )
    assert orders.why.tolist() == [
        "above the price", "not eligible", "barred", "barred",
        "tie settled by lot", "tie settled by lot", "below the price", "committed",
    ]  # fmt: skip
    assert orders.value == pytest.approx(3 + 2 + 1)
    assert orders.columns()["cost_money"].tolist() == (orders.actions > 0).tolist()
    assert orders.gain_per_cost[[0, 4, 6, 7], 0] == pytest.approx([3, 2, 1, 1])

    sizes = [4, 10, 1, 9]
    orders = orders_of(SHOP, list("abcc"), totals=5.5, weights=sizes, sizes=sizes)
    assert orders.why.tolist() == [
        "above the price", "too large for what was left", "fills what was left", "below the price",
    ]  # fmt: skip
