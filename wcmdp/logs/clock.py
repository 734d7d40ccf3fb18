"""A log's clock: how its times are spelled, and how they count in epochs.

A fit settles it once and stores it. A later log, a roster and `today` are read by the same one.
"""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.logs.codes import UNIT_OF_CODE
from wcmdp.logs.column import Column
from wcmdp.logs.spellings import DATES, NUMBERED, Times, read_times
from wcmdp.logs.steps import (
    DAY,
    MONTH,
    MONTHS,
    SECONDS,
    WORKDAY,
    Step,
    counted_step,
    dated_step,
    numbered_step,
)
from wcmdp.logs.table import plain_cell

Time = Any  # one number or one datetime64
BY_COLUMN = "columns"  # in place of a spelling, where a wide log's columns only have an order
_MONDAY = 4 * DAY  # 5 January 1970
# Visits on any day of their periods miss whole gaps by a third of a step, on average.
MOST_SCATTER = 0.4
# Counting by the calendar must make this share more of the gaps one step long, to be preferred.
CALENDAR_MARGIN = 0.05


@dataclass(frozen=True)
class Clock:
    spelling: str  # a value of `dates=`, or BY_COLUMN
    step: Step
    # None if a gap counts by its length. Otherwise it counts by the calendar's periods, and this is
    # the day on which weeks begin, with 0 for Monday.
    calendar: int | None = None
    decimal: str | None = None
    advice: str = ""  # for a time that does not fit: where the spelling came from

    @property
    def is_dated(self) -> bool:
        return self.step.unit is not None

    def read(self, column: Column) -> Times:
        """Return each row's time."""
        spelling = "numbers" if self.spelling == BY_COLUMN else self.spelling
        return np.asarray(read_times(column, spelling, self.decimal, self.advice)[column.codes])

    def read_one(self, value: object, name: str) -> Time:
        """Return the time that the option `name` gives."""
        return read_one_time(value, name, self.spelling, self.decimal, self.advice)

    def steps_between(self, earlier: Time | Times, later: Time | Times) -> Floats:
        """Return the time between, in steps. It is not rounded."""
        if not self.is_dated:
            return np.asarray((later - earlier) / self.step.size)
        return np.asarray(self._position(later) - self._position(earlier))

    def after(self, time: Time, steps: float) -> Time:
        """Return the time that lies some steps later."""
        size, unit = self.step
        length = steps * size
        if unit is None:
            return time + (int(length) if float(length).is_integer() else length)
        if unit == WORKDAY:
            day = np.busday_offset(time.astype("datetime64[D]"), round(length), roll="forward")
            return day.astype(DATES)
        if unit in SECONDS:
            return time + np.timedelta64(round(length * SECONDS[unit]), "s")
        month = time.astype("datetime64[M]")
        later_month = month + round(length * MONTHS[unit])
        last_day = (later_month + 1).astype(DATES) - np.timedelta64(DAY, "s")
        return min(later_month + (time - month), last_day)

    def show(self, time: Time) -> str:
        """Return a time as text that this clock reads back."""
        if not self.is_dated:
            return str(time) if isinstance(time, int | np.integer) else f"{time:.15g}"
        date: datetime.datetime = time.astype(DATES).item()
        if self.spelling == "fiscal":
            return f"FY{date.year}"
        return str(date).removesuffix(" 00:00:00")

    def _position(self, times: Time | Times) -> Floats:
        size, unit = self.step
        assert unit is not None
        dates = np.asarray(times).astype(DATES, copy=False)
        if self.calendar is None:
            return _lengths(dates, unit) / size
        return periods_of(dates, unit, self.calendar) / size


def read_one_time(
    value: object, name: str, spelling: str, decimal: str | None, advice: str = ""
) -> Time:
    """Return an option's time, by a log's spelling. Among dates, a bare year is its first day."""
    column = Column.of_option(name, [plain_cell(value)])
    text = column.tidy_texts[0]
    if spelling == BY_COLUMN:
        spelling = "numbers"
    elif spelling == "swapped":  # no spreadsheet has had this one
        spelling = "ymd"
    if spelling not in NUMBERED and "%" not in spelling and is_year(text):
        return np.datetime64(text, "s")
    return read_times(column, spelling, decimal, advice)[0]


def is_year(text: str) -> bool:
    return bool(re.fullmatch(r"[12]\d{3}", text))


def settle_clock(
    spelling: str, step: Step | None, times: Times, same_arm: Bools, has_gaps: bool
) -> Clock:
    """Return the clock of a log's times, which are sorted within each arm.

    `step` is the user's, if any, and `has_gaps` says that the user knows of any gaps.
    """
    if spelling in (*NUMBERED, BY_COLUMN):
        if step is None:
            step = numbered_step(times, same_arm, has_gaps)
        return Clock(spelling, step_for_numbers(step, spelling))

    code_unit = UNIT_OF_CODE.get(spelling)
    is_given = step is not None
    if step is None:
        step = dated_step(times, same_arm, code_unit)
    elif step.unit is None:
        if code_unit is None:
            raise ModelError(
                f"step is {step}; the epochs are dates, so give one like day, workday, week, "
                "2weeks or month"
            )
        step = counted_step(step.size, code_unit, times, same_arm)
    return Clock(spelling, step, _calendar(step, code_unit, times, same_arm, is_given))


def step_for_numbers(step: Step, spelling: str) -> Step:
    if step.unit is None:
        return step
    if step.unit == "year" and spelling == "years":
        return Step(step.size)
    raise ModelError(
        f"step is {str(step)!r}; the epochs are numbers, so give a number, such as 7 if they count "
        "days, or give dates= if they are dates"
    )


def _calendar(
    step: Step, code_unit: str | None, times: Times, same_arm: Bools, is_given: bool
) -> int | None:
    """Choose whether gaps count by the calendar's periods, and on which day its weeks begin."""
    unit = step.unit
    assert unit is not None
    if unit == WORKDAY or (unit == "day" and not is_given):
        return 0
    if unit == code_unit == "week":
        return int(times[0].item().weekday())
    lengths = _lengths(times, unit)
    if unit in MONTHS and not (lengths % 1).any():  # each time stands for its whole period
        return 0
    if not is_given:
        return None

    return _best_calendar(step, times, lengths / step.size, same_arm)


def _best_calendar(step: Step, times: Times, exact: Floats, same_arm: Bools) -> int | None:
    """A log with one row in each period, on any day of it, is counted in those periods.

    It shows by more gaps of one step; or by the same gaps, and more arms that end with the log.
    `exact` has the times in steps.
    """
    assert step.unit is not None
    is_gap = same_arm & (times[1:] > times[:-1])  # a row may be there twice
    exact_gaps = np.diff(exact)[is_gap]
    is_last = np.append(~same_arm, True)

    def arms_at_the_end(positions: Floats) -> int:
        return int(np.count_nonzero(positions[is_last] > positions.max() - 0.5))

    best = None
    moves_by_length = int(np.count_nonzero(rounded(exact_gaps) == 1))
    most_moves = moves_by_length + CALENDAR_MARGIN * len(exact_gaps)
    most_at_the_end = arms_at_the_end(exact) + CALENDAR_MARGIN * is_last.sum()
    for first_day in range(7 if step.unit == "week" else 1):
        periods = periods_of(times, step.unit, first_day) / step.size
        gaps = np.diff(periods)[is_gap]
        moves = int(np.count_nonzero(gaps == 1))
        if not moves or gaps.min() < 1 or np.abs(gaps - exact_gaps).mean() >= MOST_SCATTER:
            continue
        if moves > most_moves:
            best = first_day
            most_moves = moves
            most_at_the_end = np.inf
        elif arms_at_the_end(periods) > most_at_the_end and (gaps == rounded(exact_gaps)).all():
            best = first_day
            most_at_the_end = arms_at_the_end(periods)
    return best


def rounded(steps: Floats) -> Ints:
    return np.floor(steps + 0.5).astype(np.int64)


def periods_of(times: Times, unit: str, first_day: int = 0) -> Ints:
    """Return the number of each time's period in the calendar. Weeks begin on `first_day`."""
    if unit == WORKDAY:
        return np.asarray(np.busday_count("1970-01-01", times.astype("datetime64[D]")))
    if unit in MONTHS:
        return np.asarray(times.astype("datetime64[M]").astype(np.int64) // MONTHS[unit])
    return np.asarray((times.astype(np.int64) - _MONDAY - first_day * DAY) // SECONDS[unit])


def _lengths(times: Times, unit: str) -> Floats:
    """Return the time since 1970, in units."""
    if unit in SECONDS:
        return np.asarray(times.astype(np.int64) / SECONDS[unit])
    months = times.astype("datetime64[M]")
    part = (times - months).astype(np.int64) / MONTH
    return np.asarray((months.astype(np.int64) + part) / MONTHS[unit])
