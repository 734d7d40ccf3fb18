"""An epoch's transition graph: which states can lead to which, by allowed actions."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wcmdp.arrays import Bools, Ints
from wcmdp.model.epoch import Epoch


def links(data: Epoch) -> sparse.csr_matrix:
    """Return the adjacency matrix [state, next]: non-zero where some allowed action may lead."""
    n_states, n_actions = data.allowed.shape
    entries = data.transitions.tocoo()
    is_allowed = data.allowed.ravel()[entries.row]
    states = entries.row[is_allowed] // n_actions
    next_states = entries.col[is_allowed]
    return sparse.csr_matrix((np.ones(len(states)), (states, next_states)), (n_states, n_states))


def reached(data: Epoch, sources: Ints) -> Ints:
    """Return, in order, the states that the `sources` may lead to in one epoch."""
    n_actions = data.allowed.shape[1]
    source_indices, actions = np.nonzero(data.allowed[sources])
    rows = data.transitions[sources[source_indices] * n_actions + actions]
    return np.unique(rows.indices).astype(np.int64)


def closed_sets(data: Epoch) -> tuple[Ints, Bools]:
    """Return each state's communicating class, and for each state whether its class is closed."""
    edges = links(data).tocoo()
    _, classes = connected_components(edges, connection="strong")
    leaves_class = classes[edges.row] != classes[edges.col]
    open_classes = classes[edges.row[leaves_class]]
    return classes.astype(np.int64), ~np.isin(classes, open_classes)


def separate_arms(data: Epoch) -> list[Ints]:
    """Return the states of each weakly connected component. A type is one or more of these."""
    _, components = connected_components(links(data), connection="weak")
    order = np.argsort(components, kind="stable")
    starts = np.flatnonzero(np.diff(components[order])) + 1
    return np.split(order, starts)
