"""Which states can lead to which, by allowed actions."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wcmdp.arrays import Bools, Ints
from wcmdp.model.model import Epoch


def links(data: Epoch) -> Any:
    """[state, next], non-zero where some allowed action may lead."""
    states, actions = data.allowed.shape
    moves = data.transitions.tocoo()
    used = data.allowed.ravel()[moves.row]
    places = moves.row[used] // actions, moves.col[used]
    return sparse.csr_matrix((np.ones(used.sum()), places), (states, states))


def reached(data: Epoch, sources: Ints) -> Ints:
    """The states that these may lead to in one epoch."""
    rows, actions = np.nonzero(data.allowed[sources])
    moves = data.transitions[sources[rows] * data.allowed.shape[1] + actions]
    return np.unique(moves.indices).astype(np.int64)


def closed_sets(data: Epoch) -> tuple[Ints, Bools]:
    """For each state, its set of states that lead to each other, and whether that is closed."""
    graph = links(data).tocoo()
    _, sets = connected_components(graph, connection="strong")
    left = sets[graph.row][sets[graph.row] != sets[graph.col]]
    return sets.astype(np.int64), ~np.isin(sets, left)


def separate_arms(data: Epoch) -> list[Ints]:
    """The states of each part that no action leads into or out of. Each type is one or more."""
    _, parts = connected_components(links(data), connection="weak")
    order = np.argsort(parts, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(parts[order])) + 1)
