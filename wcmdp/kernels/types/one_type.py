"""The steps of a pass over one type: backward induction at given prices, and moving its mass.

The type has the `size` states from `first` on. An argument `state` counts from `first`, as the
scratch arrays do. An argument `pair` counts over the whole arm.
"""

from typing import Any, NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Indices
from wcmdp.kernels import inline, step
from wcmdp.kernels.passes import fill
from wcmdp.limits import ROUND_OFF

# An index as np.uint64, so that compiled loops skip the test for a negative one. It is Any, as the
# type checker does not know that Numba's `range` yields the type that it is given.
Unsigned = Any
ONE = np.uint64(1)  # adding a plain 1 would lose the unsigned type
SPAN = 32  # epochs for which a change of action is followed; it has mostly died out by then


class Scratch(NamedTuple):
    """Room for the largest type. Its states and pairs count from the type's first."""

    prices: Floats  # [budget row], those that this type sees
    action_values: Floats  # [epoch, pair], at those prices
    values: Floats  # [epoch, state], the best of the action values
    mass: Floats  # [epoch + 1, state]
    mass_change: Floats  # [epoch + 1, state], when a unit of mass takes a node's runner-up
    use_change: Floats  # [budget row], the same for the use of the resources


def new_scratch(arm: Arm, bounds: Indices) -> Scratch:
    epochs = len(arm.rewards)
    states = int(np.diff(bounds).max())
    return Scratch(
        prices=np.zeros(arm.budgets.size),
        action_values=np.zeros((epochs, states * arm.actions)),
        values=np.zeros((epochs, states)),
        mass=np.zeros((epochs + 1, states)),
        mass_change=np.zeros((epochs + 1, states)),
        use_change=np.zeros(arm.budgets.size),
    )


@step
def backward_induction(arm: Arm, first: Unsigned, size: Unsigned, scratch: Scratch) -> None:
    """Fill the scratch's action values and values, for an arm that pays the scratch's prices."""
    epochs, resources = arm.budgets.shape
    actions = np.uint64(arm.actions)
    first_pair = first * actions
    pairs = size * actions
    for epoch in range(epochs - 1, -1, -1):
        action_values = scratch.action_values[epoch]
        rewards = arm.rewards[epoch]

        # The reward, and the expected value of the next state
        if epoch + 1 == epochs:
            for pair in range(pairs):
                action_values[pair] = rewards[first_pair + pair]
        else:
            starts = arm.starts[arm.layer[epoch]]
            next_values = scratch.values[epoch + 1]
            for pair in range(pairs):
                total = rewards[first_pair + pair]
                for entry in range(starts[first_pair + pair], starts[first_pair + pair + ONE]):
                    total += arm.chances[entry] * next_values[arm.next_states[entry] - first]
                action_values[pair] = total

        # Less what the resources cost
        for resource in range(resources):
            price = scratch.prices[epoch * resources + resource]
            costs = arm.costs[arm.cost_layer[epoch], resource]
            for pair in range(pairs):
                action_values[pair] -= price * costs[first_pair + pair]

        for state in range(size):
            best = action_values[state * actions]
            for action in range(ONE, actions):
                best = max(best, action_values[state * actions + action])
            scratch.values[epoch, state] = best


@inline
def best_action(arm: Arm, scratch: Scratch, epoch: int, state: Unsigned) -> tuple[Unsigned, float]:
    """Return a node's best action and its margin.

    Actions that tie to within round-off count as one. The first of them is taken, so that ties go
    to doing nothing, and the margin is the least loss among the others; infinite if there is none.
    """
    actions = np.uint64(arm.actions)
    best_value = scratch.values[epoch, state]
    round_off = ROUND_OFF * abs(best_value)
    best = actions
    margin = np.inf
    for action in range(actions):
        loss = best_value - scratch.action_values[epoch, state * actions + action]
        is_worse = loss > round_off
        # A worse action is moved past all others. Arithmetic spares this hot loop a branch.
        best = min(best, action + actions * np.uint64(is_worse))
        margin = min(margin, loss if is_worse else np.inf)
    return best, margin


@inline
def place_start(start: Floats, first: Unsigned, size: Unsigned, mass: Floats) -> None:
    """Set `mass` [epoch, state] to the type's part of `start` in epoch 0, and to 0 later."""
    for epoch in range(len(mass)):
        for state in range(size):
            mass[epoch, state] = 0.0 if epoch else start[first + state]


@inline
def send_mass(
    arm: Arm,
    epoch: int,
    first: Unsigned,
    pair: Unsigned,
    amount: float,
    mass: Floats,
    use: Floats,
) -> None:
    """Let `amount` take `pair`: add its costs to `use`, and its arrivals to the next `mass`."""
    epochs, resources = arm.budgets.shape
    for resource in range(resources):
        row = np.uint64(epoch * resources + resource)
        use[row] += amount * arm.costs[arm.cost_layer[epoch], resource, pair]
    if epoch + 1 < epochs:
        starts = arm.starts[arm.layer[epoch]]
        next_mass = mass[epoch + 1]
        for entry in range(starts[pair], starts[pair + ONE]):
            next_mass[arm.next_states[entry] - first] += amount * arm.chances[entry]


@step
def follow_runner_up(
    arm: Arm, first: Unsigned, size: Unsigned, epoch: int, state: Unsigned, scratch: Scratch
) -> None:
    """Fill `scratch.use_change` for a unit of mass that takes a node's runner-up, not its best.

    The mass takes the best actions from then on, and is followed for `SPAN` epochs.
    """
    actions = np.uint64(arm.actions)
    resources = arm.budgets.shape[1]
    best, margin = best_action(arm, scratch, epoch, state)
    best_value = scratch.values[epoch, state]
    runner_up = np.uint64(0)
    while best_value - scratch.action_values[epoch, state * actions + runner_up] != margin:
        runner_up += ONE

    end = min(epoch + SPAN, len(arm.rewards))
    mass_change = scratch.mass_change
    use_change = scratch.use_change
    fill(use_change[epoch * resources : end * resources], 0.0)
    for later_epoch in range(epoch + 1, end + 1):
        fill(mass_change[later_epoch, :size], 0.0)

    first_pair = (first + state) * actions
    send_mass(arm, epoch, first, first_pair + best, -1.0, mass_change, use_change)
    send_mass(arm, epoch, first, first_pair + runner_up, 1.0, mass_change, use_change)
    for later_epoch in range(epoch + 1, end):
        for later_state in range(size):
            action, _ = best_action(arm, scratch, later_epoch, later_state)
            pair = (first + later_state) * actions + action
            amount = mass_change[later_epoch, later_state]
            send_mass(arm, later_epoch, first, pair, amount, mass_change, use_change)
