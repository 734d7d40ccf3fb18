"""Dependent rounding: a walk from fractional actions to whole ones, through feasible points.

Each move finds a direction that changes only fractional entries, and that keeps each state's total
and the use of each tight budget. It goes along that direction or against it, until an entry becomes
whole or another budget tight. If the chance of each way is in inverse proportion to its length,
the move has mean zero. The walk ends at a vertex, where no such direction is left.

A direction is a mix of *swaps*, each of which moves arms between two actions of one state. Among
any resources + 1 swaps, some mix keeps all the budgets, and Gaussian elimination finds it.
"""

import math
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints, Streams
from wcmdp.kernels import kernel, part, step
from wcmdp.kernels.passes import add_scaled, fill, rules_of, signed
from wcmdp.kernels.simulation.dynamics import total
from wcmdp.kernels.simulation.sampling import uniform
from wcmdp.limits import RANK

# The columns of `Walk.swaps`. PIVOT is the resource that the swap eliminates from later ones.
STATE, TO_ACTION, FROM_ACTION, PIVOT = range(4)


class Walk(NamedTuple):
    """A walk's next direction, and the scratch space for finding it."""

    direction: Floats  # [state, action]
    slack: Floats  # [resource]; 0 if the budget is tight
    scale: Floats  # [resource], the largest cost
    swaps: Ints  # [swap, STATE … PIVOT]
    # A row for each swap: its change in each tight budget, and then which mix of swaps it now is.
    elimination: Floats  # [swap, resource + swap]


def new_walk(rules: Rules) -> Walk:
    """Allocate a walk under these rules."""
    resources = len(rules.limits)
    swaps = resources + 1
    return Walk(
        direction=np.zeros(rules.allowed.shape),
        slack=np.zeros(resources),
        scale=largest_costs(rules),
        swaps=np.zeros((swaps, PIVOT + 1), dtype=np.int64),
        elimination=np.zeros((swaps, resources + swaps)),
    )


def largest_costs(rules: Rules) -> Floats:
    """Return each resource's largest cost, or 1 if no action uses it."""
    largest = rules.costs.max(axis=(1, 2))
    return np.where(largest > 0, largest, 1.0)


@kernel
def walk_all(
    rules: Rules, points: Floats, streams: Streams, at_random: bool, walk: Walk, stuck: Bools
) -> None:
    """Take each of `points` [replica, state, action] to a vertex, in place.

    The moves have mean zero if `at_random`; otherwise each goes the shorter way. `stuck[r]` is set
    if the vertex is not whole, which a perfect rounding rules out.
    """
    for r in range(len(points)):
        point = points[r]
        for _ in range(point.size + len(rules.limits)):  # each move fixes an entry or a budget
            forward, backward = next_move(rules_of(rules, r), point, walk)
            if forward == 0.0:
                break
            if at_random:
                goes_forward = uniform(streams[r]) * (forward + backward) < backward
            else:
                goes_forward = forward <= backward
            length = forward if goes_forward else -backward
            for state in range(len(point)):
                add_scaled(point[state], length, walk.direction[state])
        stuck[r] = False
        for state in range(point.shape[0]):
            for action in range(point.shape[1]):
                stuck[r] |= _is_fractional(point[state, action], rules)


@kernel
def next_move(rules: Rules, point: Floats, walk: Walk) -> tuple[float, float]:
    """Set `walk.direction`, and return how far the point can go along it and against it.

    Either way it stops when an entry becomes whole or a budget tight. At a vertex both are zero.
    """
    for j in range(len(rules.limits)):
        slack = rules.limits[j] - total(point, rules.costs[j])
        is_tight = rules.exact[j] or slack <= rules.snap * walk.scale[j]
        walk.slack[j] = 0.0 if is_tight else slack
    if not _find_direction(rules, point, walk):
        return 0.0, 0.0

    forward, backward = _lengths_to_whole_entry(point, walk.direction)
    for j in range(len(rules.limits)):
        rate = total(walk.direction, rules.costs[j])
        if walk.slack[j] > 0.0 and rate > 0.0:
            forward = min(forward, walk.slack[j] / rate)
        elif walk.slack[j] > 0.0 and rate < 0.0:
            backward = min(backward, walk.slack[j] / -rate)
    return forward, backward


@part
def _lengths_to_whole_entry(point: Floats, direction: Floats) -> tuple[float, float]:
    """Return how far the point goes, along the direction and back, until an entry is whole."""
    forward = np.inf
    backward = np.inf
    for state in range(point.shape[0]):
        for action in range(point.shape[1]):
            rate = direction[state, action]
            fraction = point[state, action] - math.floor(point[state, action])
            if rate > 0.0:
                forward = min(forward, (1.0 - fraction) / rate)
                backward = min(backward, fraction / rate)
            elif rate < 0.0:
                forward = min(forward, fraction / -rate)
                backward = min(backward, (1.0 - fraction) / -rate)
    return forward, backward


@step
def _find_direction(rules: Rules, point: Floats, walk: Walk) -> bool:
    """Add swaps of fractional entries until a mix keeps the tight budgets; False if none does."""
    fill(walk.direction, 0.0)
    swap = signed(0)
    for state in range(point.shape[0]):
        first_fractional = -1
        for action in range(point.shape[1]):
            if not _is_fractional(point[state, action], rules):
                continue
            if first_fractional < 0:
                first_fractional = action
                continue
            walk.swaps[swap, STATE] = state
            walk.swaps[swap, TO_ACTION] = action
            walk.swaps[swap, FROM_ACTION] = first_fractional
            if _is_dependent(rules, walk, swap):
                _mix_swaps(walk, swap)
                return True
            swap += 1
    return False


@step
def _is_dependent(rules: Rules, walk: Walk, swap: int) -> bool:
    """Eliminate the earlier swaps from this one. Return whether it then keeps the tight budgets."""
    resources = len(rules.limits)
    state = walk.swaps[swap, STATE]
    to_action = walk.swaps[swap, TO_ACTION]
    from_action = walk.swaps[swap, FROM_ACTION]
    row = walk.elimination[swap]
    fill(row, 0.0)
    row[resources + swap] = 1.0
    for j in range(resources):
        if walk.slack[j] == 0.0:
            change = rules.costs[j, state, to_action] - rules.costs[j, state, from_action]
            row[j] = change / walk.scale[j]

    for earlier in range(swap):
        pivot = walk.swaps[earlier, PIVOT]
        add_scaled(row, -row[pivot] / walk.elimination[earlier, pivot], walk.elimination[earlier])
    largest = 0.0
    for j in range(resources):
        if abs(row[j]) > largest:
            largest = abs(row[j])
            walk.swaps[swap, PIVOT] = j
    return largest <= RANK or swap >= resources


@part
def _mix_swaps(walk: Walk, last: int) -> None:
    """Add to the direction the mix of swaps that the elimination found for the last one."""
    resources = len(walk.slack)
    for swap in range(last + 1):
        state = walk.swaps[swap, STATE]
        arms = walk.elimination[last, resources + swap]
        walk.direction[state, walk.swaps[swap, TO_ACTION]] += arms
        walk.direction[state, walk.swaps[swap, FROM_ACTION]] -= arms


@step
def _is_fractional(arms: float, rules: Rules) -> bool:
    return abs(arms - math.floor(arms + 0.5)) > rules.snap
