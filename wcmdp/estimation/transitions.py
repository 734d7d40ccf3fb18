"""Small operations on arrays whose last axis is a probability distribution."""

import numpy as np

from wcmdp.arrays import Bools, Floats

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


def given_actions(template: Floats | None, n_actions: int) -> Bools:
    """Return whether `template[type, action, state, next]` gives each action, or has zeros."""
    if template is None:
        return np.zeros(n_actions, bool)
    return np.asarray(template.any(axis=(0, 2, 3)))


def open_to_any_move(template: Floats) -> Floats:
    """Return the template with even rows for its open actions, as it rules out nothing there."""
    return normalized_or(template, np.full(template.shape[-1], 1 / template.shape[-1]))
