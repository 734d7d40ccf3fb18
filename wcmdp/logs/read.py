"""From a log's tables to its `Panel`: find the columns, read the cells, sort, count and merge."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.errors import LogWarning, ModelError
from wcmdp.logs import cells
from wcmdp.logs.clock import Clock, periods_of
from wcmdp.logs.column import SMALL_INT
from wcmdp.logs.epochs import whole_epochs, with_work_placed
from wcmdp.logs.layout import Part, is_each_arm_a_type, lay_out
from wcmdp.logs.options import Labels, Names, Reading
from wcmdp.logs.panel import Origins, Panel
from wcmdp.logs.rows import Rows, clashes, merged, with_actions_standing, with_exits_put_off
from wcmdp.logs.sources import Sources, describe_tables, sources_of, unmatched_arms
from wcmdp.logs.spellings import LARGEST_TIME, Times
from wcmdp.logs.table import Table
from wcmdp.logs.times import clock_of, in_file_order, read_all_times, with_step_of_headers
from wcmdp.support.warning import warn

RESTS = ("0", "false", "no", "n", "none", "nothing", "rest", "wait", "idle", "passive")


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
    timed = read_all_times(layout, reading, fitted)
    parts = timed.parts
    arms = cells.read_arms(parts)
    types = cells.read_types(parts, known.types, cased=is_each_arm_a_type(layout.columns))
    states = cells.read_states(parts, known.states, reading)
    actions = cells.read_actions(parts, known.actions)
    # These come before any refusal that one of them may explain.
    for doubt in (*timed.doubts, *states.doubts, *actions.doubts, *types.doubts):
        warn(doubt, LogWarning)

    times = in_file_order(arms.by_row) if timed.by_row is None else timed.by_row
    is_acting = _is_acting(actions, is_rest_first=bool(known.actions))
    sources = sources_of(parts, arms.by_row, times, states, is_acting, known)
    for doubt in unmatched_arms(parts, arms, sources) if sources else ():
        warn(doubt, LogWarning)
    in_window = timed.in_window
    if in_window is not None and reading.gaps == "same":
        held = _held_into_window(arms.by_row, times, states.by_row, in_window)
        times[held] = times[in_window].min()
        actions.by_row[held] = -1
        in_window[held] = True
    order = _sorted_rows(arms.by_row, times, sources, in_window)
    sources = sources.take(order) if sources else None
    times = times[order]
    arm = arms.by_row[order]
    pacing = _pacing_rows(times, sources)
    paced_by = (times[pacing], np.diff(arm[pacing]) == 0)
    if layout.wide_actions and not fitted:
        reading = with_step_of_headers(reading, *paced_by)
    clock = clock_of(timed.spelling, *paced_by, reading, fitted)
    first_time = times.min()
    ages = clock.steps_between(first_time, times)
    rows = Rows(
        arm=arm,
        kind=types.by_row[order].astype(SMALL_INT, copy=False),
        state=states.by_row[order],
        action=actions.by_row[order],
        following=states.following[order],
        tick=whole_epochs(ages, arm[1:] == arm[:-1]),
        age=ages,
        origin=order,
    )
    panel = Panel(
        rows=rows,
        arms=arms.labels,
        types=types.labels,
        states=states.labels,
        actions=actions.labels,
        columns=layout.columns,
        reading=reading,
        clock=clock,
        first_time=first_time,
        last_time=times.max(),
        is_timed=timed.by_row is not None,
        origins=Origins([part.arm.file for part in parts], [_numbers_of(part) for part in parts]),
        repeated=0,
        measurements=states.measurements,
        tables=describe_tables(tables, parts),
    )
    if timed.in_window is not None:
        panel = _without_absent_arms(panel, keeps_types=bool(known.types))
    panel = _with_one_type_an_arm(panel)
    if sources and not known.actions:
        panel = _with_rest_first(panel)
    panel = _with_work_placed(panel, times, sources, is_acting[order])
    if sources:
        rows = with_actions_standing(panel.rows, sources.is_of_works)
        panel = replace(panel, rows=with_exits_put_off(rows, sources.is_exit))
    panel = _with_one_row_an_epoch(panel, times)
    if known.actions:
        return panel
    has_blanks = panel.blank_actions(reading.recorded) > 0
    needs_rest = has_blanks or reading.gaps != "skip" or not panel.actions
    return _with_rest_first(panel) if needs_rest else panel


def _numbers_of(part: Part) -> Ints | range:
    assert part.arm.rows is not None
    return part.arm.rows


def _is_acting(actions: cells.Coded, is_rest_first: bool) -> Bools:
    """Return which rows have an action other than rest, as far as the labels tell which that is."""
    if is_rest_first:
        return np.asarray(actions.by_row > 0)
    is_action = [label.casefold() not in RESTS for label in actions.labels]
    if all(is_action) and actions.by_row.min() >= 0:
        return np.zeros(len(actions.by_row), bool)
    return np.asarray(np.array([*is_action, False])[actions.by_row])


def _held_into_window(arm: Ints, times: Times, states: Ints, in_window: Bools) -> Ints:
    """Return the rows before a window whose states still hold as it opens, under gaps="same"."""
    rows = np.flatnonzero((states >= 0) & (times <= times[in_window].min()))
    rows = rows[np.lexsort((times[rows], arm[rows]))]
    latest = rows[np.append(np.diff(arm[rows]) != 0, True)[: len(rows)]]
    return np.asarray(latest[~in_window[latest]])


def _pacing_rows(times: Times, sources: Sources | None) -> Bools | slice:
    """Return the rows whose spacing shows the step. Works and exits may have any date."""
    if sources is None or times.dtype.kind == "i":
        return slice(None)
    is_pacing = ~(sources.is_of_works | sources.is_exit)
    return is_pacing if is_pacing.any() else slice(None)


def _with_work_placed(
    panel: Panel, times: Times, sources: Sources | None, is_acting: Bools
) -> Panel:
    """Put each action that has no state in its epoch, between the states of its arm."""
    rows = panel.rows
    is_stateless = (rows.state < 0) & (rows.following < 0)
    if not is_stateless.any() or is_stateless.all():
        return panel
    is_any_time = sources.is_of_works if sources else np.zeros(len(times), bool)
    is_work = is_any_time | (is_stateless & is_acting)
    if not is_work.any():
        return panel

    moments: np.ndarray = times
    if panel.reading.seen_when_acted:  # a state and an action of one epoch are then one visit
        moments = rows.tick
    elif panel.clock.step.unit not in (None, "hour", "minute", "second"):
        moments = times.astype("datetime64[D]")
    placed = with_work_placed(rows, moments, is_work, is_any_time, panel.reading.recorded)
    return replace(panel, rows=placed)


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


def _without_absent_arms(panel: Panel, keeps_types: bool) -> Panel:
    """Leave out the arms that have no row in the window, and the types that then have no arm."""
    rows = panel.rows
    arms, arm = np.unique(rows.arm, return_inverse=True)
    panel = replace(panel, arms=tuple(panel.arms[i] for i in arms), rows=rows._replace(arm=arm))
    if keeps_types or not panel.types:
        return panel
    kinds = np.unique(rows.kind[rows.kind >= 0])
    kind = np.where(rows.kind < 0, -1, np.searchsorted(kinds, rows.kind)).astype(SMALL_INT)
    types = tuple(panel.types[i] for i in kinds)
    return replace(panel, types=types, rows=panel.rows._replace(kind=kind))


def _with_one_type_an_arm(panel: Panel) -> Panel:
    """Give the rows of a table without types those of their arms, and refuse a change of type."""
    rows = panel.rows
    if not panel.types:
        return panel
    typed = np.flatnonzero(rows.kind >= 0)
    changes = (np.diff(rows.arm[typed]) == 0) & (np.diff(rows.kind[typed]) != 0)
    if changes.any():
        one, other = typed[changes.argmax() :][:2]
        name = ", ".join(panel.columns["type"])
        raise ModelError(
            f"{_two_rows(panel, one, other)} with {name} {panel.types[rows.kind[one]]!r:.60} and "
            f"{panel.types[rows.kind[other]]!r:.60}; an arm keeps its type, and what changes is "
            "its state"
        )
    if len(typed) == len(rows.arm):
        return panel

    kind_of_arm = np.full(len(panel.arms), -1, SMALL_INT)
    kind_of_arm[rows.arm[typed]] = rows.kind[typed]
    kind = kind_of_arm[rows.arm]
    if kind.min() < 0:
        row = kind.argmin()
        raise ModelError(
            f"{panel.origins.name(rows.origin[row])}: no table gives the type of arm "
            f"{panel.arms[rows.arm[row]]!r:.60}; add it, or delete the arm's rows"
        )
    return replace(panel, rows=rows._replace(kind=kind))


def _with_one_row_an_epoch(panel: Panel, times: Times) -> Panel:
    """Merge an arm's rows in one epoch. Unless `repeats` says which to keep, they must agree."""
    rows = panel.rows
    if not rows.same_epoch.any():
        return panel
    repeats = panel.reading.repeats
    if repeats is None and not _has_one_row_a_period(panel.clock, times, rows.same_arm):
        _refuse_clashes(panel, times)
    rows = merged(rows, repeats or "last")
    return replace(panel, rows=rows, repeated=len(panel.rows.arm) - len(rows.arm))


def _has_one_row_a_period(clock: Clock, times: Times, same_arm: Bools) -> bool:
    """Rows of neighbouring periods of the calendar need no option, however close they are."""
    size, unit = clock.step
    if unit is None:
        return False
    return bool((np.diff(periods_of(times, unit))[same_arm] >= size).all())


def _refuse_clashes(panel: Panel, times: Times) -> None:
    found = clashes(panel.rows)
    if not len(found):
        return
    one, other = (panel.clock.show(time) for time in times[found[0]])
    when = one if one == other else f"{one} and {other}, within one step of {panel.clock.step}"
    name = ", ".join(panel.columns["epoch"][:1]) or "the time"
    more = f" ({len(found):,} such repeats in all)" if len(found) > 1 else ""
    raise ModelError(
        f"{_two_rows(panel, *found[0])} at {name} {when}; they disagree, so keep one of them, or "
        f"give repeats=last or repeats=first{more}"
    )


def _two_rows(panel: Panel, one: int, other: int) -> str:
    rows = panel.rows
    both = panel.origins.name_two(rows.origin[one], rows.origin[other])
    name = ", ".join(panel.columns["arm"]) or "arm"
    return f"{both} have {name} {panel.arms[rows.arm[one]]!r:.60}"


def _with_rest_first(panel: Panel) -> Panel:
    """Without a template, which action is rest matters only if a gap or an empty cell needs it."""
    actions = panel.actions
    rests = [label for label in actions if label.casefold() in RESTS]
    if not rests and len(actions) > 1 and not panel.blank_actions(panel.reading.recorded):
        raise ModelError("the log needs an action that is rest; give actions=, with rest first")
    labels = tuple(dict.fromkeys([*(rests or ["rest"])[:1], *actions]))
    places = np.array([*map(labels.index, actions), -1], SMALL_INT)
    return replace(
        panel, actions=labels, rows=panel.rows._replace(action=places[panel.rows.action])
    )
