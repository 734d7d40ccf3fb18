"""Where a block's arms start: all replicas alike, or each by a draw of its own."""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Ints, Streams
from wcmdp.kernels.simulation.dynamics import move, new_move_scratch
from wcmdp.lp.problem import Problem


def first_counts(truth: Problem, streams: Streams) -> Ints:
    """Return the arms [replica, state] in the first epoch."""
    replicas = len(streams)
    if not truth.is_drawn:
        return np.tile(truth.start, (replicas, 1))
    entry, arms_by_type = truth.once("entry", lambda: _entry(truth))
    counts = np.zeros((replicas, truth.model.n_states), dtype=np.int64)
    no_moves = np.zeros((0, len(entry.chances)), dtype=np.int64)
    arms = np.tile(arms_by_type, (replicas, 1))
    move(entry, 0, streams, arms, counts, no_moves, new_move_scratch(entry))
    return counts


def _entry(truth: Problem) -> tuple[Arm, Ints]:
    """Return the draw as transitions with a row for each type that has arms, and those arms."""
    model = truth.model
    states = np.flatnonzero(model.initial)
    types = model.slices.owners if model.types else np.zeros(model.n_states, dtype=np.int64)
    kinds, firsts, row = np.unique(types[states], return_index=True, return_inverse=True)
    shares = model.initial[states]
    entry = truth.packed._replace(
        layer=np.zeros(1, dtype=np.uint32),
        starts=np.append(firsts, len(states)).astype(np.uint32)[None],
        next_states=states.astype(np.uint32),
        chances=shares / np.add.reduceat(shares, firsts)[row],
    )
    return entry, np.bincount(types, truth.start).astype(np.int64)[kinds]
