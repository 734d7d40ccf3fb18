"""Labelled input gives the model that plain arrays in the right order give."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import wcmdp
from tests.wcmdp.model.pumps import ACTIONS, STATES, C, P, R, pumps

pytestmark = pytest.mark.filterwarnings("error")
LABELS = {"states": STATES, "actions": ACTIONS, "resources": ["crew"]}
ALLOWED = np.array([[True, False], [True, True], [True, True]])


def by_letter(values, index=STATES, columns=ACTIONS):
    return pd.DataFrame(values, index, columns).sort_index().sort_index(axis=1)


FRAMES = [by_letter(p, STATES, STATES) for p in P]
BOXED = pd.Series({"repair": FRAMES[1], "run": FRAMES[0]})
COUNTED = pd.Series(["good"] + ["broken"] * 3).value_counts(normalize=True)
BY_EPOCH = np.arange(1, 6)[:, None] / 10


@pytest.mark.parametrize(
    ("field", "labelled", "plain"),
    [
        ("initial", COUNTED, [0.25, 0, 0.75]),
        ("transitions", FRAMES, P),
        ("transitions", BOXED, P),
        ("transitions", [FRAMES] * 5, [P] * 5),
        ("transitions", [FRAMES[0], FRAMES[1][["worn", "good", "broken"]]], P),
        (
            "transitions",
            [FRAMES[0], by_letter([[1]] * 3, STATES, ["good"])],
            [P[0], [[1, 0, 0]] * 3],
        ),
        ("transitions", [[frame.loc[state] for state in STATES] for frame in FRAMES], P),
        ("rewards", by_letter(R), R),
        ("rewards", by_letter(R).T, R),
        ("rewards", by_letter(R).astype("Float64"), R),
        ("rewards", pd.DataFrame(R), R),
        ("rewards", pd.DataFrame(R, [0, 1, 2], ACTIONS)[ACTIONS[::-1]], R),
        ("rewards", pl.DataFrame({"repair": R[:, 1], "run": R[:, 0]}), R),
        ("costs", [by_letter(C[0])], C),
        ("allowed", by_letter(ALLOWED), ALLOWED),
        ("terminal", pd.Series({"worn": 2, "broken": 3, "good": 1}), [1, 2, 3]),
        ("budgets", pd.DataFrame(BY_EPOCH, range(1, 6), ["crew"])[::-1], BY_EPOCH),
    ],
)
def test_each_field_is_put_in_the_models_order(field, labelled, plain):
    assert pumps(**LABELS, **{field: labelled}).digest == pumps(**{field: plain}).digest


def test_resources_and_numbers_are_labels_too():
    two = {"costs": [C[0], 2 * C[0]], "resources": ["crew", "parts"]}
    budgets, senses = (pd.Series(x, ["parts", "crew"]) for x in ([0.5, 0.25], ["==", "<="]))
    model = pumps(**two, budgets=budgets, senses=senses)
    assert (model.budgets.tolist(), model.senses) == ([0.25, 0.5], ("<=", "=="))
    for grades, states in (([1.0, 3.0], [3, 2, 1]), ([2, 0], None), ([0, 2], [2, 1, 0])):
        shares = pd.Series([0.75, 0.25], pd.Index(np.array(grades)))
        assert pumps(initial=shares, states=states).initial.tolist() == [0.25, 0, 0.75]


def test_the_start_of_a_relaxation_is_aligned():
    model = pumps(**LABELS, initial=[1, 0, 0])
    assert wcmdp.relax(model, COUNTED).value == wcmdp.relax(pumps()).value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"initial": COUNTED.rename({"good": "Good"})},
            "initial has the state 'Good', which is not",
        ),
        ({"initial": pd.Series([0.5, 0.5], [2, 0])}, "initial has the state '2'"),
        ({"initial": pd.Series([0.5, 0.5], ["good"] * 2)}, "has the label 'good' 2 times"),
        ({"rewards": by_letter(R).drop("worn")}, "rewards lacks the state 'worn'"),
        ({"terminal": pd.Series({"good": 1})}, "terminal lacks the state 'worn'"),
        ({"initial": COUNTED, "states": None}, "but the model has none; give states="),
    ],
)
def test_labels_that_do_not_match_are_refused(changes, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        pumps(**LABELS | changes)


def test_without_labels_the_input_gives_them():
    given = {"transitions": FRAMES, "rewards": pd.DataFrame(R, STATES), "initial": COUNTED}
    model = pumps(**given, costs=[by_letter(C[0], STATES, [0, 1])])
    assert model.states == ("broken", "good", "worn")
    assert wcmdp.relax(model).value == pytest.approx(wcmdp.relax(pumps()).value)
    with pytest.warns(UserWarning, match="rewards has no labels.*order of transitions: 'broken'"):
        pumps(transitions=FRAMES)


@pytest.mark.parametrize("states", [[2, 1, 0], [2.0, 1.0, 0.0]])
def test_an_index_that_counts_up_holds_labels_if_it_has_a_name(states):
    shares = pd.Series([0.5, 0.3, 0.2], pd.RangeIndex(3, name="grade"))  # as set_index makes it
    assert pumps(states=states, initial=shares).initial.tolist() == [0.2, 0.3, 0.5]
    with pytest.warns(UserWarning, match="default index, which is read by position"):
        model = pumps(states=states, initial=shares.rename_axis(None))
    assert model.initial.tolist() == [0.5, 0.3, 0.2]


def test_named_levels_may_come_in_any_order():
    moves = np.array([[[0.9, 0.1], [0.2, 0.8]], [[0.6, 0.4], [0.7, 0.3]]])
    rewards = np.array([[1, 2], [3, 4]])
    levels = pd.MultiIndex.from_product([[0, 1]] * 3, names=["state", "action", "next_state"])
    long = pd.Series(moves.swapaxes(0, 1).ravel(), levels)
    turned = pd.DataFrame(rewards.T).rename_axis(index="action", columns="state")
    for table in (long, long.unstack()):
        model = wcmdp.Model(table, turned, [[[0, 1]] * 2], [0.5], [1, 0], 2)
        assert np.array_equal(model.transitions, moves) and np.array_equal(model.rewards, rewards)


@pytest.mark.parametrize("labels", [pl.Series(STATES), dict.fromkeys(STATES).keys()])
def test_labels_may_be_a_polars_column_or_keys(labels):
    assert pumps(states=labels).states == tuple(STATES)


def test_screening_puts_the_shares_in_the_groups_order():
    def shares(**given):
        return wcmdp.families.screening(rounds=1, max_questions=1, **given).initial[::3].tolist()

    assert shares(group_shares=pd.Series([1, 1, 1, 0]).value_counts(normalize=True)) == [0.25, 0.75]
    named = pd.Series({"b": 0.75, "a": 0.25})
    priors = pd.DataFrame([[1, 1], [2, 2]], ["a", "b"])
    assert shares(group_shares=named, priors=priors) == [0.25, 0.75]
    with pytest.raises(wcmdp.ModelError, match="group_shares has the group 'b'"):
        shares(group_shares=named)


def test_screening_sorts_the_costs_by_the_number_of_questions():
    model = wcmdp.families.screening(rounds=1, question_costs=pd.Series({2: 1.5, 1: 1.0}))
    assert model.costs[0, 0, 0].tolist() == [0, 1, 1.5]


def test_a_controller_matches_series_of_arms_by_their_index():
    model = wcmdp.combine({"x": pumps(), "y": pumps(rewards=2 * np.array(R))})
    roster = pd.DataFrame(
        {"state": [2, 2, 1, 1], "type": list("xyxy"), "in": [True, True, True, False]}, list("abcd")
    )

    def orders(states, others):
        controller = wcmdp.Controller(model, wcmdp.LPUpdate())
        return controller.orders(0, states, types=others["type"], eligible=others["in"])

    right, turned = orders(roster.state, roster), orders(roster.state, roster[::-1])
    np.testing.assert_array_equal([turned.gain, turned.rank], [right.gain, right.rank])
    numbered = roster.reset_index()
    for states, others in ((roster.state, roster[1:]), (numbered.state[::-1], numbered)):
        with pytest.raises(wcmdp.ModelError, match="different indexes"):
            orders(states, others)


def test_tuples_name_the_states_of_arms():
    pairs = [(0, 0), (0, 1), (1, 1)]
    first, second = (wcmdp.Controller(pumps(states=pairs), wcmdp.LPUpdate()) for _ in range(2))
    assert first.act(0, pairs * 4).tolist() == second.act(0, [0, 1, 2] * 4).tolist()
