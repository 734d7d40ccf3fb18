"""From counts to transitions, and their posterior.

Each type's row is p ~ Dirichlet(w · m), around a centre m with a weight w, one for each action.
After counts n with the sum N, its mean is (n + w · m) / (N + w).

The centre is the template's row, or else the pooled one, m ~ Dirichlet(α), where α is one
observation in all. A type's frequencies vary around m as would those of N (w + 1) / (w + N)
independent moves, so its counts are scaled to that sum and added to α. This approximates the
posterior of m, and with it the likelihood of w. A priori, 1 / √(1 + w), which is the spread of the
rows as a share of the largest possible, is uniform.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.reach import reach

SPREADS = np.geomspace(0.003, 0.95, 36)
WEIGHTS = SPREADS**-2 - 1  # those that are tried: from about 100,000 down to 0.1
UNFORESEEN = 0.01  # the prior chance of a logged move that the template rules out
UNTESTED_WEIGHT = 2.0  # the most that a template's row weighs in a draw, if the log never saw it


@dataclass(frozen=True)
class Rows:
    """One action's rows."""

    counts: Any  # [type, state, next]; with gaps, they are not whole
    template: Floats | None  # [type or 1, state, next]
    _chances: dict[bool, Floats] = field(default_factory=dict)

    def fit(self, weight: float | None) -> tuple[Floats, float]:
        """The transitions, and the weight used. A row that nothing informs is all zero."""
        if weight is None:
            is_alone = self.template is None and len(self.counts) == 1
            weight = 0.0 if is_alone else _median(self.chances(pooling=self.template is None))
        centre = shares(self.pooled(weight)) if self.template is None else self.centre
        seen = self.counts.any(axis=-1, keepdims=True)
        return shares(np.where(seen, self.counts + weight * centre, centre)), weight

    def draw(self, weight: float | None, rng: np.random.Generator) -> Floats:
        """Transitions from the posterior."""
        return _dirichlet(self._shape(self.counts, weight, rng), rng)

    def prior(self, weight: float | None, rng: np.random.Generator, pooled: Floats) -> Floats:
        """The moves that a draw adds to the counts, where its pooled rows are drawn already."""
        return self._shape(np.zeros(self.counts.shape), weight, rng, pooled)

    def _shape(
        self, counts: Any, weight: float | None, rng: np.random.Generator, pooled: Any = None
    ) -> Floats:
        """A weight that was not given is drawn too."""
        centre, many = self.centre, len(self.counts) > 1
        if self.template is None and not many:
            return np.asarray(counts + centre)
        # A template that all types share is wrong for all alike, which only pooling can show.
        pooling = self.template is None or (weight is None and many and len(self.template) == 1)
        if weight is not None:
            weights = np.array(weight)
        else:
            weights = rng.choice(WEIGHTS, p=self.chances(pooling))
            if not pooling:
                seen = self.counts.any(axis=-1, keepdims=True)
                weights = np.where(seen, weights, min(weights, UNTESTED_WEIGHT))
        if pooling and pooled is None:
            pooled = _dirichlet(centre + self.pooled(float(weights)), rng)
        around = pooled if pooling else centre
        # Every row gets at least one observation's worth of prior, so that it is proper.
        return np.asarray(counts + weights * around + np.maximum(1 - weights, 0) * centre)

    @cached_property
    def centre(self) -> Floats:
        """What is expected of a row before its own counts: the template's, or `reach`."""
        if self.template is None:
            return reach(self.counts.sum(axis=0) > 0)[None]
        seen: Any = self.counts > 0
        seen = seen.any(axis=0, keepdims=True) if len(self.template) == 1 else seen
        return shares(np.where(seen & (self.template == 0), UNFORESEEN, self.template))

    def pooled(self, weight: float) -> Floats:
        """What all types' counts are worth as evidence of the centre, [1, state, next]."""
        worth = (weight + 1) / (weight + np.maximum(self.counts.sum(axis=-1), 1))
        return np.einsum("ks,ksn->sn", worth, self.counts)[None]

    def chances(self, pooling: bool) -> Floats:
        """The posterior of the weight, over `WEIGHTS`. It is kept, as each draw needs it."""
        if pooling not in self._chances:
            self._chances[pooling] = self._weigh(pooling)
        return self._chances[pooling]

    def _weigh(self, pooling: bool) -> Floats:
        centre, totals = self.centre, self.counts.sum(axis=-1)
        kind, state, following = np.nonzero(self.counts)
        moves, sums = self.counts[kind, state, following], totals[totals > 0]
        logs = np.log(SPREADS)  # the prior, on a geometric grid
        for i, weight in enumerate(WEIGHTS):
            around = centre
            if pooling:  # p(counts) = p(counts | m) · p(m) / p(m | counts), at any m
                worth = moves * (weight + 1) / (weight + totals[kind, state])
                known = (
                    centre
                    + sparse.coo_array((worth, (state, following)), centre.shape[1:]).toarray()
                )
                around = shares(known)
                logs[i] += _log_density(around, centre) - _log_density(around, known)
            prior = weight * np.broadcast_to(around, self.counts.shape)[kind, state, following]
            logs[i] += (gammaln(prior + moves) - gammaln(prior)).sum()
            logs[i] -= (gammaln(weight + sums) - gammaln(weight)).sum()
        return shares(np.exp(logs - logs.max()))


def by_action(counts: Ints | Floats, template: Floats | None) -> list[Rows]:
    return [
        Rows(counts[:, action], None if template is None else template[:, action])
        for action in range(counts.shape[1])
    ]


def shrink(counts: Ints, template: Floats | None, weight: float | None) -> tuple[Floats, Floats]:
    """The transitions [type, action, state, next], and each action's weight."""
    rows, weights = zip(*(own.fit(weight) for own in by_action(counts, template)), strict=True)
    return completed(np.stack(rows, axis=1), counts.sum(axis=(0, 3))), np.array(weights)


def completed(moves: Floats, seen: Ints | Floats) -> Floats:
    """Where nothing is known of an action, it is given no effect. `seen` is [action, state]."""
    for action, state in np.argwhere(~moves[0].any(axis=-1)):
        if seen[:, state].any():
            moves[:, action, state] = moves[:, seen[:, state].argmax(), state]
        else:
            moves[:, action, state, state] = 1.0
    return moves


def absorbed(moves: Floats, absorbing: Bools) -> Floats:
    """The transitions [..., state, next], with no way out of these states."""
    return np.where(absorbing[:, None], np.eye(len(absorbing)), moves)


def shares(values: Floats) -> Floats:
    sums = values.sum(axis=-1, keepdims=True)
    return values / np.where(sums > 0, sums, 1)


def _median(chances: Floats) -> float:
    """Rounded, as no more digits are known."""
    return float(f"{WEIGHTS[np.searchsorted(chances.cumsum(), 0.5)]:.2g}")


def _log_density(point: Floats, shape: Floats) -> float:
    """Of Dirichlet rows, each on its own support."""
    used = shape > 0
    inside = (shape[used] - 1) * np.log(point[used]) - gammaln(shape[used])
    return float(inside.sum() + gammaln(shape.sum(axis=-1)).sum())


def _dirichlet(shape: Floats, rng: np.random.Generator) -> Floats:
    """Each row's shape sums to 1 or more, so its gammas do not all underflow."""
    return shares(rng.standard_gamma(shape))
