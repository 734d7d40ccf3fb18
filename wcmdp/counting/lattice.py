"""The ways to put m arms into d boxes, numbered 0, …, C(m + d − 1, m) − 1.

With c_k the arms in boxes 0, …, k, a way's number is Σ_k C(c_k + k, k + 1) over k < d − 1: the
combinatorial number system. A law or a value over populations is then a plain vector.
"""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from wcmdp.arrays import Floats, Ints

LOG_HUGE = 230.0  # sizes are capped at about 1e100, so that their products stay finite


def counts(arms: Ints, boxes: int) -> Floats:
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
