"""The result of a simulation."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.recorders.actions import ACTIONS
from wcmdp.recorders.columns import BOUND, CURVES, MISSES
from wcmdp.statistics import Scale, Totals
from wcmdp.statistics.columns import Column, Kind


class Source(NamedTuple):
    """What a result knows of the simulation that gave it."""

    n: int | None = None
    first: int = 0  # the number of the first replica
    scale: Scale = Scale()
    recorded: Mapping[Column, np.ndarray] = {}  # all that the recorders gave
    epoch: int = 0  # the first


@dataclass(frozen=True, eq=False, repr=False)
class Replicas:
    """What a simulation gives. Each array has an entry for each replica.

    Attributes:
        reward: per arm, summed over the horizon; in the long run, per epoch after the burn-in.
        gap: its mean estimates the bound less the expected reward, with little noise.
        resolves: solves after the first. With selective updates, the sum of the next three.
        resolves_rank: those because the rank test failed.
        resolves_unplanned: those because an arm was in a state that the plan does not reach.
        resolves_infeasible: those because the linear update was infeasible.
        handovers: solves, the first too, in which another solver stood in for the one asked for.
        node_limit_hits: integer programs that were cut short.
        imperfect_roundings: randomized roundings that had to floor, and so were biased.
        seconds: its share of its block's time, without the root solve and other set-up.
        fallbacks: 1 where `Lookahead` lost its check, and knapsack rounding stood in.
        missed: how many times a target was missed, over all targets and epochs.
        misses: [replica, epoch, target], true where that happened.
        penalty: what those misses took from the reward, as a positive number.
        actions: with `record=True`, the arms [replica, epoch, state, action]; otherwise None.
        metrics: each of `metrics=`, by its name.
        curves: with `curves=True`, "reward" and "gap" as [replica, epoch]; otherwise it is empty.
    """

    reward: Floats
    gap: Floats
    resolves: Ints
    resolves_rank: Ints
    resolves_unplanned: Ints
    resolves_infeasible: Ints
    handovers: Ints
    node_limit_hits: Ints
    imperfect_roundings: Ints
    seconds: Floats
    fallbacks: Ints
    missed: Ints = field(default=None, kw_only=True)  # type: ignore[arg-type]  # zeros by default
    penalty: Floats = field(default=None, kw_only=True)  # type: ignore[arg-type]  # so too
    # `dataclasses.replace` keeps this, and `asdict` leaves it out, to give equally long columns.
    source: InitVar[Source] = Source()  # noqa: RUF009

    def __post_init__(self, source: Source) -> None:
        object.__setattr__(self, "source", source)
        if self.missed is None:
            object.__setattr__(self, "missed", np.zeros(len(self.gap), dtype=np.int64))
        if self.penalty is None:
            object.__setattr__(self, "penalty", np.zeros(len(self.gap)))

    @classmethod
    def of(cls, source: Source) -> "Replicas":
        """The result whose fields are the recorded columns of their names."""
        by_name = {column.name: values for column, values in source.recorded.items()}
        return cls(**{field.name: by_name[field.name] for field in fields(cls)}, source=source)

    @property
    def _source(self) -> Source:
        source: Source = vars(self)["source"]
        return source

    @property
    def n(self) -> int | None:
        return self._source.n

    @property
    def first(self) -> int:
        return self._source.first

    @property
    def scale(self) -> Scale:
        return self._source.scale

    @property
    def bounds(self) -> Floats | None:
        """Each replica's own bound, where each has its own truth."""
        return self._source.recorded.get(BOUND)

    @property
    def misses(self) -> Bools | None:
        return self._source.recorded.get(MISSES)

    @property
    def actions(self) -> Ints | None:
        return self._source.recorded.get(ACTIONS)

    @property
    def metrics(self) -> dict[str, Floats]:
        recorded = self._source.recorded.items()
        return {column.name: values for column, values in recorded if column.kind is Kind.METRIC}

    @property
    def curves(self) -> dict[str, Floats]:
        recorded = self._source.recorded
        return {name: recorded[column] for name, column in CURVES.items() if column in recorded}

    def recorded(self) -> dict[Column, np.ndarray]:
        """All that the recorders gave, with any field that `dataclasses.replace` has changed."""
        current = self._fields()
        return {
            column: current.get(column.name, values)
            for column, values in self._source.recorded.items()
        }

    def columns(self) -> dict[str, Any]:
        """A table with a row for each replica."""
        numbers = {"replica": self.first + np.arange(len(self.gap))}
        recorded = self.recorded().items()
        flat = {column.name: values for column, values in recorded if values.ndim == 1}
        return numbers | self._fields() | flat

    def summary(self) -> dict[str, Any]:
        """The bound, the means and the gap's 95% interval, under the names of summary.parquet.

        With targets, `chance_always` is the chance of meeting them all in every epoch. They are met
        least often in `worst_epoch`.
        """
        if self.n is None:
            raise ModelError("only a result of simulate or run_replicas knows its bound and N")
        row = {"n": self.n} | Totals.of(self.recorded(), self.scale).summary()
        if row.get("worst_epoch") is not None:  # `misses` begins at the problem's first epoch
            row["worst_epoch"] += self._source.epoch
        return row

    def _fields(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        if self.n is None:
            return f"<Replicas: {len(self.gap)}>"
        row = self.summary()
        chance = f", always on target {row['chance_always']:.1%}" if "chance_always" in row else ""
        return (
            f"<Replicas: {row['replicas']} at n={self.n}, bound {row['bound']:.6g}, "
            f"gap {row['gap_mean']:.4g} [{row['gap_low']:.4g}, {row['gap_high']:.4g}]{chance}>"
        )
