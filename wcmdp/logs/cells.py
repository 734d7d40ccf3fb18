"""Each row's arm, type, state and action as numbers, over all parts of a log.

An array has the parts' rows one after another, with −1 where a part lacks a column or a cell.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.logs.bins import binned_states, without_missing
from wcmdp.logs.column import SMALL_INT, Column
from wcmdp.logs.labels import (
    BLANK,
    action_positions,
    labels_in,
    merged_by_case,
    names_in,
    positions,
)
from wcmdp.logs.layout import Part
from wcmdp.logs.numbers import read_numbers
from wcmdp.logs.options import Reading
from wcmdp.logs.outliers import stray_measurements
from wcmdp.logs.panel import Measurements
from wcmdp.support.spelling import NOT_GIVEN, NOT_SEEN


class Coded(NamedTuple):
    labels: tuple[str, ...]
    by_row: Ints
    doubts: list[str]


class States(NamedTuple):
    labels: tuple[str, ...]
    by_row: Ints
    following: Ints
    measurements: Measurements | None
    doubts: list[str]


def read_arms(parts: Sequence[Part]) -> Coded:
    return _read_names(parts, "arm", cased=True)


def read_types(parts: Sequence[Part], known: Sequence[str], cased: bool) -> Coded:
    columns = _columns_of(parts, "type")
    if not columns:
        return Coded((), np.zeros(sum(len(part.arm) for part in parts), SMALL_INT), [])
    if known:
        by_row = _joined(parts, "type", lambda column: positions(column, known, "types"))
        return Coded(tuple(known), by_row, [])
    types = _read_names(parts, "type", cased)
    return types if cased else types._replace(doubts=_on_case(columns, "type"))


def read_actions(parts: Sequence[Part], known: Sequence[str]) -> Coded:
    columns = _columns_of(parts, "action")
    if not columns:
        all_rest = np.zeros(sum(len(part.arm) for part in parts), SMALL_INT)
        return Coded(tuple(known or ["rest"]), all_rest, [])
    if known:
        by_row = _joined(parts, "action", lambda column: action_positions(column, known))
        return Coded(tuple(known), by_row, [])
    labels = labels_in(columns, NOT_GIVEN)
    by_row = _joined(parts, "action", lambda cells: positions(cells, labels, "actions", NOT_GIVEN))
    return Coded(labels, by_row, _on_case(columns, "action"))


def read_states(parts: Sequence[Part], known: Sequence[str], reading: Reading) -> States:
    originals = _columns_of(parts, "state") + _columns_of(parts, "next_state")
    columns = [without_missing(column, reading.missing) for column in originals]
    labels = tuple(known)
    doubts = []
    if not labels:
        if reading.bins:
            labels = tuple(map(str, range(len(reading.bins) + 1)))
        else:
            labels = labels_in(columns, NOT_SEEN)
            doubts += _on_case(columns, "state")
        if reading.leavers is not None and reading.leavers not in labels:
            labels = (*labels, reading.leavers)

    measurements = None
    if reading.bins:
        numbers = [read_numbers(column, reading.decimal, reading.bins) for column in columns]
        found = [
            binned_states(column, by_value, labels, reading.bins)
            for column, by_value in zip(columns, numbers, strict=True)
        ]
        doubts += stray_measurements(columns, numbers)
        every = np.concatenate(numbers)
        if not np.isnan(every).all():
            name = (
                columns[0].name if len({column.name for column in columns}) == 1 else "the states"
            )
            measurements = Measurements(name, np.nanmin(every), np.nanmax(every))
    else:
        found = [positions(column, labels, "states", NOT_SEEN) for column in columns]

    by_column = dict(zip(map(id, originals), found, strict=True))
    state, following = (
        _joined(parts, role, lambda column: by_column[id(column)])
        for role in ("state", "next_state")
    )
    return States(labels, state, following, measurements, doubts)


def _read_names(parts: Sequence[Part], role: str, cased: bool) -> Coded:
    columns = _columns_of(parts, role)
    names, found = names_in(columns, cased)
    by_column = dict(zip(map(id, columns), found, strict=True))
    return Coded(names, _joined(parts, role, lambda column: by_column[id(column)]), [])


def _columns_of(parts: Sequence[Part], role: str) -> list[Column]:
    """Return a role's columns, each once although the parts of a wide table share some."""
    columns = (getattr(part, role) for part in parts)
    return list({id(column): column for column in columns if column is not None}.values())


def _joined(parts: Sequence[Part], role: str, read: Callable[[Column], Ints]) -> Ints:
    arrays = []
    for part in parts:
        column = getattr(part, role)
        arrays.append(np.full(len(part.arm), BLANK, SMALL_INT) if column is None else read(column))
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _on_case(columns: Sequence[Column], role: str) -> list[str]:
    spellings = merged_by_case(columns)
    if spellings is None:
        return []
    one, other = spellings
    return [f"{one!r} and {other!r} are read as one {role}; a template can list them as two."]
