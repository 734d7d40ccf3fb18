"""The proof that a plan is optimal: it is feasible, and it earns the dual bound at some prices.

By weak duality, any feasible prices bound the reward of every feasible plan by

    start · values + prices · budgets,

where the values are those of the best response to the prices. A plan that reaches the bound is
optimal. The duality gap is judged against the size of the terms in this very solution, so a large
reward that it does not use cannot loosen the test. Every test is written so that a NaN fails it.

A plan is mostly zeros, so only the set bits of `nonzero_bits` are visited, a word at a time.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels import inline, kernel
from wcmdp.kernels.lanes import LANES, load, lowest_bit, store, without_lowest
from wcmdp.kernels.passes import WORD, copy, dot, fill, next_row, nonzero_bits
from wcmdp.limits import CERTIFICATE

# In the size of the terms, a budget or a target's level counts as at least this much.
LEAST_BUDGET = 1e-6  # the price of a zero budget still brings round-off to the bound
LEAST_LEVEL = 1e-4  # and more so that of a target at 0, whose terms cancel


@kernel
def certified(
    arm: Arm, start: Floats, plan: Floats, prices: Floats, values: Floats, mass: Floats, use: Floats
) -> bool:
    """Return whether `prices[budget row]` prove `plan[epoch, pair]` optimal from `start[state]`.

    `values[state]` must be the first epoch's, from `best_response` at those prices.
    `mass[epoch, state]` and `use[budget row]` are scratch space.
    """
    fill(mass, 0.0)
    fill(use, 0.0)
    copy(start, mass[0])
    earned = 0.0
    size = arm.least_reward
    for epoch in range(len(plan)):
        step = plan[epoch]
        rewards = arm.rewards[epoch]
        unassigned = mass[epoch]
        feasible = True
        for first in range(0, len(step), WORD):
            used = nonzero_bits(step, first)
            remaining = used
            while remaining:
                pair = np.uint64(first + lowest_bit(remaining))
                remaining = without_lowest(remaining)
                amount = step[pair]
                feasible &= (amount > 0.0) & (rewards[pair] > -np.inf)
                state = np.uint32(pair) // np.uint32(arm.actions)
                unassigned[state] -= amount
                earned += amount * rewards[pair]
                size += amount * abs(rewards[pair])
            _add_use(arm, epoch, step, first, used, use)
            if epoch + 1 < len(plan):
                _add_arrivals(arm, epoch, step, first, used, mass[epoch + 1])
        for i in range(arm.states):
            feasible &= abs(unassigned[i]) <= CERTIFICATE
        if not feasible:
            return False
    return _meets_budgets_and_bound(arm, use, prices, dot(start, values), earned, size)


@inline
def _add_use(arm: Arm, epoch: int, step: Floats, first: int, used: np.uint64, use: Floats) -> None:
    """Add to `use[budget row]` the costs of the pairs that `used` marks, from pair `first` on."""
    costs = arm.costs[arm.cost_layer[epoch]]
    resources = arm.budgets.shape[1]
    for resource in range(resources):
        spent = 0.0
        remaining = used
        while remaining:
            pair = np.uint64(first + lowest_bit(remaining))
            remaining = without_lowest(remaining)
            spent += step[pair] * costs[resource, pair]
        use[epoch * resources + resource] += spent


@inline
def _add_arrivals(
    arm: Arm, epoch: int, step: Floats, first: int, used: np.uint64, next_mass: Floats
) -> None:
    """Add to `next_mass[state]` the arrivals from the pairs that `used` marks, from `first` on."""
    layer = arm.layer[epoch]
    if len(arm.dense) and arm.states >= LANES:
        dense = arm.dense[layer]
        # The last lanes may overlap the ones before, so they are read before those are written.
        tail = arm.states - LANES
        old_tail = load(next_mass, tail)
        for column in range(0, arm.states, LANES):
            state = min(column, tail)
            arrived = load(next_mass, state) if state < tail else old_tail
            remaining = used
            while remaining:
                pair = first + lowest_bit(remaining)
                remaining = without_lowest(remaining)
                arrived += step[np.uint64(pair)] * load(dense, pair * arm.states + state)
            store(next_mass, state, arrived)
        return
    starts = arm.starts[layer]
    remaining = used
    while remaining:
        source = np.uint64(first + lowest_bit(remaining))
        remaining = without_lowest(remaining)
        for i in range(starts[source], starts[source + np.uint64(1)]):
            next_mass[arm.next_states[i]] += step[source] * arm.chances[i]


@inline
def _meets_budgets_and_bound(
    arm: Arm, use: Floats, prices: Floats, start_value: float, earned: float, size: float
) -> bool:
    """Return whether the budgets hold, the prices are feasible, and the duality gap is closed.

    `earned` is the plan's reward before the targets' penalties, and `size` the sum of its absolute
    terms. A carried resource's prices must never rise, and a target's must not pass its penalty.
    """
    bound = start_value
    for row in range(len(prices)):
        budget = arm.budgets.flat[row]
        exact = arm.exact.flat[row]
        penalty = arm.penalties.flat[row]
        price = prices[row]
        excess = abs(use[row] - budget) if exact else use[row] - budget
        budget_size = max(abs(budget), LEAST_BUDGET)

        least_price = 0.0
        later_row = next_row(arm, row)
        if later_row >= 0:
            use[later_row] += excess  # a balance lowers the use that the next budget must cover
            least_price = prices[later_row]
        if penalty < np.inf:  # a target may be missed; an excess that is round-off pays the price
            charge = max(excess, 0.0) * (penalty if excess > CERTIFICATE else price)
            earned -= charge
            size += charge
            excess = 0.0
            budget_size = max(budget_size, LEAST_LEVEL)

        price_is_feasible = exact or least_price <= price <= penalty
        if not (excess <= CERTIFICATE and price_is_feasible):
            return False
        bound += price * budget
        size += abs(price) * budget_size
    return abs(bound - earned) <= CERTIFICATE * size
