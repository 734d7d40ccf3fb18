"""Sums over the replicas of a value in each epoch, which do not depend on the order of the blocks.

`Moments` would be too slow for every epoch. Here each value is cut into digits of DIGIT_BITS bits,
at places that are the same for all numbers. Whole digits add up without round-off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from wcmdp.arrays import Floats, Ints
from wcmdp.statistics.intervals import TAIL

DIGIT_BITS = 32  # so that the digits of 2³¹ replicas add up within an int64
LEAST_PLACE = -30  # what lies below it is dropped, as floats soon end there
CHUNK_NUMBERS = 2**15  # that are cut at once: they fit the cache, and their float sums are exact

Digits = dict[int, Ints]  # by place p, whose unit is 2^(p · DIGIT_BITS): the sums [epoch]


@dataclass(frozen=True, eq=False)
class SumsByEpoch:
    count: int
    least: Floats  # [epoch]
    most: Floats  # [epoch]
    totals: Digits
    squares: Digits

    @classmethod
    def of(cls, values: Floats) -> SumsByEpoch:
        """From finite values [replica, epoch]."""
        totals: Digits = {}
        squares: Digits = {}
        rows = max(CHUNK_NUMBERS // values.shape[1], 1)
        for first in range(0, len(values), rows):
            chunk = values[first : first + rows]
            totals = _added(totals, _digit_sums(chunk.copy()))
            squares = _added(squares, _digit_sums(chunk * chunk))
        # Adding 0.0 turns −0.0 into 0.0: otherwise the first zero met would set the sign.
        return cls(len(values), values.min(axis=0) + 0.0, values.max(axis=0) + 0.0, totals, squares)

    def __add__(self, other: SumsByEpoch) -> SumsByEpoch:
        return SumsByEpoch(
            self.count + other.count,
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
            _added(self.totals, other.totals),
            _added(self.squares, other.squares),
        )

    @property
    def mean(self) -> Floats:
        return np.asarray(np.clip(self._mean_of(self.totals), self.least, self.most))

    @property
    def se(self) -> Floats:
        """The standard error of each mean; NaN for fewer than two replicas."""
        if self.count < 2:
            return np.full(len(self.least), np.nan)
        variance = self._mean_of(self.squares) - self.mean**2
        most_variance = ((self.most - self.least) / 2) ** 2
        return np.asarray(np.sqrt(np.clip(variance, 0.0, most_variance) / (self.count - 1)))

    def interval(self, unit: float) -> tuple[Floats, Floats]:
        """Return the 95% intervals, by the rule of `intervals`. One misplaced arm costs `unit`.

        The jump on a side is by how much the values reach further there, and at least one unit.
        """
        mean = self.mean
        t = stdtrit(self.count - 1, 1 - TAIL)
        lopsided = (self.most - mean) - (mean - self.least)
        shifts = t**2 * np.maximum([-lopsided, lopsided], unit) / (2 * self.count)
        below, above = shifts + np.hypot(shifts, t * self.se)
        return mean - below, mean + above

    def _mean_of(self, digits: Digits) -> Floats:
        total = np.zeros(len(self.least))
        for place in sorted(digits):
            total += np.ldexp(digits[place].astype(float), place * DIGIT_BITS)
        return total / self.count


def _digit_sums(values: Floats) -> Digits:
    """Take the digits off `values` [replica, epoch], from the highest down, and add them up."""
    sums = {}
    while largest := max(values.max(), -values.min()):
        place = (math.frexp(largest)[1] - 1) // DIGIT_BITS
        if place < LEAST_PLACE:
            break
        digits = np.trunc(values * 2.0 ** (-place * DIGIT_BITS))
        sums[place] = digits.sum(axis=0).astype(np.int64)
        digits *= 2.0 ** (place * DIGIT_BITS)
        values -= digits
    return sums


def _added(left: Digits, right: Digits) -> Digits:
    return left | {
        place: left[place] + sums if place in left else sums for place, sums in right.items()
    }
