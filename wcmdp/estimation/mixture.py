"""A mixture of chains: each arm belongs to one *class*, which has its own transitions.

A mixture is an array [class, row, state]. Its last row holds the chance of the class together with
each first state, and the others are the transitions. It is fitted by expectation and maximisation,
the number of classes is chosen by Schwarz's criterion, and a draw is a fit to reweighted arms.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.likelihood import Likelihood, accelerated, laws_of, log_prior, rows_of
from wcmdp.estimation.pairs import Pairs
from wcmdp.estimation.shrinkage import shares

MOST_CLASSES = 6
STARTS = 6  # for each number of classes
ROUGH, NEAR = 0.02, 1e-3  # tolerances of the log-likelihood
DENSE_NUMBERS = 20_000_000
AT_ONCE = 2_000_000  # arms × classes × mixtures


@dataclass(frozen=True)
class Tallies:
    """Some arms, as how often each made each distinct pair."""

    times: Any  # [pair, arm], dense or sparse
    first: Ints  # [arm], its first state, or −1
    likelihood: Likelihood

    @classmethod
    def of(cls, pairs: Pairs, first: Ints, parts: Ints, shape: tuple[int, ...]) -> "Tallies":
        """`pairs.arm` counts within `first`, and `shape` is [course, state, next]."""
        places = np.ravel_multi_index((pairs.course, pairs.state, pairs.following), shape)
        used = np.bincount(places, minlength=np.prod(shape)) > 0
        entries = (used.cumsum() - 1)[places], pairs.arm
        times = sparse.csc_array((pairs.times.astype(float), entries), (used.sum(), len(first)))
        times = times.toarray() if np.prod(times.shape) <= DENSE_NUMBERS else times
        return cls(times, first, Likelihood.of(parts, shape, 1, np.flatnonzero(used)))

    def take(self, arms: Ints) -> "Tallies":
        return replace(self, times=self.times[:, arms], first=self.first[arms])

    def memberships(self, mixtures: Floats) -> tuple[Floats, Floats]:
        """[mixture, class, arm], the chance of each class; and [mixture, arm], each arm's log."""
        seen, moves = self.likelihood.seen, moves_of(mixtures)
        each = moves.reshape(-1, *moves.shape[2:])
        laws = np.array([laws_of(seen.parts, own) for own in each]) if len(seen.parts) else each
        logs = np.log(np.maximum(laws.reshape(len(each), -1)[:, seen.cells], 1e-100)) @ self.times
        firsts = mixtures[:, :, -1]
        firsts = np.concatenate([firsts, firsts.sum(axis=-1, keepdims=True)], axis=-1)
        logs = logs.reshape(*moves.shape[:2], -1) + np.log(firsts + 1e-100)[:, :, self.first]
        top = logs.max(axis=1, keepdims=True)
        odds = np.exp(logs - top)
        sums = odds.sum(axis=1, keepdims=True)
        return odds / sums, (top + np.log(sums))[:, 0]

    def expected(self, mixtures: Floats, members: Floats) -> Floats:
        """The moves and first states, laid out as a mixture, of arms with these weights."""
        size, members = mixtures.shape[-1], members.reshape(-1, members.shape[-1])
        moves = moves_of(mixtures)
        moved, _ = self.likelihood.expected(
            members @ self.times.T, moves.reshape(len(members), 1, *moves.shape[2:])
        )
        firsts = np.array(
            [np.bincount(self.first + 1, own, size + 1)[1:] for own in members], float
        )
        return as_mixture(moved.reshape(moves.shape), firsts.reshape(*mixtures.shape[:2], size))

    def climb(self, starts: Floats, prior: Floats, tolerance: float, weights: Any = 1.0) -> Floats:
        """`prior` holds made-up moves, and `weights` is [mixture, arm]."""
        prior = np.broadcast_to(prior, starts.shape)
        weights = np.broadcast_to(weights, (len(starts), len(self.first)))

        def step(at: Floats, wanted: Bools) -> tuple[Floats, Floats]:
            after, heights, own = at.copy(), np.zeros(len(at)), at[wanted]
            members, logs = self.memberships(own)
            counts = self.expected(own, members * weights[wanted, None])
            after[wanted] = _tidy(counts + prior[wanted], own)
            heights[wanted] = (logs * weights[wanted]).sum(axis=1) + log_prior(prior[wanted], own)
            return after, heights

        return accelerated(step, _tidy, starts, tolerance)


def moves_of(mixtures: Floats) -> Floats:
    """[..., class, action, state, next]"""
    size = mixtures.shape[-1]
    return mixtures[..., :-1, :].reshape(*mixtures.shape[:-2], -1, size, size)


def as_mixture(moves: Floats, firsts: Floats) -> Floats:
    rows = moves.reshape(*moves.shape[:-3], -1, moves.shape[-1])
    return np.concatenate([rows, firsts[..., None, :]], axis=-2)


def chosen(tallies: Tallies, prior: Floats, number: int | None, rng: np.random.Generator) -> Floats:
    """The best mixture of so many classes; by default, of as many as earn their parameters.

    `prior` is [row, state], for each class.
    """
    best = tallies.climb(_tidy(prior, prior)[None, None], prior, NEAR)[0]
    height = tallies.memberships(best[None])[1].sum()
    counts = tallies.expected(best[None], np.ones((1, 1, len(tallies.first))))[0, 0]
    parameters = 1 + np.maximum((counts >= 1).sum(axis=-1) - 1, 0).sum()
    while len(best) < (number or MOST_CLASSES):
        largest = np.argsort(-best[:, -1].sum(axis=1))
        starts = [_split(best, largest[i % len(best)], rng) for i in range(STARTS)]
        peaks = tallies.climb(np.array(starts), prior, ROUGH)
        heights = tallies.memberships(peaks)[1].sum(axis=1)
        if not number and heights.max() - height < parameters / 2 * np.log(len(tallies.first)):
            break
        best, height = peaks[heights.argmax()], heights.max()
    return best[np.argsort(-best[:, -1].sum(axis=1), kind="stable")]


def drawn(tallies: Tallies, mixture: Floats, priors: Floats, rng: np.random.Generator) -> Floats:
    """A mixture for each of `priors[draw, row, state]`, from the weighted likelihood bootstrap."""
    size, draws = max(1, AT_ONCE // (len(mixture) * len(tallies.first))), []
    for own in np.split(priors, range(size, len(priors), size)):
        shape = (len(own), *mixture.shape)
        start = _tidy(
            mixture + 0.01 * shares(own)[:, None] * mixture.sum(-1, keepdims=True), mixture
        )
        noisy = rng.standard_gamma(np.broadcast_to(own[:, None], shape))
        draws.append(
            tallies.climb(
                start, noisy, NEAR, rng.standard_exponential((len(own), len(tallies.first)))
            )
        )
    return np.concatenate(draws)


def moved_towards(mixture: Floats, steps: Floats) -> Floats:
    """The mixture, with these steps added to the square roots of its chances."""
    return _tidy((np.sqrt(mixture) + steps) ** 2, mixture)


def _split(mixture: Floats, which: int, rng: np.random.Generator) -> Floats:
    """One class becomes two, which differ in opposite ways."""
    tilt = np.exp(0.5 * rng.standard_normal(mixture.shape[1:]))
    halves = mixture[which] * [tilt, 1 / tilt] / 2
    parts = np.concatenate([np.delete(mixture, which, axis=0), halves])
    return _tidy(parts, parts)


def _tidy(counts: Floats, otherwise: Floats) -> Floats:
    mixtures, firsts = rows_of(counts, otherwise), counts[..., -1, :]
    mixtures[..., -1, :] = firsts / firsts.sum(axis=(-2, -1)[-firsts.ndim :], keepdims=True)
    return mixtures
