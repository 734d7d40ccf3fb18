"""Sums over the replicas of a cell, and the summary that they give."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wcmdp.statistics.by_epoch import SumsByEpoch
from wcmdp.statistics.columns import Column, Kind
from wcmdp.statistics.intervals import Scale, gap_interval, mean_interval, precise_enough
from wcmdp.statistics.misses import MissCounts
from wcmdp.statistics.moments import Moments

GAP = Column("gap", Kind.ESTIMATE)  # the one column that every cell must have
MISSES = Column("misses", Kind.MARKS)  # [replica, epoch, target]
SECONDS = Column("seconds", Kind.TIME)

Sum = Any  # by the column's kind: Moments, a number, MissCounts or SumsByEpoch. Each adds with +.


@dataclass(frozen=True)
class Totals:
    """Sums over some replicas of one cell. All but times add up exactly, so in any order."""

    sums: Mapping[Column, Sum] = field(default_factory=dict)
    scale: Scale = field(default_factory=Scale)

    @classmethod
    def of(cls, values: Mapping[Column, np.ndarray], scale: Scale) -> Totals:
        """From each column's values, whose first axis is the replica."""
        summed = (
            column
            for column in values
            if column.kind is not Kind.ARRAY and (column != MISSES or values[column].size)
        )
        return cls({column: _sum(column.kind, values[column]) for column in summed}, scale)

    def __add__(self, other: Totals) -> Totals:
        sums = dict(self.sums)
        for column, added in other.sums.items():
            sums[column] = sums[column] + added if column in sums else added
        return Totals(sums, other.scale if other.gap.count else self.scale)

    @property
    def gap(self) -> Moments:
        gap: Moments = self.sums.get(GAP, Moments())
        return gap

    @property
    def seconds(self) -> float:
        """The time that these replicas took."""
        return float(self.sums.get(SECONDS, 0.0))

    @property
    def misses(self) -> MissCounts | None:
        """None if there are no targets."""
        return self.sums.get(MISSES)

    def precise(self, precision: float) -> bool:
        """Whether the gap's interval lies within `precision` × mean of the mean."""
        return precise_enough(self.gap, self.scale.arm_loss, precision)

    def summary(self) -> dict[str, Any]:
        """Means, standard errors, intervals and chances; None where the replicas cannot tell."""
        replicas = self.gap.count
        row: dict[str, float] = {"replicas": replicas, "bound": self.scale.bound}
        for column in sorted(self.sums, key=lambda column: list(Kind).index(column.kind)):
            figures = _figures(column.kind, self.sums[column], replicas)
            row |= zip(summary_names(column), figures, strict=True)
            if column == GAP:
                low, high = gap_interval(self.gap, self.scale.arm_loss, self.scale.worst_gap)
                row |= {"gap_low": low, "gap_high": high}
        known = {name: None if math.isnan(value) else value for name, value in row.items()}
        return known | (self.misses.summary() if self.misses else {})


def summary_names(column: Column) -> list[str]:
    """The names of a column's figures in a summary."""
    match column.kind:
        case Kind.ESTIMATE:
            return [f"{column.name}_mean", f"{column.name}_se"]
        case Kind.METRIC:
            return [f"{column.name}_{figure}" for figure in ("mean", "se", "low", "high")]
        case Kind.TIME | Kind.COUNT:
            return [f"{column.name}_mean"]
        case Kind.INCIDENT | Kind.BOUND:
            return [column.name]
        case Kind.MARKS | Kind.CURVE | Kind.ARRAY:
            return []


def _sum(kind: Kind, values: np.ndarray) -> Sum:
    match kind:
        case Kind.ESTIMATE | Kind.BOUND | Kind.METRIC:
            return Moments.of(values)
        case Kind.CURVE:
            return SumsByEpoch.of(values)
        case Kind.TIME:
            return float(values.sum())
        case Kind.COUNT | Kind.INCIDENT:
            return int(values.sum())
        case _:
            return MissCounts.of(values)


def _figures(kind: Kind, total: Sum, replicas: int) -> Iterable[float]:
    """The values for `summary_names`."""
    match kind:
        case Kind.ESTIMATE:
            return [total.mean, total.se]
        case Kind.METRIC:
            return [total.mean, total.se, *mean_interval(total)]
        case Kind.TIME | Kind.COUNT:
            return [total / replicas]
        case Kind.INCIDENT:
            return [total]
        case Kind.BOUND:
            return [total.mean]
        case Kind.MARKS | Kind.CURVE | Kind.ARRAY:
            return []
