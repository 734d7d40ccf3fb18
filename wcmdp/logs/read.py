"""From a log's tables to its `Panel`: find the columns, read the cells, sort, count and merge."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.errors import LogWarning, ModelError
from wcmdp.logs import cells
from wcmdp.logs.clock import Clock
from wcmdp.logs.column import SMALL_INT
from wcmdp.logs.epochs import whole_epochs
from wcmdp.logs.layout import Layout, Part, is_each_arm_a_type, lay_out
from wcmdp.logs.merging import RESTS, merge_rows
from wcmdp.logs.options import Labels, Names, Reading
from wcmdp.logs.panel import Origins, Panel
from wcmdp.logs.rows import Rows, latest_rows
from wcmdp.logs.sources import Sources, describe_tables, missing_actions, sources_of, unmatched_arms
from wcmdp.logs.spellings import LARGEST_TIME, Times
from wcmdp.logs.table import Table
from wcmdp.logs.times import clock_of, in_file_order, read_all_times, with_step_of_headers
from wcmdp.support.warning import warn


class _Log(NamedTuple):
    """A log's cells as numbers. The arrays have its rows in the order of its tables."""

    parts: list[Part]
    arms: cells.Coded
    types: cells.Coded
    states: cells.States
    actions: cells.Coded
    spelling: str
    is_timed: bool
    times: Times
    in_window: Bools | None
    is_acting: Bools
    sources: Sources | None


def read_panel(
    tables: Sequence[Table],
    names: Mapping[str, Names],
    known: Labels,
    reading: Reading,
    fitted: Clock | None = None,
) -> Panel:
    """Read a log, and warn of what is in doubt.

    Args:
        tables: its tables, whose rows are merged.
        names: the columns of each role.
        known: the labels that a template or a model lists.
        reading: what the rows mean.
        fitted: for a later log, the clock of the fit.
    """
    layout = lay_out(tables, names)
    if layout.columns["next_state"] and (reading.gaps == "same" or reading.recorded == "after"):
        raise ModelError(
            "a row with a next state is a whole move; leave out gaps=same and recorded"
        )
    log = _read_cells(layout, known, reading, fitted)
    if log.in_window is not None and reading.gaps == "same":
        _hold_states_into_window(log, log.in_window)

    order = _sorted_rows(log.arms.by_row, log.times, log.sources, log.in_window)
    sources = log.sources.take(order) if log.sources else None
    times = log.times[order]
    arm = log.arms.by_row[order]

    pacing = _pacing_rows(times, sources)
    paced_by = (times[pacing], np.diff(arm[pacing]) == 0)
    if layout.wide_actions and not fitted:
        reading = with_step_of_headers(reading, *paced_by)
    clock = clock_of(log.spelling, *paced_by, reading, fitted)

    ages = clock.steps_between(times.min(), times)
    rows = Rows(
        arm=arm,
        kind=log.types.by_row[order].astype(SMALL_INT, copy=False),
        state=log.states.by_row[order],
        action=log.actions.by_row[order],
        following=log.states.following[order],
        tick=whole_epochs(ages, arm[1:] == arm[:-1]),
        age=ages,
        origin=order,
    )
    panel = Panel(
        rows=rows,
        arms=log.arms.labels,
        types=log.types.labels,
        states=log.states.labels,
        actions=log.actions.labels,
        columns=layout.columns,
        reading=reading,
        clock=clock,
        first_time=times.min(),
        last_time=times.max(),
        is_timed=log.is_timed,
        origins=Origins([part.arm.file for part in log.parts], list(map(_numbers_of, log.parts))),
        repeated=0,
        measurements=log.states.measurements,
        tables=describe_tables(tables, log.parts),
    )
    return merge_rows(panel, times, sources, log.is_acting[order], known)


def _read_cells(layout: Layout, known: Labels, reading: Reading, fitted: Clock | None) -> _Log:
    """Read every cell. What is in doubt is said now, before any refusal that it may explain."""
    timed = read_all_times(layout, reading, fitted)
    parts = timed.parts
    arms = cells.read_arms(parts)
    types = cells.read_types(parts, known.types, cased=is_each_arm_a_type(layout.columns))
    states = cells.read_states(parts, known.states, reading)
    actions = cells.read_actions(parts, known.actions)
    times = in_file_order(arms.by_row) if timed.by_row is None else timed.by_row
    is_acting = _is_acting(actions, is_rest_first=bool(known.actions))
    sources = sources_of(parts, arms.by_row, times, states, is_acting, known)

    doubts = [*timed.doubts, *states.doubts, *actions.doubts, *types.doubts]
    if sources:
        doubts += unmatched_arms(parts, arms, sources) + missing_actions(parts, sources)
    for doubt in doubts:
        warn(doubt, LogWarning)
    return _Log(
        parts=parts,
        arms=arms,
        types=types,
        states=states,
        actions=actions,
        spelling=timed.spelling,
        is_timed=timed.by_row is not None,
        times=times,
        in_window=timed.in_window,
        is_acting=is_acting,
        sources=sources,
    )


def _is_acting(actions: cells.Coded, is_rest_first: bool) -> Bools:
    """Return which rows have an action other than rest, as far as the labels tell which that is."""
    if is_rest_first:
        return np.asarray(actions.by_row > 0)
    is_action = [label.casefold() not in RESTS for label in actions.labels]
    if all(is_action) and actions.by_row.min() >= 0:
        return np.zeros(len(actions.by_row), bool)
    return np.asarray(np.array([*is_action, False])[actions.by_row])


def _hold_states_into_window(log: _Log, in_window: Bools) -> None:
    """Move each arm's last state before the window to its opening, without that row's action."""
    arm = log.arms.by_row
    opening = log.times[in_window].min()
    rows = np.flatnonzero((log.states.by_row >= 0) & (log.times <= opening))
    latest = rows[latest_rows(arm[rows], log.times[rows])]
    held = latest[~in_window[latest]]
    log.times[held] = opening
    log.actions.by_row[held] = -1
    in_window[held] = True


def _sorted_rows(arm: Ints, times: Times, sources: Sources | None, in_window: Bools | None) -> Ints:
    """Return the rows to read, by arm and time. Equal ones keep their order, but exits go last."""
    if sources and sources.is_exit.any():
        order = np.lexsort((sources.is_exit, times, arm))
    elif times.dtype.kind == "f" or (int(arm.max()) + 1) * (_span(times) + 1) >= LARGEST_TIME:
        order = np.lexsort((times, arm))
    else:  # one key sorts several times as fast
        offsets = (times - times.min()).astype(np.int64, copy=False)
        order = np.argsort(arm * (_span(times) + 1) + offsets, kind="stable")
    return order if in_window is None else order[in_window[order]]


def _span(times: Times) -> int:
    return int((times.max() - times.min()).astype(np.int64))


def _pacing_rows(times: Times, sources: Sources | None) -> Bools | slice:
    """Return the rows whose spacing shows the step. Works and exits may have any date."""
    if sources is None or times.dtype.kind == "i":
        return slice(None)
    is_pacing = ~(sources.is_of_works | sources.is_exit)
    return is_pacing if is_pacing.any() else slice(None)


def _numbers_of(part: Part) -> Ints | range:
    assert part.arm.rows is not None
    return part.arm.rows
