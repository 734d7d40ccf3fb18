"""Turn a *target*, real numbers of arms [state, action], into whole feasible actions."""

import math
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints, Streams
from wcmdp.kernels import kernel, step
from wcmdp.kernels.passes import add_scaled, fill, fits, rules_of, signed
from wcmdp.kernels.simulation.dynamics import total
from wcmdp.kernels.simulation.sampling import uniform
from wcmdp.limits import CHECKED, RANK


@step
def _give_back(target: Floats, taken: Ints, costs: Floats) -> None:
    """Rest one arm that uses a resource: the one that the target asks for least."""
    state, action, most = 0, 0, -np.inf
    for s in range(taken.shape[0]):
        for a in range(1, taken.shape[1]):
            if taken[s, a] > 0 and costs[s, a] > 0.0 and taken[s, a] - target[s, a] > most:
                state, action, most = s, a, taken[s, a] - target[s, a]
    taken[state, action] -= 1
    taken[state, 0] += 1


@kernel
def floor_all(rules: Rules, counts: Ints, targets: Floats, actions: Ints) -> None:
    """Round every action but 0 down. The tolerance may overspend, so the budgets are checked."""
    for r in range(len(counts)):
        target, taken = targets[r], actions[r]
        for s in range(taken.shape[0]):
            left = counts[r, s]
            for a in range(1, taken.shape[1]):
                taken[s, a] = min(left, int(max(target[s, a], 0.0) + rules.snap))
                left -= taken[s, a]
            taken[s, 0] = left
        limits = rules_of(rules, r).limits
        for j in range(len(limits)):
            while not fits(total(taken, rules.costs[j]), limits[j], False, CHECKED):
                _give_back(target, taken, rules.costs[j])


class Walk(NamedTuple):
    """Scratch space for a walk from a target to a whole point, through feasible points."""

    direction: Floats  # [state, action]
    slack: Floats  # [resource]
    scale: Floats  # [resource], the largest cost
    swaps: Ints  # [resource + 1, 4]: state, action gaining, action losing, pivot resource
    rows: Floats  # [resource + 1, 2 · resource + 1]: change in tight budgets, then the mix of swaps


def new_walk(rules: Rules) -> Walk:
    resources = len(rules.limits)
    largest = rules.costs.max(axis=(1, 2))
    return Walk(
        direction=np.zeros(rules.allowed.shape),
        slack=np.zeros(resources),
        scale=np.where(largest > 0, largest, 1.0),
        swaps=np.zeros((resources + 1, 4), dtype=np.int64),
        rows=np.zeros((resources + 1, 2 * resources + 1)),
    )


@step
def _is_fractional(value: float, rules: Rules) -> bool:
    return abs(value - math.floor(value + 0.5)) > rules.snap


@step
def _completes_direction(rules: Rules, walk: Walk, k: int) -> bool:
    """Gaussian elimination: can swap k be mixed with the earlier ones to keep the tight budgets?"""
    resources, row = len(rules.limits), walk.rows[k]
    state, gaining, losing = walk.swaps[k, 0], walk.swaps[k, 1], walk.swaps[k, 2]
    fill(row, 0.0)
    row[resources + k] = 1.0
    for j in range(resources):
        if walk.slack[j] == 0.0:
            change = rules.costs[j, state, gaining] - rules.costs[j, state, losing]
            row[j] = change / walk.scale[j]
    for i in range(k):
        add_scaled(row, -row[walk.swaps[i, 3]] / walk.rows[i, walk.swaps[i, 3]], walk.rows[i])
    largest = 0.0
    for j in range(resources):
        if abs(row[j]) > largest:
            largest, walk.swaps[k, 3] = abs(row[j]), j
    if largest > RANK and k < resources:
        return False
    for i in range(k + 1):
        walk.direction[walk.swaps[i, 0], walk.swaps[i, 1]] += row[resources + i]
        walk.direction[walk.swaps[i, 0], walk.swaps[i, 2]] -= row[resources + i]
    return True


@step
def _find_direction(rules: Rules, target: Floats, walk: Walk) -> bool:
    """A change of the fractional entries that keeps each state's total and each tight budget."""
    fill(walk.direction, 0.0)
    k = signed(0)
    for s in range(target.shape[0]):
        anchor = -1
        for a in range(target.shape[1]):
            if not _is_fractional(target[s, a], rules):
                continue
            if anchor < 0:
                anchor = a
                continue
            walk.swaps[k, 0], walk.swaps[k, 1], walk.swaps[k, 2] = s, a, anchor
            if _completes_direction(rules, walk, k):
                return True
            k += 1
    return False


@kernel
def next_move(rules: Rules, target: Floats, walk: Walk) -> tuple[float, float]:
    """Set `walk.direction`, and return how far the target can go along it and against it.

    Either way it stops when an entry becomes whole or a budget tight. At a vertex both are zero.
    """
    for j in range(len(rules.limits)):
        slack = rules.limits[j] - total(target, rules.costs[j])
        walk.slack[j] = 0.0 if rules.exact[j] or slack <= rules.snap * walk.scale[j] else slack
    if not _find_direction(rules, target, walk):
        return 0.0, 0.0
    ahead = back = np.inf
    for s in range(target.shape[0]):
        for a in range(target.shape[1]):
            rate, part = walk.direction[s, a], target[s, a] - math.floor(target[s, a])
            if rate > 0.0:
                ahead, back = min(ahead, (1.0 - part) / rate), min(back, part / rate)
            elif rate < 0.0:
                ahead, back = min(ahead, part / -rate), min(back, (1.0 - part) / -rate)
    for j in range(len(rules.limits)):
        rate = total(walk.direction, rules.costs[j])
        if walk.slack[j] > 0.0 and rate > 0.0:
            ahead = min(ahead, walk.slack[j] / rate)
        elif walk.slack[j] > 0.0 and rate < 0.0:
            back = min(back, walk.slack[j] / -rate)
    return ahead, back


@kernel
def walk_all(
    rules: Rules, targets: Floats, streams: Streams, at_random: bool, walk: Walk, stuck: Bools
) -> None:
    """Move each target to a vertex: by steps of mean zero, or else always by the shorter step.

    `stuck[r]` says that the vertex is not whole, which a perfect rounding rules out.
    """
    for r in range(len(targets)):
        target = targets[r]
        for _ in range(target.size + len(rules.limits)):  # each step fixes an entry or a budget
            ahead, back = next_move(rules_of(rules, r), target, walk)
            if ahead == 0.0:
                break
            forward = uniform(streams[r]) * (ahead + back) < back if at_random else ahead <= back
            for s in range(len(target)):
                add_scaled(target[s], ahead if forward else -back, walk.direction[s])
        stuck[r] = False
        for s in range(target.shape[0]):
            for a in range(target.shape[1]):
                stuck[r] |= _is_fractional(target[s, a], rules)
