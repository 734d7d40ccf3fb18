"""What a log says of a roster's arms, and how long ago each was seen."""

import datetime
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.log import open_log
from pipeline.planner.sheets import Sheet
from wcmdp.logs.clock import Clock, rounded
from wcmdp.logs.column import Column
from wcmdp.logs.labels import identifiers
from wcmdp.logs.later import clock_for, columns_for, record_of
from wcmdp.logs.numbers import read_numbers
from wcmdp.logs.options import as_names
from wcmdp.logs.table import places_of
from wcmdp.model.evidence import ROLES

Ints = NDArray[np.int64]


class Timing(NamedTuple):
    """The options by which times are read."""

    dates: str | None = None
    today: str | None = None
    step: str | None = None


@dataclass(frozen=True)
class History:
    """An entry is −1 for what the log does not tell."""

    roster: Sheet  # the log's arms, by the columns that name them
    ids: list[str]
    kind: Ints
    state: Ints
    since: Ints
    action: Ints

    def of(self, ids: Column) -> "History":
        """For these arms, in their order."""
        places, (names, rows) = {name: i for i, name in enumerate(self.ids)}, identifiers(ids)
        found = np.array([places.get(name, -1) for name in names])[rows]
        if (found < 0).all():
            raise UsageError(f"{self.roster.path.name} has none of the arms of {ids.file}")
        if missing := np.count_nonzero(found < 0):
            warnings.warn(f"{missing:,} of {len(found):,} arms are not in the log", stacklevel=1)
        own = {
            key: np.append(getattr(self, key), -1)[found]
            for key in ("kind", "state", "since", "action")
        }
        return replace(self, ids=[names[row] for row in rows], **own)

    def states(self, kinds: Any, model: wcmdp.Model) -> Ints:
        if beliefs := model.beliefs:
            return beliefs.place(kinds, self.state, np.maximum(self.since, 0), self.action)
        size = model.n_states // (len(model.types) or 1)
        return np.where(self.state < 0, -1, kinds * size + self.state)


def read_history(
    path: str,
    columns: dict[str, list[str]],
    model: wcmdp.Model,
    timing: Timing,
    hidden_rows: str | None,
    alone: bool,
) -> History:
    """Unless the log is `alone`, `columns` are the roster's, and the fit's own go first."""
    log_format = record_of(model).log_format
    chain = model.beliefs.model if model.beliefs else model
    logged = log_format.columns.by_role()
    given = {role: own for role, own in columns.items() if role in ROLES}
    names = columns_for(model, {**logged, **given} if alone else {**given, **logged})
    (sheet,) = open_log([path], names, hidden_rows)
    options: dict[str, Any] = {"step": timing.step} if timing.step else {}
    arms = wcmdp.read_arms(sheet, model, timing.today, dates=timing.dates, **names, **options)
    states = chain.slices.shared_labels(chain.states)
    arm_names = as_names(names["arm"])
    if not arm_names:
        raise UsageError(f"{sheet.path.name} needs a column that names the arms: columns.arm=")

    def places(column: str, known: Any) -> Ints:
        index = {label: i for i, label in enumerate(known)} | {None: -1}
        return np.array([index[label] for label in arms[column]])

    since = np.array([epochs or -1 for epochs in arms["since"]])
    firsts = np.unique(identifiers(sheet.key(arm_names, cased=True))[1], return_index=True)[1]
    kind = places("type", model.types) if model.types else 0 * since
    roster = sheet.only(arm_names).take(np.sort(firsts))
    state, action = places("state", states), places("last_action", model.actions)
    return History(roster, arms["arm"], kind, state, since, action)


def read_since(column: Column, seen: Any, model: wcmdp.Model, timing: Timing) -> Ints:
    """From a number of epochs, or a time. An arm that was never seen needs neither."""
    since = np.zeros(len(seen), np.int64)
    if not seen.any():
        return since
    column = column.among(seen)
    log_format = record_of(model).log_format
    times: Any = read_numbers(column)[column.codes]
    is_visit = places_of(column.name, log_format.columns.epoch or ())
    if is_visit or np.isnan(times).any() or times.min() > 19_000_000:
        clock = clock_for(model, column, timing.dates, timing.step)
        if clock.is_dated and not timing.today:
            timing = timing._replace(today=str(datetime.date.today()))
            warnings.warn(
                f"times are counted up to {timing.today}; today= gives another day", stacklevel=1
            )
        if not timing.today:
            raise UsageError(
                f"in the fit's log, {column.name} is the time of a visit; give today= to count up "
                "to, or rename the column if it has the epochs since"
            )
        times = _epochs_since(clock, clock.read(column), timing.today)
    if (wrong := (times < 1) | (times % 1 > 0)).any():
        column.refuse(column.codes[wrong.argmax()], "expected whole epochs from 1, or dates")
    since[seen] = times
    return since


def _epochs_since(clock: Clock, times: Any, today: str) -> Ints:
    now = clock.read_one(today, "today")
    if now < times.max():
        raise UsageError(f"today is {today}, but the latest time seen is {clock.show(times.max())}")
    return np.maximum(rounded(clock.steps_between(times, now)), 1)
