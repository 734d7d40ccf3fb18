"""Take out a constant that all of an epoch's rewards share.

It changes no decision, but tolerances follow the size of the rewards, so it would drown them.
"""

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.model.model import Model, replace_unchecked

NEAR = 0.01  # most states' rewards must be this close to an offset, as a share of it


def without_offsets(model: Model) -> tuple[Model, Floats]:
    """The model less its offsets, and what they add to an arm's reward in each epoch."""
    best = np.where(model.allowed, model.rewards, -np.inf).max(axis=-1)
    offsets = _offsets(np.broadcast_to(model.rewards[..., 0], best.shape), best)
    weights = model.discount ** np.arange(model.horizon + 1)
    added, terminal = offsets * weights[:-1], model.terminal
    if terminal is not None:
        last = _offsets(terminal, terminal)
        added[-1], terminal = added[-1] + last * weights[-1], terminal - last
    if not added.any():
        return model, added
    rewards = model.rewards - offsets[..., None, None]
    return replace_unchecked(model, rewards=rewards, terminal=terminal), added


def _offsets(passive: Floats, best: Floats) -> Floats:
    """A median, so that penalties play no part; and none where it would cost a state its digits."""
    offsets = np.quantile(passive, 0.5, axis=-1, method="higher")
    distances = np.abs(np.stack([passive, best]) - offsets[..., None])
    shared = ((distances <= NEAR * np.abs(offsets[..., None])).mean(axis=-1) > 0.5).all(axis=0)
    return np.where(shared & (np.abs(best).min(axis=-1) >= np.abs(offsets) / 2), offsets, 0.0)
