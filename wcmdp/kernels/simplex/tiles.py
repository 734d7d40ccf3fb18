"""An arm laid out for the simplex, whose backward passes take eight states at a time.

A *tile* is eight states in a row. A *slot* is a pair's place when the pairs are ordered by tile,
then action, then state, so that one action of one tile fills the lanes of a vector. Such eight
slots are a *slice*. States of no mass fill up the last tile.

The transitions of a slice are a sum of *terms*. A term holds one next state and its chance for each
of the eight slots, in the cheapest of three forms:

- in a dense model, the i-th term leads from all lanes to state i;
- where states move by a few fixed distances, as ages and counts do, a term is a *diagonal*: it
  leads to eight states in a row, which one load fetches;
- otherwise each lane has a next state of its own, which is the sliced ELLPACK form.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.kernels import inline, step
from wcmdp.kernels.lanes import LANES, Lanes, aligned, broadcast, gather, load, padded, store, where
from wcmdp.kernels.passes import Reach, signed

DIAGONALS_A_GATHER = 3  # about so many loads of a diagonal take the time of eight single ones


class Tiles(NamedTuple):
    """What each slot stands for, and the transitions from and to the slots."""

    state_of: Indices  # [slot]
    pair_of: Indices  # [slot]
    term_starts: Indices  # [layer, slice + 1], where the terms of each slice begin
    diagonals: Ints  # [term], the next state of lane 0, from −7 on; empty in the other forms
    next_states: Indices  # [term, lane] in the ELLPACK form; empty in the others
    chances: Floats  # [term, lane]
    # The moves into each state, in CSR form; empty for a dense model.
    arrival_starts: Indices  # [layer, next state + 1]
    arrival_slots: Indices  # [move], the slot that it comes from
    arrival_chances: Floats  # [move]


class TiledArm(NamedTuple):
    """An arm as the simplex takes it."""

    arm: Arm  # with slots in place of its pairs
    tiles: Tiles


def tile(arm: Arm) -> TiledArm:
    """Lay an arm out in tiles."""
    arm = _without_unused_layers(arm)
    layers = len(arm.starts)
    padded_states = padded(arm.states)
    slots = padded_states * arm.actions
    pairs_by_tile = np.arange(slots, dtype=np.uint32).reshape(-1, LANES, arm.actions)
    pair_of = pairs_by_tile.swapaxes(1, 2).ravel()
    slot_of = np.argsort(pair_of, kind="stable")[: arm.states * arm.actions]

    # The rows of the CSR form go into the order of the slots. Those of the padding are empty.
    row_lengths = np.zeros((layers, slots), dtype=np.int64)
    row_lengths[:, slot_of] = np.diff(arm.starts)
    old_starts = np.zeros((layers, slots), dtype=np.int64)
    old_starts[:, slot_of] = arm.starts[:, :-1]
    row_starts = np.append(0, np.cumsum(row_lengths))
    shifts = np.repeat(old_starts.ravel() - row_starts[:-1], row_lengths.ravel())
    old_entries = np.arange(row_starts[-1]) + shifts

    dense = aligned(len(arm.dense), slots, padded_states)
    if len(dense):
        dense[:, slot_of, : arm.states] = arm.dense
    tiled = arm._replace(
        rewards=_by_slot(arm.rewards, slot_of, slots),
        costs=_by_slot(arm.costs, slot_of, slots),
        starts=_by_layer(row_starts, layers),
        next_states=arm.next_states[old_entries],
        chances=arm.chances[old_entries],
        dense=dense,
        dense_by_next=np.empty((0, 0, 0)),
        states=padded_states,
    )
    if len(dense):
        return TiledArm(tiled, _dense_tiles(tiled, pair_of))
    return TiledArm(tiled, _sparse_tiles(tiled, pair_of, row_starts))


def _without_unused_layers(arm: Arm) -> Arm:
    """Drop the costs and transitions of other epochs, which a part of a long horizon still has."""
    used_layers, layer = np.unique(arm.layer, return_inverse=True)
    used_cost_layers, cost_layer = np.unique(arm.cost_layer, return_inverse=True)
    return arm._replace(
        costs=arm.costs[used_cost_layers],
        cost_layer=cost_layer.astype(np.uint32),
        layer=layer.astype(np.uint32),
        starts=arm.starts[used_layers],
        dense=arm.dense[used_layers] if len(arm.dense) else arm.dense,
    )


def _by_slot(values: Floats, slot_of: Ints, slots: int) -> Floats:
    """Return `values[..., pair]` as [..., slot], with zeros in the padding."""
    result = aligned(*values.shape[:-1], slots)
    result[..., slot_of] = values
    return result


def _by_layer(row_starts: Ints, layers: int) -> Indices:
    """Cut the row pointers of stacked CSR matrices into [layer, row + 1]."""
    rows = (len(row_starts) - 1) // layers
    first_rows = rows * np.arange(layers)
    return np.asarray(row_starts[first_rows[:, None] + np.arange(rows + 1)], np.uint32)


def _dense_tiles(tiled: Arm, pair_of: Indices) -> Tiles:
    """Give every slice a term for each next state."""
    true_states = len(tiled.every_state)
    terms_per_slice = true_states + true_states % 2  # `_expected_next` takes two at a time
    by_slice = tiled.dense.reshape(-1, LANES, tiled.states)  # [slice, lane, next state]
    slices = len(by_slice)
    chances = aligned(slices * terms_per_slice, LANES)
    chances[:] = by_slice[:, :, :terms_per_slice].swapaxes(1, 2).reshape(-1, LANES)
    return Tiles(
        state_of=pair_of // np.uint32(tiled.actions),
        pair_of=pair_of,
        term_starts=_by_layer(terms_per_slice * np.arange(slices + 1), len(tiled.dense)),
        diagonals=np.empty(0, dtype=np.int64),
        next_states=np.empty((0, LANES), dtype=np.uint32),
        chances=chances,
        arrival_starts=np.empty((0, 0), dtype=np.uint32),
        arrival_slots=np.empty(0, dtype=np.uint32),
        arrival_chances=np.empty(0),
    )


def _sparse_tiles(tiled: Arm, pair_of: Indices, row_starts: Ints) -> Tiles:
    """Deal each slot's next states out to its slice's terms. The lanes left over have no chance.

    `row_starts` are the CSR row pointers of all layers, whose row is layer · slots + slot.
    """
    layers = len(tiled.starts)
    slots = tiled.rewards.shape[1]
    row_lengths = np.diff(row_starts)
    row = np.repeat(np.arange(len(row_lengths)), row_lengths)  # of each move
    slice_index, lane = np.divmod(row, LANES)
    terms_per_slice = row_lengths.reshape(-1, LANES).max(axis=1)

    # Number the diagonals by slice, and then by where they lead.
    width = tiled.states + LANES
    places = slice_index * width + (tiled.next_states + LANES - lane)
    used_places, term = np.unique(places, return_inverse=True)
    if len(used_places) <= DIAGONALS_A_GATHER * terms_per_slice.sum():
        term_starts = np.searchsorted(used_places, width * np.arange(len(terms_per_slice) + 1))
        diagonals = used_places % width - LANES
        next_states = np.empty((0, LANES), dtype=np.uint32)
    else:
        term_starts = np.append(0, np.cumsum(terms_per_slice))
        place_in_row = np.arange(len(row)) - row_starts[row]
        term = term_starts[slice_index] + place_in_row
        diagonals = np.empty(0, dtype=np.int64)
        next_states = np.zeros((term_starts[-1], LANES), dtype=np.uint32)
        next_states[term, lane] = tiled.next_states
    chances = aligned(term_starts[-1], LANES)
    np.add.at(chances, (term, lane), tiled.chances)

    layer, slot = np.divmod(row, slots)
    destination = layer * tiled.states + tiled.next_states
    shape = (layers * tiled.states, slots)
    arrivals = sparse.csr_array((tiled.chances, (destination, slot)), shape)
    return Tiles(
        state_of=pair_of // np.uint32(tiled.actions),
        pair_of=pair_of,
        term_starts=_by_layer(term_starts, layers),
        diagonals=diagonals,
        next_states=next_states,
        chances=chances,
        arrival_starts=_by_layer(arrivals.indptr, layers),
        arrival_slots=arrivals.indices.astype(np.uint32),
        arrival_chances=arrivals.data,
    )


@inline
def _expected_next(tiles: Tiles, term_starts: Indices, slot: int, next_values: Floats) -> Lanes:
    """Return the expectation of `next_values[next state]` after the slice that begins at `slot`."""
    slice_index = np.uint64(slot) // np.uint64(LANES)
    first = signed(term_starts[slice_index])
    end = signed(term_starts[slice_index + np.uint64(1)])
    total = broadcast(0.0)
    if len(tiles.diagonals):
        # A lane with no chance may read past either end of the values, into the rows beside them.
        for term in range(first, end):
            reached = load(next_values, tiles.diagonals[np.uint64(term)])
            total += load(tiles.chances, term * LANES) * reached
        return total
    if len(tiles.next_states):
        for i in range(first * LANES, end * LANES, LANES):
            total += load(tiles.chances, i) * gather(next_values, tiles.next_states, i)
        return total
    # Even and odd states have a sum each, so that one addition need not wait for the other.
    odd_total = broadcast(0.0)
    for state in range(0, end - first, 2):
        term = first + state
        total += load(tiles.chances, term * LANES) * next_values[np.uint64(state)]
        odd_total += load(tiles.chances, (term + 1) * LANES) * next_values[np.uint64(state + 1)]
    return total + odd_total


@step
def backward_pass(
    arm: Arm,
    tiles: Tiles,
    reach: Reach,
    key: Indices,
    with_rewards: np.bool_,
    weights: Floats,
    from_epoch: int,
    last_epoch: int,
    values: Floats,
    advantage: Floats,
) -> None:
    """Evaluate the policy `key`, or the best one if `key` is empty, by backward induction.

    A slot earns its costs times `weights[budget row]`, and its reward too if `with_rewards`. That
    flag is NumPy's, since Numba would compile this once for each literal.

    The pass goes from `from_epoch` down to 0, over the tiles in `reach`. Nothing counts after
    `last_epoch`; if that is later than `from_epoch`, the caller supplies its values. It fills
    `values[epoch, state]`, and `advantage[epoch, slot]` with a slot's Q-value less that value.
    """
    resources = arm.budgets.shape[1]
    slots = advantage.shape[1]
    for epoch in range(from_epoch, -1, -1):
        term_starts = tiles.term_starts[arm.layer[epoch]]
        costs = arm.costs[arm.cost_layer[epoch]]
        cost_weights = weights[epoch * resources : (epoch + 1) * resources]
        next_values = values[min(epoch + 1, last_epoch)]
        q_values = advantage[epoch]  # they become the advantages, in place
        for first_state in reach.states[epoch, : reach.sizes[epoch]]:
            node = epoch * arm.states + first_state
            first_slot = first_state * arm.actions
            value = broadcast(-np.inf)
            for action in range(arm.actions):
                slot = first_slot + action * LANES
                if epoch < last_epoch:
                    q_value = _expected_next(tiles, term_starts, slot, next_values)
                else:
                    q_value = broadcast(0.0)
                if with_rewards:
                    q_value += load(arm.rewards, epoch * slots + slot)
                for resource in range(resources):
                    weight = cost_weights[np.uint64(resource)]
                    if weight != 0.0:
                        q_value += weight * load(costs, resource * slots + slot)
                store(q_values, slot, q_value)
                value = where(value < q_value, q_value, value)
            if len(key):
                value = gather(q_values, key, node)
            store(values, node, value)
            for action in range(arm.actions):
                slot = first_slot + action * LANES
                store(q_values, slot, load(q_values, slot) - value)
