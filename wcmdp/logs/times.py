"""Each row's time over all parts of a log, and the clock by which those count in epochs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import LogWarning, ModelError
from wcmdp.logs.clock import BY_COLUMN, Clock, Time, is_year, read_one_time, settle_clock
from wcmdp.logs.codes import CODES, UNIT_OF_CODE
from wcmdp.logs.column import SMALL_INT, Column
from wcmdp.logs.dates import ORDERS, period_named
from wcmdp.logs.guess import guess_spelling
from wcmdp.logs.headers import header_times
from wcmdp.logs.layout import Layout, Part
from wcmdp.logs.options import Reading
from wcmdp.logs.outliers import stray_times
from wcmdp.logs.spellings import DATES, NUMBERED, Times, read_times, refuse_if_swapped
from wcmdp.logs.steps import Step, gaps_in
from wcmdp.support.spelling import as_text, tidy
from wcmdp.support.warning import warn

UNEVEN = 1.5  # a gap that is this many times another would be rounded to two steps


@dataclass(frozen=True)
class Timed:
    parts: list[Part]  # now each of a wide table has its time and its action
    spelling: str
    by_row: Times | None  # None if the log has no times
    in_window: Bools | None  # [row]; None if there is no window
    doubts: list[str]


def read_all_times(layout: Layout, reading: Reading, fitted: Clock | None) -> Timed:
    """`fitted` is the clock of the fit, for a later log."""
    headers = _headers(layout, reading, fitted)
    columns = [part.time for part in layout.parts if part.time is not None]
    if headers is None and not columns:
        if reading.window is not None:
            raise ModelError("window needs times, and the log has none")
        return Timed(layout.parts, "numbers", None, None, [])

    has_only_an_order = headers is not None and headers.holds("i")
    if has_only_an_order and columns:
        raise ModelError("the wide table's headers are no times, so no other table can join it")
    every_column = columns if headers is None else [headers, *columns]
    spelling = BY_COLUMN if has_only_an_order else spelling_of(every_column, reading, fitted)

    def read(column: Column) -> Times:
        by_numbers = "numbers" if has_only_an_order else spelling
        advice = fitted.advice if fitted and not reading.dates else ""
        return read_times(column, by_numbers, reading.decimal, advice)

    parts = layout.parts
    if headers is not None:
        parts = _with_wide_parts_timed(layout, headers, read, reading.recorded)
    columns = [part.time for part in parts if part.time is not None]
    by_value = [read(column) for column in columns]
    by_part = [times[column.codes] for column, times in zip(columns, by_value, strict=True)]
    by_row = by_part[0] if len(by_part) == 1 else np.concatenate(by_part)

    first, last = _window(reading, spelling, by_row)
    inside = [_floats_within(times, first, last) for times in by_value]
    in_window = None if reading.window is None else (by_row >= first) & (by_row <= last)
    if in_window is not None and not in_window.any():
        raise ModelError(f"window is {list(reading.window or ())}, but the log has no row in it")
    doubts = stray_times(columns, inside) if headers is None else []
    return Timed(parts, spelling, by_row, in_window, doubts)


def spelling_of(columns: list[Column], reading: Reading, fitted: Clock | None) -> str:
    """Return the user's spelling, or else the fit's. Only without either is it guessed."""
    if reading.dates:
        return reading.dates
    if fitted is None or fitted.spelling == BY_COLUMN:
        return guess_spelling(columns, reading.step, reading.decimal)
    if fitted.spelling in ("ymd", *ORDERS):
        for column in columns:
            refuse_if_swapped(column)
    return fitted.spelling


def clock_of(
    spelling: str, times: Times, same_arm: Bools, reading: Reading, fitted: Clock | None
) -> Clock:
    """Return the fit's clock if no option changes it, or else that of these sorted times."""
    step = reading.step
    if fitted is not None and _kind_of(spelling) == _kind_of(fitted.spelling):
        if step in (None, fitted.step):
            return replace(fitted, spelling=spelling, decimal=reading.decimal)
    elif fitted is not None and step is None and fitted.is_dated == (spelling not in NUMBERED):
        step = None if spelling in CODES else fitted.step
    clock = settle_clock(spelling, step, times, same_arm, has_gaps=reading.gaps != "skip")
    return replace(clock, decimal=reading.decimal)


def with_step_of_headers(reading: Reading, times: Times, same_arm: Bools) -> Reading:
    """A wide table's numbered columns are meant to be as far apart as they are."""
    if reading.step is not None or times.dtype.kind != "i":
        return reading
    return replace(reading, step=Step(int(np.gcd.reduce(gaps_in(times, same_arm))) or 1))


def in_file_order(arm: Ints) -> Ints:
    """Return each row's place among those of its arm, as the time of a log that has none."""
    order = np.argsort(arm, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(arm)) - np.searchsorted(arm[order], arm[order])
    return places


def _kind_of(spelling: str) -> str:
    """Spellings of one kind can share a step."""
    if spelling in (*NUMBERED, BY_COLUMN):
        return "numbers"
    return UNIT_OF_CODE.get(spelling, "day")


def _headers(layout: Layout, reading: Reading, fitted: Clock | None) -> Column | None:
    """Return the times of a wide table's columns: its headers, or else 1, 2, 3 and so on."""
    if not layout.wide_actions:
        return None
    names = layout.columns["state"]
    places = Column("", "the column", np.arange(len(names)) + 1, np.arange(len(names)), None)
    if fitted is not None and fitted.spelling == BY_COLUMN and not reading.dates:
        return places
    headers = header_times(names, is_spelling_given=reading.dates is not None)
    if headers is None:
        return places
    spelling = spelling_of([headers], reading, fitted)
    if spelling in NUMBERED or fitted is not None:
        return headers

    # Dates that give no step, or whose step is given as a number of columns, only give an order.
    times = read_times(headers, spelling, reading.decimal)
    try:
        settle_clock(spelling, reading.step, np.sort(times), np.ones(len(names) - 1, bool), False)
    except ModelError:
        gaps = np.diff(np.sort(times))
        if gaps.max() > UNEVEN * gaps.min():
            warn(
                "the headers' dates are unevenly spaced, but each column counts as one epoch; to "
                "count the time between them, give a step such as step=week, and gaps=rest.",
                LogWarning,
            )
        return places.with_values(np.argsort(np.argsort(times)) + 1)
    return headers


def _with_wide_parts_timed(
    layout: Layout, headers: Column, read: Callable[[Column], Times], recorded: str
) -> list[Part]:
    """Give each part of a wide table its time, and its column of actions."""
    parts = []
    for table in dict.fromkeys(part.table for part in layout.parts):
        of_table = [part for part in layout.parts if part.table == table]
        if table not in layout.wide_actions:
            parts += of_table
            continue
        actions = _actions_by_epoch(layout.wide_actions[table], headers, read, recorded)
        for place, (part, action) in enumerate(zip(of_table, actions, strict=True)):
            time = replace(headers, codes=np.full(len(part.arm), place, SMALL_INT))
            parts.append(replace(part, time=time, action=action))
    return parts


def _actions_by_epoch(
    actions: list[Column], headers: Column, read: Callable[[Column], Times], recorded: str
) -> list[Column | None]:
    """Return the actions of each column of states: by their own headers' times, or in order."""
    times = read(headers)
    if not actions:
        return [None] * len(times)
    action_headers = None if headers.holds("i") else header_times([c.name for c in actions])
    if action_headers is not None:
        action_times = read(action_headers)
        has_no_state = ~np.isin(action_times, times)
        if has_no_state.any():
            name = actions[has_no_state.argmax()].name
            raise ModelError(f"the actions in {name!r} are of a time that has no column of states")
        at_time = dict(zip(action_times.tolist(), actions, strict=True))
        return [at_time.get(time) for time in times.tolist()]

    in_order: list[Column | None] = [*actions]
    if len(actions) == len(times) - 1:  # no move follows the last state, or leads to the first
        in_order.insert(int(times.argmin() if recorded == "after" else times.argmax()), None)
    if len(in_order) != len(times):
        raise ModelError(
            f"state names {len(times)} columns, so action must name one for each, or none"
        )
    return in_order


def _window(reading: Reading, spelling: str, times: Times) -> tuple[Time, Time]:
    """Return the first and the last time to read. A last year, month or day counts whole."""
    first, last = reading.window or (None, None)
    first_time = times.min()
    last_time = times.max()
    if first is not None:
        first_time = read_one_time(first, "window", spelling, reading.decimal)
    if last is not None:
        last_time = read_one_time(last, "window", spelling, reading.decimal)
        if times.dtype.kind == "M" and last_time == last_time.astype("datetime64[D]"):
            text = tidy(as_text(last))
            length, unit = (12, "M") if is_year(text) else period_named(text)
            end = last_time.astype(f"datetime64[{unit}]") + length
            last_time = end.astype(DATES) - np.timedelta64(1, "s")
    return first_time, last_time


def _floats_within(times: Times, first: Time, last: Time) -> Floats:
    """Return the times as numbers, with NaN for those outside a window."""
    numbers = times.astype(np.int64) if times.dtype.kind == "M" else times
    return np.where((times >= first) & (times <= last), numbers, np.nan)
