"""The ways to put m arms into d boxes, numbered 0, …, C(m + d − 1, m) − 1.

With c_k the arms in boxes 0, …, k, a way's number is Σ_k C(c_k + k, k + 1) over k < d − 1: the
combinatorial number system. A law or a value over populations is then a plain vector.

An arm keeps its type, so a population is one such way for each type. Their numbers are its digits.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from wcmdp.arrays import Floats, Ints

LOG_HUGE = 230.0  # sizes are capped at about 1e100, so that their products stay finite


class Lattice(NamedTuple):
    """Populations on boxes that stand type by type. `arms` has a number for each type."""

    boxes: tuple[int, ...]  # [type]

    def count(self, arms: Any) -> Any:
        """For `arms[..., type]`."""
        logs = np.log(counts(np.asarray(arms), np.array(self.boxes))).sum(axis=-1)
        return np.rint(np.exp(np.minimum(logs, LOG_HUGE)))

    def points(self, arms: tuple[int, ...]) -> Ints:
        """[population, box], in the order of their numbers."""
        ways = [compositions(*own) for own in zip(arms, self.boxes, strict=True)]
        numbers, digits = np.arange(math.prod(map(len, ways))), []
        for own in reversed(ways):
            numbers, digit = np.divmod(numbers, len(own))
            digits.append(own[digit])
        return np.hstack(digits[::-1])

    def numbers_of_sums(self, left: Ints, right: Ints) -> Ints:
        """[i, j]: the number of `left[i] + right[j]`."""
        numbers, cuts = np.zeros((len(left), len(right)), dtype=np.int64), np.cumsum(self.boxes)
        for one, other in zip(*(np.split(x, cuts[:-1], 1) for x in (left, right)), strict=True):
            arms = int(one[0].sum() + other[0].sum())
            numbers *= math.comb(arms + one.shape[1] - 1, arms)
            numbers += numbers_of_sums(one, other)
        return numbers


def counts(arms: Ints, boxes: Any) -> Floats:
    """The numbers of ways, at once however large they are."""
    logs = gammaln(arms + boxes) - gammaln(arms + 1) - gammaln(boxes)
    return np.asarray(np.rint(np.exp(np.minimum(logs, LOG_HUGE))))


def count(arms: int, boxes: int) -> float:
    return float(counts(np.array(arms), boxes))


def compositions(arms: int, boxes: int) -> Ints:
    """[way, box], in the order of their numbers."""
    ways = np.empty((math.comb(arms + boxes - 1, arms), boxes), dtype=np.int64)
    left, above = np.arange(len(ways)), np.full(len(ways), arms)
    for k, terms in reversed(list(enumerate(_terms(arms, boxes)))):
        below = np.searchsorted(terms, left, side="right") - 1
        ways[:, k + 1], above, left = above - below, below, left - terms[below]
    ways[:, 0] = above
    return ways


def numbers_of_sums(left: Ints, right: Ints) -> Ints:
    """[i, j]: the number of `left[i] + right[j]`."""
    left, right = left.cumsum(axis=1), right.cumsum(axis=1)
    numbers = np.zeros((len(left), len(right)), dtype=np.int64)
    for k, terms in enumerate(_terms(int(left[0, -1] + right[0, -1]), left.shape[1])):
        numbers += terms[left[:, k, None] + right[:, k]]
    return numbers


def collect(numbers: Ints, chances: Floats) -> Floats:
    """The total chance of each number."""
    return np.asarray(np.bincount(numbers.ravel(), chances.ravel()), dtype=float)


def multinomial(ways: Ints, chances: Floats) -> Floats:
    """The law over all `ways` when each arm picks a box independently."""
    logs = (xlogy(ways, chances) - gammaln(ways + 1)).sum(axis=1)
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _terms(arms: int, boxes: int) -> Ints:
    """[k, c] = C(c + k, k + 1)."""
    terms = np.empty((boxes - 1, arms + 1), dtype=np.int64)
    for k in range(boxes - 1):
        terms[k] = terms[k - 1].cumsum() if k else np.arange(arms + 1)
    return terms
