"""How soon an arm that rests can meet an arm that acts.

The overlap of two laws is Σ_k min(p_k, q_k). Take one arm that rests from state i, and one that
acts from state j ≠ i. Their least overlap is

- γ, after one epoch;
- λ^τ, after τ epochs, when the second arm follows a fixed sequence of actions;
- the *feedback* overlap, when it may choose each action from its state. The LP's arms do, so this
  is the one that bounds the gap.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats
from wcmdp.model import Model

MAX_WORK = 200_000_000  # comparisons, for γ
MATRIX_WORK = 100_000  # the fixed cost of each distinct transition matrix
MAX_SEARCH = 20_000_000  # comparisons, for λ^τ
SEQUENCE_WORK = 2_000  # the fixed cost of each sequence of actions
CHUNK = 1_000_000  # numbers held at once
MAX_TAU = 64
FEEDBACK_TAUS = (*range(1, 9), 12, 16, 24, 32, 48, MAX_TAU)  # each costs τ steps of its own
MAX_PRODUCT = 2_000_000  # actions × states³: powers fill in, so τ > 1 is for small models only


class Overlap(NamedTuple):
    tau: int
    value: float


def gamma(model: Model, arm: Arm) -> float | None:
    """The least over the epochs that have a successor. None beyond the work limit."""
    least, work = 1.0, 0
    for matrix, allowed in _matrices(model, arm):
        pairs = np.flatnonzero(allowed)
        acting, resting = matrix[pairs], matrix[:: arm.actions]
        work += MATRIX_WORK
        size = max(1, CHUNK // max(acting.nnz, arm.states))
        for first in range(0, arm.states, size):
            states = np.arange(first, min(first + size, arm.states))
            if (work := work + len(states) * acting.nnz) > MAX_WORK:
                return None
            rows = resting[first : first + size].toarray()
            shared = np.minimum(rows[:, acting.indices], acting.data)
            overlaps = np.add.reduceat(shared, acting.indptr[:-1], axis=1)
            apart = states[:, None] != pairs // arm.actions
            if (least := float(overlaps.min(where=apart, initial=least))) == 0:
                return 0.0
    return least


def small_transitions(model: Model, arm: Arm) -> Floats | None:
    """[action, state, next], with action 0 for a forbidden one; None if large or time-varying."""
    if arm.actions * arm.states**3 > MAX_PRODUCT or len(np.unique(arm.layer[:-1])) > 1:
        return None
    ((matrix, allowed),) = _matrices(model, arm)
    dense = matrix.toarray().reshape(arm.states, arm.actions, arm.states)
    return np.where(allowed.reshape(arm.states, -1, 1), dense, dense[:, :1]).swapaxes(0, 1)


def first_lambda(transitions: Floats) -> Overlap | None:
    """The least τ with λ^τ > 0. None if there is none within the limits."""
    actions, states, _ = transitions.shape
    constant, work = transitions, 0
    for tau in range(1, MAX_TAU + 1):
        # The constant sequences rule out most τ without a search.
        searched = _least_overlap(constant[0], constant) > 0
        work += (actions**tau if searched else actions) * (states**3 + SEQUENCE_WORK)
        if work > MAX_SEARCH:
            break
        if searched:
            least = 1.0
            for products in _products(transitions, transitions, tau - 1):
                if (least := min(least, _least_overlap(constant[0], products))) == 0:
                    break
            if least > 0:
                return Overlap(tau, least)
        constant = constant @ transitions
    return None


def best_feedback(transitions: Floats, known: Overlap | None, longest: int) -> Overlap | None:
    """A lower bound on the feedback overlap, at the τ ≤ `longest` that makes τ / overlap least.

    With p the resting arm's law and q the other's, the overlap is at least Σ_k min(p_k, least q_k)
    and at least the least p · q. Each "least" is over feedback rules: a backward induction.
    """
    states = transitions.shape[1]
    best, resting, least_chance = known, np.eye(states), np.eye(states)
    for tau in range(1, min(longest, MAX_TAU) + 1):
        if best and tau >= best.tau / best.value:
            break
        resting = resting @ transitions[0]
        least_chance = (transitions @ least_chance).min(axis=0)  # [j, k]
        if tau not in FEEDBACK_TAUS:
            continue
        least_product = resting.T  # [j, i]
        for _ in range(tau):
            least_product = (transitions @ least_product).min(axis=0)
        overlaps = np.maximum(np.minimum(least_chance[:, None], resting).sum(axis=2), least_product)
        value = float(overlaps.min(where=~np.eye(states, dtype=bool), initial=1.0))
        if value / tau > (best.value / best.tau if best else 0.0):
            best = Overlap(tau, value)
    return best


def _matrices(model: Model, arm: Arm) -> Iterator[tuple[Any, Bools]]:
    """Each distinct transition matrix that moves arms, and the pairs ever allowed with it."""
    layers = arm.layer[: max(model.horizon - 1, 1)]
    for layer in np.unique(layers):
        epochs = np.flatnonzero(layers == layer)
        yield model.at(int(epochs[0])).transitions, arm.rewards[epochs].max(axis=0) > -np.inf


def _products(transitions: Floats, heads: Floats, more: int) -> Iterator[Floats]:
    """Each of `heads` times every sequence of `more` matrices, a chunk at a time."""
    actions, states, _ = transitions.shape
    size = max(1, CHUNK // (states**3 * (actions if more else 1)))
    for first in range(0, len(heads), size):
        chunk = heads[first : first + size]
        if more:
            longer = (chunk[:, None] @ transitions).reshape(-1, states, states)
            yield from _products(transitions, longer, more - 1)
        else:
            yield chunk


def _least_overlap(resting: Floats, acting: Floats) -> float:
    """The least overlap of `resting[i]` and `acting[:, j]` with i ≠ j."""
    overlaps = np.minimum(acting[:, :, None], resting).sum(axis=3)
    return float(overlaps.min(where=~np.eye(len(resting), dtype=bool), initial=1.0))
