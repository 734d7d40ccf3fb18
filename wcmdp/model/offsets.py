"""Take out a constant, the *offset*, that an epoch's rewards share.

It changes no decision. But tolerances follow the size of the rewards, so a large offset would hide
the differences between them.
"""

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.model.model import Model, replace_unchecked

# Most states' rewards must be this close to an offset, as a share of it. One that is not far larger
# than the rewards' spread costs few digits, and is left in.
NEAR = 0.01


def without_offsets(model: Model) -> tuple[Model, Floats]:
    """Return the model less its offsets, and what they add to an arm's reward in each epoch."""
    best_rewards = np.where(model.allowed, model.rewards, -np.inf).max(axis=-1)
    rest_rewards = np.broadcast_to(model.rewards[..., 0], best_rewards.shape)
    offsets = _offsets(rest_rewards, best_rewards)
    discounts = model.discount ** np.arange(model.horizon + 1)
    added = offsets * discounts[:-1]

    terminal = model.terminal
    if terminal is not None:
        terminal_offset = _offsets(terminal, terminal)
        added[-1] += terminal_offset * discounts[-1]
        terminal = terminal - terminal_offset
    if not added.any():
        return model, added
    rewards = model.rewards - offsets[..., None, None]
    return replace_unchecked(model, rewards=rewards, terminal=terminal), added


def _offsets(rest_rewards: Floats, best_rewards: Floats) -> Floats:
    """Return the offset, or 0, from each state's reward for rest and its best one [..., state]."""
    medians = np.quantile(rest_rewards, 0.5, axis=-1, method="higher")  # penalties play no part
    is_shared = _most_are_near(rest_rewards, medians) & _most_are_near(best_rewards, medians)
    # A state whose best reward is far smaller than the offset would lose its digits.
    keeps_digits = np.abs(best_rewards).min(axis=-1) >= np.abs(medians) / 2
    return np.where(is_shared & keeps_digits, medians, 0.0)


def _most_are_near(rewards: Floats, offsets: Floats) -> Bools:
    """Whether more than half of the rewards [..., state] are near their offset [...]."""
    is_near = np.abs(rewards - offsets[..., None]) <= NEAR * np.abs(offsets[..., None])
    return np.asarray(is_near.mean(axis=-1) > 0.5)
