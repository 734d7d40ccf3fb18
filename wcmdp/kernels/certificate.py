"""The proof that a plan is optimal: it is feasible, and it earns the dual bound at some prices."""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels import inline, kernel
from wcmdp.kernels.lanes import LANES, load, lowest_bit, store, without_lowest
from wcmdp.kernels.passes import WORD, copy, dot, fill, next_row, nonzero_bits
from wcmdp.limits import CERTIFICATE

LEAST_BUDGET = 1e-6  # the price of a zero budget still brings round-off to the bound
LEAST_LEVEL = 1e-4  # and more so that of a target at 0, whose terms cancel


@inline
def _arrive(arm: Arm, epoch: int, row: Floats, first: int, used: np.uint64, ahead: Floats) -> None:
    """Add to `ahead` the arrivals from the pairs of `row` that `used` marks, from `first` on."""
    layer, width = arm.layer[epoch], arm.states
    if len(arm.dense) and width >= LANES:
        dense, last = arm.dense[layer], load(ahead, width - LANES)
        for column in range(0, width, LANES):
            state, left = min(column, width - LANES), used
            arrived = load(ahead, state) if state < width - LANES else last
            while left:
                pair, left = first + lowest_bit(left), without_lowest(left)
                arrived += row[np.uint64(pair)] * load(dense, pair * width + state)
            store(ahead, state, arrived)
        return
    starts = arm.starts[layer]
    while used:
        source, used = np.uint64(first + lowest_bit(used)), without_lowest(used)
        for i in range(starts[source], starts[source + np.uint64(1)]):
            ahead[arm.next_states[i]] += row[source] * arm.chances[i]


@kernel
def certified(
    arm: Arm, start: Floats, plan: Floats, prices: Floats, values: Floats, mass: Floats, use: Floats
) -> bool:
    """Check `plan[epoch, pair]` from `start`; `mass` and `use` are scratch space.

    `values[state]` must come from `best_response` at `prices`. The tests are written so that a
    NaN fails them. The gap is judged against the size of the terms in this very solution, so a
    large reward that it does not use cannot loosen the test. A carried resource's prices must
    never rise, and a target's must lie between 0 and its penalty.
    """
    fill(mass, 0.0)
    fill(use, 0.0)
    copy(start, mass[0])
    earned, size, resources = 0.0, arm.least_reward, arm.budgets.shape[1]
    for epoch in range(len(plan)):
        row, here, rewards = plan[epoch], mass[epoch], arm.rewards[epoch]
        costs, sound = arm.costs[arm.cost_layer[epoch]], True
        for first in range(0, len(row), WORD):
            used = left = nonzero_bits(row, first)
            while left:
                pair, left = np.uint64(first + lowest_bit(left)), without_lowest(left)
                amount = row[pair]
                sound &= (amount > 0.0) & (rewards[pair] > -np.inf)
                here[np.uint32(pair) // np.uint32(arm.actions)] -= amount
                earned += amount * rewards[pair]
                size += amount * abs(rewards[pair])
            for j in range(resources):
                spent, left = 0.0, used
                while left:
                    pair, left = np.uint64(first + lowest_bit(left)), without_lowest(left)
                    spent += row[pair] * costs[j, pair]
                use[epoch * resources + j] += spent
            if epoch + 1 < len(plan):
                _arrive(arm, epoch, row, first, used, mass[epoch + 1])
        for state in range(arm.states):
            sound &= abs(here[state]) <= CERTIFICATE
        if not sound:
            return False

    bound = dot(start, values)
    for k in range(len(prices)):
        budget, exact = arm.budgets.flat[k], arm.exact.flat[k]
        excess, penalty = abs(use[k] - budget) if exact else use[k] - budget, arm.penalties.flat[k]
        later, least, magnitude = next_row(arm, k), 0.0, max(abs(budget), LEAST_BUDGET)
        if later >= 0:
            use[later] += excess
            least = prices[later]
        if penalty < np.inf:
            charge = max(excess, 0.0) * (penalty if excess > CERTIFICATE else prices[k])
            earned, size, excess = earned - charge, size + charge, 0.0
            magnitude = max(magnitude, LEAST_LEVEL)
        if not (excess <= CERTIFICATE and (exact or least <= prices[k] <= penalty)):
            return False
        bound += prices[k] * budget
        size += abs(prices[k]) * magnitude
    return abs(bound - earned) <= CERTIFICATE * size
