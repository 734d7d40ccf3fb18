"""Fit, shrink and draw the transitions of a panel: a log with pairs that are longer than an epoch.

The moves inside a gap are missing data, so the fit is the mode that EM finds.

A draw is the fit to a reweighted log: a pair that was seen n times weighs Gamma(n), and the prior's
pseudo-counts weigh likewise (Newton and Raftery's weighted likelihood bootstrap). Without gaps that
is exactly the Dirichlet posterior. With them, it also holds what the gaps hide, and how the errors
of different rows go together.

A move inside a gap is worth less than one that was seen. The spread of the pooled draws tells how
much less, and the weight of the prior is chosen from the counts scaled down by that.

Transitions and moves are [type, action, state, next] here. Pooled ones have a single type.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.counts.shrinkage import RULED_OUT_CHANCE, DirichletRows, rows_by_action
from wcmdp.estimation.likelihood import Likelihood, log_prior, sequence_laws
from wcmdp.estimation.pairs import Paired
from wcmdp.estimation.squarem import for_each_entry
from wcmdp.estimation.stored_draws import DIGITS, number_of_draws
from wcmdp.estimation.transitions import TINY, given_actions, normalized, open_to_any_move
from wcmdp.estimation.unseen import stand_ins, with_stand_ins, with_untried_tied

# Beyond the fewest draws, one E step of all of them may take so many multiplications.
WORK_OF_DRAWS = 50_000_000
BATCH_NUMBERS = 4_000_000  # in one array of the draws that are fitted side by side, to limit memory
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
FEWEST_MOVES = 1e-9  # in place of a divisor of zero, for a row without expected moves
# A row that is expected to have had this many moves was seen, however little they tell. So it is
# worth the least that a file keeps, and not zero, which stands for never seen.
SEEN_MOVES = 0.5
LEAST_OBSERVATIONS = 0.1


class PanelFit(NamedTuple):
    transitions: Floats  # [type, action, state, next]
    weights: Floats  # [action], of the prior
    observations: Floats  # [type, action, state], how many seen moves each row's data are worth
    refits: Floats  # [draw, type, action, state, next]


class _Batch(NamedTuple):
    """Some draws that are fitted side by side."""

    first: int
    size: int


@dataclass(frozen=True)
class _Panel:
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


@dataclass(frozen=True)
class _Bootstrap:
    """The pairs' random weights. A draw has the same ones in the pooled fit as in each type's."""

    batches: list[_Batch]
    times: Floats  # [pair]
    pooled_pair: Ints  # [pair], its place among the pooled pairs

    def pair_weights(self, batch: _Batch) -> Floats:
        """Return the weights [draw, pair]. They are drawn again each time, to save memory."""
        rng = np.random.default_rng([1, batch.first])
        # They are drawn in an order that ignores the types, whose names may be those of arms.
        order = np.lexsort((self.times, self.pooled_pair))
        weights = np.empty((batch.size, len(order)))
        weights[:, order] = rng.standard_gamma(self.times[order], weights.shape)
        return weights

    def pooled_weights(self, batch: _Batch) -> Floats:
        by_draw = self.pair_weights(batch)
        return np.array([np.bincount(self.pooled_pair, weights) for weights in by_draw])


class _PooledFit(NamedTuple):
    """The fit of all types as one."""

    centre: Floats  # its transitions, with zeros in the rows that no pair informs
    moves: Floats  # those that are expected
    stand_in: Ints  # [action, state], the action whose row each one gets
    refits: list[Floats]  # for each batch, [draw, 1, action, state, next]
    worth: Floats  # [1, action, state], how many seen moves an expected one is worth


def fit_panel(paired: Paired, template: Floats | None, weight: float | None) -> PanelFit:
    """Fit a log with gaps. `weight` is that of the prior, or None to choose it from the log."""
    if template is not None:
        template = _allowing_all_pairs(template, paired)
    by_type, pooled, pooled_pair = _panels(paired, template)
    bootstrap = _Bootstrap(_batches(by_type), by_type.times, pooled_pair)
    rng = np.random.default_rng(0)

    pooled_fit = _fit_pooled(pooled, template, bootstrap, rng)
    n_types, n_actions, _, _ = paired.counts.shape
    if n_types > 1 or template is not None:
        return _fit_each_type(by_type, pooled_fit, template, weight, bootstrap, rng)

    # One type without a template has nothing to be shrunk to.
    return PanelFit(
        transitions=with_stand_ins(pooled_fit.centre, pooled_fit.stand_in),
        weights=np.full(n_actions, weight or 0.0),
        observations=_observations(pooled_fit.moves, pooled_fit.worth),
        refits=_as_stored(pooled_fit.refits, pooled_fit.stand_in),
    )


def _fit_pooled(
    pooled: _Panel, template: Floats | None, bootstrap: _Bootstrap, rng: np.random.Generator
) -> _PooledFit:
    """Fit all types as one. That gives the centre, and what a move in a gap is worth."""
    mode = pooled.fit()
    moves = pooled.expected_moves(mode)

    # A draw's prior is one observation for each row. Its mean goes by which moves were seen, so
    # the tiny expected numbers that EM leaves of the others are rounded away.
    mean_template = None if template is None else template.mean(axis=0, keepdims=True)
    action_rows = rows_by_action(moves.round(), mean_template)
    prior_mean = np.stack([rows.prior_mean for rows in action_rows], axis=1)
    refits = []
    for batch in bootstrap.batches:
        pseudo_counts = np.repeat(prior_mean[None], batch.size, axis=0)
        refits.append(pooled.refit(bootstrap.pooled_weights(batch), pseudo_counts, mode, rng))

    centre = mode * moves.any(axis=-1, keepdims=True)
    stand_in = stand_ins(moves.sum(axis=(0, 3)), template)
    worth = _worth_of_a_move(np.concatenate(refits), moves)
    return _PooledFit(centre, moves, stand_in, refits, worth)


def _fit_each_type(
    by_type: _Panel,
    pooled_fit: _PooledFit,
    template: Floats | None,
    weight: float | None,
    bootstrap: _Bootstrap,
    rng: np.random.Generator,
) -> PanelFit:
    """Fit each type on its own to choose the prior's weights, and then again with that prior."""
    moves = by_type.unshrunk_moves()
    action_rows = rows_by_action(moves * pooled_fit.worth[..., None], template)
    weights = np.array([rows.fit(weight)[1] for rows in action_rows])
    mode = _shrunk_mode(by_type, weights, template, pooled_fit.centre)
    transitions = with_stand_ins(mode, pooled_fit.stand_in)

    refits = []
    for batch, drawn_centres in zip(bootstrap.batches, pooled_fit.refits, strict=True):
        pseudo_counts = np.array(
            [_draw_pseudo_counts(action_rows, weight, drawn, rng) for drawn in drawn_centres]
        )
        refits.append(by_type.refit(bootstrap.pair_weights(batch), pseudo_counts, transitions, rng))
    return PanelFit(
        transitions=transitions,
        weights=weights,
        observations=_observations(moves, pooled_fit.worth),
        refits=_as_stored(refits, pooled_fit.stand_in),
    )


def _shrunk_mode(
    by_type: _Panel, weights: Floats, template: Floats | None, pooled_rows: Floats
) -> Floats:
    """Fit each type with a prior of these `weights[action]`: the template's row, or the pooled."""
    centre = pooled_rows
    if template is not None:
        is_given = given_actions(template, len(weights))
        centre = np.where(is_given[:, None, None], template, pooled_rows)
    mode = by_type.fit(pseudo_counts=weights[:, None, None] * centre * by_type.possible)
    is_informed = by_type.expected_moves(mode).any(axis=-1, keepdims=True)
    return np.where(is_informed, mode, centre)


def _as_stored(refits: list[Floats], stand_in: Ints) -> Floats:
    return with_untried_tied(np.concatenate(refits), stand_in).round(DIGITS)


def _observations(moves: Floats, worth: Floats) -> Floats:
    """Return how many seen moves each row's expected ones are worth, [type, action, state]."""
    n_moves = moves.sum(axis=-1)
    return np.maximum(worth * n_moves, LEAST_OBSERVATIONS * (n_moves >= SEEN_MOVES))


def _draw_pseudo_counts(
    action_rows: list[DirichletRows], weight: float | None, centre: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the pseudo-counts of all types and actions, for the draw with this pooled `centre`."""
    by_action = [
        rows.draw_pseudo_counts(weight, rng, centre[:, action])
        for action, rows in enumerate(action_rows)
    ]
    return np.stack(by_action, axis=1)


def _allowing_all_pairs(template: Floats, paired: Paired) -> Floats:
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


def _panels(paired: Paired, template: Floats | None) -> tuple[_Panel, _Panel, Ints]:
    """Return the panel by type, the pooled one, and the pooled pair of each pair of the first."""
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

    by_type = _Panel(
        likelihood=Likelihood.of(paired.sequences.parts, paired.law_shape, n_types, keys),
        times=times.astype(float),
        naive_counts=naive_counts,
        possible=possible,
        in_play=in_play,
    )
    pooled = _Panel(
        likelihood=Likelihood.of(paired.sequences.parts, paired.law_shape, 1, pooled_keys),
        times=np.bincount(pooled_pair, by_type.times).astype(float),
        naive_counts=naive_counts.sum(axis=0, keepdims=True),
        possible=np.asarray(possible.any(axis=0))[None],
        in_play=in_play,
    )
    return by_type, pooled, pooled_pair


def _batches(by_type: _Panel) -> list[_Batch]:
    """Choose the number of draws, and split them into batches."""
    numbers_in_a_draw = by_type.possible.size
    n_states = by_type.possible.shape[-1]
    work_of_a_draw = len(by_type.likelihood.pairs.composites) * n_states**3
    n_draws = number_of_draws(numbers_in_a_draw, affordable=WORK_OF_DRAWS // work_of_a_draw)
    size = max(1, BATCH_NUMBERS // max(len(by_type.times), numbers_in_a_draw))
    return [_Batch(first, min(size, n_draws - first)) for first in range(0, n_draws, size)]


def _smoothed(transitions: Floats, possible: Bools) -> Floats:
    """Return a start near these transitions, from which every possible move can grow."""
    return normalized((transitions + SMOOTHING / transitions.shape[-1]) * possible)


def _worth_of_a_move(refits: Floats, expected_moves: Floats) -> Floats:
    """Return how many seen moves an expected one is worth, [1, action, state], from 0 to 1.

    An entry p of a Dirichlet row of n observations has the variance p (1 − p) / (n + 1). So the
    variance of the refits gives each row's effective sample size n. A row that has one next state
    in all refits has no variance, and a gap hides nothing of its moves.
    """
    mean = refits.mean(axis=0)
    variance = refits.var(axis=0, ddof=1).sum(axis=-1)
    effective_size = (mean * (1 - mean)).sum(axis=-1) / np.maximum(variance, TINY) - 1
    worth = effective_size / np.maximum(expected_moves.sum(axis=-1), FEWEST_MOVES)
    is_certain = np.count_nonzero(mean, axis=-1) == 1
    return np.where(is_certain, 1.0, np.clip(worth, 0, 1))
