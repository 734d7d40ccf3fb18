"""Find each role's column in a log's tables, whatever their shape.

The result is a list of *parts*, each with at most one column for a role. A table with a row for
each arm and time is one part. A *wide* table has a column for each epoch, and a part for each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wcmdp.errors import ModelError
from wcmdp.logs.column import Column
from wcmdp.logs.labels import are_alike, joined_key
from wcmdp.logs.options import Columns, Names, as_names
from wcmdp.logs.table import Table
from wcmdp.support.spelling import header_key


@dataclass(frozen=True)
class Part:
    table: int  # its place among the log's tables
    arm: Column
    type: Column | None
    time: Column | None
    state: Column | None
    action: Column | None
    next_state: Column | None


@dataclass(frozen=True)
class Layout:
    columns: Columns  # those that were found
    parts: list[Part]  # those of a wide table come without their times and actions
    wide_actions: dict[int, list[Column]]  # by the place of each wide table


def lay_out(tables: Sequence[Table], names: Mapping[str, Names]) -> Layout:
    """`names` has the columns of each role that the user asks for."""
    columns = _found_columns(tables, {role: as_names(given) for role, given in names.items()})
    is_alone = len(tables) == 1
    parts = []
    wide_actions = {}
    for place, table in enumerate(tables):
        arm = _arms_of(table, columns)
        arm_type = _types_of(table, columns, is_alone)
        if len(columns["state"]) > 1 and (is_alone or any(map(table.has, columns["state"]))):
            states = map(table.column, columns["state"])
            parts += [Part(place, arm, arm_type, None, state, None, None) for state in states]
            wide_actions[place] = _wide_actions(table, columns, is_alone)
        else:
            parts.append(_long_part(place, table, arm, arm_type, columns, is_alone))
    _check_parts(tables, columns, parts, wide_actions)
    return Layout(columns, parts, wide_actions)


def _found_columns(tables: Sequence[Table], columns: dict[str, tuple[str, ...]]) -> Columns:
    """Add a column `next_state` that holds states, and drop those that the shape can do without."""
    if not columns["state"]:
        raise ModelError("state names no column")
    is_wide = len(columns["state"]) > 1
    if is_wide:
        columns["next_state"] = ()
        if len(tables) > 1 and not columns["epoch"]:  # for the tables that are not wide
            columns["epoch"] = ("epoch",)
    elif not columns["next_state"] and any(_has_next_states(table, columns) for table in tables):
        columns["next_state"] = ("next_state",)

    if (is_wide or columns["next_state"]) and len(tables) == 1:  # a row then stands on its own
        for role in ("arm", "epoch"):
            if columns[role] == (role,) and not tables[0].has(role):
                columns[role] = ()
        if is_wide:
            columns["epoch"] = ()
    elif not (columns["arm"] and columns["epoch"]):
        unless = " that each of several tables has" if tables[1:] else ", unless it has next_state"
        raise ModelError(f"arm and epoch must name columns{unless}")

    apart = [header_key(name) for role in columns if role != "type" for name in columns[role]]
    if len(set(apart)) < len(apart):
        raise ModelError("arm, epoch, state, action each need a column of their own")
    return columns


def _has_next_states(table: Table, columns: Columns) -> bool:
    taken = {header_key(name) for names in columns.values() for name in names}
    (state,) = columns["state"]
    if header_key("next_state") in taken or not (table.has("next_state") and table.has(state)):
        return False
    return are_alike(table.column(state), table.column("next_state"))


def _arms_of(table: Table, columns: Columns) -> Column:
    if columns["arm"]:
        return joined_key(_equally_long(table, columns["arm"]), cased=True)
    any_column = table.column(columns["state"][0])  # each row is an arm
    numbers = np.arange(len(any_column))
    return replace(any_column, name="arm", values=numbers, codes=numbers)


def _types_of(table: Table, columns: Columns, is_alone: bool) -> Column | None:
    if not columns["type"] or not (is_alone or any(map(table.has, columns["type"]))):
        return None
    return joined_key(_equally_long(table, columns["type"]), cased=is_each_arm_a_type(columns))


def is_each_arm_a_type(columns: Columns) -> bool:
    return list(map(header_key, columns["type"])) == list(map(header_key, columns["arm"]))


def _long_part(
    place: int, table: Table, arm: Column, arm_type: Column | None, columns: Columns, is_alone: bool
) -> Part:
    def column_of(role: str) -> Column | None:
        """Of several tables, each may lack a role, or have its own name for it."""
        names = columns[role]
        if is_alone and len(names) > 1:
            raise ModelError(f"{role} names several columns, but state names one")
        if len(columns["state"]) > 1 and role in ("state", "action"):
            names = (*names, role)  # the others are those of a wide table
        present = [name for name in names if is_alone or table.has(name)]
        if role == "epoch" and names and not present:
            table.refuse_column(names[0])
        return table.column(present[0]) if present else None

    roles = ("epoch", "state", "action", "next_state")
    return Part(place, arm, arm_type, *map(column_of, roles))


def _wide_actions(table: Table, columns: Columns, is_alone: bool) -> list[Column]:
    names = [name for name in columns["action"] if is_alone or table.has(name)]
    return list(map(table.column, names))


def _equally_long(table: Table, names: Sequence[str]) -> list[Column]:
    columns = list(map(table.column, names))
    _check_lengths(columns)
    return columns


def _check_lengths(columns: Sequence[Column]) -> None:
    lengths = {column.name: len(column) for column in columns}
    if len(set(lengths.values())) > 1 or not all(lengths.values()):
        raise ModelError(f"the log's columns must be equally long and not empty, but are {lengths}")


def _check_parts(
    tables: Sequence[Table],
    columns: Columns,
    parts: list[Part],
    wide_actions: dict[int, list[Column]],
) -> None:
    for part in parts:
        cells = [part.arm, part.type, part.time, part.state, part.action, part.next_state]
        cells += wide_actions.get(part.table, [])
        _check_lengths([column for column in cells if column is not None])
        title = tables[part.table].title
        if part.state is None and part.action is None:
            wanted = " or ".join(map(repr, columns["state"][:1] + columns["action"][:1]))
            raise ModelError(f"{title} has no column {wanted}, so it says nothing of its arms")
        if columns["next_state"] and part.state is not None and part.next_state is None:
            raise ModelError(f"{title} has states but no next states, unlike the other tables")
    for role in ("state", "action", "type"):
        is_found = any(getattr(part, role) is not None for part in parts)
        if columns[role] and not is_found and not (role == "action" and any(wide_actions.values())):
            tables[0].refuse_column(columns[role][0])
