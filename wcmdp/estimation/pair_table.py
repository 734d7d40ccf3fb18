"""A log with gaps as a table of its distinct pairs, and the modes that EM finds for it.

Transitions and moves are [type, action, state, next] here. Pooled ones have a single type.
"""

from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.counts.shrinkage import RULED_OUT_CHANCE
from wcmdp.estimation.likelihood import Likelihood, log_prior, sequence_laws
from wcmdp.estimation.pairs import Paired
from wcmdp.estimation.squarem import for_each_entry
from wcmdp.estimation.transitions import given_actions, normalized, open_to_any_move

# Tolerances of the log-posterior. A draw can do with a looser one, as it is random anyway.
FIT_TOLERANCE = 1e-8
DRAW_TOLERANCE = 1e-4
# The chance that a start spreads over all next states, as EM never raises a chance from zero.
SMOOTHING = 0.02
# In the start whose resting arms mostly stay, the odds that one moves as the pairs do.
STICKY_ODDS = 0.2
# The other start must beat that one by this much log-posterior. Gaps can leave modes nearly tied,
# and then the one in which arms stay is preferred.
STICKY_MARGIN = 0.5


@dataclass(frozen=True)
class PairTable:
    """A log's distinct pairs, either type by type or pooled, and the moves that it may have."""

    likelihood: Likelihood
    times: Floats  # [distinct pair], how often each was seen
    naive_counts: Floats  # the moves, if each pair were a single move under its first action
    possible: Bools  # the moves that a draw may have
    in_play: Bools  # [action, 1, next], where the mode may lead; a draw may lead anywhere

    def expected_moves(self, transitions: Floats) -> Floats:
        moves, _ = self.likelihood.e_step(self.times[None], transitions[None])
        return np.asarray(moves[0])

    def fit(self, pseudo_counts: Floats | None = None, tolerance: float = FIT_TOLERANCE) -> Floats:
        """Return each type's better mode: from the naive counts, or from arms that mostly stay."""
        if pseudo_counts is None:
            pseudo_counts = np.zeros_like(self.naive_counts)
        possible = self.possible & self.in_play
        naive_start = _smoothed(normalized(self.naive_counts), possible)
        sticky_start = naive_start.copy()
        staying = STICKY_ODDS * naive_start[:, 0] + np.eye(possible.shape[-1])
        sticky_start[:, 0] = normalized(staying * possible[:, 0])

        starts = np.array([sticky_start, naive_start])
        pair_weights = np.repeat(self.times[None], len(starts), axis=0)
        modes = self.likelihood.find_modes(pair_weights, pseudo_counts[None], starts, tolerance)
        _, log_likelihoods = self.likelihood.e_step(pair_weights, modes)
        sticky_value, naive_value = log_likelihoods + log_prior(pseudo_counts, modes)
        sticky_mode, naive_mode = modes
        naive_wins = naive_value > sticky_value + STICKY_MARGIN
        return np.where(for_each_entry(naive_wins), naive_mode, sticky_mode)

    def unshrunk_moves(self) -> Floats:
        """Return the expected moves of a rough fit, which will do to choose the prior's weights."""
        return self.expected_moves(self.fit(tolerance=DRAW_TOLERANCE))

    def refit(
        self, pair_weights: Floats, pseudo_counts: Floats, mode: Floats, rng: np.random.Generator
    ) -> Floats:
        """Fit a batch of draws, starting near the `mode`, with the pseudo-counts reweighted too.

        `pair_weights` is [draw, pair], and `pseudo_counts` leads with an axis of draws.
        """
        reweighted = rng.standard_gamma(pseudo_counts * self.possible)
        start = _smoothed(mode, self.possible)
        return self.likelihood.find_modes(pair_weights, reweighted, start, DRAW_TOLERANCE)


def allowing_all_pairs(template: Floats, paired: Paired) -> Floats:
    """Return the template, with a small chance for the moves of each pair that it rules out."""
    pairs = paired.pairs
    is_given = given_actions(template, paired.counts.shape[1])
    template = open_to_any_move(template)
    owners = pairs.kind if len(template) > 1 else np.zeros_like(pairs.kind)
    for kind, transitions in enumerate(template):
        laws = sequence_laws(paired.sequences.parts, transitions)
        chances = laws[pairs.sequence, pairs.state, pairs.next_state]
        ruled_out = pairs.take((owners == kind) & (chances == 0))

        is_needed = np.zeros(transitions.shape, bool)
        is_needed[ruled_out.action, ruled_out.state, ruled_out.next_state] = True
        # In a longer pair, the arm must also be able to stay, before that move and after it.
        longer = ruled_out.take(ruled_out.length > 1)
        is_needed[:, longer.state, longer.state] = True
        is_needed[:, longer.next_state, longer.next_state] = True
        transitions[is_needed & (transitions == 0)] = RULED_OUT_CHANCE
    return normalized(template) * is_given[:, None, None]


def pair_tables(paired: Paired, template: Floats | None) -> tuple[PairTable, PairTable, Ints]:
    """Return the table by type, the pooled one, and the pooled pair of each pair of the first."""
    pairs = paired.pairs
    shape = paired.counts.shape
    n_types, n_actions, n_states, _ = shape

    places = (pairs.kind, pairs.sequence, pairs.state, pairs.next_state)
    all_keys = np.ravel_multi_index(places, (n_types, *paired.law_shape))
    # Each pair counts once: `pairs.times` is more only under gaps="same", which leaves no gap.
    keys, times = np.unique(all_keys, return_counts=True)
    pooled_keys, pooled_pair = np.unique(keys % np.prod(paired.law_shape), return_inverse=True)

    naive_counts = np.zeros(shape)
    np.add.at(naive_counts, (pairs.kind, pairs.action, pairs.state, pairs.next_state), 1.0)

    possible = np.ones(shape[1:], bool) if template is None else open_to_any_move(template) > 0
    possible = np.where(paired.ends.absorbing[:, None], np.eye(n_states, dtype=bool), possible)
    possible = np.broadcast_to(possible, shape)
    # Without a template's word, an action leads only to the states that some pair has.
    is_in_a_pair = naive_counts.any(axis=(0, 1, 2)) | naive_counts.any(axis=(0, 1, 3))
    in_play = given_actions(template, n_actions)[:, None, None] | is_in_a_pair

    by_type = PairTable(
        likelihood=Likelihood.of(paired.sequences.parts, paired.law_shape, n_types, keys),
        times=times.astype(float),
        naive_counts=naive_counts,
        possible=possible,
        in_play=in_play,
    )
    pooled = PairTable(
        likelihood=Likelihood.of(paired.sequences.parts, paired.law_shape, 1, pooled_keys),
        times=np.bincount(pooled_pair, by_type.times).astype(float),
        naive_counts=naive_counts.sum(axis=0, keepdims=True),
        possible=np.asarray(possible.any(axis=0))[None],
        in_play=in_play,
    )
    return by_type, pooled, pooled_pair


def _smoothed(transitions: Floats, possible: Bools) -> Floats:
    """Return a start near these transitions, from which every possible move can grow."""
    return normalized((transitions + SMOOTHING / transitions.shape[-1]) * possible)
