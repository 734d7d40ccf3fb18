"""A model with finer states than another's."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp.arrays import Floats, Ints
from wcmdp.model.input.layouts import AXES
from wcmdp.model.model import Model, replace_unchecked
from wcmdp.model.states import own_states
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.types import block_diagonal


def expanded(model: Model, origin: Ints, lands: Callable[[Ints, Ints], Ints], **own: Any) -> Model:
    """State i has the type, rewards, costs, measures and allowed actions of state `origin[i]`.

    Args:
        origin: it must keep each type's states together, and the types in order.
        lands: where moves lead, from the new states that they leave and their old next states.
        own: the new `states` and `initial`, and any other field that is not the origin's.
    """
    pairs = (origin[:, None] * model.n_actions + np.arange(model.n_actions)).ravel()

    def moves(matrix: Any) -> Any:
        rows = matrix[pairs]
        leaves = np.arange(len(pairs)).repeat(np.diff(rows.indptr)) // model.n_actions
        parts = rows.data, lands(leaves, rows.indices), rows.indptr
        return sparse.csr_array(parts, (len(pairs), len(origin)))

    fields = {key: getattr(model, key).take(origin, -2) for key in ("rewards", "costs", "allowed")}
    fields["terminal"] = None if model.terminal is None else model.terminal[origin]
    fields["targets"] = remeasured(model.targets, lambda measure: measure[origin])
    if model.types:
        fields["type_sizes"] = np.bincount(model.slices.owners[origin])
    return replace_unchecked(model, moves, **fields | {"evidence": None, "beliefs": None} | own)


def retyped(
    model: Model, origin: Ints, types: Sequence[str], moves: Floats, initial: Floats, **more: Any
) -> Model:
    """Type i has the rewards, costs and allowed actions of type `origin[i]`, and its own moves."""
    _, actions, size, _ = moves.shape
    states = (origin[:, None] * size + np.arange(size)).ravel()
    own = own_states(model) or range(size)
    return replace(
        replace_unchecked(model, evidence=None),
        transitions=block_diagonal(moves, AXES, len(types), size, actions, 0),
        initial=initial.ravel(),
        terminal=None if model.terminal is None else model.terminal[states],
        targets=remeasured(model.targets, lambda measure: measure[states]),
        states=tuple(f"{kind}/{state}" for kind in types for state in own),
        types=tuple(types),
        type_sizes=np.full(len(types), size),
        **{key: getattr(model, key).take(states, -2) for key in ("rewards", "costs", "allowed")}
        | more,
    )
