"""Numbers name states by index, unless they are said to be labels."""

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.model.pumps import pumps

pytestmark = pytest.mark.filterwarnings("error")
BANDIT = {"costs": [[[0, 1]] * 3]}


def orders(states, labels, policy=None, **how):
    model = pumps(**BANDIT, states=labels)
    return wcmdp.Controller(model, policy or wcmdp.LPPriority(["2"])).act(0, states, **how).tolist()


@pytest.mark.parametrize("form", [list, np.array, np.float64])
def test_by_says_how_numbers_are_read(form):
    grades = form([1, 2, 1, 1])
    assert orders(grades, [1, 2, 3], by="label") == [0, 1, 0, 0]
    assert orders(grades, [2, 1, 0], by="index") == [0, 0, 0, 0]
    with pytest.warns(UserWarning, match="by='label' or by='index'"):
        assert orders(grades, [2, 1, 0]) == [0, 0, 0, 0]
    for harmless in (None, ["a", "b", "2"], [10, 20, 2]):
        assert orders(grades, harmless) == [0, 1, 0, 0]


def test_a_number_that_is_only_a_label_points_to_by():
    with pytest.raises(ValueError, match=r"states\[1\] is 3.*give by='label'"):
        orders([1, 3], [1, 2, 3])
    with pytest.raises(ValueError, match="is 0, which is not one of the labels"):
        orders([0], [1, 2, 3], by="label")


def test_policies_that_name_states_take_by():
    model = pumps(**BANDIT, states=[3, 2, 1])
    for make in (lambda state, by: wcmdp.LPPriority([state], by), wcmdp.FTVA):
        with pytest.warns(UserWarning, match="is also a label"):
            wcmdp.check_policy(make(1, None), model)
        by_label, by_index, other_state = (
            wcmdp.simulate(model, make(state, by), 8, 9).gap
            for state, by in ((1, "label"), (2, "index"), (1, "index"))
        )
        assert np.array_equal(by_label, by_index)
        assert not np.array_equal(by_label, other_state)
