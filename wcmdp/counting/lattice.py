"""The *compositions* of m arms into d boxes, ranked 0, …, C(m + d − 1, m) − 1.

With c_k the arms in boxes 0, …, k, a composition's *rank* is Σ_k C(c_k + k, k + 1) over k < d − 1:
the combinatorial number system. A law or a value over populations is then a plain vector.

An arm keeps its type, so a population is one composition for each type. Their ranks are the digits
of its rank, the first type's being the most significant.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from wcmdp.arrays import Floats, Ints

LOG_HUGE = 230.0  # sizes are capped at about 1e100, so that their products stay finite

ArmsByType = tuple[int, ...]  # a number of arms for each type that has any


class Lattice(NamedTuple):
    """Populations on boxes that stand type by type."""

    boxes: tuple[int, ...]  # [type], how many it has

    def size(self, arms: ArmsByType) -> float:
        """The number of populations of these arms."""
        return float(self.sizes(np.asarray(arms)))

    def sizes(self, arms: Ints) -> Floats:
        """The number of populations for each of `arms[..., type]`."""
        logs = np.log(counts(arms, np.array(self.boxes))).sum(axis=-1)
        return np.rint(np.exp(np.minimum(logs, LOG_HUGE)))

    def points(self, arms: ArmsByType) -> Ints:
        """All populations [population, box] of these arms, by rank."""
        by_type = [compositions(n, boxes) for n, boxes in zip(arms, self.boxes, strict=True)]
        ranks = np.arange(math.prod(map(len, by_type)))
        columns = []
        for type_compositions in reversed(by_type):
            ranks, digits = np.divmod(ranks, len(type_compositions))
            columns.append(type_compositions[digits])
        return np.hstack(columns[::-1])

    def ranks(self, populations: Ints) -> Ints:
        """The rank of each of `populations[population, box]`, which all have the same arms."""
        no_arms = np.zeros_like(populations[:1])
        return self.ranks_of_sums(populations, no_arms)[:, 0]

    def ranks_of_sums(self, left: Ints, right: Ints) -> Ints:
        """[i, j]: the rank of the population `left[i] + right[j]`."""
        ranks = np.zeros((len(left), len(right)), dtype=np.int64)
        first_box = 0
        for boxes in self.boxes:
            of_type = slice(first_box, first_box + boxes)
            arms = int(left[0, of_type].sum() + right[0, of_type].sum())
            ranks *= math.comb(arms + boxes - 1, arms)
            ranks += ranks_of_sums(left[:, of_type], right[:, of_type])
            first_box += boxes
        return ranks


def counts(arms: Ints, boxes: Ints | int) -> Floats:
    """The numbers of compositions, at once however large they are."""
    logs = gammaln(arms + boxes) - gammaln(arms + 1) - gammaln(boxes)
    return np.asarray(np.rint(np.exp(np.minimum(logs, LOG_HUGE))))


def count(arms: int, boxes: int) -> float:
    return float(counts(np.array(arms), boxes))


def compositions(arms: int, boxes: int) -> Ints:
    """All compositions [composition, box], by rank."""
    result = np.empty((math.comb(arms + boxes - 1, arms), boxes), dtype=np.int64)
    terms = _rank_terms(arms, boxes)
    # From the last box down, c_k is the largest number whose term fits in what is left of the rank.
    remainders = np.arange(len(result))
    up_to_next_box = np.full(len(result), arms)
    for k in reversed(range(boxes - 1)):
        up_to_box = np.searchsorted(terms[k], remainders, side="right") - 1
        result[:, k + 1] = up_to_next_box - up_to_box
        remainders = remainders - terms[k][up_to_box]
        up_to_next_box = up_to_box
    result[:, 0] = up_to_next_box
    return result


def ranks_of_sums(left: Ints, right: Ints) -> Ints:
    """[i, j]: the rank of the composition `left[i] + right[j]`."""
    left_cumulative = left.cumsum(axis=1)
    right_cumulative = right.cumsum(axis=1)
    arms = int(left_cumulative[0, -1] + right_cumulative[0, -1])
    ranks = np.zeros((len(left), len(right)), dtype=np.int64)
    for k, terms in enumerate(_rank_terms(arms, left.shape[1])):
        ranks += terms[left_cumulative[:, k, None] + right_cumulative[:, k]]
    return ranks


def collect(ranks: Ints, chances: Floats) -> Floats:
    """The total chance of each rank."""
    return np.asarray(np.bincount(ranks.ravel(), chances.ravel()), dtype=float)


def multinomial(outcomes: Ints, chances: Floats) -> Floats:
    """The law on `outcomes`, which are all the compositions, if each arm picks a box on its own."""
    log_weights = (xlogy(outcomes, chances) - gammaln(outcomes + 1)).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _rank_terms(arms: int, boxes: int) -> Ints:
    """[k, c] = C(c + k, k + 1)."""
    terms = np.empty((boxes - 1, arms + 1), dtype=np.int64)
    for k in range(boxes - 1):
        terms[k] = terms[k - 1].cumsum() if k else np.arange(arms + 1)
    return terms
