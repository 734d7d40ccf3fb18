"""A log as `decide` reads it: the files of `log=`, or a roster that is a log itself."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.log import open_log
from pipeline.planner.sheets import Sheet
from pipeline.planner.sheets.sheet import encoded
from wcmdp.arrays import Ints
from wcmdp.estimation.arms import LaterLog
from wcmdp.logs.clock import Clock, Time
from wcmdp.logs.column import Column
from wcmdp.logs.labels import identifiers
from wcmdp.logs.later import columns_for, record_of
from wcmdp.logs.options import Names, as_names
from wcmdp.logs.panel import Panel
from wcmdp.logs.rows import latest_rows
from wcmdp.logs.today import Whereabouts
from wcmdp.model.evidence import ROLES
from wcmdp.support.paths import File
from wcmdp.support.spelling import listing

ColumnsByRole = dict[str, list[str]]


class Options(NamedTuple):
    """The options by which a roster and a log are read. None stands for the fit's, or the usual."""

    today: str | None = None
    hidden_rows: str | None = None
    dates: str | None = None
    step: str | None = None
    decimal: str | None = None
    missing: Sequence[str] | None = None
    recorded: str | None = None
    gaps: str | None = None
    repeats: str | None = None
    leavers: str | bool | None = None

    def of_the_reader(self) -> dict[str, Any]:
        """Return those that were given, and are arguments of `read_arms`."""
        options = self._replace(today=None, hidden_rows=None)._asdict()
        return {name: value for name, value in options.items() if value is not None}


@dataclass(frozen=True)
class History:
    sheets: list[Sheet]
    log: LaterLog
    today: float  # an age, as the log's rows have

    @classmethod
    def read(
        cls, sheets: list[Sheet], model: wcmdp.Model, options: Options, **others: Any
    ) -> "History":
        """`others` are columns by their roles, and further arguments of `read_arms`."""
        log = LaterLog.read(sheets, model, **options.of_the_reader(), **others)
        if not log.panel.columns["arm"]:
            raise UsageError(f"{sheets[0].title} needs a column that names the arms: columns.arm=")
        return cls(sheets, log, log.age_of_today(options.today))

    @property
    def panel(self) -> Panel:
        return self.log.panel

    @property
    def has_states(self) -> bool:
        return bool(self.panel.rows.state.max() >= 0)

    @cached_property
    def arms(self) -> Whereabouts:
        """In the order of `panel.arms`."""
        return self.log.arms(self.today)

    def not_before(self, time: Time, clock: Clock) -> "History":
        """Move today on to a later time of another table, if both count time alike."""
        if not self.panel.is_timed or clock.is_dated != self.panel.clock.is_dated:
            return self
        age = self.panel.age_of(time)
        return replace(self, today=age) if age >= self.today + 0.5 else self

    def has(self, name: str) -> bool:
        return any(sheet.has(name) for sheet in self.sheets)

    def with_types(self, ids: Column, kinds: Ints, labels: Sequence[str]) -> "History":
        """Give a log without types those of a roster's arms. Its other arms are not planned for."""
        panel = self.panel
        places = self.places_of(ids)
        kind_of_arm = np.zeros(len(panel.arms), panel.rows.kind.dtype)
        kind_of_arm[places[places >= 0]] = kinds[places >= 0]
        rows = panel.rows._replace(kind=kind_of_arm[panel.rows.arm])
        typed = replace(panel, rows=rows, types=tuple(labels))
        return replace(self, log=replace(self.log, panel=typed))

    def with_works(self, works: "History", options: Options) -> "History":
        """Read this log and one of works alone as one, so that each work finds its epoch."""
        columns = self.panel.columns
        theirs = works.panel.columns
        sheets = list(self.sheets)
        for sheet in works.sheets:
            is_listed = self.places_of(sheet.key(theirs["arm"], cased=True)) >= 0
            names = [name for name in (*theirs["epoch"], *theirs["action"]) if sheet.has(name)]
            part = sheet.only([*theirs["arm"], *names]).take(np.flatnonzero(is_listed))
            if len(part):
                sheets.append(replace(part, names=[*columns["arm"], *names]))
        both = {
            role: [*dict.fromkeys(columns[role] + theirs[role])] for role in ("epoch", "action")
        }
        roles = {**columns, **both} if len(sheets) > 1 else columns
        bins = self.panel.reading.bins
        return History.read(sheets, self.log.model, options, **roles, bins=bins)

    def places_of(self, ids: Column) -> Ints:
        """Return the place among the log's arms of each row's arm, or −1."""
        names, name_of_row = identifiers(ids)
        return np.array([self._place_of_id.get(name, -1) for name in names])[name_of_row]

    def arms_of(self, ids: Column) -> Whereabouts:
        """Return the whereabouts of a roster's arms, and warn of those that the log lacks."""
        places = self.places_of(ids)
        n_missing = np.count_nonzero(places < 0)
        if n_missing == len(places):
            raise UsageError(f"{self.sheets[0].title} has none of the arms of {ids.file}")
        if n_missing and self.has_states:  # a list of works need not have every arm
            warnings.warn(f"{n_missing:,} of {len(places):,} arms are not in the log", stacklevel=1)
        return self.arms.take(places)

    def as_roster(self) -> Sheet:
        """Return the columns that name the arms, with a row for each, in the order of the log."""
        key = self.panel.columns["arm"]
        is_listed = np.zeros(len(self.panel.arms), bool)
        parts = []
        for sheet in self.sheets:
            arms, first_rows = np.unique(self._arm_of_row(sheet), return_index=True)
            new_rows = np.sort(first_rows[~is_listed[arms]])
            is_listed[arms] = True
            if len(new_rows):
                parts.append(sheet.only(key).take(new_rows))
        if len(parts) == 1:
            return parts[0]
        # The files may hold their identifiers in different types, so all become text.
        cells = [_as_texts([part.cells[place] for part in parts]) for place in range(len(key))]
        return replace(parts[0], cells=cells, rows=np.concatenate([part.rows for part in parts]))

    def latest_cells(self, name: str) -> list[tuple[Ints, Column]]:
        """Return each arm's latest cell of a column that is not empty.

        For each sheet that has some, the result has the arms' places, and a column of their cells.
        """
        sheets = [sheet for sheet in self.sheets if sheet.has(name)]
        if not sheets:
            titles = listing([sheet.title for sheet in self.sheets])
            raise UsageError(f"there is no column {name!r} in {titles}")
        columns = [sheet.column(name) for sheet in sheets]
        is_filled = [np.array(list(map(bool, c.tidy_texts)))[c.codes] for c in columns]
        arm_of_row = [self._arm_of_row(sheet) for sheet in sheets]
        ages = np.concatenate([self._ages(sheet) for sheet in sheets])

        filled_rows = np.flatnonzero(np.concatenate(is_filled))
        is_latest = np.zeros(len(ages), bool)
        latest = latest_rows(np.concatenate(arm_of_row)[filled_rows], ages[filled_rows])
        is_latest[filled_rows[latest]] = True
        by_sheet = np.split(is_latest, np.cumsum([len(sheet) for sheet in sheets])[:-1])
        return [
            (arms[is_kept], column.among(is_kept))
            for arms, column, is_kept in zip(arm_of_row, columns, by_sheet, strict=True)
            if is_kept.any()
        ]

    @cached_property
    def _place_of_id(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.panel.arms)}

    def _arm_of_row(self, sheet: Sheet) -> Ints:
        return self.places_of(sheet.key(self.panel.columns["arm"], cased=True))

    def _ages(self, sheet: Sheet) -> np.ndarray:
        """Return each row's age. A table without a column of times is of the log's end."""
        panel = self.panel
        names = [name for name in panel.columns["epoch"] if sheet.has(name)]
        if not names:
            return np.full(len(sheet), panel.rows.age.max())
        return panel.clock.steps_between(panel.first_time, panel.clock.read(sheet.column(names[0])))


def read_history(
    files: Sequence[File],
    named: ColumnsByRole,
    model: wcmdp.Model,
    options: Options,
    in_roster: Collection[str] | None = None,
) -> History:
    """Read `log=`. If there is a roster, `in_roster` has its roles, and the log may lack those."""
    given = {role: names for role, names in named.items() if role in ROLES}
    for_roster: ColumnsByRole = {}
    if in_roster is not None:  # the names are for the roster, so the fit's go first
        in_fits_log = record_of(model).log_format.columns.by_role()
        for_roster = {role: names for role, names in given.items() if names and role in in_fits_log}
        given = {
            role: names
            for role, names in given.items()
            if role not in for_roster and not in_fits_log.get(role)
        }
    columns = {role: as_names(names) for role, names in columns_for(model, given).items()}

    may_lack = {"state", "type"}.intersection(in_roster or ()) | ({"next_state"} - given.keys())
    if len(columns["state"]) > 1:  # a wide log, whose states tell how to open it
        may_lack.discard("state")
    needed = {role: names for role, names in columns.items() if role not in may_lack}
    others = [name for role in may_lack for name in columns[role]]
    others += [*ROLES, "eligible", *for_roster.get("action", ())]
    wanted: Mapping[str, Names] = {**named, **needed} if in_roster is None else needed
    sheets = open_log(files, wanted, options.hidden_rows, others)

    def has(names: Sequence[str]) -> bool:
        return any(sheet.has(name) for sheet in sheets for name in names)

    if not columns["action"] and has(for_roster.get("action", ())):
        given["action"] = for_roster["action"]
    if "type" in may_lack and not has(columns["type"]):
        given["type"] = []
    if "state" in may_lack and not has(columns["state"]) and has([*columns["action"], "action"]):
        given["state"] = list(columns["state"][:1])
        sheets = [_with_empty_column(sheet, given["state"][0]) for sheet in sheets]
    return History.read(sheets, model, options, **given)


def _with_empty_column(sheet: Sheet, name: str) -> Sheet:
    cells = pa.DictionaryArray.from_arrays(np.zeros(len(sheet), np.int32), [""])
    return replace(sheet, names=[*sheet.names, name], cells=[*sheet.cells, cells])


def _as_texts(parts: list[Any]) -> pa.Array:
    texts = [np.array(values, object)[codes] for values, codes in map(encoded, parts)]
    return pa.array(np.concatenate(texts), pa.string())
