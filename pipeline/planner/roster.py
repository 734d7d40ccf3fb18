"""A roster: a row for each arm, with its present state, read as a model's labels."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.sheets import Column, Sheet, read_sheet
from pipeline.planner.sheets.sheet import places_of
from wcmdp.support.spelling import listing

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Roster:
    sheet: Sheet
    states: Ints  # [row], into the model's
    eligible: NDArray[np.bool_]  # [row]
    by_id: Ints  # the rows, in the order of their arms' identifiers


def read_roster(path: str, columns: dict[str, str], model: wcmdp.Model) -> Roster:
    """`columns` names the column of each role. By default, a column is named as its role."""
    names = {"arm": "arm", "state": "state"} | columns
    if len(model.types) < 2 and "type" in names:
        del names["type"]
        warnings.warn("the model's arms are all alike, so columns.type is not read", stacklevel=1)
    sheet = read_sheet(path, list(dict.fromkeys(names.values())))
    for role in ("type", "eligible"):
        if places_of(role, sheet.names):
            names.setdefault(role, role)
    by_id = _by_id(sheet.column(names["arm"]))
    kinds = sheet.column(names["type"]) if "type" in names and len(model.types) > 1 else None
    states = _states(sheet.column(names["state"]), kinds, model)
    if "eligible" in names:
        return Roster(sheet, states, sheet.column(names["eligible"]).flags(), by_id)
    return Roster(sheet, states, np.ones(len(sheet), dtype=bool), by_id)


def _by_id(column: Column) -> Ints:
    names, places = column.identifiers()
    if len(names) < len(places):  # names come in order of first use
        again = np.argmax(places != np.arange(len(places)))
        raise UsageError(
            f"{column.file}, rows {column.rows[places[again]]} and {column.rows[again]}: "
            f"{column.name} is {names[places[again]]!r:.60} in both; an arm has one row"
        )
    return np.array(sorted(range(len(names)), key=names.__getitem__))


def _states(column: Column, kinds: Column | None, model: wcmdp.Model) -> Ints:
    """Without a column of types, a state may be named in full, as TYPE/STATE."""
    if not model.types or (kinds is None and column.texts[0].strip() in model.states):
        return column.positions(model.states, "states").astype(np.int64)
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
    named = [labels[place] for place in column.positions(labels, "states").tolist()]
    states = np.array([places.get(pair, -1) for pair in zip(types.tolist(), named, strict=True)])
    if states[row := states.argmin()] < 0:
        known = [label for kind, label in places if kind == types[row]]
        raise UsageError(
            f"{column.file}, row {column.rows[row]}: {column.name} is {named[row]!r:.60}; "
            f"the states of type {model.types[types[row]]!r:.60} are {listing(known)}"
        )
    return states
