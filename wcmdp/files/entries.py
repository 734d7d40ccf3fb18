"""Transitions as a list of entries [action, state, next, probability].

Each entry may lead with its epoch or its type. Such a list has two axes and a dense array has three
or four, so neither can pass for the other. A *table* is the list as an array [entry, column], with
the columns in that order, and with indices in place of labels.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import ArrayInput, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.files.text import Unquoted, count_axes, parse_numbers
from wcmdp.model import Model
from wcmdp.model.input.layouts import AXES

COLUMNS = (*AXES, "probability")
_ENTRY_LENGTHS = (len(COLUMNS), len(COLUMNS) + 1)  # without and with a leading item

Item = TypeVar("Item")
Matrices = list[sparse.csr_array]  # [action], each [state, next]


@dataclass(frozen=True)
class LeadingAxis:
    """The axis that a file's entries may lead with: the type if it lists types, else the epoch."""

    name: str
    size: int
    labels: Sequence[str] = ()  # of the types

    @property
    def with_article(self) -> str:
        return "an epoch" if self.name == "epoch" else "a type"

    @property
    def entry_form(self) -> str:
        """What an entry should look like, for a message."""
        return f"[{', '.join(COLUMNS)}], with or without a leading {self.name}"


def is_entry_list(value: ArrayInput) -> bool:
    """Whether a file's `transitions` are entries, as lists or as mappings, and no dense array."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return True
    return count_axes(value) == 2 and len(value) > 0


def read_entries(
    entries: ArrayInput,
    states: Sequence[str],
    actions: Sequence[str],
    leading: LeadingAxis,
    order: Sequence[str],
) -> Matrices | list[Matrices]:
    """Return one sparse matrix an action; or such a list for each epoch or type that leads them.

    `order` is that of an entry's items before its probability, as the key `axes` gives it.
    """
    first = entries[0]
    if not isinstance(first, dict) and len(first) not in _ENTRY_LENGTHS:
        raise ModelError(
            f"transitions[entry=0] has {len(first)} items; expected {leading.entry_form} "
            "(a dense array needs three axes, [action, state, next])"
        )
    if isinstance(entries, list):
        table = _parse_table(entries, states, actions, leading, order)
    else:  # an NPZ file's array, whose numbers are indices
        columns = _in_column_order(list(range(entries.shape[1])), order, leading)
        table = entries[:, columns].astype(float)

    sizes = {"action": len(actions), "state": len(states), "next": len(states)}
    if table.shape[1] > len(COLUMNS):
        sizes = {leading.name: leading.size} | sizes
    indices = {
        axis: _checked_indices(axis, table[:, column], size)
        for column, (axis, size) in enumerate(sizes.items())
    }
    _check_distinct(indices, sizes)
    if leading.name not in sizes:
        return _as_matrices(indices, table[:, -1], sizes)

    _check_none_left_out(indices[leading.name], leading)
    matrices = _as_matrices(indices, table[:, -1], sizes)
    n_actions = len(actions)
    return [matrices[start : start + n_actions] for start in range(0, len(matrices), n_actions)]


def entry_table(model: Model) -> Floats:
    """Return a sparse model's transitions as a table, sorted by epoch and then by action."""
    has_epochs = not sparse.issparse(model.transitions[0])
    tables = []
    for epoch in range(model.horizon if has_epochs else 1):
        stacked = model.at(epoch).transitions.tocoo()
        states, actions = np.divmod(stacked.row, model.n_actions)
        columns = [actions, states, stacked.col, stacked.data]
        if has_epochs:
            columns.insert(0, np.full(stacked.nnz, epoch))
        tables.append(np.column_stack(columns)[np.argsort(actions, kind="stable")])
    return np.concatenate(tables)


def _parse_table(
    entries: list[object],
    states: Sequence[str],
    actions: Sequence[str],
    leading: LeadingAxis,
    order: Sequence[str],
) -> Floats:
    """Turn entries of text into a table."""
    rows = [_as_row(number, entry, order, leading) for number, entry in enumerate(entries)]
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ModelError(
                f"transitions[entry={number}] has {len(row)} items, but entry 0 has "
                f"{len(rows[0])}; give every entry {leading.with_article}, or none"
            )
    names = (leading.name, *COLUMNS)[-len(rows[0]) :]
    text = dict(zip(names, zip(*rows, strict=True), strict=True))  # by column

    action_index = _resolve_names("action", actions, {"action": text["action"]})
    state_index = _resolve_names("state", states, {"state": text["state"], "next": text["next"]})
    columns: list[Sequence[float]] = []
    if "epoch" in text:
        columns.append(_parse_column("epoch", text["epoch"]))
    if "type" in text:
        columns.append(_type_indices(text["type"], leading.labels))
    columns.append([action_index[name] for name in text["action"]])
    columns.append([state_index[name] for name in text["state"]])
    columns.append([state_index[name] for name in text["next"]])
    columns.append(_parse_column("probability", text["probability"]))
    return np.column_stack(columns)


def _as_row(number: int, entry: object, order: Sequence[str], leading: LeadingAxis) -> list[str]:
    """Return an entry, be it a list or a mapping, as a list of text in the table's order."""
    if isinstance(entry, dict):
        columns = (leading.name, *COLUMNS) if leading.name in entry else COLUMNS
        if set(entry) != set(columns):
            raise ModelError(
                f"transitions[entry={number}] has the keys {', '.join(entry):.80}; "
                f"expected {', '.join(columns)}"
            )
        entry = [entry[column] for column in columns]
    elif isinstance(entry, list) and len(entry) in _ENTRY_LENGTHS:
        entry = _in_column_order(entry, order, leading)

    if (
        isinstance(entry, list)
        and len(entry) in _ENTRY_LENGTHS
        and all(isinstance(item, str) for item in entry)
    ):
        return entry
    raise ModelError(f"transitions[entry={number}] is {entry!r:.80}; expected {leading.entry_form}")


def _in_column_order(entry: list[Item], order: Sequence[str], leading: LeadingAxis) -> list[Item]:
    """Put an entry's items in the table's order. One that `order` does not name is the first."""
    names = [*order, "probability"]
    if len(entry) < len(names):
        raise ModelError(f"axes names {leading.with_article}, but the entry {entry!r:.60} has none")
    if len(entry) > len(names):
        names.insert(0, leading.name)
    return [entry[names.index(column)] for column in (leading.name, *COLUMNS) if column in names]


def _parse_column(column: str, texts: Sequence[str]) -> list[float]:
    values = parse_numbers(list(texts))
    for number, value in enumerate(values):
        if isinstance(value, str):
            raise checks.not_a_number_error(_place(number, column), value)
    return values


def _type_indices(names: Sequence[str], types: Sequence[str]) -> list[int]:
    """Return each entry's type. Types are named only by label."""
    index_of_label = {label: index for index, label in enumerate(types)}
    for number, name in enumerate(names):
        if name not in index_of_label:
            raise ModelError(f"{_place(number, 'type')} is {name!r:.60}, not a label in types")
    return [index_of_label[name] for name in names]


def _resolve_names(
    axis: str, labels: Sequence[str], columns: Mapping[str, Sequence[str]]
) -> dict[str, int]:
    """Return the index that each name in these columns stands for, be it a label or an index.

    With the labels 1, 2, 3 a name can be both. Then the reading that fits every name holds. If
    both readings fit, quotes mark labels.
    """
    all_names = [name for column in columns.values() for name in column]
    names = dict.fromkeys(all_names)
    as_label = {label: index for index, label in enumerate(labels) if label in names}
    as_index = {}
    for name in names:
        number = parse_numbers(name)
        if isinstance(number, float) and number.is_integer() and 0 <= number < len(labels):
            as_index[name] = int(number)
        elif name not in as_label:
            raise ModelError(
                f"{_first_use(name, columns)}, which is neither a label in {axis}s "
                f"nor an index from 0 to {len(labels) - 1}"
            )

    ambiguous = [name for name in as_label if name in as_index and as_index[name] != as_label[name]]
    if not ambiguous:
        return as_index | as_label
    all_are_labels = len(as_label) == len(names)
    all_are_indices = len(as_index) == len(names)
    all_are_quoted = not any(isinstance(name, Unquoted) for name in all_names)
    if all_are_labels and (all_are_quoted or not all_are_indices):
        return as_label
    if all_are_indices and not all_are_labels:
        return as_index
    name = ambiguous[0]
    raise ModelError(
        f"{_first_use(name, columns)}, which is both the label of {axis} {as_label[name]} and the "
        f"index of the {axis} {labels[as_index[name]]!r}; name every {axis} by its label, in quotes"
    )


def _first_use(name: str, columns: Mapping[str, Sequence[str]]) -> str:
    """Return the start of a message about a name, as `transitions[entry=3].state is 'x'`."""
    column = next(column for column, names in columns.items() if name in names)
    number = columns[column].index(name)
    return f"{_place(number, column)} is {name!r:.60}"


def _checked_indices(column: str, values: Floats, size: int) -> Ints:
    is_index = (values >= 0) & (values < size) & (values == np.floor(values))
    if not is_index.all():
        number = int(is_index.argmin())
        raise ModelError(
            f"{_place(number, column)} is {values[number]:.12g}, not an index from 0 to {size - 1}"
        )
    return values.astype(np.int64)


def _check_distinct(indices: Mapping[str, Ints], sizes: Mapping[str, int]) -> None:
    """Check that no two entries have the same index on every axis."""
    cells = np.ravel_multi_index(tuple(indices.values()), tuple(sizes.values()))
    order = np.argsort(cells, kind="stable")
    repeats = np.flatnonzero(np.diff(cells[order]) == 0)
    if len(repeats):
        first = order[repeats[0]]
        second = order[repeats[0] + 1]
        complaint = (
            f"is repeated, in entries {first} and {second}; add up their probabilities in one entry"
        )
        index = [column[first] for column in indices.values()]
        raise checks.entry_error("transitions", list(indices), index, complaint)


def _check_none_left_out(indices: Ints, leading: LeadingAxis) -> None:
    """Check that each epoch or type has some entry."""
    missing = np.setdiff1d(np.arange(leading.size), indices)
    if len(missing):
        message = f"transitions has no entry for {leading.name} {missing[0]}"
        if leading.name == "epoch":
            message += f"; horizon is {leading.size}"
        raise ModelError(message)


def _as_matrices(
    indices: Mapping[str, Ints], probabilities: Floats, sizes: Mapping[str, int]
) -> Matrices:
    """Return a matrix [state, next] for each action, and that for each epoch or type in turn."""
    *row_indices, next_states = indices.values()
    *row_sizes, n_states = sizes.values()
    rows = np.ravel_multi_index(tuple(row_indices), row_sizes)
    n_rows = math.prod(row_sizes)
    all_rows = sparse.csr_array((probabilities, (rows, next_states)), shape=(n_rows, n_states))
    return [all_rows[start : start + n_states] for start in range(0, n_rows, n_states)]


def _place(number: int, column: str) -> str:
    return f"transitions[entry={number}].{column}"
