"""What all policies share: their refusals, their settings and their interfaces."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from wcmdp import families


@pytest.mark.parametrize(
    ("policy", "model", "message"),
    [
        (wcmdp.Whittle(), families.random(3, 3), "needs 2 actions and 1 resource"),
        (wcmdp.LPIndex(), families.screening(), "has 3 and 3"),
        (wcmdp.LPPriority(), replace(families.two_state(), budgets=[[0.1], [0.2]]), "vary in time"),
        (wcmdp.LPPriority([0, 1]), families.three_state(), "state '2' 0 times"),
        (wcmdp.LPPriority([0, 7]), families.two_state(), r"order\[1\] is 7"),
        (
            wcmdp.FTVA(),
            replace(families.two_state(), costs=[[[0, 1], [0, 2]]]),
            "same positive cost",
        ),
    ],
)
def test_a_policy_that_does_not_apply_says_so(policy, model, message):
    with pytest.raises(wcmdp.NotApplicableError, match=message):
        wcmdp.check_policy(policy, model)


def test_settings_may_be_numpy_values_or_whole_floats():
    model = families.two_state(np.float32(0.29))
    policy = wcmdp.LPUpdate(np.True_, np.str_("floor"))
    assert wcmdp.simulate(model, policy, np.int32(100), 1e1).reward == pytest.approx([0.58] * 10)
    with pytest.warns(UserWarning, match="raise node_limit"):
        wcmdp.simulate(families.random(30, 4, 4, 2), wcmdp.MILPUpdate(node_limit=1.0), 200, 1)


@pytest.mark.parametrize("policy", [wcmdp.FTVA(0), wcmdp.Whittle(), wcmdp.OccupationMeasure()])
def test_a_budget_without_limit(policy):
    model = replace(families.two_state(1e20, horizon=1), initial=[1, 0])
    assert wcmdp.simulate(model, policy, 10, 2).reward.tolist() == [1, 1]


def test_the_interfaces_for_plug_ins_check_their_arguments():
    model = families.random(4, 2, 2, horizon=3)
    problem = wcmdp.Problem(model, 100)
    with pytest.raises(ValueError, match="depth is 2; it must be at most 1"):
        wcmdp.Block(problem).resolve(2, np.full((1, 4), 25), 2)
    with pytest.raises(ValueError, match="100 arms in each row"):
        wcmdp.Block(problem).resolve(2, np.full((1, 3), 25))
    with pytest.raises(ValueError, match="root is not"):
        wcmdp.Problem(model, 7, root=wcmdp.relax(model))
    with pytest.raises(wcmdp.NotApplicableError):
        wcmdp.run_replicas(problem, wcmdp.LPIndex(), 0, 2, 0)
