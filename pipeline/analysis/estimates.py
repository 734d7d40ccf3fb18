"""A mean with its 95% interval, and the columns of the tables that hold one."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from pipeline.rows import Row
from pipeline.text import exact_number, interval

FEWEST_DIGITS = 3
MOST_DIGITS = 8


class Estimate(NamedTuple):
    """A mean, and the ends of its 95% interval."""

    mean: float
    low: float
    high: float

    def times(self, factor: float) -> "Estimate":
        """Return the estimate of a positive multiple of the quantity."""
        return Estimate(factor * self.mean, factor * self.low, factor * self.high)

    def over(self, divisor: float) -> "Estimate":
        """Return the estimate of the quantity divided by a positive number."""
        return Estimate(self.mean / divisor, self.low / divisor, self.high / divisor)

    def subtracted_from(self, constant: float) -> "Estimate":
        """Return the estimate of a constant less the quantity. The ends change places."""
        return Estimate(constant - self.mean, constant - self.high, constant - self.low)

    def text(self) -> str:
        """Write it at any scale, with digits enough to tell the interval's ends apart."""
        width = self.high - self.low
        if not math.isfinite(width):
            return exact_number(self.mean, FEWEST_DIGITS)
        digits = FEWEST_DIGITS if width else MOST_DIGITS
        while digits < MOST_DIGITS and width * 10 ** (digits - 2) < abs(self.mean):
            digits += 1
        return f"{exact_number(self.mean, digits)} {interval(self.low, self.high, digits)}"


def gap_of(cell: Row) -> Estimate:
    """Return the gap in a row of summary.parquet."""
    return Estimate(cell["gap_mean"], cell["gap_low"], cell["gap_high"])


def chance_of(row: Row) -> Estimate:
    """Return the chance of meeting a target in a row of targets.parquet."""
    return Estimate(row["chance_met"], row["chance_met_low"], row["chance_met_high"])


def average(estimates: Sequence[Estimate]) -> Estimate:
    """Average the means and the ends alike, which allows for any correlation between them."""
    return Estimate(
        mean=fmean(estimate.mean for estimate in estimates),
        low=fmean(estimate.low for estimate in estimates),
        high=fmean(estimate.high for estimate in estimates),
    )
