"""A log of any shape as each arm's rows in order, with one row at most for an epoch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.logs.clock import Clock, read_clock
from wcmdp.logs.table import Coded, Log
from wcmdp.support.spelling import NOT_GIVEN, NOT_SEEN

Columns = Mapping[str, Sequence[str]]  # each role's names in the log; a role may have none
RESTS = ("0", "false", "no", "n", "none", "nothing", "rest", "wait", "idle", "passive")
_FIELDS = ("state", "action", "following")


@dataclass(frozen=True)
class Reading:
    """What a log's rows mean. The fields are arguments of `estimate`."""

    step: float | str | None
    bins: tuple[float, ...] | None
    recorded: str
    gaps: str
    repeats: str | None
    leavers: str | None
    stops_are_harmless: bool
    seen_when_acted: bool


class Rows(NamedTuple):
    """Arrays of one length. A state or an action that was not given is -1."""

    arm: Ints
    kind: Ints
    state: Ints
    action: Ints
    following: Ints  # in a log of from and to
    tick: Ints
    age: Floats
    origin: Ints  # the row's place in the log

    def take(self, which: Any) -> "Rows":
        return Rows(*(column[which] for column in self))

    @property
    def same_arm(self) -> Bools:
        """Which rows share their arm with the next."""
        return np.asarray(self.arm[1:] == self.arm[:-1])

    @property
    def is_from_to(self) -> bool:
        return bool((self.following >= 0).any())


@dataclass(frozen=True)
class Panel:
    log: Log
    rows: Rows
    arms: tuple[str, ...]
    types: tuple[str, ...]
    states: tuple[str, ...]
    actions: tuple[str, ...]
    clock: Clock
    repeated: int  # rows that were merged into another of their epoch
    is_timed: bool  # or else its rows of from and to only have an order

    def blank_actions(self, recorded: str) -> int:
        """Those that are empty although a move depends on them."""
        rows = self.rows
        if rows.is_from_to:
            return int(np.count_nonzero((rows.action < 0) & (rows.following >= 0)))
        acting = rows.action[1:] if recorded == "after" else rows.action[:-1]
        return int(np.count_nonzero(acting[rows.same_arm] < 0))


def read_panel(
    log: Log, columns: Columns, known: Mapping[str, Sequence[str] | None], reading: Reading
) -> Panel:
    """`known` has the labels of the roles that have any."""
    lengths = {name: len(log.column(name)) for names in columns.values() for name in names}
    if len(set(lengths.values())) > 1 or not all(lengths.values()):
        raise ModelError(f"the log's columns must be equally long and not empty, but are {lengths}")
    log, name = _one_row_an_epoch(log, columns, size := max(lengths.values()), reading.recorded)
    size *= len(columns["state"])
    arms, arm = log.labels(name["arm"])
    states, state, following = _states(log, name, known["state"], reading)
    actions, action = tuple(known["action"] or ["rest"]), np.zeros(size, np.int64)
    if "action" in name:
        actions, action = log.actions(name["action"], known["action"], NOT_GIVEN)
    types, kind = log.labels(name["type"], known["type"]) if "type" in name else ((), 0 * arm)

    epochs = log.epochs(name["epoch"]) if "epoch" in name else _in_file_order(arm)
    order = np.lexsort((epochs, arm))
    arm, epochs = arm[order], epochs[order]
    clock = read_clock(epochs, arm[1:] == arm[:-1], reading.step, reading.gaps != "skip")
    fields: Any = (column[order].astype(np.int32) for column in (kind, state, action, following))
    rows = Rows._make([arm, *fields, clock.ticks, clock.ages, order])
    del kind, state, action, following

    def two(i: int, j: int) -> str:
        first, second = sorted(map(log.row, order[[i, j]]))
        return f"rows {first} and {second} have {name['arm']} {arms[arm[i]]!r:.60}"

    if len(changes := np.flatnonzero(rows.same_arm & (np.diff(rows.kind) != 0))):
        i = changes[0]
        raise ModelError(
            f"{two(i, i + 1)} with {name['type']} {types[rows.kind[i]]!r:.60} and "
            f"{types[rows.kind[i + 1]]!r:.60}; an arm keeps its type, and what changes is its state"
        )
    # Rows of neighbouring calendar periods need no option, however close they are.
    repeats = reading.repeats or ("last" if clock.one_a_period else None)
    if not repeats and len(clashes := _clashes(rows)):
        one, other = (str(epoch).removesuffix("T00:00:00") for epoch in epochs[clashes[0]])
        when = one if one == other else f"{one} and {other}, within one step of {clock.step}"
        more = f" ({len(clashes):,} such repeats in all)" * (len(clashes) > 1)
        raise ModelError(
            f"{two(*clashes[0])} at {name['epoch']} {when}; they disagree, so keep one of them, "
            f"or give repeats=last or repeats=first{more}"
        )
    rows = _merged(_ends_kept(rows) if repeats == "first" else rows, repeats or "last")
    panel = Panel(
        log, rows, arms, types, states, actions, clock, size - len(rows.arm), "epoch" in name
    )
    return panel if known["action"] else _with_rest_first(panel, reading)


def _one_row_an_epoch(
    log: Log, columns: Columns, size: int, recorded: str
) -> tuple[Log, dict[str, str]]:
    """A log with one column for each role, and their names. Keys are joined, and epochs stacked."""
    epochs, blank = len(columns["state"]), Coded([None], np.zeros(size, np.int64))
    table: dict[str, Any] = (
        {"arm": Coded(list(range(size)), np.arange(size))} if not columns["arm"] else {}
    )
    table |= {role: log.key(columns[role]) for role in ("arm", "type") if columns[role]}
    name = {role: ", ".join(map(str, columns[role])) or role for role in table}
    if epochs == 1:
        for role in ("epoch", "state", "action", "next_state"):
            if len(columns[role]) > 1:
                raise ModelError(f"{role} names several columns, but state names one")
            if columns[role]:
                name[role], table[role] = columns[role][0], log.column(columns[role][0])
        return Log({name[role]: table[role] for role in name}, log.row_numbers), name
    if len(columns["action"]) not in (0, epochs - 1, epochs):
        raise ModelError(f"state names {epochs} columns, so action must name one for each, or none")
    parts = {role: [column] * epochs for role, column in table.items()}
    for role in ("state", "action"):
        if columns[role]:
            own, missing = [*map(log.coded, columns[role])], [blank] * (epochs - len(columns[role]))
            name[role], parts[role] = (
                f"a {role}",
                missing + own if recorded == "after" else own + missing,
            )
    stacked: dict[str, Any] = {name[role]: _stacked(own) for role, own in parts.items()}
    name["epoch"] = "column"
    numbers = np.arange(size) if log.row_numbers is None else log.row_numbers
    stacked |= {"column": np.arange(epochs).repeat(size) + 1}
    return Log(stacked, np.tile(numbers, epochs)), name  # type: ignore[arg-type]


def _stacked(parts: list[Coded]) -> Coded:
    if all(part is parts[0] for part in parts):
        return Coded(parts[0].values, np.tile(parts[0].codes, len(parts)))
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    codes = [part.codes + start for part, start in zip(parts, starts, strict=False)]
    return Coded([value for part in parts for value in part.values], np.concatenate(codes))


def _states(
    log: Log, name: dict[str, str], known: Sequence[str] | None, reading: Reading
) -> tuple[tuple[str, ...], Ints, Ints]:
    """The labels, and each row's state and next state."""
    names = [name[role] for role in ("state", "next_state") if role in name]
    if known is None:
        both = Log({"": _stacked([*map(log.coded, names)])}, None)
        bins = tuple(map(str, range(len(reading.bins) + 1))) if reading.bins else None
        known = bins or both.labels("", None, NOT_SEEN)[0]
        if reading.leavers is not None and reading.leavers not in known:
            known = (*known, reading.leavers)
    found = [
        log.measured(own, known, NOT_SEEN, reading.bins)
        if reading.bins
        else log.labels(own, known, NOT_SEEN)[1]
        for own in names
    ]
    return tuple(known), found[0], found[1] if found[1:] else np.full(len(found[0]), -1, np.int32)


def _in_file_order(arm: Ints) -> Ints:
    order = np.argsort(arm, kind="stable")
    epochs = np.empty_like(order)
    epochs[order] = np.arange(len(arm)) - np.searchsorted(arm[order], arm[order])
    return epochs


def _cells(rows: Rows) -> Ints:
    """Numbers that rise by one with each new arm or epoch."""
    return np.append(0, np.cumsum(~rows.same_arm | (np.diff(rows.tick) > 0)))


def _clashes(rows: Rows) -> Ints:
    """[clash, 2]: rows of one arm and epoch that give a field different values."""
    cells, found = _cells(rows), []
    for field in _FIELDS:
        given = np.flatnonzero((values := getattr(rows, field)) >= 0)
        differ = (np.diff(cells[given]) == 0) & (np.diff(values[given]) != 0)
        found.append(np.column_stack([given[:-1][differ], given[1:][differ]]))
    return np.unique(np.concatenate(found), axis=0)


def _ends_kept(rows: Rows) -> Rows:
    """A state that no row ever follows, such as death, is put off by an epoch, not dropped."""
    is_final = ~np.isin(rows.state, [-1, *np.unique(rows.state[:-1][rows.same_arm])])
    is_later = rows.same_arm & (np.diff(rows.tick) == 0) & (np.diff(rows.age) > 0)
    return rows._replace(tick=rows.tick + (is_final & np.append(False, is_later)))


def _merged(rows: Rows, keep: str) -> Rows:
    """Each field is the first or last that its epoch has. Rest at another time undoes no action."""
    cells = _cells(rows)
    if cells[-1] + 1 == len(cells):
        return rows

    def chosen(among: Bools) -> Ints:
        places = np.flatnonzero(among)
        is_new = np.diff(cells[places]) > 0
        marks = np.append(True, is_new) if keep == "first" else np.append(is_new, True)
        return places[marks[: len(places)]]

    merged = rows.take(chosen(np.ones(len(cells), bool)))
    for field in _FIELDS:
        places = chosen((values := getattr(rows, field)) >= 0)
        getattr(merged, field)[cells[places]] = values[places]
    acted = chosen((rows.action > 0) & (rows.age != merged.age[cells]))
    acted = acted[merged.action[cells[acted]] <= 0]
    merged.action[cells[acted]] = rows.action[acted]
    return merged


def _with_rest_first(panel: Panel, reading: Reading) -> Panel:
    """Without a template, which label is rest matters only if a gap or an empty action needs it."""
    rows, actions = panel.rows, panel.actions
    has_blanks = panel.blank_actions(reading.recorded)
    if actions and not has_blanks and reading.gaps == "skip":
        return panel
    rests = [label for label in actions if label.casefold() in RESTS]
    if not (rests or has_blanks or len(actions) < 2):
        raise ModelError("gaps needs to know which action is rest; give actions=, with rest first")
    labels = tuple(dict.fromkeys([*(rests or ["rest"])[:1], *actions]))
    places = np.array([*map(labels.index, actions), -1])
    return replace(panel, actions=labels, rows=rows._replace(action=places[rows.action]))
