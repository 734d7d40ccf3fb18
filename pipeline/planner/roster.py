"""A roster: a row for each arm, with its present state, read as a model's labels."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.sheets import Column, Sheet, read_sheet
from pipeline.planner.sheets.sheet import places_of
from wcmdp.support.spelling import label_key, listing

Ints = NDArray[np.int64]
ROLES = ("arm", "state", "type", "eligible", "epoch")


@dataclass(frozen=True)
class Roster:
    sheet: Sheet
    states: Ints  # [row], into the model's
    eligible: NDArray[np.bool_]  # [row]
    by_id: Ints  # the rows, in the order of their arms' identifiers


def read_roster(
    path: str,
    columns: Mapping[str, str | list[str]],
    model: wcmdp.Model,
    dates: str | None = None,
    hidden_rows: str | None = None,
) -> Roster:
    """`columns` names each role's. By default they are named as the role, or as in the log."""
    names = {role: [own] if isinstance(own, str) else own for role, own in columns.items() if own}
    notes = notes_of(model)
    if len(model.types) < 2 and names.pop("type", []):
        warnings.warn("the model's arms are all alike, so columns.type is not read", stacklevel=1)
    logged = {role: notes.get(f"{role}_columns", []) for role in ROLES}
    logged["state"] = logged["state"][-1:]  # of a column for each epoch
    choices = {role: [[role], logged[role]] for role in ROLES if role not in columns}
    optional = [name for both in choices.values() for own in both for name in own]
    needed = list(dict.fromkeys(name for own in names.values() for name in own))
    sheet = read_sheet(path, needed, True, optional, hidden_rows)
    for role, both in choices.items():
        # A key of several columns may well hold one that is named as the role.
        both = both[::-1] if len(both[1]) > 1 else both
        if found := next((own for own in both if own and all(map(sheet.has, own))), None):
            names[role] = found
    for role in ("arm", "state"):
        if role not in names:
            read_sheet(path, [role], False)  # says what is there
    if several := [role for role in ("state", "epoch", "eligible") if len(names.get(role, "")) > 1]:
        raise UsageError(f"columns.{several[0]} takes one column")

    if "epoch" in names:
        sheet = _latest(sheet, names["arm"], names["epoch"][0], dates)
    by_id = _by_id(sheet.key(names["arm"], cased=True))
    kinds = sheet.key(names["type"], False) if "type" in names and len(model.types) > 1 else None
    column, edges = sheet.column(names["state"][0]), notes.get("bins", ())
    # Labels that are numbers are no measurements, unless they stand in the measurement's column.
    is_measured = any(places_of(name, [column.name]) for name in logged["state"])
    states = _states(column, kinds, model, list(edges), is_measured)
    if "eligible" in names:
        return Roster(sheet, states, sheet.column(names["eligible"][0]).flags(), by_id)
    return Roster(sheet, states, np.ones(len(sheet), dtype=bool), by_id)


def notes_of(model: wcmdp.Model) -> dict[str, Any]:
    """What a fitted model remembers of its log."""
    return (model.evidence and model.evidence.from_log) or {}


def _latest(sheet: Sheet, arm: list[str], epoch: str, dates: str | None) -> Sheet:
    """Of a log that serves as the roster, each arm's latest rows."""
    names, arms = sheet.key(arm, cased=True).identifiers()
    if len(names) == len(sheet):
        return sheet
    times = np.unique(sheet.column(epoch).epochs(dates), return_inverse=True)[1]
    latest = np.zeros(len(names), np.int64)
    np.maximum.at(latest, arms, times)
    if not (kept := times == latest[arms]).all():
        warnings.warn(
            f"{sheet.path.name} has {len(sheet):,} rows for {len(names):,} arms, so each arm's "
            f"latest by {epoch} is used",
            stacklevel=1,
        )
    return sheet.take(np.flatnonzero(kept))


def _by_id(column: Column) -> Ints:
    names, places = column.identifiers()
    first = np.unique(places, return_index=True)[1]
    if len(names) < len(places):
        again = np.argmax(first[places] != np.arange(len(places)))
        raise UsageError(
            f"{column.file}, rows {column.rows[first[places[again]]]} and {column.rows[again]}: "
            f"{column.name} is {names[places[again]]!r:.60} in both; an arm has one row"
        )
    return first[sorted(range(len(names)), key=names.__getitem__)]


def _states(
    column: Column, kinds: Column | None, model: wcmdp.Model, edges: list[float], is_measured: bool
) -> Ints:
    """Without a column of types, a state may be named in full, as TYPE/STATE."""

    def among(labels: Sequence[str]) -> Any:
        are_labels = set(map(label_key, column.texts)) <= set(map(label_key, labels))
        if edges and (is_measured or not are_labels):
            return column.measured(labels, edges)
        return column.positions(labels, "states")

    if not model.types or (kinds is None and column.texts[0].strip() in model.states):
        return np.asarray(among(model.states), np.int64)
    if kinds is None and len(model.types) > 1:
        raise UsageError(
            f"the model has the types {listing(model.types)}; name their column in {column.file} "
            "with columns.type="
        )
    types = kinds.positions(model.types, "types") if kinds else np.zeros_like(column.codes)
    owners, slices = model.slices.owners.tolist(), model.slices
    own = [label for t in range(len(model.types)) for label in slices.own_labels(model.states, t)]
    labels = list(dict.fromkeys(own))
    places = {pair: state for state, pair in enumerate(zip(owners, own, strict=True))}
    named = [labels[place] for place in among(labels).tolist()]
    states = np.array([places.get(pair, -1) for pair in zip(types.tolist(), named, strict=True)])
    if states[row := states.argmin()] < 0:
        known = [label for kind, label in places if kind == types[row]]
        raise UsageError(
            f"{column.file}, row {column.rows[row]}: {column.name} is {named[row]!r:.60}; "
            f"the states of type {model.types[types[row]]!r:.60} are {listing(known)}"
        )
    return states
