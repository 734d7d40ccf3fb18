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

from wcmdp.arrays import Floats, Ints
from wcmdp.estimation.counts.shrinkage import DirichletRows, rows_by_action
from wcmdp.estimation.pair_table import PairTable, allowing_all_pairs, pair_tables
from wcmdp.estimation.pairs import Paired
from wcmdp.estimation.stored_draws import DIGITS, number_of_draws
from wcmdp.estimation.transitions import TINY, given_actions
from wcmdp.estimation.unseen import stand_ins, with_stand_ins, with_untried_tied
from wcmdp.support.stages import stage

# Beyond the fewest draws, one E step of all of them may take so many multiplications.
WORK_OF_DRAWS = 50_000_000
BATCH_NUMBERS = 4_000_000  # in one array of the draws that are fitted side by side, to limit memory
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

    def share_before(self, batch: _Batch) -> float:
        """Return the share of the draws that the earlier batches hold."""
        return batch.first / sum(other.size for other in self.batches)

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
        template = allowing_all_pairs(template, paired)
    by_type, pooled, pooled_pair = pair_tables(paired, template)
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


def fit_without_draws(
    paired: Paired, template: Floats | None, weight: float | None
) -> tuple[Floats, Ints]:
    """Return the transitions, and each row's stand-in, for a small part of `fit_panel`'s work.

    No draws tell what a move in a gap is worth, so each pair is taken to be worth one observation.
    """
    if template is not None:
        template = allowing_all_pairs(template, paired)
    by_type, pooled, _ = pair_tables(paired, template)
    mode = pooled.fit()
    moves = pooled.expected_moves(mode)
    stand_in = stand_ins(moves.sum(axis=(0, 3)), template)
    if len(paired.counts) > 1 or template is not None:
        effective_counts = by_type.unshrunk_moves() / paired.pairs.length.mean()
        action_rows = rows_by_action(effective_counts, template)
        weights = np.array([rows.fit(weight)[1] for rows in action_rows])
        mode = _shrunk_mode(by_type, weights, template, mode * moves.any(axis=-1, keepdims=True))
    return with_stand_ins(mode, stand_in), stand_in


def _fit_pooled(
    pooled: PairTable, template: Floats | None, bootstrap: _Bootstrap, rng: np.random.Generator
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
        with stage(f"bootstrap, {bootstrap.share_before(batch):.0%}"):
            refits.append(pooled.refit(bootstrap.pooled_weights(batch), pseudo_counts, mode, rng))

    centre = mode * moves.any(axis=-1, keepdims=True)
    stand_in = stand_ins(moves.sum(axis=(0, 3)), template)
    worth = _worth_of_a_move(np.concatenate(refits), moves)
    return _PooledFit(centre, moves, stand_in, refits, worth)


def _fit_each_type(
    by_type: PairTable,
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
        with stage(f"bootstrap of each type, {bootstrap.share_before(batch):.0%}"):
            pair_weights = bootstrap.pair_weights(batch)
            refits.append(by_type.refit(pair_weights, pseudo_counts, transitions, rng))
    return PanelFit(
        transitions=transitions,
        weights=weights,
        observations=_observations(moves, pooled_fit.worth),
        refits=_as_stored(refits, pooled_fit.stand_in),
    )


def _shrunk_mode(
    by_type: PairTable, weights: Floats, template: Floats | None, pooled_rows: Floats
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


def _batches(by_type: PairTable) -> list[_Batch]:
    """Choose the number of draws, and split them into batches."""
    numbers_in_a_draw = by_type.possible.size
    n_states = by_type.possible.shape[-1]
    work_of_a_draw = len(by_type.likelihood.pairs.composites) * n_states**3
    n_draws = number_of_draws(numbers_in_a_draw, affordable=WORK_OF_DRAWS // work_of_a_draw)
    size = max(1, BATCH_NUMBERS // max(len(by_type.times), numbers_in_a_draw))
    return [_Batch(first, min(size, n_draws - first)) for first in range(0, n_draws, size)]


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
