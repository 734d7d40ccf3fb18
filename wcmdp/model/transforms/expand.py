"""A model with finer states than another's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.model.model import Model, changed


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
    return changed(model, moves, **fields | {"evidence": None} | own)
