"""Rows that neither the log nor the template tells anything about.

An action has no effect there: its row is that of a *stand-in*, which is rest wherever rest is
known. An action is *untried* if all its rows are such. In a draw, its rows vary widely around
those of its stand-ins, so that its effect is as unknown as it is, and is zero on average.
"""

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.transitions import given_actions

NO_STAND_IN = -1
# Of a stick-breaking construction. What so many leave over is 2⁻⁸ of a row on average.
STICKS = 8


def stand_ins(observations: Ints | Floats, template: Floats | None) -> Ints:
    """Return the action whose row each one gets, [action, state]. A known row gets its own.

    `observations` is [action, state], over all types. If rest is unknown too, the stand-in is the
    action that was seen most in that state. But it is none that the template gives, since those
    rows say what that very action does.
    """
    n_actions = len(observations)
    is_given = given_actions(template, n_actions)[:, None]
    is_known = is_given | (observations > 0)
    candidates = np.where(is_given, 0, observations)
    commonest = np.where(candidates.any(axis=0), candidates.argmax(axis=0), NO_STAND_IN)
    stand_in = np.where(is_known[0], 0, commonest)
    return np.where(is_known, np.arange(n_actions)[:, None], stand_in)


def with_stand_ins(transitions: Floats, stand_in: Ints) -> Floats:
    """Give `transitions[..., action, state, next]` the stand-ins' rows. Without one, arms stay."""
    n_states = transitions.shape[-1]
    borrowed = transitions[..., stand_in, np.arange(n_states), :]
    return np.where((stand_in == NO_STAND_IN)[..., None], np.eye(n_states), borrowed)


def with_untried_tied(drawn: Floats, stand_in: Ints) -> Floats:
    """Give the untried actions of `drawn[..., action, state, next]` no effect at all."""
    is_untried = _is_untried(stand_in)
    if not is_untried.any():
        return drawn
    # In a draw, rest has a row of its own in every state, unless it is untried too.
    centres = with_stand_ins(drawn, stand_in) if is_untried[0] else drawn[..., :1, :, :]
    return np.where(is_untried[:, None, None], centres, drawn)


def with_untried_drawn(drawn: Floats, stand_in: Ints, rng: np.random.Generator) -> Floats:
    """Draw the untried actions of `drawn[..., action, state, next]` anew, around no effect."""
    drawn = with_untried_tied(drawn, stand_in)
    for action in np.flatnonzero(_is_untried(stand_in)):
        drawn[..., action, :, :] = _drawn_around(drawn[..., action, :, :], rng)
    return drawn


def _is_untried(stand_in: Ints) -> Bools:
    """[action]"""
    return np.asarray((stand_in != np.arange(len(stand_in))[:, None]).all(axis=1))


def _drawn_around(centres: Floats, rng: np.random.Generator) -> Floats:
    """Draw rows [..., state, next] from Dirichlet laws of one observation, with these means.

    This is Sethuraman's construction: uniform pieces are broken off a stick, and each goes to a
    next state that is drawn from the centre. All types share the random numbers. Otherwise their
    errors would cancel, and many types would seem to tell what no log did.
    """
    n_states = centres.shape[-1]
    upper_ends = centres.cumsum(axis=-1)
    lower_ends = upper_ends - centres
    rows = np.zeros(centres.shape)
    stick = np.ones((n_states, 1))
    for fraction, ticket in rng.random((STICKS, 2, n_states, 1)):
        rows += stick * fraction * ((lower_ends <= ticket) & (ticket < upper_ends))
        stick *= 1 - fraction
    return rows + stick * centres
