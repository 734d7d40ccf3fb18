"""Forward and backward passes over one arm's MDP.

A policy is `key[epoch, state]`, the pair that it takes there. Vectors over the budget rows are
flat: the row of (epoch, resource) is epoch · resources + resource.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wcmdp import limits
from wcmdp.arm import Arm, Rules
from wcmdp.arrays import Floats, Indices
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.lanes import LANES, bits, load, lowest_bit, store, without_lowest

WORD = 64
ceiling, fits = inline(limits.ceiling), inline(limits.fits)


class Reach(NamedTuple):
    """The states that a backward pass visits: `states[epoch, : sizes[epoch]]`."""

    states: Indices
    sizes: Indices


def everywhere(arm: Arm) -> Reach:
    epochs = len(arm.rewards)
    states = np.tile(arm.every_state, (epochs, 1))
    return Reach(states, np.full(epochs, arm.states, dtype=np.uint32))


@inline
def signed(index: Any) -> int:
    """An index as int64. Numba compiles a callee again for each integer type, and each literal."""
    return np.int64(index)  # type: ignore[return-value]


@inline
def rules_of(rules: Rules, replica: int) -> Rules:
    """`Rules.of`, for kernels."""
    limits = rules.each[replica] if len(rules.each) else rules.limits
    return Rules(rules.allowed, rules.costs, limits, rules.exact, rules.snap, rules.each)


@inline
def next_row(arm: Arm, row: int) -> int:
    """The budget row that gets what this one leaves, or -1."""
    resources = len(arm.carried)
    kept = not arm.plain and row + resources < arm.budgets.size and arm.carried[row % resources]
    return row + resources if kept else -1


@inline
def fill(values: Floats, value: float) -> None:
    for i in range(values.size):
        values.flat[i] = value


@inline
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inline
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inline
def add_row(target: Floats, factor: float, source: Floats) -> None:
    """`add_scaled` for contiguous rows, on which it is faster."""
    width = len(target)
    if width < LANES:
        for i in range(width):
            target[i] += factor * source[i]
        return
    last = load(target, width - LANES)  # these lanes may overlap the ones before
    for i in range(0, width - LANES, LANES):
        store(target, i, load(target, i) + factor * load(source, i))
    store(target, width - LANES, last + factor * load(source, width - LANES))


@inline
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inline
def nonzero_bits(values: NDArray[Any], first: int) -> np.uint64:
    """Which of `values.flat[first : first + WORD]` are not zero, from the lowest bit up."""
    found, size = np.uint64(0), min(WORD, values.size - first)
    if values.size < LANES:
        for i in range(size):
            found |= np.uint64(values.flat[i] != 0) << np.uint64(i)
        return found
    for i in range(0, size, LANES):
        back = max(first + i + LANES - values.size, 0)  # the last lanes overlap the ones before
        found |= bits(load(values, first + i - back) != 0.0) >> np.uint64(back) << np.uint64(i)
    return found


@inline
def list_nonzero(values: Floats, indices: Indices) -> int:
    """Write the indices of the non-zeros, and return their number."""
    size = np.uint64(0)
    for first in range(0, len(values), WORD):
        found = nonzero_bits(values, first)
        while found:
            indices[size] = first + lowest_bit(found)
            found, size = without_lowest(found), size + np.uint64(1)
    return signed(size)


@inline
def add_rows(
    target: Floats, matrix: Floats, items: Indices, rows: Indices, weights: Floats
) -> None:
    """target += Σ_i weights[i] · matrix[rows[i]] over `items`, four at a time for speed."""
    whole, width = len(items) - len(items) % 4, len(target)
    if width < LANES:
        whole = 0
    for k in range(0, whole, 4):
        a, b, c, d = items[k], items[k + 1], items[k + 2], items[k + 3]
        wa, wb, wc, wd = weights[a], weights[b], weights[c], weights[d]
        ra, rb, rc, rd = matrix[rows[a]], matrix[rows[b]], matrix[rows[c]], matrix[rows[d]]
        last = load(target, width - LANES)  # these lanes may overlap the ones before
        for first in range(0, width, LANES):
            i = min(first, width - LANES)
            more = (wa * load(ra, i) + wb * load(rb, i)) + (wc * load(rc, i) + wd * load(rd, i))
            store(target, i, (load(target, i) if i < width - LANES else last) + more)
    for k in range(whole, len(items)):
        add_row(target, weights[items[k]], matrix[rows[items[k]]])


@inline
def send(arm: Arm, epoch: int, pair: int, amount: float, mass: Floats, use: Floats) -> None:
    """Let `amount` take `pair`: add its costs to `use`, and its arrivals to the next `mass`."""
    epochs, resources = arm.budgets.shape
    for j in range(resources):
        use[epoch * resources + j] += amount * arm.costs[arm.cost_layer[epoch], j, pair]
    if epoch + 1 == epochs:
        return
    layer, ahead = arm.layer[epoch], mass[epoch + 1]
    if len(arm.dense):
        add_row(ahead, amount, arm.dense[layer, pair])
    else:
        starts = arm.starts[layer]
        for i in range(starts[pair], starts[pair + 1]):
            ahead[arm.next_states[i]] += amount * arm.chances[i]


@step
def follow(arm: Arm, key: Indices, first: int, mass: Floats, use: Floats, scratch: Indices) -> None:
    """Move `mass[epoch, state]` forward under a policy, adding up its `use` of resources."""
    resources = arm.budgets.shape[1]
    for epoch in range(first, len(mass)):
        here, pairs, layer = mass[epoch], key[epoch], arm.layer[epoch]
        occupied = arm.every_state
        if epoch == first or not len(arm.dense):
            occupied = scratch[: list_nonzero(here, scratch)]
        for j in range(resources):
            costs, total = arm.costs[arm.cost_layer[epoch], j], 0.0
            for state in occupied:
                total += here[state] * costs[pairs[state]]
            use[epoch * resources + j] += total
        if epoch + 1 == len(mass):
            break
        ahead, starts = mass[epoch + 1], arm.starts[layer]
        if len(arm.dense):
            add_rows(ahead, arm.dense[layer], occupied, pairs, here)
            continue
        for state in occupied:
            for i in range(starts[pairs[state]], starts[pairs[state] + np.uint32(1)]):
                ahead[arm.next_states[i]] += here[state] * arm.chances[i]


@inline
def expected(arm: Arm, epoch: int, pair: int, value: Floats) -> float:
    """E[value(next state)] after a pair."""
    starts, total = arm.starts[arm.layer[epoch]], 0.0
    for i in range(starts[pair], starts[pair + 1]):
        total += arm.chances[i] * value[arm.next_states[i]]
    return total


@step
def add_future(arm: Arm, epoch: int, states: Indices, value: Floats, gain: Floats) -> None:
    """gain[pair] += E[value(next state)], at least for the pairs of `states`."""
    layer = arm.layer[epoch]
    if len(arm.dense):
        add_rows(gain, arm.dense_by_next[layer], arm.every_state, arm.every_state, value)
        return
    starts, actions = arm.starts[layer], np.uint64(arm.actions)
    for state in states:
        for pair in range(state * actions, state * actions + actions):
            total = 0.0
            for i in range(starts[pair], starts[pair + np.uint64(1)]):
                total += arm.chances[i] * value[arm.next_states[i]]
            gain[pair] += total


@kernel
def best_response(
    arm: Arm, rewards: Floats, prices: Floats, reach: Reach, values: Floats, reduced: Floats
) -> None:
    """Backward induction for an arm that buys resources at `prices`.

    It fills `values[epoch, state]` and `reduced[epoch, pair]`, what a pair loses against the best
    of its state. With the prices, these are a feasible dual solution of the relaxation.
    """
    actions, resources = np.uint64(arm.actions), arm.budgets.shape[1]
    for epoch in range(len(rewards) - 1, -1, -1):
        states, row = reach.states[epoch, : reach.sizes[epoch]], reduced[epoch]
        copy(rewards[epoch], row)
        for j in range(resources):
            if prices[epoch * resources + j] != 0.0:
                add_scaled(row, -prices[epoch * resources + j], arm.costs[arm.cost_layer[epoch], j])
        if epoch + 1 < len(rewards):
            add_future(arm, epoch, states, values[epoch + 1], row)
        for state in states:
            best = -np.inf
            for pair in range(state * actions, state * actions + actions):
                best = max(best, row[pair])
            values[epoch, state] = best
            for pair in range(state * actions, state * actions + actions):
                row[pair] = best - row[pair]


@step
def spread(arm: Arm, marks: Floats, scratch: Indices) -> None:
    """Mark the states that any allowed actions lead to from the non-zero `marks[epoch, state]`."""
    actions = np.uint64(arm.actions)
    for epoch in range(len(marks) - 1):
        starts, ahead = arm.starts[arm.layer[epoch]], marks[epoch + 1]
        if len(arm.dense):  # looking would cost more than it saves
            fill(ahead[: arm.states], 1.0)
            continue
        for source in scratch[: list_nonzero(marks[epoch], scratch)]:
            for pair in range(source * actions, source * actions + actions):
                if arm.rewards[epoch, pair] > -np.inf:
                    for i in range(starts[pair], starts[pair + np.uint64(1)]):
                        ahead[arm.next_states[i]] = 1.0
