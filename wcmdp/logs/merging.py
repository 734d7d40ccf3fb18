"""From a log's sorted rows to one row for each arm and epoch, with one type for each arm."""

from dataclasses import replace

import numpy as np

from wcmdp.arrays import Bools
from wcmdp.errors import ModelError
from wcmdp.logs.clock import Clock, periods_of
from wcmdp.logs.column import SMALL_INT
from wcmdp.logs.epochs import with_work_placed
from wcmdp.logs.options import Labels
from wcmdp.logs.panel import Panel
from wcmdp.logs.rows import clashes, merged, with_actions_standing, with_exits_put_off
from wcmdp.logs.sources import Sources
from wcmdp.logs.spellings import Times

RESTS = ("0", "false", "no", "n", "none", "nothing", "rest", "wait", "idle", "passive")


def merge_rows(
    panel: Panel, times: Times, sources: Sources | None, is_acting: Bools, known: Labels
) -> Panel:
    """Finish a panel that still has a row for each of the log's. The arrays are [row]."""
    if panel.reading.window is not None:
        panel = _without_absent_arms(panel, keeps_types=bool(known.types))
    panel = _with_one_type_an_arm(panel)
    if sources and not known.actions:
        panel = _with_rest_first(panel)
    panel = _with_work_placed(panel, times, sources, is_acting)
    if sources:
        rows = with_actions_standing(panel.rows, sources.is_of_works)
        panel = replace(panel, rows=with_exits_put_off(rows, sources.is_exit))
    panel = _with_one_row_an_epoch(panel, times)
    if known.actions:
        return panel
    has_blanks = panel.blank_actions(panel.reading.recorded) > 0
    needs_rest = has_blanks or panel.reading.gaps != "skip" or not panel.actions
    return _with_rest_first(panel) if needs_rest else panel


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
