"""Extend a window's plan by the root's basis, until the population has joined the root's plan.

The basis is a linear feedback rule. Each state splits its arms as the root does, and the split
states then restore the budgets that have a price. That uses no action and leaves no slack that the
root's duals charge for, so it is optimal at those duals for as long as it is feasible.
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
    expected_next,
    fill,
    take_pair,
)
from wcmdp.limits import CERTIFICATE, OVERDRAWN

# A share or a use this close to the root's counts as the root's. The certificate allows ten times
# as much, so that a plan which jumps onto the root's from there still passes.
JOIN_TOLERANCE = CERTIFICATE / 10
GROWTH_EPOCHS = 64  # a disturbance is followed for so long, since there is one for every epoch
DIED_OUT = 1e-4  # or until it has shrunk to this share of its first size


class RootTrajectory(NamedTuple):
    """The root's solution, its feedback rule, and its totals from each epoch to the end."""

    plan: Floats  # [epoch, pair]
    shares: Floats  # [epoch, state]
    policy: Floats  # [epoch, pair], the part of its state's arms that a pair takes
    binding: Bools  # [epoch, resource], whether the budget is exact or has a price
    directions: Floats  # [epoch, resource, pair], a move within states that spends one unit more
    reward_to_go: Floats  # [epoch + 1]
    reward_size_to_go: Floats  # [epoch + 1], the sum of its absolute terms
    budget_worth_to_go: Floats  # [epoch + 1], the sum of prices · budgets
    budget_size_to_go: Floats  # [epoch + 1], the sum of its absolute terms


class Window(NamedTuple):
    """A few epochs from `first`. The last one's rewards include the root's next values."""

    arm: Arm
    first: int
    value_offset: float  # a constant that was taken out of those values


class Scratch(NamedTuple):
    """The arrays that an extension works in. It clears only the epochs that it comes to."""

    mass: Floats  # [epoch, state]
    use: Floats  # [budget row]
    step: Floats  # [pair], of the epoch at hand
    reach: Reach  # every state
    values: Floats  # [epoch, state]
    reduced: Floats  # [epoch, pair]


class _Extension(NamedTuple):
    reward: float  # up to the horizon; NaN if the extension is infeasible
    size: float  # the sum of the reward's absolute terms
    epochs: int  # until it joined the root's plan


def new_scratch(arm: Arm) -> Scratch:
    epochs, pairs = arm.rewards.shape
    return Scratch(
        mass=np.empty((epochs, arm.states)),
        use=np.empty(arm.budgets.size),
        step=np.empty(pairs),
        reach=everywhere(arm),
        values=np.empty((epochs, arm.states)),
        reduced=np.empty((epochs, pairs)),
    )


@kernel
def extend_all(
    arm: Arm,
    root: RootTrajectory,
    window: Window,
    starts: Floats,
    window_plans: Floats,
    window_prices: Floats,
    scratch: Scratch,
    plans: Floats,
    lengths: Ints,
    proven: Bools,
) -> None:
    """Extend each start's plan for a window to the horizon, and test the whole duality gap.

    The prices of the whole are the window's and then the root's, so its backward induction is the
    window's.

    Args:
        starts: [start, state].
        window_plans: [start, epoch, pair].
        window_prices: [start, budget row].
        plans: [start, epoch, pair], filled with the first epochs of each whole plan.
        lengths: [start], filled with the number of epochs after which the plan is the root's.
        proven: [start]. It comes in as the windows' certificates, and goes out as the wholes'.
    """
    end = window.first + len(window.arm.rewards)
    rewards = window.arm.rewards
    budgets = window.arm.budgets
    for i in range(len(starts)):
        if not proven[i]:
            continue
        copy(starts[i], scratch.mass[window.first])
        extension = _extend(arm, root, window.first, window_plans[i], scratch, plans[i])
        lengths[i] = extension.epochs

        prices = window_prices[i]
        values = scratch.values
        best_response(window.arm, rewards, prices, scratch.reach, values, scratch.reduced)
        bound = dot(starts[i], values[0]) + window.value_offset + root.budget_worth_to_go[end]
        size = extension.size + (root.budget_size_to_go[end] + arm.least_reward)
        for row in range(budgets.size):
            bound += prices[row] * budgets.flat[row]
            size += abs(prices[row]) * max(budgets.flat[row], LEAST_BUDGET)
        proven[i] = abs(bound - extension.reward) <= CERTIFICATE * size


@step
def _extend(
    arm: Arm, root: RootTrajectory, first: int, window_plan: Floats, scratch: Scratch, plan: Floats
) -> _Extension:
    """Follow a window's certified plan, then the feedback rule, until the root's plan is met.

    The population starts as `scratch.mass[first]`. `plan[epoch − first, pair]` gets as many steps
    as it has room for.
    """
    reward = 0.0
    size = 0.0
    epoch = first
    while epoch < len(arm.rewards):
        elapsed = epoch - first
        if elapsed > 0 and _has_joined(scratch.mass[epoch], root.shares[epoch]):
            break
        if elapsed < len(window_plan):
            copy(window_plan[elapsed], scratch.step)
            _take_step(arm, epoch, scratch)
        else:
            _apply_feedback(arm, root, epoch, 1.0, scratch)
            if not _take_checked_step(arm, root, epoch, scratch):
                return _Extension(np.nan, 0.0, 0)
        for pair in range(len(scratch.step)):
            if scratch.step[pair] > 0.0:
                reward += scratch.step[pair] * arm.rewards[epoch, pair]
                size += scratch.step[pair] * abs(arm.rewards[epoch, pair])
        if elapsed < len(plan):
            copy(scratch.step, plan[elapsed])
        epoch += 1
    copy(root.plan[epoch : first + len(plan)], plan[epoch - first :])
    reward += root.reward_to_go[epoch]
    size += root.reward_size_to_go[epoch]
    return _Extension(reward, size, epoch - first)


@inline
def _has_joined(shares: Floats, root_shares: Floats) -> bool:
    joined = True
    for state in range(len(shares)):
        joined &= abs(shares[state] - root_shares[state]) <= JOIN_TOLERANCE
    return joined


@inline
def _apply_feedback(
    arm: Arm, root: RootTrajectory, epoch: int, total_mass: float, scratch: Scratch
) -> None:
    """Fill `scratch.step` with what the root's feedback rule does with `scratch.mass[epoch]`.

    The rule is linear. So it takes a population, whose `total_mass` is 1, and also a disturbance,
    the difference of two populations, whose is 0.
    """
    mass = scratch.mass[epoch]
    policy = root.policy[epoch]
    for state in range(arm.states):
        for pair in range(state * arm.actions, (state + 1) * arm.actions):
            scratch.step[np.uint64(pair)] = mass[state] * policy[np.uint64(pair)]
    costs = arm.costs[arm.cost_layer[epoch]]
    resources = arm.budgets.shape[1]
    unspent = scratch.use[epoch * resources : (epoch + 1) * resources]
    for resource in range(resources):
        budget = total_mass * arm.budgets[epoch, resource]
        unspent[resource] = budget - dot(costs[resource], scratch.step)
    for resource in range(resources):
        add_scaled(scratch.step, unspent[resource], root.directions[epoch, resource])


@step
def _take_step(arm: Arm, epoch: int, scratch: Scratch) -> None:
    """Set the epoch's use, and the next epoch's mass, to what `scratch.step` makes them."""
    resources = arm.budgets.shape[1]
    fill(scratch.use[epoch * resources : (epoch + 1) * resources], 0.0)
    fill(scratch.mass[epoch + 1 : epoch + 2], 0.0)  # empty after the last epoch
    for pair in range(len(scratch.step)):
        if scratch.step[pair] != 0.0:
            take_pair(arm, epoch, pair, scratch.step[pair], scratch.mass, scratch.use)


@inline
def _take_checked_step(arm: Arm, root: RootTrajectory, epoch: int, scratch: Scratch) -> bool:
    """Clear `scratch.step` of round-off below zero, take it, and return whether it is feasible.

    It must also spend all of each binding budget. A NaN fails.
    """
    feasible = True
    for state in range(arm.states):
        unassigned = scratch.mass[epoch, state]
        for pair in range(state * arm.actions, (state + 1) * arm.actions):
            feasible &= scratch.step[pair] >= -OVERDRAWN
            scratch.step[pair] = max(scratch.step[pair], 0.0)
            unassigned -= scratch.step[pair]
        feasible &= abs(unassigned) <= JOIN_TOLERANCE
    _take_step(arm, epoch, scratch)
    resources = arm.budgets.shape[1]
    for resource in range(resources):
        excess = scratch.use[epoch * resources + resource] - arm.budgets[epoch, resource]
        violation = abs(excess) if root.binding[epoch, resource] else excess
        feasible &= violation <= JOIN_TOLERANCE
    return feasible


@kernel
def measure_growth(
    arm: Arm, root: RootTrajectory, noise: Floats, scratch: Scratch, growth: Floats
) -> None:
    """Fill `growth[epoch]` with the factor by which the feedback rule grows a disturbance.

    The disturbance is the covariance of the epoch's moves times `noise[state]`, so that it lies
    where real ones do. If the moves are certain there is none, and the factor is 0.
    """
    last_epoch = len(growth) - 1
    for first in range(last_epoch):
        # The covariance is diag(next shares) − Pᵀ diag(step) P. The sign of the product is of no
        # matter, so the second part comes first.
        for pair in range(len(scratch.step)):
            scratch.step[pair] = root.plan[first, pair] * expected_next(arm, first, pair, noise)
        _take_step(arm, first, scratch)
        disturbance = scratch.mass[first + 1]
        for state in range(arm.states):
            disturbance[state] -= root.shares[first + 1, state] * noise[state]

        first_norm = np.sqrt(dot(disturbance, disturbance))
        norm = first_norm
        for epoch in range(first + 1, min(first + 1 + GROWTH_EPOCHS, last_epoch)):
            if norm <= DIED_OUT * first_norm:
                break
            _apply_feedback(arm, root, epoch, 0.0, scratch)
            _take_step(arm, epoch, scratch)
            disturbance = scratch.mass[epoch + 1]
            norm = np.sqrt(dot(disturbance, disturbance))
        growth[first] = norm / first_norm if first_norm > CERTIFICATE else 0.0
