from dataclasses import replace

import numpy as np

import wcmdp
from tests.wcmdp.policies.helpers import first_actions
from wcmdp import families


def test_lp_index_fills_full_then_split_then_other_states():
    model = wcmdp.Model(
        [np.eye(4)] * 2, np.outer([-2, 3, -1, 2], [0, 1]), np.tile([0, 1], (1, 4, 1)), [0.4],
        [0.25] * 4, 1,
    )  # fmt: skip
    ceiling, exact = (wcmdp.Problem(replace(model, senses=[s]), 20) for s in ("<=", "=="))
    for problem, counts, active in [
        (exact, [5, 5, 5, 5], [0, 5, 0, 3]),
        (exact, [5, 2, 4, 9], [0, 2, 0, 6]),
        (exact, [14, 1, 3, 2], [2, 1, 3, 2]),
        (ceiling, [14, 1, 3, 2], [0, 1, 0, 2]),
    ]:
        for policy in (wcmdp.LPIndex(), wcmdp.LPPriority([1, 3] + [2, 0] * (problem is exact))):
            assert first_actions(policy, problem, counts=counts)[0, :, 1].tolist() == active


def test_lp_index_keeps_to_a_plan_that_leaves_budget_unused():
    result = wcmdp.simulate(families.random(states=5, seed=12), wcmdp.LPIndex(), 10**8, 20)
    assert result.gap.mean() < 1e-4  # N^-1/2
