"""How often a cell's replicas missed their targets, and the chances that follow.

One number stands for a target: the chance of meeting it in every epoch. A mean over the epochs
would hide a deadline that is nearly always missed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from wcmdp.arrays import Bools, Ints
from wcmdp.statistics.intervals import chance_interval


class Chance(NamedTuple):
    """A share of the replicas, with its 95% interval."""

    value: float
    low: float
    high: float

    def named(self, name: str) -> dict[str, float]:
        """As three columns of a table."""
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


@dataclass(frozen=True, eq=False)
class MissCounts:
    """Numbers of replicas. `a + b` counts those of both."""

    replicas: int
    by_place: Ints  # [epoch, target], those that missed the target in that epoch
    by_target: Ints  # [target], those that missed it in some epoch
    by_epoch: Ints  # [epoch], those that missed some target then
    anywhere: int  # those that missed some target in some epoch

    @classmethod
    def of(cls, misses: Bools) -> MissCounts:
        """From the flags [replica, epoch, target]."""
        return cls(
            replicas=len(misses),
            by_place=misses.sum(axis=0),
            by_target=misses.any(axis=1).sum(axis=0),
            by_epoch=misses.any(axis=2).sum(axis=0),
            anywhere=int(misses.any(axis=(1, 2)).sum()),
        )

    def __add__(self, other: MissCounts) -> MissCounts:
        return MissCounts(
            replicas=self.replicas + other.replicas,
            by_place=self.by_place + other.by_place,
            by_target=self.by_target + other.by_target,
            by_epoch=self.by_epoch + other.by_epoch,
            anywhere=self.anywhere + other.anywhere,
        )

    def chance_in(self, epoch: int, target: int) -> Chance:
        """That of meeting one target in one epoch."""
        return self._chance(self.by_place[epoch, target])

    def chance_always(self, target: int | None = None) -> Chance:
        """That of meeting a target in every epoch; by default, all of them."""
        return self._chance(self.anywhere if target is None else self.by_target[target])

    def summary(self) -> dict[str, float | None]:
        """The figures of all targets together. Without any miss, no epoch is the worst."""
        worst_epoch = int(self.by_epoch.argmax())
        return {
            **self.chance_always().named("chance_always"),
            "worst_epoch": worst_epoch if self.anywhere else None,
            "chance_worst_epoch": self._chance(self.by_epoch[worst_epoch]).value,
        }

    def _chance(self, missed: int) -> Chance:
        met = self.replicas - int(missed)
        return Chance(met / self.replicas, *chance_interval(met, self.replicas))
