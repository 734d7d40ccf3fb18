"""The dual simplex's ratio test, with long steps.

Along the pivot row, a variable's reduced cost is reduced + distance · gain, and the first to reach
zero enters. Often that is an action in a state that no mass passes through. It then just becomes
that state's key: neither W nor the primal solution changes, and the step goes on. Only the gains
upstream of that state need mending, which is far less work than a pivot.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.kernels import inline, step
from wcmdp.kernels.lanes import LANES, bits, load, lowest_bit, without_lowest
from wcmdp.kernels.passes import fill, signed
from wcmdp.kernels.simplex.basis import ACTION, EXCESS, SLACK, Basis, Work, slack_gain
from wcmdp.kernels.simplex.tiles import Tiles

PIVOT = 1e-9  # the smallest pivot, as a share of the row's largest entry in W⁻¹
FLIPS = 1000  # in one step; round-off must not keep it going for ever


@inline
def _nearest(arm: Arm, basis: Basis, work: Work, last: int) -> tuple[int, int, int, float]:
    """The variable whose reduced cost reaches zero first, and that distance."""
    kind, when, index, distance = SLACK, 0, -1, np.inf
    for k in range(len(work.amounts)):
        fall = -slack_gain(arm, work.row, k)
        if (fall > PIVOT) & (basis.slack_reduced[k] < distance * fall):
            index, distance = k, basis.slack_reduced[k] / fall
    for k in range(0 if arm.plain else len(work.amounts)):
        if (work.row[k] > PIVOT) & (basis.excess_reduced[k] < distance * work.row[k]):
            kind, index, distance = EXCESS, k, basis.excess_reduced[k] / work.row[k]
    for epoch in range(last + 1):
        gain, reduced = work.gain[epoch], basis.reduced[epoch]
        for state in work.reach.states[epoch, : work.reach.sizes[epoch]]:
            for action in range(arm.actions):
                first = state * arm.actions + action * LANES
                slope = load(gain, first)
                nearer = bits((load(reduced, first) < -distance * slope) & (slope < -PIVOT))
                while nearer:
                    slot = first + lowest_bit(nearer)
                    nearer = without_lowest(nearer)
                    if reduced[slot] < distance * -gain[slot]:
                        kind, when, index = ACTION, epoch, slot
                        distance = max(reduced[slot], 0.0) / -gain[slot]
    return kind, when, index, max(distance, 0.0)


@inline
def _trace(arm: Arm, tiles: Tiles, basis: Basis, work: Work, epoch: int, state: int) -> int:
    """List in `work.trail` the nodes whose keys lead to a state, and return how many they are.

    A node is epoch · states + state, and `work.flow` gets its chance of arriving. Returns 0 if an
    extra's column passes through the state.
    """
    if work.split[epoch, basis.key[epoch, state]]:
        return 0
    work.trail[0], work.flow[epoch, state] = epoch * arm.states + state, 1.0
    done, size = 0, 1
    for t in range(epoch - 1, -1, -1):
        if done == size:
            break
        arrivals, chance, end = tiles.arrivals[arm.layer[t]], work.flow[t], size
        fill(chance, 0.0)
        for node in work.trail[done:end]:
            target = np.uint64(node - (t + 1) * arm.states)
            for i in range(arrivals[target], arrivals[target + np.uint64(1)]):
                slot = tiles.sources[i]
                source = tiles.state_of[slot]
                if work.split[t, slot]:
                    return 0
                if basis.key[t, source] == slot and work.reached[t, source] != 0.0:
                    more = tiles.source_chances[i] * work.flow.flat[node]
                    if chance[source] == 0.0 and more > 0.0:
                        work.trail[size], size = t * arm.states + source, size + 1
                    chance[source] += more
        done = end
    return size


@inline
def _flip(
    arm: Arm, tiles: Tiles, basis: Basis, work: Work, t: int, slot: int, at: float, nodes: int
) -> None:
    """Make `slot` its state's key in epoch t, at distance `at`, and mend the traced `nodes`."""
    state, rise = tiles.state_of[slot], work.gain[t, slot]
    basis.reduced[t, basis.key[t, state]], work.gain[t, basis.key[t, state]] = 0.0, 0.0
    basis.reduced[t, slot], basis.key[t, state] = np.inf, slot
    for node in work.trail[:nodes]:
        t -= node < t * arm.states  # the trail goes back epoch by epoch
        here, change = np.uint64(node - t * arm.states), rise * work.flow.flat[node]
        lane = here % np.uint64(LANES)
        for action in range(arm.actions):
            own = np.uint64(signed(here - lane) * arm.actions + action * LANES) + lane
            work.gain[t, own] -= change
            basis.reduced[t, own] += at * change
        if t > 0:
            arrivals = tiles.arrivals[arm.layer[t - 1]]
            gain, reduced = work.gain[t - 1], basis.reduced[t - 1]
            for i in range(arrivals[here], arrivals[here + np.uint64(1)]):
                gain[tiles.sources[i]] += change * tiles.source_chances[i]
                reduced[tiles.sources[i]] -= at * change * tiles.source_chances[i]


@inline
def _mark_split(tiles: Tiles, basis: Basis, work: Work, mark: np.bool_) -> None:
    for e in range(len(basis.extras)):
        if basis.extras[e, 0] == ACTION:
            epoch, slot = basis.extras[e, 1], basis.extras[e, 2]
            work.split[epoch, slot] = mark
            work.split[epoch, basis.key[epoch, tiles.state_of[slot]]] = mark


@step
def choose_entering(
    arm: Arm, tiles: Tiles, basis: Basis, work: Work, last: int
) -> tuple[int, int, int, float]:
    """The kind, epoch and index (-1 for none) of the variable to enter, and the step's length."""
    flips, passed = 0, 0.0
    while True:
        kind, epoch, index, distance = _nearest(arm, basis, work, last)
        if kind != ACTION or len(arm.dense) or flips == FLIPS:
            break
        if work.mass[epoch, tiles.state_of[index]] != 0.0:
            break
        if flips == 0:
            _mark_split(tiles, basis, work, np.bool_(True))
        flips += 1
        nodes = _trace(arm, tiles, basis, work, epoch, signed(tiles.state_of[index]))
        if nodes == 0:
            break
        passed = max(distance, passed)
        _flip(arm, tiles, basis, work, epoch, index, distance, nodes)
    if flips:
        _mark_split(tiles, basis, work, np.bool_(False))
    return kind, epoch, index, max(distance, passed) if index >= 0 else passed
