"""The likelihood of pairs of any length, and its maximisation by EM.

Many fits are made side by side. Each has its own weights for the pairs, and its own pseudo-counts,
which are added to the expected moves in the M step. So a fit maximises the *log-posterior*: the
weighted log-likelihood, plus Σ pseudo-count · log chance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.squarem import POINT_AXES, squarem
from wcmdp.estimation.transitions import normalized_or
from wcmdp.kernels.expected_moves import (
    SMALLEST_CHANCE,
    DistinctPairs,
    fill_expected_moves,
    fill_laws,
)


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of some distinct pairs, as a function of each type's transitions."""

    pairs: DistinctPairs
    law_shape: tuple[int, ...]  # [sequence, state, next]

    @classmethod
    def of(cls, parts: Ints, law_shape: tuple[int, ...], n_types: int, keys: Ints) -> "Likelihood":
        """Index the distinct pairs, and find the composite sequences that each type needs.

        `parts` is that of the `ActionSequences`. `keys` has the pairs in rising order, as places in
        a flat array [type, sequence, state, next].
        """
        n_sequences = law_shape[0]
        n_actions = n_sequences - len(parts)
        kinds, cells = np.divmod(keys, np.prod(law_shape))

        is_needed = np.zeros((n_sequences, n_types), bool)
        is_needed[cells // np.prod(law_shape[1:]), kinds] = True
        for sequence in reversed(range(n_actions, n_sequences)):
            is_needed[parts[sequence - n_actions]] |= is_needed[sequence]
        needing_kinds, composites = np.nonzero(is_needed[n_actions:].T)

        bounds = np.arange(n_types + 1)
        pairs = DistinctPairs(
            parts=parts,
            cells=cells,
            cell_starts=np.searchsorted(kinds, bounds),
            composites=composites + n_actions,
            composite_starts=np.searchsorted(needing_kinds, bounds),
        )
        return cls(pairs, law_shape)

    def e_step(
        self, weights: Floats, transitions: Floats, active: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Return the expected moves, and the log-likelihoods [fit, type].

        `weights` is [fit, pair]. `transitions` and the moves are [fit, type, action, state, next].
        Both results are zero where `active[fit, type]` is false.
        """
        moves = np.zeros(transitions.shape)
        log_likelihoods = np.zeros(transitions.shape[:2])
        if active is None:
            active = np.ones(log_likelihoods.shape, bool)
        n_sequences, n_states, _ = self.law_shape
        scratch = np.empty((2, n_sequences + 1, n_states, n_states))
        weights = _for_kernel(weights)
        transitions = _for_kernel(transitions)
        fill_expected_moves(
            self.pairs, weights, transitions, active, moves, log_likelihoods, scratch
        )
        return moves, log_likelihoods

    def find_modes(
        self, weights: Floats, pseudo_counts: Floats, start: Floats, tolerance: float
    ) -> Floats:
        """Run EM from `start`, and return the modes, [fit, type, action, state, next].

        `weights` is [fit, pair]. `pseudo_counts` and `start` are broadcast over the fits. A chance
        that starts at zero stays there, unless it has a pseudo-count.
        """

        def em_step(transitions: Floats, active: Bools) -> tuple[Floats, Floats]:
            moves, log_likelihoods = self.e_step(weights, transitions, active)
            updated = normalized_or(moves + pseudo_counts, transitions)
            return updated, log_likelihoods + log_prior(pseudo_counts, transitions)

        starts = np.broadcast_to(start, (len(weights), *pseudo_counts.shape[1:]))
        return squarem(em_step, normalized_or, starts, tolerance)


def log_prior(pseudo_counts: Floats, chances: Floats) -> Floats:
    """Return Σ pseudo-count · log chance, over the last three axes."""
    terms = xlogy(pseudo_counts, np.maximum(chances, SMALLEST_CHANCE))
    return np.asarray(terms.sum(axis=POINT_AXES))


def sequence_laws(parts: Ints, transitions: Floats) -> Floats:
    """Return the laws [sequence, state, next] of one type's `transitions[action, state, next]`."""
    n_actions = len(transitions)
    laws = np.empty((n_actions + len(parts), *transitions.shape[1:]))
    composites = np.arange(n_actions, len(laws))
    fill_laws(parts, composites, _for_kernel(transitions), laws)
    return laws


def _for_kernel(values: Floats) -> Floats:
    """Return an array that is contiguous and writable, as any other would be compiled for anew."""
    return np.require(values, np.float64, ["C", "W"])
