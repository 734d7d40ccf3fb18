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
