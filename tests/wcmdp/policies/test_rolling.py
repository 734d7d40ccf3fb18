from dataclasses import replace

import numpy as np

import wcmdp
from tests.wcmdp.policies.helpers import first_actions
from wcmdp import families


def test_a_window_as_long_as_the_horizon_is_lp_update():
    model = families.random(4, 3, 2, 5)
    timed = replace(model, budgets=np.linspace([0.1, 0.4], [0.5, 0.2], 5))
    for case in (model, timed, replace(model, discount=0.7)):
        rolling = wcmdp.simulate(case, wcmdp.RollingLPUpdate(window=9), 25, 40)
        assert np.allclose(rolling.gap, wcmdp.simulate(case, wcmdp.LPUpdate(), 25, 40).gap)


def test_a_short_window_solves_the_short_model():
    model = families.random(4, 3, 2, 9, structure="tridiagonal")
    problem = wcmdp.Problem(model, 1000)
    rolling = first_actions(wcmdp.RollingLPUpdate(window=2), problem)
    short = first_actions(wcmdp.LPUpdate(), wcmdp.Problem(replace(model, horizon=2), 1000))
    assert np.array_equal(rolling, short)
    assert not np.array_equal(rolling, first_actions(wcmdp.LPUpdate(), problem))
