"""An arm laid out for the simplex, whose backward passes take eight states at a time.

A *tile* is eight states in a row. A *slot* is a pair's place when the pairs are ordered by tile,
then action, then state, so that one action of one tile fills the lanes. States of no mass fill up
the last tile.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.kernels import inline, step
from wcmdp.kernels.lanes import LANES, Lanes, aligned, gather, load, padded, same, store, where
from wcmdp.kernels.passes import Reach, signed


class Tiles(NamedTuple):
    """The transitions as *terms*: one next state and its chance for each of eight slots."""

    state_of: Indices  # [slot]
    pair_of: Indices  # [slot]
    terms: Indices  # [layer, slot / LANES + 1], where the terms of these slots begin
    next_states: Indices  # [term, lane]; empty for a dense model, whose i-th term leads to state i
    chances: Floats  # [term, lane]
    arrivals: Indices  # [layer, next + 1]; with the next two, a sparse model's transposed CSR
    sources: Indices
    source_chances: Floats


def tile(arm: Arm) -> tuple[Arm, Tiles]:
    """The arm with slots in place of its pairs, and its tiles."""
    arm = _own_layers(arm)
    width, layers, pairs = padded(arm.states), len(arm.starts), arm.states * arm.actions
    slots = width * arm.actions
    by_tile = np.arange(slots, dtype=np.uint32).reshape(-1, LANES, arm.actions)
    pair_of = by_tile.swapaxes(1, 2).ravel()
    slot_of = np.argsort(pair_of, kind="stable")[:pairs]

    def by_slot(values: Floats) -> Floats:
        result = aligned(*values.shape[:-1], slots)
        result[..., slot_of] = values
        return result

    lengths, firsts = np.zeros((2, layers, slots), dtype=np.int64)
    lengths[:, slot_of], firsts[:, slot_of] = np.diff(arm.starts), arm.starts[:, :-1]
    ends = np.append(0, np.cumsum(lengths))
    entries = np.arange(ends[-1]) + np.repeat(firsts.ravel() - ends[:-1], lengths.ravel())
    dense = aligned(len(arm.dense), slots, width)
    if len(dense):
        dense[:, slot_of, : arm.states] = arm.dense
    tiled = arm._replace(
        rewards=by_slot(arm.rewards),
        costs=by_slot(arm.costs),
        starts=_by_layer(ends, layers),
        next_states=arm.next_states[entries],
        chances=arm.chances[entries],
        dense=dense,
        dense_by_next=np.empty((0, 0, 0)),
        states=width,
    )
    terms = _dense_terms(tiled) if len(dense) else _sparse_terms(tiled, ends)
    return tiled, Tiles(pair_of // np.uint32(arm.actions), pair_of, *terms)


def _own_layers(arm: Arm) -> Arm:
    """Without the costs and transitions of other epochs, which a part of a long horizon carries."""
    kept, layer = np.unique(arm.layer, return_inverse=True)
    kept_costs, cost_layer = np.unique(arm.cost_layer, return_inverse=True)
    return arm._replace(
        costs=arm.costs[kept_costs],
        cost_layer=cost_layer.astype(np.uint32),
        layer=layer.astype(np.uint32),
        starts=arm.starts[kept],
        dense=arm.dense[kept] if len(arm.dense) else arm.dense,
    )


_Terms = tuple[Indices, Indices, Floats, Indices, Indices, Floats]


def _dense_terms(arm: Arm) -> _Terms:
    count = len(arm.every_state) + len(arm.every_state) % 2  # `_worth` takes two at a time
    rows = arm.dense.reshape(-1, LANES, arm.states)[:, :, :count].swapaxes(1, 2)
    chances = aligned(len(rows) * count, LANES)
    chances[:] = rows.reshape(-1, LANES)
    terms, none = count * np.arange(len(rows) + 1), np.empty((0, LANES), dtype=np.uint32)
    return _by_layer(terms, len(arm.dense)), none, chances, none, none.ravel(), np.empty(0)


def _sparse_terms(arm: Arm, ends: Ints) -> _Terms:
    """A slot with fewer next states than its seven neighbours has terms of no chance."""
    layers, slots, lengths = len(arm.starts), arm.rewards.shape[1], np.diff(ends)
    terms = np.append(0, np.cumsum(lengths.reshape(-1, LANES).max(axis=1)))
    row = np.repeat(np.arange(len(lengths)), lengths)
    place = (terms[row // LANES] + np.arange(len(row)) - ends[row], row % LANES)
    targets, chances = np.zeros((terms[-1], LANES), dtype=np.uint32), aligned(terms[-1], LANES)
    targets[place], chances[place] = arm.next_states, arm.chances
    arrival = (row // slots * arm.states + arm.next_states, row % slots)
    into = sparse.csr_array((arm.chances, arrival), (layers * arm.states, slots))
    arrivals, sources = _by_layer(into.indptr, layers), into.indices.astype(np.uint32)
    return _by_layer(terms, layers), targets, chances, arrivals, sources, into.data


def _by_layer(ends: Ints, layers: int) -> Indices:
    """A CSR's row pointers, with a row for each layer that also holds its end."""
    size = (len(ends) - 1) // layers
    return np.asarray(ends[size * np.arange(layers)[:, None] + np.arange(size + 1)], np.uint32)


@inline
def _worth(tiles: Tiles, terms: Indices, slot: int, ahead: Floats) -> Lanes:
    """E[ahead(next state)] after the eight slots from `slot` on."""
    row = np.uint64(slot) // np.uint64(LANES)
    first, end, total = signed(terms[row]), signed(terms[row + np.uint64(1)]), same(0.0)
    if len(tiles.next_states):
        for term in range(first * LANES, end * LANES, LANES):
            total += load(tiles.chances, term) * gather(ahead, tiles.next_states, term)
        return total
    odd = same(0.0)
    for i in range(0, end - first, 2):
        total += load(tiles.chances, (first + i) * LANES) * ahead[np.uint64(i)]
        odd += load(tiles.chances, (first + i + 1) * LANES) * ahead[np.uint64(i + 1)]
    return total + odd


@step
def sweep(
    arm: Arm,
    tiles: Tiles,
    reach: Reach,
    key: Indices,
    paid: np.bool_,
    weights: Floats,
    top: int,
    last: int,
    values: Floats,
    gain: Floats,
) -> None:
    """Backward induction from epoch `top`, over the tiles in `reach`; nothing counts after `last`.

    A slot earns its costs times `weights`, and its reward if `paid`. `values[epoch, state]` gets
    the worth of the policy `key`, or of the best one if `key` is empty, and `gain[epoch, slot]`
    each slot's advantage over it.
    """
    resources, slots = arm.budgets.shape[1], gain.shape[1]
    for epoch in range(top, -1, -1):
        terms, costs = tiles.terms[arm.layer[epoch]], arm.costs[arm.cost_layer[epoch]]
        ahead, row = values[min(epoch + 1, last)], gain[epoch]
        weight = weights[epoch * resources : (epoch + 1) * resources]
        for state in reach.states[epoch, : reach.sizes[epoch]]:
            node, first = epoch * arm.states + state, state * arm.actions
            own, keys = same(-np.inf), load(key, node) if len(key) else same(0.0)
            for action in range(arm.actions):
                slot = first + action * LANES
                worth = _worth(tiles, terms, slot, ahead) if epoch < last else same(0.0)
                if paid:
                    worth += load(arm.rewards, epoch * slots + slot)
                for j in range(resources):
                    worth += weight[j] * load(costs, j * slots + slot)
                store(row, slot, worth)
                own = where(slot - 0.5 < keys if len(key) else own < worth, worth, own)
            store(values, node, own)
            for action in range(arm.actions):
                store(row, first + action * LANES, load(row, first + action * LANES) - own)
