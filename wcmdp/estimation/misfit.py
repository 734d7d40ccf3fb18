"""Test a fitted model against its log.

Each test parts the pairs into groups that the model says are alike, and compares where they went
with where the model expects them. A test fails only if the misfit is both beyond chance and large
enough to matter, as any large log departs a little from any model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.pairs import Pairs

CHANCE = 0.002  # of a false alarm, for each test
SIZE = 0.04  # the least that matters: Cohen's w, in which 0.1 counts as a small effect
ALIKE = 0.01, 0.03  # the same for the correlation of an arm's surprises: of all, and when acted on
COPIED = 0.75  # changes right after a change, as a share of those expected
SPARSE = 1.05  # cells with few moves make the deviance somewhat larger than χ²
FEWEST = 1.0  # moves expected in a cell


class Misfit(NamedTuple):
    p_value: float = 1.0
    size: float = 0.0  # as a multiple of the least that matters

    @property
    def failed(self) -> bool:
        return self.p_value < CHANCE and self.size > 1


def worst(misfits: list[Misfit]) -> Misfit:
    """Of several tests of one thing, allowing for their number."""
    tried = [m._replace(p_value=m.p_value * len(misfits)) for m in misfits]
    return max(tried, key=lambda m: (m.failed, -m.p_value), default=Misfit())


@dataclass(frozen=True)
class Sample:
    pairs: Pairs  # each stands once
    chances: Floats  # [pair, next], by the fitted model

    @cached_property
    def follows(self) -> Bools:
        """Which pairs begin where the one before ends."""
        pairs = self.pairs
        begins = pairs.end - pairs.length
        return np.append(False, (np.diff(pairs.arm) == 0) & (begins[1:] == pairs.end[:-1]))

    def memory(self) -> Misfit:
        """Whether the state or the action before last foretells the next state."""
        pairs, own = self.pairs, self.follows
        groups = (np.roll(before, 1) for before in (pairs.state, pairs.action))
        return worst([m for group in groups for m in self._by_action(group, own)])

    def drift(self) -> Misfit:
        """Whether the thirds of the log's time differ."""
        pairs = self.pairs
        thirds = np.searchsorted(np.quantile(pairs.end, [1 / 3, 2 / 3]), pairs.end)
        return worst(self._by_action(thirds))

    def gaps(self) -> Misfit:
        """Whether one law, taken to each length, suits the short, the middling and the long."""
        length = self.pairs.length
        edges = [length.min(), np.median(length[length > length.min()])] if np.ptp(length) else []
        return worst(self._by_action(np.searchsorted(edges, length)))

    def copied(self) -> Misfit:
        """Whether a change is too seldom followed by another."""
        pairs, rows = self.pairs, np.arange(len(self.chances))
        changed = pairs.state != pairs.following
        after = self.follows & np.roll(changed, 1)
        chance = 1 - self.chances[rows, pairs.state][after]
        if not (spread := np.sqrt((chance * (1 - chance)).sum())):
            return Misfit()
        found, expected = changed[after].sum(), chance.sum()
        return Misfit(
            float(ndtr((found - expected) / spread)), (1 - found / expected) / (1 - COPIED)
        )

    def arms(self) -> Misfit:
        """Whether an arm that did better than expected once does so again."""
        pairs, rows = self.pairs, np.arange(len(self.chances))
        surprise = -self.chances
        surprise[rows, pairs.following] += 1
        stays, acted = surprise[rows, pairs.state][:, None], pairs.action > 0
        return worst(
            [
                _alike(pairs, surprise, ALIKE[0]),
                _alike(pairs, stays, ALIKE[0]),
                _alike(pairs.take(acted), surprise[acted], ALIKE[1]),
            ]
        )

    def late(self) -> Misfit:
        """Whether an action tells more of the move before it than of the move after it.

        An action may well depend on the state that it meets, so that state is held fixed.
        """
        pairs, size = self.pairs, self.chances.shape[1]
        own, before = pairs.take(self.follows), np.roll(pairs.state, 1)[self.follows]
        tests = []
        for outcome in (before, own.following):
            strata = np.unique(own.kind * size + own.state, return_inverse=True)[1]
            counts = np.zeros((strata.max(initial=0) + 1, size))
            np.add.at(counts, (strata, outcome), 1)
            chances = (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))[strata]
            tests.append(_differ(own.state, own.action, outcome, chances))
        return tests[0] if tests[0].size > tests[1].size else Misfit()

    def _by_action(self, groups: Ints, among: Bools | bool = True) -> list[Misfit]:
        pairs, found = self.pairs, []
        for action in np.unique(pairs.action):
            own = (pairs.action == action) & among
            where = pairs.state[own], groups[own], pairs.following[own]
            found.append(_differ(*where, self.chances[own]))
        return found


def _differ(state: Ints, group: Ints, outcome: Ints, chances: Floats) -> Misfit:
    """The deviance of a table of groups and outcomes, summed over the states."""
    if not len(state):
        return Misfit()
    size, groups = chances.shape[1], group.max() + 1
    rows = state.astype(np.int64) * groups + group
    found = np.bincount(rows * size + outcome, None, size * groups * size).reshape(
        size, groups, size
    )
    expected = np.stack([np.bincount(rows, own, size * groups) for own in chances.T], axis=1)
    expected = expected.reshape(found.shape)
    for axis in (1, 2, 1, 2):  # a row that is off in all groups alike is not this test's concern
        sums = expected.sum(axis, keepdims=True)
        expected *= found.sum(axis, keepdims=True) / np.where(sums > 0, sums, 1)
    used = expected >= FEWEST
    deviance = 2 * (xlogy(found, found / np.maximum(expected, 1e-300)) - found + expected)
    free = used.sum(axis=(1, 2)) - used.any(axis=1).sum(axis=1) - used.any(axis=2).sum(axis=1) + 1
    # Beside cells that are left out, those that are used keep more freedom.
    free = free * used.any(axis=(1, 2)) + ((expected > 0) & ~used).any(axis=(1, 2)) * (free > 0)
    total, freedom = deviance[used & (free > 0)[:, None, None]].sum(), free[free > 0].sum()
    if not freedom:
        return Misfit()
    w = np.sqrt(max(total - freedom, 0) / found.sum())
    return Misfit(float(chdtrc(freedom, total / SPARSE)), float(w / SIZE))


def _alike(pairs: Pairs, surprise: Floats, least: float) -> Misfit:
    """By the model, an arm's surprises are uncorrelated, so their products have a mean of zero."""
    squares = np.bincount(pairs.arm, (surprise**2).sum(axis=1))
    products = sum(np.bincount(pairs.arm, own) ** 2 for own in surprise.T) - squares
    most = ((np.bincount(pairs.arm) - 1) * squares).sum()
    if not (spread := np.sqrt((products**2).sum())) or most <= 0:
        return Misfit()
    return Misfit(float(ndtr(-products.sum() / spread)), float(products.sum() / most / least))
