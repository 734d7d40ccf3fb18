"""From counts to transitions and their posterior, in a hierarchical Dirichlet-multinomial model.

Each type's row is p ~ Dirichlet(w · m), around a *centre* m with a *weight* w, one for each action.
After counts n with the sum N, its mean is (n + w · m) / (N + w).

The centre is the template's row, or else the pooled one, m ~ Dirichlet(α), where α is one
observation in all: the *prior mean*. A type's frequencies vary around m as would those of
N (w + 1) / (w + N) independent moves, so its counts are scaled to that sum and added to α. This
approximates the posterior of m, and with it the marginal likelihood of w. A priori, 1 / √(1 + w),
which is the spread of the rows as a share of the largest possible, is uniform.

The fit is empirical Bayes: it takes the posterior median of w, and the pooled row at that w. A draw
from the posterior draws w, then m, then each type's row.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.counts.default_prior import default_prior_mean
from wcmdp.estimation.transitions import given_actions, normalized
from wcmdp.estimation.unseen import stand_ins, with_stand_ins

# The grid for the weight's posterior: from about 100,000 observations, where all types get the
# centre, down to 0.1, where each keeps its frequencies.
SPREADS = np.geomspace(0.003, 0.95, 36)
WEIGHTS = SPREADS**-2 - 1
# The prior chance of a logged move that the template rules out. With none, the log is impossible.
RULED_OUT_CHANCE = 0.01
# The most that a template's row weighs in a draw if the log never saw it, as nothing has tested it.
UNTESTED_WEIGHT = 2.0


@dataclass(frozen=True)
class DirichletRows:
    """One action's rows, for all types. Wherever a `weight` is None, the counts decide it."""

    counts: Ints | Floats  # [type, state, next]; in a log with gaps, they are not whole
    template: Floats | None  # [type or 1, state, next]
    _weight_posteriors: dict[bool, Floats] = field(default_factory=dict)  # each draw needs one

    def fit(self, weight: float | None) -> tuple[Floats, float]:
        """Return the transitions and the weight used. A row that nothing informs is all zero."""
        if weight is None:
            weight = self._median_weight()
        if self.template is None:
            centre = normalized(self._pooled_counts(weight))
        else:
            centre = self.prior_mean
        shrunk = np.where(self._row_was_seen, self.counts + weight * centre, centre)
        return normalized(shrunk), weight

    def draw(self, weight: float | None, rng: np.random.Generator) -> Floats:
        """Draw the transitions [type, state, next] from the posterior."""
        return _draw_dirichlet(self._add_drawn_prior(self.counts, weight, rng), rng)

    def draw_pseudo_counts(
        self, weight: float | None, rng: np.random.Generator, pooled_rows: Floats
    ) -> Floats:
        """Draw what the prior adds to the counts, in a draw whose pooled rows are drawn already."""
        return self._add_drawn_prior(np.zeros(self.counts.shape), weight, rng, pooled_rows)

    def _add_drawn_prior(
        self,
        counts: Ints | Floats,
        weight: float | None,
        rng: np.random.Generator,
        pooled_rows: Floats | None = None,
    ) -> Floats:
        """Draw the weight and the centre, where they are unknown, and add w · m to `counts`."""
        if self._has_nothing_to_borrow:
            return np.asarray(counts + self.prior_mean)

        # A template that all types share is wrong for all alike, which only pooling can show.
        shares_a_template = self.template is not None and len(self.template) < len(self.counts)
        pooling = self.template is None or (weight is None and shares_a_template)
        weights = self._draw_weight(pooling, rng) if weight is None else np.array(weight)

        if not pooling:
            centre = self.prior_mean
        elif pooled_rows is None:
            centre = _draw_dirichlet(self.prior_mean + self._pooled_counts(float(weights)), rng)
        else:
            centre = pooled_rows
        # Every row gets at least one observation's worth of prior, so that it is proper.
        top_up = np.maximum(1 - weights, 0) * self.prior_mean
        return np.asarray(counts + weights * centre + top_up)

    def _draw_weight(self, pooling: bool, rng: np.random.Generator) -> Floats:
        """Draw one weight for all rows, or without pooling one for each, [type, state, 1]."""
        weight = rng.choice(WEIGHTS, p=self.weight_posterior(pooling))
        if pooling:
            return np.asarray(weight)
        return np.where(self._row_was_seen, weight, min(weight, UNTESTED_WEIGHT))

    @property
    def _has_nothing_to_borrow(self) -> bool:
        return self.template is None and len(self.counts) == 1

    @property
    def _row_was_seen(self) -> Bools:
        """[type, state, 1]"""
        return np.asarray(self.counts.any(axis=-1, keepdims=True))

    @cached_property
    def prior_mean(self) -> Floats:
        """[type or 1, state, next], what is expected of a row before its counts are known."""
        if self.template is None:
            return default_prior_mean(self.counts.sum(axis=0) > 0)[None]
        was_seen = self.counts > 0
        if len(self.template) == 1:
            was_seen = np.asarray(was_seen.any(axis=0, keepdims=True))
        is_ruled_out = was_seen & (self.template == 0)
        return normalized(np.where(is_ruled_out, RULED_OUT_CHANCE, self.template))

    def _pooled_counts(self, weight: float) -> Floats:
        """Return what all types' counts are worth as evidence of the centre, [1, state, next]."""
        worth = (weight + 1) / (weight + np.maximum(self.counts.sum(axis=-1), 1))
        return np.einsum("ks,ksn->sn", worth, self.counts)[None]

    def _median_weight(self) -> float:
        """Return the weight's posterior median, to two digits, as the grid knows no more."""
        if self._has_nothing_to_borrow:
            return 0.0
        posterior = self.weight_posterior(pooling=self.template is None)
        median = WEIGHTS[np.searchsorted(posterior.cumsum(), 0.5)]
        return float(f"{median:.2g}")

    def weight_posterior(self, pooling: bool) -> Floats:
        """Return the posterior chance of each of `WEIGHTS`.

        With `pooling`, the centre is unknown too. Without it, the centre is the prior mean.
        """
        if pooling not in self._weight_posteriors:
            log_posterior = self._weight_log_posterior(pooling)
            unscaled = np.exp(log_posterior - log_posterior.max())
            self._weight_posteriors[pooling] = normalized(unscaled)
        return self._weight_posteriors[pooling]

    def _weight_log_posterior(self, pooling: bool) -> Floats:
        """Return the logarithm of that posterior, but for a constant."""
        # Cells and rows without counts add nothing to the likelihood, so they are left out.
        kind, state, next_state = np.nonzero(self.counts)
        cell_counts = self.counts[kind, state, next_state]
        totals = self.counts.sum(axis=-1)
        row_counts = totals[totals > 0]

        # The spread is uniform a priori, and a geometric grid's cell is as wide as its spread.
        log_posterior = np.log(SPREADS)
        for i, weight in enumerate(WEIGHTS):
            centre = self.prior_mean
            if pooling:
                worth = cell_counts * (weight + 1) / (weight + totals[kind, state])
                pooled = sparse.coo_array((worth, (state, next_state)), centre.shape[1:])
                centre_posterior = self.prior_mean + pooled.toarray()  # its Dirichlet parameters
                centre = normalized(centre_posterior)
                # By Bayes' rule, p(counts) = p(counts | m) · p(m) / p(m | counts), at any m.
                before = _dirichlet_log_density(centre, self.prior_mean)
                after = _dirichlet_log_density(centre, centre_posterior)
                log_posterior[i] += before - after

            # p(counts | m) is Dirichlet-multinomial.
            centres = np.broadcast_to(centre, self.counts.shape)
            pseudo_counts = weight * centres[kind, state, next_state]
            of_cells = gammaln(pseudo_counts + cell_counts) - gammaln(pseudo_counts)
            of_rows = gammaln(weight + row_counts) - gammaln(weight)
            log_posterior[i] += of_cells.sum()
            log_posterior[i] -= of_rows.sum()
        return log_posterior


def rows_by_action(counts: Ints | Floats, template: Floats | None) -> list[DirichletRows]:
    """Split the counts and the template, which are [type, action, state, next], by action."""
    action_rows = []
    for action, is_given in enumerate(given_actions(template, counts.shape[1])):
        centre = template[:, action] if template is not None and is_given else None
        action_rows.append(DirichletRows(counts[:, action], centre))
    return action_rows


def fit_counts(
    counts: Ints, template: Floats | None, weight: float | None
) -> tuple[Floats, Floats]:
    """Return the transitions [type, action, state, next], and each action's weight."""
    fits = [rows.fit(weight) for rows in rows_by_action(counts, template)]
    transitions_by_action, weights = zip(*fits, strict=True)
    transitions = np.stack(transitions_by_action, axis=1)
    stand_in = stand_ins(counts.sum(axis=(0, 3)), template)
    return with_stand_ins(transitions, stand_in), np.array(weights)


def _dirichlet_log_density(rows: Floats, parameters: Floats) -> float:
    """Return the joint log-density of independent rows, each on its parameters' support."""
    support = parameters > 0
    of_cells = (parameters[support] - 1) * np.log(rows[support]) - gammaln(parameters[support])
    of_rows = gammaln(parameters.sum(axis=-1))
    return float(of_cells.sum() + of_rows.sum())


def _draw_dirichlet(parameters: Floats, rng: np.random.Generator) -> Floats:
    """Draw each row. Its parameters sum to 1 or more, so its gammas do not all underflow."""
    return normalized(rng.standard_gamma(parameters))
