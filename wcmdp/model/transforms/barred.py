"""A model in which some arms are *barred*: they must rest in the first epoch.

Such arms start in copies of their states. A copy allows only rest, and leads to the originals.
"""

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.model.model import Model
from wcmdp.model.transforms.expand import expanded


def with_barred(model: Model, free: Ints, barred: Ints) -> tuple[Model, Bools]:
    """Return the model that starts from these counts [state], and which states are originals."""
    # A copy stands beside its original, since the solver finds types by their runs of states.
    origin = np.repeat(np.arange(model.n_states), np.where(barred > 0, 2, 1))
    is_copy = np.append(False, np.diff(origin) == 0)
    originals = np.flatnonzero(~is_copy)

    allowed = model.allowed.take(origin, axis=-2)
    allowed[..., is_copy, 1:] = False
    counts = np.where(is_copy, barred[origin], free[origin])
    labels = [model.states[state] for state in origin.tolist()]
    for state in np.flatnonzero(is_copy):
        labels[state] += ", barred"

    def destination(states: Ints, old_next_states: Ints) -> Ints:
        return originals[old_next_states]

    initial = counts / counts.sum()
    with_copies = expanded(
        model, origin, destination, allowed=allowed, initial=initial, states=tuple(labels)
    )
    return with_copies, ~is_copy
