"""Carry a population on by the root's basis, until it has joined the root's plan.

Each state splits its arms as the root does, and the split states then restore the budgets that
have a price. That uses no action and leaves no slack that the root's duals charge for, so it is
optimal at those duals for as long as it is feasible.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.certificate import LEAST_BUDGET
from wcmdp.kernels.passes import (
    Reach,
    add_scaled,
    best_response,
    copy,
    dot,
    everywhere,
    expected,
    fill,
    send,
)
from wcmdp.limits import CERTIFICATE, OVERDRAWN

SETTLED = CERTIFICATE / 10  # a share or a budget that is this close to the root's is the root's
PROBE_EPOCHS = 64
PROBE_END = 1e-4  # a probe that has shrunk to this share of its size has died out


class Course(NamedTuple):
    """The root's solution, and its answer to a disturbance. Totals are from an epoch to the end."""

    plan: Floats  # [epoch, pair]
    shares: Floats  # [epoch, state]
    split: Floats  # [epoch, pair], the part of its state's arms that a pair takes
    held: Bools  # [epoch, resource], whether the budget is exact or has a price
    directions: Floats  # [epoch, resource, pair], a move within states that spends one unit more
    earned: Floats  # [epoch + 1], the total reward
    size: Floats  # [epoch + 1], and that of its absolute terms
    worth: Floats  # [epoch + 1], the total of prices · budgets
    worth_size: Floats  # [epoch + 1], and that of its absolute terms


class Window(NamedTuple):
    """A few epochs from `first`. The last one's rewards include the root's next values."""

    arm: Arm
    first: int
    level: float  # a constant that was taken out of those values


class Trail(NamedTuple):
    """Scratch space. A walk clears only the epochs that it comes to."""

    mass: Floats  # [epoch, state]
    use: Floats  # [epoch · resource]
    row: Floats  # [pair]
    reach: Reach  # every state
    values: Floats  # [epoch, state]
    reduced: Floats  # [epoch, pair]


def new_trail(arm: Arm) -> Trail:
    epochs, pairs = arm.rewards.shape
    return Trail(
        mass=np.empty((epochs, arm.states)),
        use=np.empty(arm.budgets.size),
        row=np.empty(pairs),
        reach=everywhere(arm),
        values=np.empty((epochs, arm.states)),
        reduced=np.empty((epochs, pairs)),
    )


@inline
def _respond(arm: Arm, course: Course, epoch: int, total: float, trail: Trail) -> None:
    """Fill `trail.row` for a population, whose total is 1, or for a disturbance, whose is 0."""
    row, here, split = trail.row, trail.mass[epoch], course.split[epoch]
    for state in range(arm.states):
        for pair in range(state * arm.actions, (state + 1) * arm.actions):
            row[np.uint64(pair)] = here[state] * split[np.uint64(pair)]
    costs, resources = arm.costs[arm.cost_layer[epoch]], arm.budgets.shape[1]
    unspent = trail.use[epoch * resources : (epoch + 1) * resources]
    for j in range(resources):
        unspent[j] = total * arm.budgets[epoch, j] - dot(costs[j], row)
    for j in range(resources):
        add_scaled(row, unspent[j], course.directions[epoch, j])


@step
def _advance(arm: Arm, epoch: int, trail: Trail) -> None:
    """Set the epoch's use and the next one's mass to what `trail.row` makes them."""
    resources = arm.budgets.shape[1]
    fill(trail.use[epoch * resources : (epoch + 1) * resources], 0.0)
    fill(trail.mass[epoch + 1 : epoch + 2], 0.0)
    for pair in range(len(trail.row)):
        if trail.row[pair] != 0.0:
            send(arm, epoch, pair, trail.row[pair], trail.mass, trail.use)


@inline
def _has_settled(shares: Floats, planned: Floats) -> bool:
    settled = True
    for state in range(len(shares)):
        settled &= abs(shares[state] - planned[state]) <= SETTLED
    return settled


@inline
def _is_feasible(arm: Arm, course: Course, epoch: int, trail: Trail) -> bool:
    """Clear `trail.row` of round-off below zero, advance, and check it. A NaN fails."""
    row, feasible = trail.row, True
    for state in range(arm.states):
        left = trail.mass[epoch, state]
        for pair in range(state * arm.actions, (state + 1) * arm.actions):
            feasible &= row[pair] >= -OVERDRAWN
            row[pair] = max(row[pair], 0.0)
            left -= row[pair]
        feasible &= abs(left) <= SETTLED
    _advance(arm, epoch, trail)
    resources = arm.budgets.shape[1]
    for j in range(resources):
        excess = trail.use[epoch * resources + j] - arm.budgets[epoch, j]
        feasible &= (abs(excess) if course.held[epoch, j] else excess) <= SETTLED
    return feasible


@step
def _walk(
    arm: Arm, course: Course, first: int, window: Floats, trail: Trail, plan: Floats
) -> tuple[float, float, int]:
    """Follow a window's certified plan, then carry on, and join the root's as soon as it is met.

    Returns the reward, or NaN if the carry is infeasible; its terms' size; and the epochs taken.
    """
    epoch, earned, size = first, 0.0, 0.0
    while epoch < len(arm.rewards):
        if epoch > first and _has_settled(trail.mass[epoch], course.shares[epoch]):
            break
        if epoch - first < len(window):
            copy(window[epoch - first], trail.row)
            _advance(arm, epoch, trail)
        else:
            _respond(arm, course, epoch, 1.0, trail)
            if not _is_feasible(arm, course, epoch, trail):
                return np.nan, 0.0, 0
        for pair in range(len(trail.row)):
            if trail.row[pair] > 0.0:
                earned += trail.row[pair] * arm.rewards[epoch, pair]
                size += trail.row[pair] * abs(arm.rewards[epoch, pair])
        if epoch - first < len(plan):
            copy(trail.row, plan[epoch - first])
        epoch += 1
    copy(course.plan[epoch : first + len(plan)], plan[epoch - first :])
    return earned + course.earned[epoch], size + course.size[epoch], epoch - first


@kernel
def extend_all(
    arm: Arm,
    course: Course,
    window: Window,
    starts: Floats,
    windows: Floats,
    prices: Floats,
    trail: Trail,
    plans: Floats,
    lengths: Ints,
    proven: Bools,
) -> None:
    """Extend each start's plan for a window to the horizon, and test the whole duality gap.

    The whole's prices are the window's `prices` and then the root's, so its backward induction is
    the window's. `plans[i]` gets the first epochs, and from `lengths[i]` on they are the root's.
    `proven` comes in as the windows' certificates, and goes out as the wholes'.
    """
    first, width = window.first, len(window.arm.rewards)
    budgets = window.arm.budgets
    for i in range(len(starts)):
        if not proven[i]:
            continue
        copy(starts[i], trail.mass[first])
        earned, size, lengths[i] = _walk(arm, course, first, windows[i], trail, plans[i])
        best_response(
            window.arm, window.arm.rewards, prices[i], trail.reach, trail.values, trail.reduced
        )
        bound = dot(starts[i], trail.values[0]) + window.level + course.worth[first + width]
        size += course.worth_size[first + width] + arm.least_reward
        for k in range(budgets.size):
            bound += prices[i, k] * budgets.flat[k]
            size += abs(prices[i, k]) * max(budgets.flat[k], LEAST_BUDGET)
        proven[i] = abs(bound - earned) <= CERTIFICATE * size


@kernel
def probe(arm: Arm, course: Course, noise: Floats, trail: Trail, growth: Floats) -> None:
    """By what factor a disturbance from each epoch's moves grows in the next PROBE_EPOCHS.

    The disturbance is the covariance of those moves times `noise[state]`, so that it lies where
    real ones do. If the moves are certain, there is none.
    """
    for first in range(len(growth) - 1):
        for pair in range(len(trail.row)):
            trail.row[pair] = course.plan[first, pair] * expected(arm, first, pair, noise)
        _advance(arm, first, trail)
        here = trail.mass[first + 1]
        for state in range(arm.states):
            here[state] -= course.shares[first + 1, state] * noise[state]
        initial = size = np.sqrt(dot(here, here))
        for epoch in range(first + 1, min(first + 1 + PROBE_EPOCHS, len(growth) - 1)):
            if size <= PROBE_END * initial:
                break
            _respond(arm, course, epoch, 0.0, trail)
            _advance(arm, epoch, trail)
            size = np.sqrt(dot(trail.mass[epoch + 1], trail.mass[epoch + 1]))
        growth[first] = size / initial if initial > CERTIFICATE else 0.0
