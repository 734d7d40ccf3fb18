"""States as users name them: by index or by label."""

from numbers import Real
from typing import Any

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.model.model import Model


def state_indices(field: str, values: Any, model: Model) -> Ints:
    """A number is always an index, and text is always a label."""
    items = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    if items.ndim != 1:
        raise ValueError(f"{field} has shape {items.shape}; expected a flat list of states")
    if items.dtype.kind in "iu" and ((items >= 0) & (items < model.n_states)).all():
        return items.astype(np.int64)
    index: dict[Any, int] = {label: i for i, label in enumerate(model.states)}
    index.update((i, i) for i in range(model.n_states))
    for position, item in enumerate(named := items.tolist()):
        if isinstance(item, bool) or not isinstance(item, str | Real) or item not in index:
            labels = ", ".join(map(repr, model.states[:8])) + ", …" * (model.n_states > 8)
            raise ValueError(
                f"{field}[{position}] is {item!r}, which is neither an index below "
                f"{model.n_states} nor one of the labels {labels}"
            )
    return np.array([index[item] for item in named], dtype=np.int64)
