"""Arms of several types as one model, whose states are the pairs (type, state), type by type.

No action leads from one type to another, so the transitions are block diagonal.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.model.input import layouts
from wcmdp.model.input.fields import PAIR, check_size, read_horizon
from wcmdp.model.input.labelled import Labels, aligned
from wcmdp.model.input.transitions import holds_sparse, nonzero_entries
from wcmdp.model.slices import pair_labels

SHAPES = {  # one type's axes, of the fields beside the transitions that may lead with a type axis
    "rewards": PAIR,
    "costs": ("resource", *PAIR),
    "allowed": PAIR,
    "initial": ("state",),
    "terminal": ("state",),
}
_OPTIONAL = ("allowed", "terminal")
_LIST_DEPTH = 3  # sparse matrices may stand in lists by type, epoch and action


def side_by_side(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the arguments of `Model.of_types` to those of `Model`."""
    discount = checks.number("discount", arguments["discount"], 0, 1)
    horizon = read_horizon(arguments["horizon"], discount)
    order = layouts.read_axes(arguments["axes"], leading="type")
    transition_axes = order if "type" in order else ("type", *order)
    values, labels = _aligned_arguments(arguments, transition_axes)

    arrays = _as_arrays(values)
    transitions = values["transitions"]
    if not holds_sparse(transitions, _LIST_DEPTH):
        transitions = checks.real_array("transitions", transitions, transition_axes, clip=True)

    types = checks.labels("types", labels["types"], None)
    if not types:
        n_types = _count_types(layouts.shape_of(transitions), transition_axes, arrays)
        types = checks.labels("types", None, n_types)
    n_types = len(types)
    if arrays["rewards"].ndim < 2:
        raise ModelError(
            f"rewards has shape {arrays['rewards'].shape}; expected [type, state, action]"
        )
    n_states, n_actions = arrays["rewards"].shape[-2:]
    check_size(horizon, n_types * n_states, n_actions)
    if arrays["initial"].ndim == 1:  # every type starts so, and they are equally many
        arrays["initial"] = arrays["initial"] / n_types
    states = checks.labels("states", labels["states"], n_states)

    result = {**arguments, **values, **labels}
    for field, array in arrays.items():
        result[field] = _merge_type_axis(field, array, n_types, n_states, horizon)
    return result | {
        "transitions": block_diagonal(transitions, order, n_types, n_states, n_actions, horizon),
        "axes": None,
        "types": types,
        "type_sizes": np.full(n_types, n_states),
        "states": pair_labels(types, states),
    }


def _aligned_arguments(
    arguments: Mapping[str, Any], transition_axes: Sequence[str]
) -> tuple[dict[str, Any], Labels]:
    """Return the array arguments with their labelled parts in order, and the labels."""
    field_axes = {"transitions": transition_axes}
    for field, axes in SHAPES.items():
        field_axes[field] = ("type", *axes)
    field_axes |= {
        "budgets": ("epoch", "resource"),
        "senses": ("resource",),
        "carry": ("resource",),
    }
    labels: dict[str, Sequence[str] | None] = {}
    for key in ("types", "states", "actions", "resources"):
        labels[key] = None if arguments[key] is None else checks.labels(key, arguments[key], None)
    return aligned({field: (arguments[field], axes) for field, axes in field_axes.items()}, labels)


def _as_arrays(values: Mapping[str, object]) -> dict[str, Floats]:
    """Return the fields of `SHAPES` as arrays, without the optional ones that are left out."""
    arrays = {}
    for field, axes in SHAPES.items():
        if values[field] is None and field in _OPTIONAL:
            continue
        clip = field == "initial"
        arrays[field] = checks.real_array(field, values[field], ("type", *axes), clip=clip)
    return arrays


def _count_types(
    transition_shape: layouts.Shape, transition_axes: Sequence[str], arrays: dict[str, Floats]
) -> int:
    """Return the length of the first type axis that is longer than 1, or else 1."""
    lengths = []
    if len(transition_shape) > len(layouts.AXES):
        lengths.append(transition_shape[transition_axes.index("type")])
    lengths += [len(array) for field, array in arrays.items() if array.ndim > len(SHAPES[field])]
    return next((length for length in lengths if length > 1), 1)


def _leading_axes(field: str, sizes: Sequence[int], n_types: int, horizon: int) -> tuple[str, ...]:
    """Name and check the axes before those of one type: the type, then the epoch.

    Either may be left out. A single axis is the type, unless only the horizon fits its size.
    """
    names = ("type", "epoch")[: len(sizes)]
    if len(sizes) == 1 and sizes[0] == horizon and sizes[0] not in (1, n_types):
        names = ("epoch",)
    for name, size in zip(names, sizes, strict=True):
        if name == "type":
            _check_type_axis(field, size, n_types)
        elif size != horizon:
            raise ModelError(f"{field} has {size} epochs, but horizon is {horizon}")
    return names


def _check_type_axis(field: str, size: int, n_types: int) -> None:
    """Check that a type axis has an item for each type, or one that all types share."""
    if size not in (1, n_types):
        raise ModelError(f"{field} has {size} types, but the model has {n_types}")


def _merge_type_axis(
    field: str, values: Floats, n_types: int, n_states: int, horizon: int
) -> Floats:
    """Turn a field [type, ..., state, ...] into [..., type · state, ...]."""
    axes = SHAPES[field]
    may_have_epochs = len(axes) > 1  # `initial` and `terminal` may not
    n_leading = values.ndim - len(axes)
    max_leading = 2 if may_have_epochs else 1
    state_axis = axes.index("state") - len(axes)  # counted from the end
    if not 0 <= n_leading <= max_leading or values.shape[state_axis] != n_states:
        raise ModelError(
            f"{field} has shape {values.shape}; expected [{', '.join(('type', *axes))}] with "
            f"{n_states} states, where the type may be left out"
        )
    n_epochs = horizon if may_have_epochs else 0
    if "type" not in _leading_axes(field, values.shape[:n_leading], n_types, n_epochs):
        values = values[None]

    merged_shape = list(values.shape[1:])
    merged_shape[state_axis] = n_types * n_states
    by_type = np.broadcast_to(values, (n_types, *values.shape[1:]))
    type_before_state = np.moveaxis(by_type, 0, state_axis - 1)
    return type_before_state.reshape(merged_shape)


def block_diagonal(
    value: object, order: Sequence[str], n_types: int, n_states: int, n_actions: int, horizon: int
) -> sparse.coo_array:
    """Join the types' transitions as one sparse array [(epoch,) action, state, next].

    `value` has the axes in `order`, and may lead with a type and an epoch axis. `n_states` is one
    type's number. A `horizon` of 0 allows no epoch axis.
    """
    sizes = _checked_transition_sizes(value, order, n_types, n_states, n_actions, horizon)
    if not holds_sparse(value, _LIST_DEPTH):
        value = sparse.coo_array(value)
    indices, probabilities = nonzero_entries(value, list(sizes))

    if sizes.get("type", 1) > 1:
        first_states = n_states * indices["type"]
    else:  # [type, 1], so that broadcasting repeats each entry for every type
        first_states = n_states * np.arange(n_types)[:, None]
    for axis in ("state", "next"):
        indices[axis] = first_states + indices[axis]
        sizes[axis] = n_types * n_states

    axes = [axis for axis in ("epoch", *layouts.AXES) if axis in sizes]
    entries_shape = indices["state"].shape
    coordinates = tuple(np.broadcast_to(indices[axis], entries_shape).flatten() for axis in axes)
    probabilities = np.broadcast_to(probabilities, entries_shape).flatten()
    return sparse.coo_array((probabilities, coordinates), tuple(sizes[axis] for axis in axes))


def _checked_transition_sizes(
    value: object, order: Sequence[str], n_types: int, n_states: int, n_actions: int, horizon: int
) -> dict[str, int]:
    """Return the size of each axis of the types' transitions, in their order."""
    shape = layouts.shape_of(value)
    n_leading = len(shape) - len(order)
    max_leading = 0 if "type" in order else 2
    if not 0 <= n_leading <= max_leading:
        raise layouts.transitions_shape_error(shape, order, n_states, n_actions)
    leading = _leading_axes("transitions", shape[:n_leading], n_types, horizon)
    sizes = dict(zip((*leading, *order), shape, strict=True))
    if [sizes[axis] for axis in layouts.AXES] != [n_actions, n_states, n_states]:
        raise layouts.transitions_shape_error(shape, order, n_states, n_actions)
    _check_type_axis("transitions", sizes.get("type", 1), n_types)
    return sizes


def diagonal_blocks(stacked: sparse.csr_array, n_states: int) -> Floats:
    """Return the diagonal blocks of an epoch's transitions, as [type, action, state, next].

    Each type has `n_states` states.
    """
    n_rows, n_columns = stacked.shape
    entries = stacked.tocoo()
    rows = np.zeros((n_rows, n_states))
    rows[entries.row, entries.col % n_states] = entries.data
    n_types = n_columns // n_states
    return rows.reshape(n_types, n_states, -1, n_states).swapaxes(1, 2)
