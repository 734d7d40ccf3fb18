"""The proof that a plan is optimal: it is feasible, and it earns the dual bound at some prices."""

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.kernels import kernel
from wcmdp.kernels.arm import Arm
from wcmdp.kernels.passes import copy, dot, fill, send
from wcmdp.limits import CERTIFICATE

LEAST_BUDGET = 1e-6  # the price of a zero budget still brings round-off to the bound


@kernel
def certified(
    arm: Arm, start: Floats, plan: Floats, prices: Floats, values: Floats, mass: Floats, use: Floats
) -> bool:
    """Check `plan[epoch, pair]` from `start`; `mass` and `use` are scratch space.

    `values[state]` must come from `best_response` at `prices`. The tests are written so that a
    NaN fails them. The gap is judged against the size of the terms in this very solution, so a
    large reward that it does not use cannot loosen the test.
    """
    fill(mass, 0.0)
    fill(use, 0.0)
    copy(start, mass[0])
    earned, size = 0.0, arm.least_reward
    for epoch in range(len(plan)):
        row, here = plan[epoch], mass[epoch]
        for state in range(arm.states):
            left = here[state]
            for pair in range(state * arm.actions, (state + 1) * arm.actions):
                amount = row[np.uint64(pair)]
                if amount == 0.0:
                    continue
                if not (amount > 0.0 and arm.rewards[epoch, pair] > -np.inf):
                    return False
                send(arm, epoch, pair, amount, mass, use)
                left -= amount
                earned += amount * arm.rewards[epoch, pair]
                size += amount * abs(arm.rewards[epoch, pair])
            if not abs(left) <= CERTIFICATE:
                return False

    bound = dot(start, values)
    for k in range(len(prices)):
        budget, exact = arm.budgets.flat[k], arm.exact.flat[k]
        excess = abs(use[k] - budget) if exact else use[k] - budget
        if not (excess <= CERTIFICATE and (exact or prices[k] >= 0.0)):
            return False
        bound += prices[k] * budget
        size += abs(prices[k]) * max(budget, LEAST_BUDGET)
    return abs(bound - earned) <= CERTIFICATE * size
