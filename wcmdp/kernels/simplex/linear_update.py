"""The paper's y(x) = y* + C⁺ (x − x*): adapt a plan's step to a nearby population.

C⁺ is the minimum-norm right inverse of C*(t). Without the unit rows, the least change shares each
state's surplus equally among its planned actions, then restores the saturated budgets by moving
arms within the split states. C*(t) has full rank just when those budgets' costs, centred within
each state's planned actions, are linearly independent.
"""

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import kernel, step
from wcmdp.kernels.passes import add_scaled, dot, fill
from wcmdp.limits import CERTIFICATE, MASS, OVERDRAWN, RANK

USABLE, RANK_FAILS, UNPLANNED, INFEASIBLE = 0, 1, 2, 3


@kernel
def budget_directions(
    arm: Arm, epoch: int, planned: Floats, budgets: Floats, directions: Floats
) -> int:
    """Fill `directions[resource, pair]` by Gram–Schmidt: zero, or orthogonal ways to spend more.

    Returns the first saturated resource that depends on the earlier ones, or -1 at full rank.
    """
    costs = arm.costs[arm.cost_layer[epoch]]
    for j in range(len(costs)):
        direction = directions[j]
        fill(direction, 0.0)
        slack = budgets[j] - dot(costs[j], planned)
        if slack > CERTIFICATE or dot(costs[j], costs[j]) == 0.0:  # 0 ≤ 0 constrains nothing
            continue
        for first in range(0, len(planned), arm.actions):
            used, cost = 0, 0.0
            for pair in range(first, first + arm.actions):
                if planned[pair] > MASS:
                    used, cost = used + 1, cost + costs[j, pair]
            for pair in range(first, first + arm.actions):
                if used > 1 and planned[pair] > MASS:
                    direction[pair] = costs[j, pair] - cost / used
        for i in range(j):
            earlier = directions[i]
            length = dot(earlier, earlier)
            if length > 0.0:
                add_scaled(direction, -dot(direction, earlier) / length, earlier)
        if dot(direction, direction) <= RANK * RANK:
            return j
    return -1


@step
def _adapt(
    arm: Arm,
    epoch: int,
    planned: Floats,
    shares: Floats,
    budgets: Floats,
    directions: Floats,
    result: Floats,
) -> int:
    for state in range(arm.states):
        pairs = range(state * arm.actions, (state + 1) * arm.actions)
        used, surplus = 0, shares[state]
        for pair in pairs:
            if planned[pair] > MASS:
                used, surplus = used + 1, surplus - planned[pair]
        if used == 0 and shares[state] > 0.0:
            return UNPLANNED
        for pair in pairs:
            result[pair] = planned[pair] + surplus / used if planned[pair] > MASS else 0.0

    costs = arm.costs[arm.cost_layer[epoch]]
    for j in range(len(costs)):
        length = dot(directions[j], directions[j])
        if length > 0.0:
            add_scaled(result, (budgets[j] - dot(costs[j], result)) / length, directions[j])
    for pair in range(len(result)):
        if result[pair] < -OVERDRAWN:
            return INFEASIBLE
        result[pair] = max(result[pair], 0.0)
    for j in range(len(costs)):
        if dot(costs[j], result) > budgets[j] + OVERDRAWN:
            return INFEASIBLE
    return USABLE


@kernel
def adapt_all(
    arm: Arm,
    epoch: int,
    plans: Floats,
    which: Ints,
    shares: Floats,
    budgets: Floats,
    directions: Floats,
    steps: Floats,
    verdicts: Ints,
) -> None:
    """Adapt `plans[which[r], epoch]` to `shares[r]`, into `steps[r]`, or say why not.

    `budgets[r]` holds the epoch's budgets with the plan's balance, and then with the replica's.
    """
    current, full_rank = -1, False
    for r in range(len(shares)):
        planned = plans[which[r], epoch]
        if which[r] != current:
            current = which[r]
            full_rank = budget_directions(arm, epoch, planned, budgets[r, 0], directions) < 0
        verdicts[r] = RANK_FAILS
        if full_rank:
            verdicts[r] = _adapt(
                arm, epoch, planned, shares[r], budgets[r, 1], directions, steps[r]
            )
