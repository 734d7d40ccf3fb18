"""The transitions that make pairs of any length most likely, by expectation and maximisation.

Many fits are made side by side, each with its own weights for the pairs and its own prior. Steps
are extrapolated as in Varadhan and Roland's SQUAREM, on the square roots of the chances.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels.courses import Sightings, expect, multiply

ROUNDS = 500
_ROWS = (-3, -2, -1)


@dataclass(frozen=True)
class Likelihood:
    seen: Sightings
    shape: tuple[int, ...]  # [course, state, next]

    @classmethod
    def of(cls, parts: Ints, shape: tuple[int, ...], types: int, keys: Ints) -> "Likelihood":
        """`keys` are the distinct pairs in order, as places in [type, course, state, next]."""
        kinds, cells = np.divmod(keys, np.prod(shape))
        actions, needed = shape[0] - len(parts), np.zeros((shape[0], types), bool)
        needed[cells // np.prod(shape[1:]), kinds] = True
        for course in reversed(range(actions, shape[0])):
            needed[parts[course - actions]] |= needed[course]
        owners, courses = np.nonzero(needed[actions:].T)
        firsts, needs = (np.searchsorted(own, np.arange(types + 1)) for own in (kinds, owners))
        return cls(Sightings(parts, firsts, cells, needs, courses + actions), shape)

    def expected(
        self, weights: Floats, moves: Floats, wanted: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """The expected moves [fit, type, action, state, next], and each [fit, type]'s log."""
        counts, logs = np.zeros(moves.shape), np.zeros(moves.shape[:2])
        wanted = np.ones(logs.shape, bool) if wanted is None else wanted
        scratch = np.empty((2, self.shape[0] + 1, *self.shape[1:]))
        weights, moves = (np.require(x, np.float64, ["C", "W"]) for x in (weights, moves))
        expect(self.seen, weights, moves, wanted, counts, logs, scratch)
        return counts, logs

    def climb(self, weights: Floats, prior: Floats, start: Floats, tolerance: float) -> Floats:
        """From `start` to a peak, where a round adds less than `tolerance` to the log-likelihood.

        `prior` holds made-up moves. A chance that starts at zero stays there.
        """

        def step(at: Floats, wanted: Bools) -> tuple[Floats, Floats]:
            counts, logs = self.expected(weights, at, wanted)
            return rows_of(counts + prior, at), logs + log_prior(prior, at)

        start = np.broadcast_to(start, (len(weights), *prior.shape[1:]))
        return accelerated(step, rows_of, start, tolerance)


def accelerated(
    step: Callable[[Floats, Bools], tuple[Floats, Floats]],
    tidy: Callable[[Floats, Floats], Floats],
    start: Floats,
    tolerance: float,
) -> Floats:
    """The limit of EM from many starts, each of which fills the last three axes.

    `step` gives the next point and the present height, for the starts that are still wanted.
    `tidy` makes chances of weights, and has a fallback where those are all zero.
    """
    point, shape = np.array(start), start.shape[:-3]
    height, longest, wanted = np.full(shape, -np.inf), np.full(shape, 4.0), np.ones(shape, bool)
    for _ in range(ROUNDS):
        first, reached = step(point, wanted)
        wanted &= reached - height > tolerance
        if not wanted.any():
            break
        second, to_beat = step(first, wanted)
        roots = np.sqrt([point, first, second])
        pace, bend = roots[1] - roots[0], roots[2] - 2 * roots[1] + roots[0]
        ratio = (pace**2).sum(axis=_ROWS) / np.maximum((bend**2).sum(axis=_ROWS), 1e-300)
        leap = np.clip(np.sqrt(ratio), 1, longest)
        landing = roots[0] + 2 * _each(leap) * pace + _each(leap**2) * bend
        third, there = step(tidy(landing**2, second), wanted)
        is_better = there >= to_beat
        longest = np.where(is_better, 2 * longest, np.maximum(leap / 4, 2))
        point = np.where(_each(wanted), np.where(_each(is_better), third, second), point)
        # A leap that failed says nothing of how near the peak is.
        height = reached - tolerance * (~is_better & (to_beat > reached + tolerance / 100))
    return point


def log_prior(prior: Floats, moves: Floats) -> Floats:
    return np.asarray(xlogy(prior, np.maximum(moves, 1e-200)).sum(axis=_ROWS))


def laws_of(parts: Ints, moves: Floats) -> Floats:
    """[course, state, next], from one type's `moves[action, state, next]`."""
    laws = np.empty((len(moves) + len(parts), *moves.shape[1:]))
    multiply(
        parts, np.arange(len(moves), len(laws)), np.require(moves, np.float64, ["C", "W"]), laws
    )
    return laws


def _each(values: Floats | Bools) -> Floats:
    return np.asarray(values[..., None, None, None])


def rows_of(counts: Floats, otherwise: Floats) -> Floats:
    sums = counts.sum(axis=-1, keepdims=True)
    return np.where(sums > 0, counts / np.where(sums > 0, sums, 1), otherwise)
