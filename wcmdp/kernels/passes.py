"""Forward and backward passes over one arm's MDP, and the vector operations that they are made of.

A deterministic policy is `key[epoch, state]`, the pair that it takes there. Vectors over the budget
rows are flat: the row of (epoch, resource) is epoch · resources + resource.

Indices in the inner loops are unsigned, so that Numba leaves out its test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wcmdp import limits
from wcmdp.arm import Arm, Rules
from wcmdp.arrays import Floats, Indices
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.lanes import LANES, load, lowest_bit, mask_bits, store, without_lowest

WORD = 64  # the bits of a uint64, and so the entries that one `nonzero_bits` covers

ceiling = inline(limits.ceiling)
fits = inline(limits.fits)


class Reach(NamedTuple):
    """The states that a backward pass visits: `states[epoch, : sizes[epoch]]`."""

    states: Indices  # [epoch, place in the list]
    sizes: Indices  # [epoch]


def everywhere(arm: Arm) -> Reach:
    """Return the reach that has every state in every epoch."""
    epochs = len(arm.rewards)
    states = np.tile(arm.every_state, (epochs, 1))
    return Reach(states, np.full(epochs, arm.states, dtype=np.uint32))


@inline
def signed(index: int | np.integer) -> int:
    """Return an index as int64.

    Numba would compile a callee again for each integer type, and for each literal.
    """
    return np.int64(index)  # type: ignore[return-value]


@inline
def rules_of(rules: Rules, replica: int) -> Rules:
    """Return the rules with one replica's limits. Kernels cannot call the method that does so."""
    limits = rules.replica_limits[replica] if len(rules.replica_limits) else rules.limits
    return Rules(rules.allowed, rules.costs, limits, rules.exact, rules.snap, rules.replica_limits)


@inline
def next_row(arm: Arm, row: int) -> int:
    """Return the budget row that this row's unspent budget is carried to, or -1 if it is lost."""
    resources = len(arm.carried)
    later_row = row + resources
    carries = not arm.plain and later_row < arm.budgets.size and arm.carried[row % resources]
    return later_row if carries else -1


@inline
def fill(values: Floats, value: float) -> None:
    """Set every entry of an array to one value."""
    for i in range(values.size):
        values.flat[i] = value


@inline
def copy(source: NDArray[np.generic], target: NDArray[np.generic]) -> None:
    """Copy all of `source` to the start of `target`, both read as flat."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inline
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    """Add `factor` × `source` to the vector `target`."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@inline
def add_row(target: Floats, factor: float, source: Floats) -> None:
    """Do what `add_scaled` does, but faster, for contiguous vectors."""
    width = len(target)
    if width < LANES:
        for i in range(width):
            target[i] += factor * source[i]
        return
    # The last lanes may overlap the ones before, so they are read before those are written.
    tail = width - LANES
    old_tail = load(target, tail)
    for i in range(0, tail, LANES):
        store(target, i, load(target, i) + factor * load(source, i))
    store(target, tail, old_tail + factor * load(source, tail))


@inline
def dot(left: Floats, right: Floats) -> float:
    """Return the dot product over the length of `left`, summed in order."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inline
def nonzero_bits(values: NDArray[np.generic], first: int) -> np.uint64:
    """Return a word whose bit i says whether `values.flat[first + i]` is not zero."""
    word = np.uint64(0)
    size = min(WORD, values.size - first)
    if values.size < LANES:
        for i in range(size):
            word |= np.uint64(values.flat[i] != 0) << np.uint64(i)
        return word
    left_over = size % LANES
    for i in range(0, size - left_over, LANES):
        word |= mask_bits(load(values, first + i) != 0.0) << np.uint64(i)
    if left_over:  # the last load starts earlier, and the lanes seen before are dropped
        nonzero = mask_bits(load(values, first + size - LANES) != 0.0)
        word |= (nonzero >> np.uint64(LANES - left_over)) << np.uint64(size - left_over)
    return word


@inline
def list_nonzero(values: Floats, indices: Indices) -> int:
    """Write the indices of the non-zero values to `indices`, and return their number."""
    count = np.uint64(0)
    for first in range(0, len(values), WORD):
        remaining = nonzero_bits(values, first)
        while remaining:
            indices[count] = first + lowest_bit(remaining)
            remaining = without_lowest(remaining)
            count += np.uint64(1)
    return signed(count)


@inline
def add_rows(
    target: Floats, matrix: Floats, items: Indices, rows: Indices, weights: Floats
) -> None:
    """Add `weights[i]` × `matrix[rows[i]]` to `target`, for each i in `items`.

    The rows go four at a time, so that `target` is loaded and stored a quarter as often.
    """
    width = len(target)
    tail = width - LANES
    in_fours = len(items) - len(items) % 4 if width >= LANES else 0
    for k in range(0, in_fours, 4):
        weight_a = weights[items[k]]
        weight_b = weights[items[k + 1]]
        weight_c = weights[items[k + 2]]
        weight_d = weights[items[k + 3]]
        row_a = matrix[rows[items[k]]]
        row_b = matrix[rows[items[k + 1]]]
        row_c = matrix[rows[items[k + 2]]]
        row_d = matrix[rows[items[k + 3]]]
        old_tail = load(target, tail)  # as in `add_row`
        for first in range(0, width, LANES):
            i = min(first, tail)
            sum_ab = weight_a * load(row_a, i) + weight_b * load(row_b, i)
            sum_cd = weight_c * load(row_c, i) + weight_d * load(row_d, i)
            old = load(target, i) if i < tail else old_tail
            store(target, i, old + (sum_ab + sum_cd))
    for k in range(in_fours, len(items)):
        add_row(target, weights[items[k]], matrix[rows[items[k]]])


@inline
def take_pair(arm: Arm, epoch: int, pair: int, amount: float, mass: Floats, use: Floats) -> None:
    """Let an amount of mass take a pair.

    Its costs are added to `use[budget row]`, and its arrivals to `mass[epoch + 1, state]`.
    """
    epochs, resources = arm.budgets.shape
    for resource in range(resources):
        cost = arm.costs[arm.cost_layer[epoch], resource, pair]
        use[epoch * resources + resource] += amount * cost
    if epoch + 1 == epochs:
        return
    layer = arm.layer[epoch]
    next_mass = mass[epoch + 1]
    if len(arm.dense):
        add_row(next_mass, amount, arm.dense[layer, pair])
    else:
        starts = arm.starts[layer]
        for i in range(starts[pair], starts[pair + 1]):
            next_mass[arm.next_states[i]] += amount * arm.chances[i]


@step
def forward_pass(
    arm: Arm, key: Indices, first: int, mass: Floats, use: Floats, scratch: Indices
) -> None:
    """Move `mass[epoch, state]` forward from epoch `first` on, under the policy `key`.

    Arrivals are added to the mass that is there already, and costs to `use[budget row]`.
    """
    resources = arm.budgets.shape[1]
    for epoch in range(first, len(mass)):
        shares = mass[epoch]
        pairs = key[epoch]
        layer = arm.layer[epoch]
        occupied = arm.every_state
        if epoch == first or not len(arm.dense):  # dense transitions soon fill most states
            occupied = scratch[: list_nonzero(shares, scratch)]
        for resource in range(resources):
            costs = arm.costs[arm.cost_layer[epoch], resource]
            spent = 0.0
            for state in occupied:
                spent += shares[state] * costs[pairs[state]]
            use[epoch * resources + resource] += spent
        if epoch + 1 == len(mass):
            break
        next_mass = mass[epoch + 1]
        if len(arm.dense):
            add_rows(next_mass, arm.dense[layer], occupied, pairs, shares)
            continue
        starts = arm.starts[layer]
        for state in occupied:
            pair = pairs[state]
            for i in range(starts[pair], starts[pair + np.uint32(1)]):
                next_mass[arm.next_states[i]] += shares[state] * arm.chances[i]


@inline
def expected_next(arm: Arm, epoch: int, pair: int, values: Floats) -> float:
    """Return the expectation of `values[next state]` after a pair."""
    starts = arm.starts[arm.layer[epoch]]
    total = 0.0
    for i in range(starts[pair], starts[pair + 1]):
        total += arm.chances[i] * values[arm.next_states[i]]
    return total


@step
def add_expected_next(
    arm: Arm, epoch: int, states: Indices, next_values: Floats, q_values: Floats
) -> None:
    """Add the expectation of `next_values[next state]` to `q_values[pair]`.

    A sparse model does so for the pairs of `states` alone, and a dense one for all.
    """
    layer = arm.layer[epoch]
    if len(arm.dense):
        add_rows(q_values, arm.dense_by_next[layer], arm.every_state, arm.every_state, next_values)
        return
    starts = arm.starts[layer]
    actions = np.uint64(arm.actions)
    for state in states:
        for pair in range(state * actions, state * actions + actions):
            total = 0.0
            for i in range(starts[pair], starts[pair + np.uint64(1)]):
                total += arm.chances[i] * next_values[arm.next_states[i]]
            q_values[pair] += total


@kernel
def best_response(
    arm: Arm, rewards: Floats, prices: Floats, reach: Reach, values: Floats, reduced: Floats
) -> None:
    """Solve by backward induction the MDP of an arm that buys resources at `prices[budget row]`.

    It fills `values[epoch, state]`, and `reduced[epoch, pair]` with what a pair loses against the
    best of its state. With the prices, these are a feasible dual solution of the relaxation.
    """
    actions = np.uint64(arm.actions)
    resources = arm.budgets.shape[1]
    for epoch in range(len(rewards) - 1, -1, -1):
        states = reach.states[epoch, : reach.sizes[epoch]]
        q_values = reduced[epoch]  # they become the reduced costs, in place
        copy(rewards[epoch], q_values)
        for resource in range(resources):
            price = prices[epoch * resources + resource]
            if price != 0.0:
                add_scaled(q_values, -price, arm.costs[arm.cost_layer[epoch], resource])
        if epoch + 1 < len(rewards):
            add_expected_next(arm, epoch, states, values[epoch + 1], q_values)
        for state in states:
            best = -np.inf
            for pair in range(state * actions, state * actions + actions):
                best = max(best, q_values[pair])
            values[epoch, state] = best
            for pair in range(state * actions, state * actions + actions):
                q_values[pair] = best - q_values[pair]


@step
def mark_reachable(arm: Arm, marks: Floats, scratch: Indices) -> None:
    """Set `marks[epoch, state]` to 1 wherever allowed actions can lead from a non-zero mark."""
    actions = np.uint64(arm.actions)
    for epoch in range(len(marks) - 1):
        next_marks = marks[epoch + 1]
        if len(arm.dense):  # looking would cost more than it saves
            fill(next_marks[: arm.states], 1.0)
            continue
        starts = arm.starts[arm.layer[epoch]]
        for state in scratch[: list_nonzero(marks[epoch], scratch)]:
            for pair in range(state * actions, state * actions + actions):
                if arm.rewards[epoch, pair] > -np.inf:
                    for i in range(starts[pair], starts[pair + np.uint64(1)]):
                        next_marks[arm.next_states[i]] = 1.0
