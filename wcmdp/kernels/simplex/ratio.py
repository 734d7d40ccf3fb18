"""The dual simplex's ratio test, with long steps.

A dual step of some length changes a variable's reduced cost to reduced + length · slope, where the
slope is its entry in the pivot row. The first variable to reach zero enters. Often that is an
action in a state that no mass passes through. It then just becomes that state's key: neither W nor
the primal solution changes, and the step goes on. Only the slopes upstream of that state need
mending, which is far less work than a pivot.

The slopes of the actions are in `work.advantage`. Those of the other variables come from the row
of W⁻¹ in `work.weights`. A *node* is epoch · states + state.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.kernels import inline
from wcmdp.kernels.lanes import LANES, load, lowest_bit, mask_bits, without_lowest
from wcmdp.kernels.passes import fill, signed
from wcmdp.kernels.simplex.basis import (
    ACTION,
    EXCESS,
    SLACK,
    Basis,
    Variable,
    Work,
    dot_slack_column,
    extra_at,
)
from wcmdp.kernels.simplex.tiles import Tiles

# As a share of the row's largest entry in W⁻¹. To divide by a smaller one would spoil the inverse.
LEAST_PIVOT = 1e-9
MAX_KEY_CHANGES = 1000  # in one step; round-off must not keep it going for ever


@inline
def choose_entering(
    arm: Arm, tiles: Tiles, basis: Basis, work: Work, last_epoch: int
) -> tuple[Variable, float]:
    """Return the variable to enter, at position -1 if there is none, and the dual step's length.

    The pivot row must be zero after `last_epoch`. Keys may change on the way.
    """
    attempts = 0
    length_so_far = 0.0  # up to the last change of key
    while True:
        entering, length = _first_to_reach_zero(arm, basis, work, last_epoch)
        # A dense model's tiles have no lists of arrivals to trace.
        if entering.kind != ACTION or len(arm.dense) or attempts == MAX_KEY_CHANGES:
            break
        state = signed(tiles.state_of[entering.position])
        if work.mass[entering.epoch, state] != 0.0:
            break
        if attempts == 0:
            _mark_split_states(tiles, basis, work, np.bool_(True))
        attempts += 1
        nodes = _trace_upstream(arm, tiles, basis, work, entering.epoch, state)
        if nodes == 0:
            break
        length_so_far = max(length, length_so_far)
        _change_key(arm, tiles, basis, work, entering, length, nodes)
    if attempts:
        _mark_split_states(tiles, basis, work, np.bool_(False))
    if entering.position < 0:
        return entering, length_so_far
    return entering, max(length, length_so_far)


@inline
def _first_to_reach_zero(
    arm: Arm, basis: Basis, work: Work, last_epoch: int
) -> tuple[Variable, float]:
    """Return the variable whose reduced cost reaches zero first, and the length at which it does.

    This is the textbook's minimum ratio test: over the slacks, the excesses, then the actions.
    """
    nearest = Variable(SLACK, 0, -1)
    length = np.inf
    rows = (last_epoch + 1) * arm.budgets.shape[1]
    for row in range(rows):
        fall = -dot_slack_column(arm, work.weights, row)
        if (fall > LEAST_PIVOT) & (basis.slack_reduced[row] < length * fall):
            nearest = Variable(SLACK, 0, row)
            length = basis.slack_reduced[row] / fall
    if not arm.plain:
        for row in range(rows):
            fall = work.weights[row]
            if (fall > LEAST_PIVOT) & (basis.excess_reduced[row] < length * fall):
                nearest = Variable(EXCESS, 0, row)
                length = basis.excess_reduced[row] / fall
    for epoch in range(last_epoch + 1):
        slopes = work.advantage[epoch]
        reduced = basis.reduced[epoch]
        for first_state in work.reach.states[epoch, : work.reach.sizes[epoch]]:
            for action in range(arm.actions):
                # Eight slots are screened at once. Few pass, and those are taken one by one.
                first_slot = first_state * arm.actions + action * LANES
                slope = load(slopes, first_slot)
                is_nearer = load(reduced, first_slot) < -length * slope
                candidates = mask_bits(is_nearer & (slope < -LEAST_PIVOT))
                while candidates:
                    slot = first_slot + lowest_bit(candidates)
                    candidates = without_lowest(candidates)
                    fall = -slopes[slot]
                    if reduced[slot] < length * fall:
                        nearest = Variable(ACTION, epoch, slot)
                        length = max(reduced[slot], 0.0) / fall
    return nearest, max(length, 0.0)


@inline
def _mark_split_states(tiles: Tiles, basis: Basis, work: Work, mark: np.bool_) -> None:
    """Set `work.is_split` to `mark` at each ACTION extra, and at the key of its state."""
    for i in range(len(basis.extras)):
        extra = extra_at(basis.extras, i)
        if extra.kind == ACTION:
            key_slot = basis.key[extra.epoch, tiles.state_of[extra.position]]
            work.is_split[extra.epoch, extra.position] = mark
            work.is_split[extra.epoch, key_slot] = mark


@inline
def _trace_upstream(
    arm: Arm, tiles: Tiles, basis: Basis, work: Work, last_epoch: int, last_state: int
) -> int:
    """List in `work.indices` the nodes whose keys lead to a state, and return how many they are.

    This is a breadth-first search, back in time from the state's own node. `work.flow` gets each
    node's chance of arriving there. It returns 0 if an extra's column passes through the state,
    since a change of key would then change W.
    """
    if work.is_split[last_epoch, basis.key[last_epoch, last_state]]:
        return 0
    work.indices[0] = last_epoch * arm.states + last_state
    work.flow[last_epoch, last_state] = 1.0
    expanded = 0
    listed = 1
    for epoch in range(last_epoch - 1, -1, -1):
        if expanded == listed:
            break
        frontier = work.indices[expanded:listed]  # the nodes of epoch + 1
        expanded = listed
        arrival_starts = tiles.arrival_starts[arm.layer[epoch]]
        chances = work.flow[epoch]
        fill(chances, 0.0)
        for node in frontier:
            next_state = np.uint64(node - (epoch + 1) * arm.states)
            for i in range(arrival_starts[next_state], arrival_starts[next_state + np.uint64(1)]):
                slot = tiles.arrival_slots[i]
                state = tiles.state_of[slot]
                if work.is_split[epoch, slot]:
                    return 0
                if basis.key[epoch, state] == slot and work.reached[epoch, state] != 0.0:
                    chance_by_node = tiles.arrival_chances[i] * work.flow.flat[node]
                    if chances[state] == 0.0 and chance_by_node > 0.0:
                        work.indices[listed] = epoch * arm.states + state
                        listed += 1
                    chances[state] += chance_by_node
    return listed


@inline
def _change_key(
    arm: Arm, tiles: Tiles, basis: Basis, work: Work, new_key: Variable, length: float, nodes: int
) -> None:
    """Make an action its state's key, and mend the slopes at the `nodes` that were traced.

    The value of each node changes by the new key's slope times the node's chance of arriving. That
    is taken from the slopes of its own actions, and added to those of the actions that lead to it.
    The reduced costs move the other way, so that they stay as they are at this `length`.
    """
    epoch = new_key.epoch
    key_state = tiles.state_of[new_key.position]
    old_slot = basis.key[epoch, key_state]
    key_slope = work.advantage[epoch, new_key.position]
    basis.reduced[epoch, old_slot] = 0.0
    work.advantage[epoch, old_slot] = 0.0
    basis.reduced[epoch, new_key.position] = np.inf
    basis.key[epoch, key_state] = new_key.position

    for node in work.indices[:nodes]:
        if node < epoch * arm.states:  # the list goes back epoch by epoch
            epoch -= 1
        state = np.uint64(node - epoch * arm.states)
        value_change = key_slope * work.flow.flat[node]
        lane = state % np.uint64(LANES)
        first_slot = signed(state - lane) * arm.actions
        for action in range(arm.actions):
            slot = np.uint64(first_slot + action * LANES) + lane
            work.advantage[epoch, slot] -= value_change
            basis.reduced[epoch, slot] += length * value_change
        if epoch > 0:
            arrival_starts = tiles.arrival_starts[arm.layer[epoch - 1]]
            slopes = work.advantage[epoch - 1]
            reduced = basis.reduced[epoch - 1]
            for i in range(arrival_starts[state], arrival_starts[state + np.uint64(1)]):
                source = tiles.arrival_slots[i]
                slopes[source] += value_change * tiles.arrival_chances[i]
                reduced[source] -= length * value_change * tiles.arrival_chances[i]
