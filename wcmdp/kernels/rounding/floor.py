"""Round fractional actions down, and let the arms that are left over rest."""

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import kernel, step
from wcmdp.kernels.passes import fits, rules_of
from wcmdp.kernels.simulation.dynamics import total
from wcmdp.limits import CHECKED


@kernel
def floor_all(rules: Rules, counts: Ints, fractional: Floats, actions: Ints) -> None:
    """Fill `actions` [replica, state, action] by rounding every action but 0 down.

    A number just below an integer counts as that integer. That may overspend, so the budgets are
    checked.
    """
    for r in range(len(counts)):
        planned = fractional[r]
        whole = actions[r]
        for state in range(whole.shape[0]):
            resting = counts[r, state]
            for action in range(1, whole.shape[1]):
                floor = int(max(planned[state, action], 0.0) + rules.snap)
                whole[state, action] = min(resting, floor)
                resting -= whole[state, action]
            whole[state, 0] = resting
        limits = rules_of(rules, r).limits
        for j in range(len(limits)):
            while not fits(total(whole, rules.costs[j]), limits[j], False, CHECKED):
                _rest_one_arm(planned, whole, rules.costs[j])


@step
def _rest_one_arm(planned: Floats, whole: Ints, costs: Floats) -> None:
    """Rest one arm that has a cost, from the pair that is furthest above its planned number."""
    worst_state = 0
    worst_action = 0
    largest = -np.inf
    for state in range(whole.shape[0]):
        for action in range(1, whole.shape[1]):
            surplus = whole[state, action] - planned[state, action]
            if whole[state, action] > 0 and costs[state, action] > 0.0 and surplus > largest:
                worst_state, worst_action = state, action
                largest = surplus
    whole[worst_state, worst_action] -= 1
    whole[worst_state, 0] += 1
