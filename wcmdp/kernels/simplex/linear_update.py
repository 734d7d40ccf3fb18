"""The paper's y(x) = y* + C⁺ (x − x*): adapt a plan's step to a nearby population.

C⁺ is the minimum-norm right inverse of C*(t). Without the unit rows, the least change shares each
state's surplus equally among its planned actions, then restores the saturated budgets by moving
arms within the split states. C*(t) has full rank just when those budgets' costs, centred within
each state's planned actions, are linearly independent.
"""

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints
from wcmdp.kernels import kernel, part, step
from wcmdp.kernels.passes import add_scaled, dot, fill
from wcmdp.limits import CERTIFICATE, MASS, OVERDRAWN, RANK

# The verdicts on an update.
USABLE = 0
RANK_FAILS = 1  # C*(t) has no right inverse
UNPLANNED = 2  # there are arms in a state where the plan has none
INFEASIBLE = 3  # the update is negative somewhere, or passes a budget


@kernel
def adapt_all(
    arm: Arm,
    epoch: int,
    plans: Floats,
    plan_of: Ints,
    shares: Floats,
    budgets: Floats,
    directions: Floats,
    steps: Floats,
    verdicts: Ints,
) -> None:
    """Adapt each replica's plan to its population, and say in `verdicts[replica]` how that went.

    Args:
        plans: [plan, epoch, pair].
        plan_of: [replica], the plan that it follows.
        shares: [replica, state], the populations.
        budgets: [replica, 2, resource], the epoch's budgets with the plan's balance, and then with
            the replica's.
        directions: scratch space [resource, pair].
        steps: [replica, pair], filled where the verdict is USABLE.
    """
    last_plan = -1
    full_rank = False
    for replica in range(len(shares)):
        planned = plans[plan_of[replica], epoch]
        if plan_of[replica] != last_plan:
            last_plan = plan_of[replica]
            planned_budgets = budgets[replica, 0]
            full_rank = budget_directions(arm, epoch, planned, planned_budgets, directions) < 0
        if full_rank:
            available = budgets[replica, 1]
            verdicts[replica] = _adapt(
                arm, epoch, planned, shares[replica], available, directions, steps[replica]
            )
        else:
            verdicts[replica] = RANK_FAILS


@kernel
def budget_directions(
    arm: Arm, epoch: int, planned: Floats, budgets: Floats, directions: Floats
) -> int:
    """Fill `directions[resource, pair]` with orthogonal ways to spend more, by Gram–Schmidt.

    A direction moves arms between the actions that `planned[pair]` uses in a state. It is zero for
    a budget that is not saturated. Returns the first saturated resource that depends on the earlier
    ones, or -1 at full rank.
    """
    costs = arm.costs[arm.cost_layer[epoch]]
    for resource in range(len(costs)):
        cost = costs[resource]
        direction = directions[resource]
        fill(direction, 0.0)
        slack = budgets[resource] - dot(cost, planned)
        if slack > CERTIFICATE or dot(cost, cost) == 0.0:  # 0 ≤ 0 constrains nothing
            continue
        _centre_within_states(cost, planned, arm.actions, direction)
        for earlier_resource in range(resource):
            earlier = directions[earlier_resource]
            squared_length = dot(earlier, earlier)
            if squared_length > 0.0:
                add_scaled(direction, -dot(direction, earlier) / squared_length, earlier)
        if dot(direction, direction) <= RANK * RANK:
            return resource
    return -1


@part
def _centre_within_states(cost: Floats, planned: Floats, actions: int, centred: Floats) -> None:
    """In each split state, write to `centred[pair]` the planned actions' costs less their mean."""
    for first in range(0, len(planned), actions):
        planned_actions = 0
        total_cost = 0.0
        for pair in range(first, first + actions):
            if planned[pair] > MASS:
                planned_actions += 1
                total_cost += cost[pair]
        if planned_actions > 1:
            for pair in range(first, first + actions):
                if planned[pair] > MASS:
                    centred[pair] = cost[pair] - total_cost / planned_actions


@step
def _adapt(
    arm: Arm,
    epoch: int,
    planned: Floats,
    shares: Floats,
    budgets: Floats,
    directions: Floats,
    adapted: Floats,
) -> int:
    """Write the update of `planned[pair]` for `shares[state]` to `adapted`; return its verdict."""
    if not _share_out_surplus(arm, planned, shares, adapted):
        return UNPLANNED

    costs = arm.costs[arm.cost_layer[epoch]]
    for resource in range(len(costs)):
        direction = directions[resource]
        squared_length = dot(direction, direction)
        if squared_length > 0.0:
            unspent = budgets[resource] - dot(costs[resource], adapted)
            add_scaled(adapted, unspent / squared_length, direction)

    for pair in range(len(adapted)):
        if adapted[pair] < -OVERDRAWN:
            return INFEASIBLE
        adapted[pair] = max(adapted[pair], 0.0)
    for resource in range(len(costs)):
        if dot(costs[resource], adapted) > budgets[resource] + OVERDRAWN:
            return INFEASIBLE
    return USABLE


@part
def _share_out_surplus(arm: Arm, planned: Floats, shares: Floats, adapted: Floats) -> bool:
    """Write to `adapted` the plan with each state's surplus shared among its planned actions.

    Returns False if a state has arms, but no planned action.
    """
    for state in range(arm.states):
        pairs = range(state * arm.actions, (state + 1) * arm.actions)
        planned_actions = 0
        surplus = shares[state]
        for pair in pairs:
            if planned[pair] > MASS:
                planned_actions += 1
                surplus -= planned[pair]
        if planned_actions == 0 and shares[state] > 0.0:
            return False
        for pair in pairs:
            if planned[pair] > MASS:
                adapted[pair] = planned[pair] + surplus / planned_actions
            else:
                adapted[pair] = 0.0
    return True
