"""How soon an arm that rests can meet an arm that acts.

The overlap of two laws is Σ_k min(p_k, q_k). Take one arm that rests from state i, and one that
acts from state j ≠ i. Their least overlap is

- γ, after one epoch;
- λ^τ, after τ epochs, when the second arm follows a fixed sequence of actions;
- the *feedback* overlap, when it may choose each action from its state. The LP's arms do, so this
  is the one that bounds the gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats
from wcmdp.model import Model

# Work is counted in comparisons, since a limit on time would make the answer depend on the machine.
MAX_GAMMA_WORK = 200_000_000
MATRIX_WORK = 100_000  # the fixed cost, towards that, of each distinct transition matrix
MAX_LAMBDA_WORK = 20_000_000
SEQUENCE_WORK = 2_000  # the fixed cost, towards that, of each sequence of actions

CHUNK = 1_000_000  # numbers held at once
MAX_PRODUCT = 2_000_000  # actions × states³: powers fill in, so τ > 1 is for small models only
MAX_TAU = 64
FEEDBACK_TAUS = (*range(1, 9), 12, 16, 24, 32, 48, MAX_TAU)  # not all, as each costs τ more steps


@dataclass(frozen=True)
class Overlap:
    """After `tau` epochs, the two arms' laws overlap by at least `value`."""

    tau: int
    value: float


def gamma(model: Model, arm: Arm) -> float | None:
    """Return γ, the least over the epochs that have a successor; None beyond the work limit."""
    least = 1.0
    work = 0
    for matrix, allowed in _distinct_matrices(model, arm):
        acting_pairs = np.flatnonzero(allowed)
        acting = matrix[acting_pairs]
        resting = matrix[:: arm.actions]
        work += MATRIX_WORK
        chunk_size = max(1, CHUNK // max(acting.nnz, arm.states))
        for first in range(0, arm.states, chunk_size):
            end = min(first + chunk_size, arm.states)
            work += (end - first) * acting.nnz
            if work > MAX_GAMMA_WORK:
                return None
            overlaps = _sparse_overlaps(resting[first:end].toarray(), acting)
            states_differ = np.arange(first, end)[:, None] != acting_pairs // arm.actions
            least = float(overlaps.min(where=states_differ, initial=least))
            if least == 0:
                return 0.0
    return least


def _sparse_overlaps(resting: Floats, acting: sparse.csr_array) -> Floats:
    """Return the overlap [i, j] of row i of `resting` and row j of `acting`."""
    minima = np.minimum(resting[:, acting.indices], acting.data)
    return np.add.reduceat(minima, acting.indptr[:-1], axis=1)


def _distinct_matrices(model: Model, arm: Arm) -> Iterator[tuple[sparse.csr_array, Bools]]:
    """Yield each transition matrix that moves arms, and which pairs are ever allowed with it."""
    layers = arm.layer[: max(model.horizon - 1, 1)]
    for layer in np.unique(layers):
        epochs = np.flatnonzero(layers == layer)
        ever_allowed = arm.rewards[epochs].max(axis=0) > -np.inf
        yield model.at(int(epochs[0])).transitions, ever_allowed


def small_transitions(model: Model, arm: Arm) -> Floats | None:
    """Return the transitions as [action, state, next]; None if they are large or vary in time.

    A forbidden action moves as action 0 does.
    """
    varies_in_time = len(np.unique(arm.layer[:-1])) > 1
    if arm.actions * arm.states**3 > MAX_PRODUCT or varies_in_time:
        return None
    matrix, allowed = next(_distinct_matrices(model, arm))
    dense = matrix.toarray().reshape(arm.states, arm.actions, arm.states)
    resting = dense[:, :1]
    return np.where(allowed.reshape(arm.states, arm.actions, 1), dense, resting).swapaxes(0, 1)


def first_lambda(transitions: Floats) -> Overlap | None:
    """Return the least τ with λ^τ > 0, and that λ^τ; None if there is none within the limits."""
    actions, states, _ = transitions.shape
    powers = transitions  # [action, state, next], after τ epochs of that one action
    work = 0
    for tau in range(1, MAX_TAU + 1):
        # The sequences that repeat one action rule out most τ, without a search of all sequences.
        resting = powers[0]
        needs_search = _least_overlap(resting, powers) > 0
        sequences = actions**tau if needs_search else actions
        work += sequences * (states**3 + SEQUENCE_WORK)
        if work > MAX_LAMBDA_WORK:
            return None
        if needs_search:
            value = _lambda(transitions, resting, tau)
            if value > 0:
                return Overlap(tau, value)
        powers = powers @ transitions
    return None


def _lambda(transitions: Floats, resting: Floats, tau: int) -> float:
    """Return λ^τ, by trying every sequence of actions. `resting` is action 0's τ-th power."""
    least = 1.0
    for products in _products(transitions, transitions, tau - 1):
        least = min(least, _least_overlap(resting, products))
        if least == 0:
            break
    return least


def _products(transitions: Floats, prefixes: Floats, steps: int) -> Iterator[Floats]:
    """Yield each of `prefixes` times every sequence of `steps` matrices, a chunk at a time."""
    actions, states, _ = transitions.shape
    products_per_prefix = actions if steps else 1
    chunk_size = max(1, CHUNK // (states**3 * products_per_prefix))
    for first in range(0, len(prefixes), chunk_size):
        chunk = prefixes[first : first + chunk_size]
        if steps:
            longer_prefixes = (chunk[:, None] @ transitions).reshape(-1, states, states)
            yield from _products(transitions, longer_prefixes, steps - 1)
        else:
            yield chunk


def _least_overlap(resting: Floats, acting: Floats) -> float:
    """Return the least overlap of `resting[i]` and `acting[sequence, j]`, with i ≠ j."""
    overlaps = np.minimum(acting[:, :, None], resting).sum(axis=3)
    return _least_off_diagonal(overlaps)


def _least_off_diagonal(overlaps: Floats) -> float:
    """Return the least of `overlaps[..., j, i]` with i ≠ j; 1 if there is just one state."""
    states_differ = ~np.eye(overlaps.shape[-1], dtype=bool)
    return float(overlaps.min(where=states_differ, initial=1.0))


def best_feedback(transitions: Floats, one_step: Overlap | None, horizon: int) -> Overlap | None:
    """Return a lower bound on the feedback overlap, at the τ ≤ `horizon` with least τ / overlap.

    With p the resting arm's law and q the other's, the overlap is at least Σ_k min(p_k, least q_k)
    and at least the least p · q. Each "least" is over feedback rules: a backward induction. The
    result is `one_step`, the overlap γ, if no τ does better.
    """
    states = transitions.shape[1]
    best = one_step
    resting = np.eye(states)  # [i, k], p from state i
    least_chances = np.eye(states)  # [j, k], the least q_k from state j
    for tau in range(1, min(horizon, MAX_TAU) + 1):
        if best and tau >= best.tau / best.value:  # even an overlap of 1 would do no better
            break
        resting = resting @ transitions[0]
        least_chances = _least_expectation(transitions, least_chances)
        if tau not in FEEDBACK_TAUS:
            continue

        least_products = resting.T  # [j, i], the least p · q once the loop has ended
        for _ in range(tau):
            least_products = _least_expectation(transitions, least_products)
        sums_of_minima = np.minimum(least_chances[:, None], resting).sum(axis=2)
        value = _least_off_diagonal(np.maximum(sums_of_minima, least_products))

        best_rate = best.value / best.tau if best else 0.0
        if value / tau > best_rate:
            best = Overlap(tau, value)
    return best


def _least_expectation(transitions: Floats, values: Floats) -> Floats:
    """Take one minimising step of backward induction, for each column of `values` [state, any]."""
    return np.asarray((transitions @ values).min(axis=0))
