"""A model with finer states than another's."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.model.input.layouts import AXES
from wcmdp.model.model import Model, changed
from wcmdp.model.transforms.types import block_diagonal


def expanded(model: Model, origin: Ints, moves: Callable[[Any], Any], **own: Any) -> Model:
    """State i has the type, rewards, costs and allowed actions of state `origin[i]`.

    Args:
        origin: it must keep each type's states together, and the types in order.
        moves: from an epoch's transitions [old pair, old state] to [new pair, new state].
        own: the new `states` and `initial`, and any other field that is not the origin's.
    """
    fields = {key: getattr(model, key).take(origin, -2) for key in ("rewards", "costs", "allowed")}
    fields["terminal"] = None if model.terminal is None else model.terminal[origin]
    if model.types:
        fields["type_sizes"] = np.bincount(model.slices.owners[origin])
    return changed(model, moves, **fields | {"evidence": None, "underlying": None} | own)


def retyped(
    model: Model, origin: Ints, types: Sequence[str], moves: Floats, initial: Floats, **more: Any
) -> Model:
    """Type i has the rewards, costs and allowed actions of type `origin[i]`, and its own moves."""
    _, actions, size, _ = moves.shape
    states = (origin[:, None] * size + np.arange(size)).ravel()
    own = model.slices.own_labels(model.states, 0) if model.types else model.states
    return replace(
        changed(model, evidence=None),
        transitions=block_diagonal(moves, AXES, len(types), size, actions, 0),
        initial=initial.ravel(),
        terminal=None if model.terminal is None else model.terminal[states],
        states=tuple(f"{kind}/{state}" for kind in types for state in own),
        types=tuple(types),
        type_sizes=np.full(len(types), size),
        **{key: getattr(model, key).take(states, -2) for key in ("rewards", "costs", "allowed")}
        | more,
    )
