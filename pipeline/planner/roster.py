"""A roster: a row for each arm, and from its cells or a log, each arm's state in the model."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.history import Timing, read_history
from pipeline.planner.roster_states import ColumnsByRole, read_states, read_types
from pipeline.planner.sheets import Sheet, read_sheet
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.logs.column import Column
from wcmdp.logs.labels import flags, identifiers
from wcmdp.logs.later import clock_for, record_of
from wcmdp.logs.numbers import read_amounts

ROLES = ("arm", "state", "type", "eligible", "epoch", "since", "last_action")
# These are never found by their names, as a patient's weight means another thing.
FACTORS = ("weight", "size")
KEYS = ("arm", "type")  # the roles that may take several columns


@dataclass(frozen=True)
class Roster:
    sheet: Sheet
    states: Ints  # [row], into the model's
    eligible: Bools  # [row]
    by_id: Ints  # the rows, in the order of their arms' identifiers
    learned: dict[str, Any] = field(default_factory=dict)  # columns that a log gave
    factors: dict[str, Floats] = field(default_factory=dict)  # [row], by role


def read_roster(
    path: str | None,
    columns: Mapping[str, str | list[str]],
    model: wcmdp.Model,
    timing: Timing = Timing(),  # noqa: B008
    hidden_rows: str | None = None,
    log: str | None = None,
) -> Roster:
    """`columns` names each role's. By default they are named as the role, or as in the fit's log.

    Without a `path`, the arms are those of the `log`.
    """
    named = {role: [names] if isinstance(names, str) else names for role, names in columns.items()}
    for role in FACTORS:
        if named.get(role) and not path:
            raise UsageError(f"columns.{role} is a column of the roster, so give arms= too")
    history = None
    if log:
        history = read_history(log, named, model, timing, hidden_rows, alone=not path)

    if path:
        sheet, found = _open_roster(path, named, model, hidden_rows, has_log=history is not None)
    else:
        assert history
        sheet = history.roster
        found = {"arm": sheet.names}
    if "epoch" in found:
        sheet = _latest_rows(sheet, found["arm"], found["epoch"][0], model, timing)
    ids = sheet.key(found["arm"], cased=True)
    by_id = _rows_by_id(ids)
    if history:
        history = history.of(ids)

    kinds = read_types(sheet, found, model, history)
    states = read_states(sheet, found, kinds, model, timing, history)
    if states.min() < 0:
        ids.refuse(ids.codes[states.argmin()], "neither the log nor the roster has its state")

    eligible = np.ones(len(sheet), bool)
    if "eligible" in found:
        eligible = flags(sheet.column(found["eligible"][0]))
    learned = {}
    if history and record_of(model).mixture is not None:
        learned["hidden_type"] = np.array(model.types, object)[kinds]
    factors = {
        role: read_amounts(sheet.column(found[role][0])) for role in FACTORS if role in found
    }
    return Roster(sheet, np.asarray(states, np.int64), eligible, by_id, learned, factors)


def _open_roster(
    path: str, named: ColumnsByRole, model: wcmdp.Model, hidden_rows: str | None, has_log: bool
) -> tuple[Sheet, ColumnsByRole]:
    """Read the file, and find the columns of each role that it has."""
    needed, candidates = _wanted_columns(named, model, has_log)
    needed_names = [name for names in needed.values() for name in names]
    optional_names = []
    for choices in candidates.values():
        optional_names += [name for names in choices for name in names]
    sheet = read_sheet(path, list(dict.fromkeys(needed_names)), True, optional_names, hidden_rows)

    found = dict(needed)
    for role, choices in candidates.items():
        present = [names for names in choices if names and all(map(sheet.has, names))]
        if present:
            found[role] = present[0]

    for role in ("arm",) if has_log else ("arm", "state"):
        if role not in found:
            read_sheet(path, [role], False)  # raises the error that lists the file's columns
    for role, names in found.items():
        if role not in KEYS and len(names) > 1:
            raise UsageError(f"columns.{role} takes one column")
    return sheet, found


def _wanted_columns(
    named: ColumnsByRole, model: wcmdp.Model, has_log: bool
) -> tuple[ColumnsByRole, dict[str, list[list[str]]]]:
    """Return the columns that a roster must have, and for other roles those to try, in order."""
    needed = {role: names for role, names in named.items() if names and role in ROLES + FACTORS}
    if len(model.types) < 2 and "type" in needed:
        del needed["type"]
        warnings.warn("the model's arms are all alike, so columns.type is not read", stacklevel=1)
    if not model.beliefs and "since" in needed:
        raise UsageError("columns.since is for a model with `seen: when_acted`")

    in_fits_log = record_of(model).log_format.columns.by_role()
    candidates = {
        role: _usual_columns(role, in_fits_log.get(role, [])) for role in ROLES if role not in named
    }
    if has_log:  # a column that was named may then be the log's alone
        for role in ("state", "type", "epoch"):
            if role in needed:
                candidates[role] = [needed.pop(role)]
    return needed, candidates


def _usual_columns(role: str, in_fits_log: list[str]) -> list[list[str]]:
    """Return the choices for a role that was not named: its own name, and the fit's columns."""
    if role == "state":  # of a column for each epoch, the last is the present state
        in_fits_log = in_fits_log[-1:]
    if len(in_fits_log) > 1:  # such a key goes first, as one of its parts may be named as the role
        return [in_fits_log, [role]]
    return [[role], in_fits_log]


def _latest_rows(
    sheet: Sheet, arm: list[str], epoch: str, model: wcmdp.Model, timing: Timing
) -> Sheet:
    """Of a log that serves as the roster, keep each arm's latest rows."""
    ids, arm_of_row = identifiers(sheet.key(arm, cased=True))
    if len(ids) == len(sheet):
        return sheet
    times = sheet.column(epoch)
    clock = clock_for(model, times, timing.dates, timing.step)
    _, time_ranks = np.unique(clock.read(times), return_inverse=True)
    latest = np.zeros(len(ids), np.int64)
    np.maximum.at(latest, arm_of_row, time_ranks)
    is_latest = time_ranks == latest[arm_of_row]
    if not is_latest.all():
        warnings.warn(
            f"{sheet.path.name} has {len(sheet):,} rows for {len(ids):,} arms, so each arm's "
            f"latest by {epoch} is used",
            stacklevel=1,
        )
    return sheet.take(np.flatnonzero(is_latest))


def _rows_by_id(column: Column) -> Ints:
    """Return the rows in the order of their identifiers, and refuse an arm that has two."""
    ids, arm_of_row = identifiers(column)
    _, first_rows = np.unique(arm_of_row, return_index=True)
    if len(ids) < len(arm_of_row):
        repeat = np.argmax(first_rows[arm_of_row] != np.arange(len(arm_of_row)))
        arm = arm_of_row[repeat]
        raise UsageError(
            f"{column.file}, rows {column.row(first_rows[arm])} and {column.row(repeat)}: "
            f"{column.name} is {ids[arm]!r:.60} in both; an arm has one row"
        )
    return first_rows[sorted(range(len(ids)), key=ids.__getitem__)]
