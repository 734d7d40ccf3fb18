"""Small operations on arrays whose last axis is a probability distribution."""

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints

TINY = 1e-300  # in place of a divisor of zero


def normalized(weights: Floats) -> Floats:
    """Scale each row to sum to 1. A row of zeros stays as it is."""
    sums = weights.sum(axis=-1, keepdims=True)
    return weights / np.where(sums > 0, sums, 1)


def normalized_or(weights: Floats, fallback: Floats) -> Floats:
    """Scale each row to sum to 1. A row of zeros becomes that of `fallback`."""
    sums = weights.sum(axis=-1, keepdims=True)
    return np.where(sums > 0, weights / np.where(sums > 0, sums, 1), fallback)


def with_absorbing(transitions: Floats, absorbing: Bools) -> Floats:
    """Return the transitions [..., state, next], with no way out of the absorbing states."""
    return np.where(absorbing[:, None], np.eye(len(absorbing)), transitions)


def fill_unseen_rows(transitions: Floats, observations: Ints | Floats) -> None:
    """Fill in the rows of `transitions[type, action, state, next]` that are zero in every type.

    Nothing is known of such an action, so it is given no effect: it gets the row of the action that
    was seen most in that state. If none was seen, the arm stays. `observations` is [action, state].
    """
    is_unseen = ~transitions[0].any(axis=-1)  # types borrow from each other, so one tells for all
    for action, state in np.argwhere(is_unseen):
        if observations[:, state].any():
            commonest = observations[:, state].argmax()
            transitions[:, action, state] = transitions[:, commonest, state]
        else:
            transitions[:, action, state, state] = 1.0
