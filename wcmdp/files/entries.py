"""Transitions as a list of entries [action, state, next, probability], each maybe led by an epoch.

Such a list has two axes and a dense array has three or four, so neither can pass for the other.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.files.text import Bare, depth, numbers
from wcmdp.model import Model

COLUMNS = ("action", "state", "next", "probability")
_FORM = "[action, state, next, probability], with or without a leading {}"
_ONE = {"epoch": "an epoch", "type": "a type"}


def is_entry_list(value: Any) -> bool:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return True
    return depth(value) == 2 and len(value) > 0


def read_entries(
    value: Any,
    states: Sequence[str],
    actions: Sequence[str],
    leading: int | Sequence[str],
    order: Sequence[str],
) -> Any:
    """One sparse matrix an action; or such a list for each epoch or type that leads the entries.

    `leading` is the horizon, or the types' labels. `order` is that of the items in an entry; the
    probability comes last.
    """
    lead, size = ("epoch", leading) if isinstance(leading, int) else ("type", len(leading))
    if len(value[0]) not in (4, 5) and not isinstance(value[0], dict):
        raise ModelError(
            f"transitions[entry=0] has {len(value[0])} items; expected {_FORM.format(lead)} "
            "(a dense array needs three axes, [action, state, next])"
        )
    if isinstance(value, list):
        rows = [_row(i, _in_our_order(entry, order, lead), lead) for i, entry in enumerate(value)]
        table = _table(rows, states, actions, leading, lead)
    else:
        table = value[:, _in_our_order(list(range(value.shape[1])), order, lead)].astype(float)
    led = table.shape[1] > len(COLUMNS)
    axes = (lead, *COLUMNS)[not led : -1]
    sizes = (size, len(actions), len(states), len(states))[not led :]
    places = [_indices(axis, table[:, i], sizes[i]) for i, axis in enumerate(axes)]
    _check_distinct(axes, places, sizes)
    if led and len(missing := np.setdiff1d(np.arange(size), places[0])):
        horizon = f"; horizon is {size}" if lead == "epoch" else ""
        raise ModelError(f"transitions has no entry for {lead} {missing[0]}{horizon}")

    pairs = np.ravel_multi_index(tuple(places[:-1]), sizes[:-1])
    n = len(states)
    tall = sparse.csr_array((table[:, -1], (pairs, places[-1])), shape=(np.prod(sizes[:-1]), n))
    matrices = [tall[start : start + n] for start in range(0, tall.shape[0], n)]
    epochs = [matrices[i : i + len(actions)] for i in range(0, len(matrices), len(actions))]
    return epochs if led else epochs[0]


def entry_table(model: Model) -> Floats:
    """A sparse model's transitions, one row an entry, by index."""
    timed = not sparse.issparse(model.transitions[0])
    blocks = []
    for epoch in range(model.horizon if timed else 1):
        matrix = model.at(epoch).transitions.tocoo()
        state, action = np.divmod(matrix.row, model.n_actions)
        block = np.column_stack(
            [np.full(matrix.nnz, epoch), action, state, matrix.col, matrix.data]
        )
        blocks.append(block[np.argsort(action, kind="stable"), not timed :])
    return np.concatenate(blocks)


def _in_our_order(entry: Any, order: Sequence[str], lead: str) -> Any:
    if not isinstance(entry, list) or len(entry) not in (4, 5):
        return entry
    names = [*((lead,) * (len(entry) - 1 - len(order))), *order, "probability"]
    if len(names) != len(entry):
        raise ModelError(f"axes names {_ONE[lead]}, but the entry {entry!r:.60} has none")
    return [entry[names.index(column)] for column in (lead, *COLUMNS) if column in names]


def _table(
    rows: list[list[str]], states: Sequence[str], actions: Sequence[str], leading: Any, lead: str
) -> Floats:
    """Typed entries as numbers, with indices in place of labels."""
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ModelError(
                f"transitions[entry={number}] has {len(row)} items, but entry 0 has "
                f"{len(rows[0])}; give every entry {_ONE[lead]}, or none"
            )
    *first, action, state, following, probability = map(list, zip(*rows, strict=True))
    to_action = _meanings("action", actions, {"action": action})
    to_state = _meanings("state", states, {"state": state, "next": following})
    return np.column_stack(
        [
            *(_numbers(lead, c) if lead == "epoch" else _types(c, leading) for c in first),
            [to_action[name] for name in action],
            [to_state[name] for name in state],
            [to_state[name] for name in following],
            _numbers("probability", probability),
        ]
    )


def _row(number: int, entry: Any, lead: str) -> list[str]:
    if isinstance(entry, dict):
        columns = (lead, *COLUMNS) if lead in entry else COLUMNS
        if set(entry) != set(columns):
            raise ModelError(
                f"transitions[entry={number}] has the keys {', '.join(entry):.80}; "
                f"expected {', '.join(columns)}"
            )
        entry = [entry[column] for column in columns]
    is_flat = isinstance(entry, list) and all(isinstance(item, str) for item in entry)
    if not is_flat or len(entry) not in (4, 5):
        raise ModelError(
            f"transitions[entry={number}] is {entry!r:.80}; expected {_FORM.format(lead)}"
        )
    return list(entry)


def _numbers(column: str, typed: list[str]) -> list[float]:
    values: list[Any] = numbers(typed)
    for number, value in enumerate(values):
        if isinstance(value, str):
            raise checks.no_number(_where(number, column), value)
    return values


def _types(typed: list[str], types: Sequence[str]) -> list[int]:
    places = {label: index for index, label in enumerate(types)}
    for number, label in enumerate(typed):
        if label not in places:
            raise ModelError(f"{_where(number, 'type')} is {label!r:.60}, not a label in types")
    return [places[label] for label in typed]


def _meanings(kind: str, labels: Sequence[str], columns: dict[str, list[str]]) -> dict[str, int]:
    """The index that each name in these columns stands for, be it a label or an index.

    With the labels 1, 2, 3 a name can be both. Then the reading that fits every name holds. If
    both readings fit, quotes mark labels.
    """

    def first_use(name: str) -> str:
        column = next(column for column in columns if name in columns[column])
        return f"{_where(columns[column].index(name), column)} is {name!r:.60}"

    typed = [name for column in columns.values() for name in column]
    names = dict.fromkeys(typed)
    as_label = {label: index for index, label in enumerate(labels) if label in names}
    as_index = {name: i for name in names if (i := _index(name, len(labels))) is not None}
    for name in names:
        if name not in as_label and name not in as_index:
            raise ModelError(
                f"{first_use(name)}, which is neither a label in {kind}s "
                f"nor an index from 0 to {len(labels) - 1}"
            )
    clash = next((name for name, i in as_label.items() if as_index.get(name, i) != i), None)
    if clash is None:
        return as_index | as_label
    fitting = [reading for reading in (as_label, as_index) if len(reading) == len(names)]
    quoted = not any(isinstance(name, Bare) for name in typed)
    if len(fitting) == 1 or (fitting and quoted):
        return fitting[0]
    raise ModelError(
        f"{first_use(clash)}, which is both the label of {kind} {as_label[clash]} and the index "
        f"of the {kind} {labels[as_index[clash]]!r}; name every {kind} by its label, in quotes"
    )


def _index(name: str, size: int) -> int | None:
    value = numbers(name)
    is_index = isinstance(value, float) and value.is_integer() and 0 <= value < size
    return int(value) if is_index else None


def _indices(column: str, values: Floats, size: int) -> Ints:
    fits = (values >= 0) & (values < size) & (values == np.floor(values))
    if not fits.all():
        number = fits.argmin()
        raise ModelError(
            f"{_where(number, column)} is {values[number]:.12g}, not an index from 0 to {size - 1}"
        )
    return values.astype(np.int64)


def _check_distinct(axes: Sequence[str], places: list[Ints], sizes: Sequence[int]) -> None:
    cells = np.ravel_multi_index(tuple(places), sizes)
    order = np.argsort(cells, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(cells[order]) == 0)):
        first, second = order[repeats[0] : repeats[0] + 2]
        why = (
            f"is repeated, in entries {first} and {second}; add up their probabilities in one entry"
        )
        raise checks.wrong("transitions", axes, [column[first] for column in places], why)


def _where(number: int | np.integer[Any], column: str) -> str:
    return f"transitions[entry={number}].{column}"
