"""A log as it was read: each arm's rows in order, with at most one for an epoch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.logs.bins import bin_ranges
from wcmdp.logs.clock import BY_COLUMN, Clock, Time, rounded
from wcmdp.logs.codes import UNIT_OF_CODE
from wcmdp.logs.column import place
from wcmdp.logs.options import Columns, Reading
from wcmdp.logs.rows import Rows
from wcmdp.logs.steps import Step
from wcmdp.model.evidence import ColumnNames, LogFormat, ReadOptions, StoredClock

__all__ = ["Measurements", "Origins", "Panel", "Reading", "Rows"]


class Origins(NamedTuple):
    """Where each row of the log stands in its table. The rows are numbered part by part."""

    files: list[str]
    numbers: list[Ints | range]

    def find(self, origin: int) -> tuple[str, int]:
        for file, numbers in zip(self.files, self.numbers, strict=True):
            if origin < len(numbers):
                return file, int(numbers[origin])
            origin -= len(numbers)
        raise IndexError(origin)

    def name(self, origin: int) -> str:
        """Return words such as "log.csv, row 4"."""
        return place(*self.find(origin))

    def name_two(self, one: int, other: int) -> str:
        """Return words such as "log.csv: rows 4 and 9"."""
        (file, row), (other_file, other_row) = sorted([self.find(one), self.find(other)])
        if file != other_file:
            return f"{place(file, row)} and {place(other_file, other_row)}"
        rows = f"rows {row} and {other_row}"
        return f"{file}: {rows}" if file else rows


class Measurements(NamedTuple):
    """The numbers that the bins have cut."""

    name: str
    least: float
    largest: float


@dataclass(frozen=True)
class Panel:
    rows: Rows
    arms: tuple[str, ...]
    types: tuple[str, ...]
    states: tuple[str, ...]
    actions: tuple[str, ...]
    columns: Columns
    reading: Reading
    clock: Clock
    first_time: Time
    last_time: Time
    is_timed: bool  # or else its rows of from and to only have an order
    origins: Origins
    repeated: int  # the rows that were merged into another of their epoch
    measurements: Measurements | None
    tables: tuple[str, ...]  # if there are several, a sentence on what each gave
    fit_began: float | None = 0.0  # the age of the fit's first time; None if the fit does not say

    def age_of(self, time: Time) -> float:
        """Return the steps from the log's first time, as `rows.age` counts them."""
        return float(self.clock.steps_between(self.first_time, time))

    def time_at(self, age: float) -> Time:
        return self.clock.after(self.first_time, age)

    @property
    def skips_weekends(self) -> bool:
        """Whether no row is of a weekend, although the step is a day."""
        if self.clock.step != Step(1, "day"):
            return False
        days = self.first_time.astype("datetime64[D]") + np.unique(rounded(self.rows.age))
        return bool(np.is_busday(days).all())

    def blank_actions(self, recorded: str) -> int:
        """Count those that are empty although a move depends on them."""
        rows = self.rows
        if rows.is_from_to:
            return int(np.count_nonzero((rows.action < 0) & (rows.following >= 0)))
        acting = rows.action[1:] if recorded == "after" else rows.action[:-1]
        return int(np.count_nonzero(acting[rows.same_arm] < 0))

    def log_format(self) -> LogFormat:
        """Return what a fit keeps, to read a later log or a roster in the same way."""
        reading = self.reading
        clock = self.clock
        return LogFormat(
            columns=ColumnNames(**self.columns),
            options=ReadOptions(
                recorded=reading.recorded,
                gaps=reading.gaps,
                repeats=reading.repeats,
                leavers=reading.leavers,
                step=str(clock.step),
            ),
            bins=reading.bins or (),
            clock=StoredClock(clock.spelling, clock.calendar, clock.show(self.first_time)),
            missing=reading.missing or None,
            decimal=reading.decimal,
        )

    def describe(self) -> list[str]:
        """Say what was understood: the tables, the times and their step, and each bin."""
        return [self._on_times(), *self.tables, *self._on_bins()]

    def describe_ages(self) -> list[str]:
        """Say how old the arms' latest states are at the log's end."""
        seen = np.flatnonzero(self.rows.state >= 0)
        if not (self.is_timed and len(seen)) or self.reading.gaps == "same":
            return []
        arms = self.rows.arm[seen]
        latest = seen[np.append(arms[1:] != arms[:-1], True)]
        ages = rounded(self.rows.age.max() - self.rows.age[latest])
        if not ages.any():
            return ["Every arm's latest state is of the last epoch."]
        return [
            f"The arms' latest states are {ages.min():,.0f} to {ages.max():,.0f} epochs older than "
            f"the log's end, and {np.median(ages):,.0f} at the median."
        ]

    def _on_times(self) -> str:
        arms = f"The log has {len(self.arms):,} arm{'' if len(self.arms) == 1 else 's'}"
        if not self.is_timed:
            return f"{arms}, and no times."
        clock = self.clock
        epochs = round(self.rows.age.max() - self.rows.age.min()) + 1
        over = f"{arms} over {epochs:,} epoch{'' if epochs == 1 else 's'}"
        if clock.spelling == BY_COLUMN:
            return f"{over}. The columns are in the order of time, with a step of {clock.step}."
        span = f"from {clock.show(self.first_time)} to {clock.show(self.last_time)}"
        is_plain = clock.spelling in ("numbers", "years", "ymd")
        read_as = "" if is_plain else f" The times were read by dates={clock.spelling}."
        if clock.spelling in UNIT_OF_CODE:
            read_as += " If they are plain numbers, give dates=numbers."
        return f"{over}, {span}, with a step of {clock.step}.{read_as}"

    def _on_bins(self) -> list[str]:
        if self.measurements is None or not self.reading.bins:
            return []
        name, least, largest = self.measurements
        counts = np.bincount(self.rows.state[self.rows.state >= 0], minlength=len(self.states))
        ranges = bin_ranges(self.reading.bins)
        ranges += ["no bin"] * (len(self.states) - len(ranges))
        return [
            f"The values of {name} run from {least:g} to {largest:g}, and give these states:",
            *(
                f"  {state!r}: {words}, in {count:,} rows"
                for state, words, count in zip(self.states, ranges, counts, strict=True)
            ),
        ]
