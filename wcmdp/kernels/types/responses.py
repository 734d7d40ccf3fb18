"""Passes over a model with types, one type at a time, so that its numbers stay in the cache.

A *type* is a run of states that no action leaves or enters: `bounds[i]`, …, `bounds[i + 1] − 1`.
A *node* is an epoch and a state. Its *margin* is what its runner-up loses against its best action.
"""

from typing import Any, NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Indices, Ints
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.passes import add_scaled, dot, fill
from wcmdp.limits import CERTIFICATE, ROUND_OFF

Unsigned = Any  # an index as np.uint64, so that compiled loops skip the test for a negative one
ONE = np.uint64(1)
SPAN = 32  # epochs for which a change of action is followed; it has mostly died out by then


class Scratch(NamedTuple):
    """Room for one type. States and pairs count from the type's first."""

    prices: Floats  # [row]
    worth: Floats  # [epoch, pair], at those prices
    values: Floats  # [epoch, state]
    mass: Floats  # [epoch + 1, state]
    change: Floats  # [epoch + 1, state], in the mass when a node takes its runner-up
    column: Floats  # [row], and in the use


class Probe(NamedTuple):
    """Type i is asked for its best response to the prices[row] + blur[row] · noise[i + row]."""

    prices: Floats
    blur: Floats
    noise: Floats
    width: Floats  # [epoch], the margin below which a node is near a tie
    spacing: Floats  # [epoch], the mass near a tie that one sampled node stands for


class Response(NamedTuple):
    key: Indices  # [epoch, state], the best pair, where there is mass
    margins: Floats  # [epoch, type], the least of the nodes with mass; exact ties aside
    use: Floats  # [row]
    curvature: Floats  # [row, later row − row], how fast the use falls as prices rise
    drift: Floats  # [row], curvature × the change of prices that makes up for removing the blur
    near_nodes: Ints  # [epoch]
    near_mass: Floats  # [epoch]
    unsampled: Floats  # [epoch], the mass near a tie since the last sample


def new_scratch(arm: Arm, bounds: Indices) -> Scratch:
    epochs, states, rows = len(arm.rewards), int(np.diff(bounds).max()), arm.budgets.size
    return Scratch(
        prices=np.zeros(rows),
        worth=np.zeros((epochs, states * arm.actions)),
        values=np.zeros((epochs, states)),
        mass=np.zeros((epochs + 1, states)),
        change=np.zeros((epochs + 1, states)),
        column=np.zeros(rows),
    )


@kernel
def mark_crossings(arm: Arm, crossings: Ints) -> None:
    """The running sum of `crossings[state]` counts the moves across the cut before that state."""
    for layer in range(len(arm.starts)):
        starts = arm.starts[layer]
        for state in range(arm.states):
            low = high = np.uint32(state)
            for i in range(starts[state * arm.actions], starts[(state + 1) * arm.actions]):
                low, high = min(low, arm.next_states[i]), max(high, arm.next_states[i])
            crossings[low + 1] += 1
            crossings[high + 1] -= 1


@step
def _induct(arm: Arm, first: Unsigned, size: Unsigned, scratch: Scratch) -> None:
    """Backward induction for one type, at the scratch's prices."""
    epochs, resources = arm.budgets.shape
    actions = np.uint64(arm.actions)
    base, pairs = first * actions, size * actions
    for epoch in range(epochs - 1, -1, -1):
        worth, rewards = scratch.worth[epoch], arm.rewards[epoch]
        if epoch + 1 == epochs:
            for pair in range(pairs):
                worth[pair] = rewards[base + pair]
        else:
            starts, ahead = arm.starts[arm.layer[epoch]], scratch.values[epoch + 1]
            for pair in range(pairs):
                total = rewards[base + pair]
                for i in range(starts[base + pair], starts[base + pair + ONE]):
                    total += arm.chances[i] * ahead[arm.next_states[i] - first]
                worth[pair] = total
        for j in range(resources):
            price = scratch.prices[epoch * resources + j]
            costs = arm.costs[arm.cost_layer[epoch], j]
            for pair in range(pairs):
                worth[pair] -= price * costs[base + pair]
        for state in range(size):
            best = worth[state * actions]
            for action in range(ONE, actions):
                best = max(best, worth[state * actions + action])
            scratch.values[epoch, state] = best


@inline
def _choose(arm: Arm, scratch: Scratch, epoch: int, state: Unsigned) -> tuple[Unsigned, float]:
    """A node's first best action, so that ties go to doing nothing, and its margin."""
    actions, best = np.uint64(arm.actions), scratch.values[epoch, state]
    chosen, margin, tie = actions, np.inf, ROUND_OFF * abs(best)
    for action in range(actions):
        loss = best - scratch.worth[epoch, state * actions + action]
        chosen = min(chosen, action + actions * np.uint64(loss > tie))
        margin = min(margin, loss if loss > tie else np.inf)
    return chosen, margin


@inline
def _send(
    arm: Arm,
    epoch: int,
    first: Unsigned,
    pair: Unsigned,
    amount: float,
    mass: Floats,
    use: Floats,
) -> None:
    epochs, resources = arm.budgets.shape
    for j in range(resources):
        use[np.uint64(epoch * resources + j)] += amount * arm.costs[arm.cost_layer[epoch], j, pair]
    if epoch + 1 < epochs:
        starts, ahead = arm.starts[arm.layer[epoch]], mass[epoch + 1]
        for i in range(starts[pair], starts[pair + ONE]):
            ahead[arm.next_states[i] - first] += amount * arm.chances[i]


@inline
def _place(start: Floats, first: Unsigned, size: Unsigned, mass: Floats) -> None:
    for epoch in range(len(mass)):
        for state in range(size):
            mass[epoch, state] = 0.0 if epoch else start[first + state]


@step
def _switch(
    arm: Arm, first: Unsigned, size: Unsigned, epoch: int, state: Unsigned, scratch: Scratch
) -> None:
    """Put in `scratch.column` the change in use when a unit of mass takes a node's runner-up."""
    actions, change, column = np.uint64(arm.actions), scratch.change, scratch.column
    chosen, margin = _choose(arm, scratch, epoch, state)
    other = np.uint64(0)
    while scratch.values[epoch, state] - scratch.worth[epoch, state * actions + other] != margin:
        other += ONE
    end, resources = min(epoch + SPAN, len(arm.rewards)), arm.budgets.shape[1]
    fill(column[epoch * resources : end * resources], 0.0)
    for later in range(epoch + 1, end + 1):
        fill(change[later, :size], 0.0)
    _send(arm, epoch, first, (first + state) * actions + chosen, -1.0, change, column)
    _send(arm, epoch, first, (first + state) * actions + other, 1.0, change, column)
    for later in range(epoch + 1, end):
        for there in range(size):
            pair = (first + there) * actions + _choose(arm, scratch, later, there)[0]
            _send(arm, later, first, pair, change[later, there], change, column)


@step
def _bend(
    probe: Probe, scratch: Scratch, first_row: int, margin: float, weight: float, out: Response
) -> None:
    """Add a sampled node's column to the curvature and the drift."""
    end = first_row + out.curvature.shape[1]
    column, prices = scratch.column[first_row:end], probe.prices[first_row:end]
    unblurred = margin + dot(column, prices) - dot(column, scratch.prices[first_row:end])
    add_scaled(out.drift[first_row:end], -weight * unblurred, column)
    for i in range(len(column)):
        add_scaled(out.curvature[first_row + i, : len(column) - i], weight * column[i], column[i:])


@kernel
def respond(
    arm: Arm,
    bounds: Indices,
    types: Ints,
    start: Floats,
    probe: Probe,
    scratch: Scratch,
    out: Response,
) -> None:
    """Each of these types' best response, and its flow from `start`. The sums are added to."""
    actions, mass = np.uint64(arm.actions), scratch.mass
    for i in types:
        first, size = np.uint64(bounds[i]), np.uint64(bounds[i + 1] - bounds[i])
        noise = probe.noise[i:]
        for row in range(len(probe.prices)):
            scratch.prices[row] = probe.prices[row] + probe.blur[row] * noise[row]
        _induct(arm, first, size, scratch)
        _place(start, first, size, mass)
        for epoch in range(len(arm.rewards)):
            least, width = np.inf, probe.width[epoch]
            for state in range(size):
                amount = mass[epoch, state]
                if amount == 0.0:
                    continue
                action, margin = _choose(arm, scratch, epoch, state)
                pair, least = (first + state) * actions + action, min(least, margin)
                out.key[epoch, first + state] = pair
                _send(arm, epoch, first, pair, amount, mass, out.use)
                if margin < width:
                    out.near_nodes[epoch] += 1
                    out.near_mass[epoch] += amount
                    out.unsampled[epoch] += amount
                    if out.unsampled[epoch] >= probe.spacing[epoch]:
                        weight, out.unsampled[epoch] = out.unsampled[epoch] / (2 * width), 0.0
                        _switch(arm, first, size, epoch, state, scratch)
                        _bend(probe, scratch, epoch * arm.budgets.shape[1], margin, weight, out)
            out.margins[epoch, i] = least


@kernel
def follow_types(
    arm: Arm,
    bounds: Indices,
    types: Ints,
    start: Floats,
    key: Indices,
    scratch: Scratch,
    plan: Floats,
    use: Floats,
) -> None:
    """Add these types' `use` under the policy `key`, and write as many epochs as `plan` has."""
    mass = scratch.mass
    for i in types:
        first, size = np.uint64(bounds[i]), np.uint64(bounds[i + 1] - bounds[i])
        _place(start, first, size, mass)
        for epoch in range(len(arm.rewards)):
            for state in range(size):
                amount, pair = mass[epoch, state], np.uint64(key[epoch, first + state])
                if amount != 0.0:
                    _send(arm, epoch, first, pair, amount, mass, use)
                    if epoch < len(plan):
                        plan[epoch, pair] = amount


@kernel
def audit(
    arm: Arm,
    bounds: Indices,
    types: Ints,
    plan: Floats,
    scratch: Scratch,
    values: Floats,
    content: Bools,
) -> None:
    """At the scratch's prices: the first `values[state]`, and whose plan is a best response."""
    actions = np.uint64(arm.actions)
    for i in types:
        first, size = np.uint64(bounds[i]), np.uint64(bounds[i + 1] - bounds[i])
        _induct(arm, first, size, scratch)
        loss, scale = 0.0, 0.0
        for epoch in range(len(plan)):
            for state in range(size):
                best = scratch.values[epoch, state]
                for pair in range(state * actions, state * actions + actions):
                    amount = plan[epoch, first * actions + pair]
                    # The worth of a forbidden pair is -inf, and its amount 0.
                    loss += amount * min(best - scratch.worth[epoch, pair], 1e300)
                    scale += amount * abs(best)
        content[i] = loss <= CERTIFICATE / 1000 * scale
        for state in range(size):
            values[first + state] = scratch.values[0, state]


@kernel
def solve_definite(band: Floats, sides: Floats) -> None:
    """Solve for each row of `sides`, in place. `band[i, k]` is a definite matrix's [i, i + k].

    LAPACK's round-off would depend on the processor and on its threads.
    """
    size, width = band.shape
    for i in range(size):
        for k in range(1, min(width, size - i)):
            factor = -band[i, k] / band[i, 0]
            add_scaled(band[i + k, : width - k], factor, band[i, k:])
            for side in sides:
                side[i + k] += factor * side[i]
    for side in sides:
        for i in range(size - 1, -1, -1):
            side[i] = (side[i] - dot(side[i + 1 : i + width], band[i, 1:])) / band[i, 0]
