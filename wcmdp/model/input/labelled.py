"""Put labelled input in the model's order: Series and frames of pandas, polars and xarray.

A default index, 0, 1, 2, …, holds no labels, and is read by position. Where the model is given no
labels, it takes those of the first field that has some.
"""

import sys
from collections.abc import Mapping, Sequence

import numpy as np

from wcmdp import checks
from wcmdp.arrays import ArrayInput
from wcmdp.errors import ModelError
from wcmdp.model.input import frames
from wcmdp.model.input.frames import Index
from wcmdp.support.spelling import as_label, label_among, listing
from wcmdp.support.warning import warn

Labels = Mapping[str, Sequence[str] | None]  # by argument: states, actions, resources, types
Fields = Mapping[str, tuple[object, Sequence[str]]]  # by name: the value and its axes

LABELS_OF_AXIS = {  # the argument that has an axis's labels
    "state": "states",
    "next": "states",
    "action": "actions",
    "resource": "resources",
    "type": "types",
    "group": "groups",
}
# The fields that list every label. Shares that were counted may not, so they cannot set the order.
_COMPLETE_FIELDS = ("transitions", "rewards", "costs", "budgets")
_SHARES_OF_ARMS = ("initial", "x")  # a model's start, and that of `relax`
# How many numbers an index may skip, beyond as many as it has. It bounds the memory that a stray
# large number can claim.
_MAX_SKIPPED = 10**6


def aligned(fields: Fields, labels: Labels) -> tuple[dict[str, ArrayInput], Labels]:
    """Return the fields' values with their labelled parts in the labels' order, and the labels.

    Labels that are None are taken from the fields, if those have any.
    """
    if "pandas" not in sys.modules and "polars" not in sys.modules:  # xarray imports pandas
        return {name: value for name, (value, _) in fields.items()}, labels
    states = labels.get("states") or ()
    fields = {
        name: (frames.unstacked(name, value, states), axes)
        for name, (value, axes) in fields.items()
    }
    all_labels = dict(labels)
    for argument, names in labels.items():
        if names is None:
            all_labels[argument] = _labels_from_fields(argument, fields, labels)
    values = {
        name: _in_model_order(name, value, axes, all_labels)
        for name, (value, axes) in fields.items()
    }
    return values, all_labels


def like(field: str, value: ArrayInput, reference_field: str, reference: ArrayInput) -> ArrayInput:
    """Return a Series of arms in the order of the Series `reference`; anything else as it is."""
    if not (frames.is_pandas(value) and frames.is_pandas(reference)):
        return value
    if value.index.equals(reference.index):
        return value
    has_every_arm = value.index.is_unique and reference.index.isin(value.index).all()
    has_default = frames.is_default_index(value.index) or frames.is_default_index(reference.index)
    if has_every_arm and not has_default:
        return value.loc[reference.index]
    if has_default and not has_every_arm:
        return value
    # The labels do not match; or a default index matches them, and could be meant either way.
    raise ModelError(
        f"{field} and {reference_field} have different indexes; give both the same one, or give "
        f"{field}.to_numpy() to read it by position"
    )


def _labels_from_fields(argument: str, fields: Fields, labels: Labels) -> list[str] | None:
    """Return the labels for an `argument` that was left out, from the first field that has some."""
    labels_by_field = _labels_by_field(argument, fields, labels)
    if not labels_by_field:
        return None
    source, names = next(iter(labels_by_field.items()))
    advice = f"give {argument}=[…] in the order of the other fields"
    if source not in _COMPLETE_FIELDS:
        if all(name.isdecimal() for name in names):  # indices, of which some may be left out
            return None
        raise ModelError(
            f"{source} has the labels {listing(names)}, but the model has none; {advice}"
        )
    unlabelled = [
        field
        for field, (_, axes) in fields.items()
        if field not in labels_by_field and _order_matters(field, axes, argument)
    ]
    if unlabelled and len(names) > 1:
        warn(
            f"{unlabelled[0]} has no labels, so its {argument} are taken in the order of {source}: "
            f"{listing(names)}; to be sure, {advice}"
        )
    return names


def _labels_by_field(argument: str, fields: Fields, labels: Labels) -> dict[str, list[str]]:
    """Return each field's labels for `argument`, for the fields that have some.

    Mere indices do not count. Nor do another argument's labels, which a transposed frame shows.
    """
    other_labels = [set(names) for names in labels.values() if names is not None]
    labels_by_field: dict[str, list[str]] = {}
    for field, (value, axes) in fields.items():
        for axis, index in frames.labelled_axes(value, axes):
            if LABELS_OF_AXIS.get(axis) != argument:
                continue
            names = [as_label(item) for item in index]
            are_indices = all(name.isdecimal() and int(name) < len(names) for name in names)
            if not are_indices and set(names) not in other_labels:
                labels_by_field.setdefault(field, names)
    return labels_by_field


def _order_matters(field: str, axes: Sequence[str], argument: str) -> bool:
    """Whether to warn if this field has no labels for `argument`, while another field has."""
    if field == "costs" and argument != "resources":
        return False
    has_such_an_axis = any(LABELS_OF_AXIS.get(axis) == argument for axis in axes)
    return has_such_an_axis and field in (*_COMPLETE_FIELDS, "initial")


def _in_model_order(field: str, value: object, axes: Sequence[str], labels: Labels) -> object:
    """Return the value with each labelled object in it as an array in the model's order."""
    if frames.indexes_of(value) and frames.expected_axes(value, axes):
        value = _as_ordered_array(field, value, axes, labels)
    items = frames.nested_items(value)
    if not items:
        return value
    return [_in_model_order(field, item, axes, labels) for item in items]


def _as_ordered_array(field: str, value: object, axes: Sequence[str], labels: Labels) -> np.ndarray:
    """Return a labelled object's values, with its axes and the labels along each put in order."""
    values = np.asarray(value)
    indexes = frames.indexes_of(value)
    expected_axes = frames.expected_axes(value, axes)
    actual_axes = frames.actual_axes(value, axes)
    is_matrix = len(actual_axes) == 2 and len(indexes) == 2
    if is_matrix and _is_transposed(indexes, actual_axes, labels):
        actual_axes = actual_axes[::-1]
    if list(actual_axes) != list(expected_axes):
        order = [actual_axes.index(axis) for axis in expected_axes]
        values = values.transpose(order)
        indexes = [indexes[position] for position in order]

    for position, (axis, index) in enumerate(zip(expected_axes, indexes, strict=False)):
        if frames.is_default_index(index):
            if hasattr(index, "name"):  # only an index of pandas can be given a name
                _warn_if_labels_are_indices(field, axis, len(index), labels)
        elif axis == "epoch":
            values = values.take(_epoch_order(field, list(index)), position)
        else:
            values = _reordered(field, values, position, axis, index, labels)
    return values


def _labels_on(axis: str, labels: Labels) -> Sequence[str]:
    """Return the model's labels along an axis, or none."""
    return labels.get(LABELS_OF_AXIS.get(axis, "")) or ()


def _warn_if_labels_are_indices(field: str, axis: str, size: int, labels: Labels) -> None:
    """Warn if a default index of this size could also be the model's labels, in another order."""
    names = _labels_on(axis, labels)
    numbers = [name.removesuffix(".0") for name in names]
    default_index = [str(index) for index in range(size)]
    if numbers != default_index and set(numbers) == set(default_index):
        warn(
            f"{field} has a default index, which is read by position, as the "
            f"{LABELS_OF_AXIS[axis]} {listing(names)}; if it holds labels, name it with "
            f".rename_axis({axis!r})"
        )


def _is_transposed(indexes: list[Index], axes: Sequence[str], labels: Labels) -> bool:
    """Whether more of a frame's two indexes hold the model's labels if its axes are swapped."""

    def count_matches(order: Sequence[str]) -> int:
        matches = 0
        for axis, index in zip(order, indexes, strict=True):
            if not frames.is_default_index(index):
                matches += set(map(as_label, index)) <= set(_labels_on(axis, labels))
        return matches

    return count_matches(axes[::-1]) > count_matches(axes)


def _reordered(
    field: str, values: np.ndarray, position: int, axis: str, index: Index, labels: Labels
) -> np.ndarray:
    """Put the axis at `position`, whose labels are in `index`, in the order of the model's."""
    model_labels = _labels_on(axis, labels) or [str(i) for i in range(_span(index))]
    place_of = {label: place for place, label in enumerate(model_labels)}
    index_labels = [label_among(item, place_of) for item in index]
    checks.labels(f"the index of {field}", index_labels, len(index_labels))

    if unknown := [label for label in index_labels if label not in place_of]:
        if list(index) == list(range(len(model_labels))):
            return values  # a default index in all but its type
        raise ModelError(
            f"{field} has the {axis} {unknown[0]!r:.60}, which is not one of the model's "
            f"{LABELS_OF_AXIS[axis]}: {listing(model_labels)}"
        )
    # Counting leaves out what never occurs, and the sum to 1 shows that nothing else is lost.
    may_lack_labels = axis == "next" or field in _SHARES_OF_ARMS
    if len(index_labels) < len(model_labels) and not may_lack_labels:
        present = set(index_labels)
        missing = next(label for label in model_labels if label not in present)
        raise ModelError(f"{field} lacks the {axis} {missing!r:.60}")

    rows = np.moveaxis(values, position, 0)
    ordered_rows = np.zeros_like(values, shape=(len(model_labels), *rows.shape[1:]))
    ordered_rows[[place_of[label] for label in index_labels]] = rows
    return np.moveaxis(ordered_rows, 0, position)


def _span(index: Index) -> int:
    """Return how many places an index of numbers spans, for a model that has no labels."""
    numbers = [int(label) for label in map(as_label, index) if label.isdecimal()]
    span = min(max(numbers, default=0) + 1, 2 * len(index) + _MAX_SKIPPED)
    return max(span, len(index))


def _epoch_order(field: str, index: list[ArrayInput]) -> list[int]:
    """Return the order that sorts numbers or dates. Text, such as months, stays as it is."""
    if len(set(index)) < len(index):
        raise ModelError(f"{field} has the same epoch twice in its index")
    positions = list(range(len(index)))
    if any(isinstance(item, str) for item in index):
        return positions
    return sorted(positions, key=lambda position: index[position])
