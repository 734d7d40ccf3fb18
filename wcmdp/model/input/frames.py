"""Read the axes and indexes of Series, frames and arrays of pandas, polars and xarray.

None of those packages is imported, so their objects are recognised by their attributes.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from wcmdp.arrays import ArrayInput
from wcmdp.errors import ModelError

Index = ArrayInput  # the labels along one axis: a pandas index, a list or a range


class _Unstacked(np.ndarray):
    """A pandas object with an axis for each level of its index."""

    indexes: list[Index]
    dims: list[object]  # the axes' names, under the attribute that xarray has for them


def is_pandas(value: object) -> bool:
    """Whether this is a Series or a frame of pandas."""
    return hasattr(value, "iloc")


def is_default_index(index: Index) -> bool:
    """Whether the index only counts 0, 1, 2, …, and so holds no labels.

    pandas also makes a range of a column that holds those numbers, but that range has a name.
    """
    counts_from_zero = getattr(index, "start", None) == 0 and index.step == 1
    return counts_from_zero and getattr(index, "name", None) is None


def unstacked(field: str, value: ArrayInput, states: Sequence[str]) -> ArrayInput:
    """Give each level of a pandas MultiIndex an axis, unless its tuples are the `states`."""
    index: Index = getattr(value, "index", None)
    if getattr(index, "nlevels", 1) == 1:
        return value
    first_label = str(next(iter(index), ""))
    if first_label in states:
        return value
    if not index.is_unique:
        raise ModelError(f"{field} has {index[index.duplicated()][0]!r:.60} twice in its index")
    index = index.remove_unused_levels()
    column_indexes = value.axes[1:]  # none for a Series

    # A probability that is left out is 0. Anything else is NaN, which its check then refuses.
    left_out = 0.0 if field in ("initial", "transitions") else np.nan
    result = np.full((*index.levshape, *value.shape[1:]), left_out).view(_Unstacked)
    result[tuple(index.codes)] = np.asarray(value)
    result.indexes = [*map(list, index.levels), *column_indexes]
    result.dims = [*index.names, *(columns.name for columns in column_indexes)]
    return result


def indexes_of(value: ArrayInput) -> list[Index]:
    """Return a labelled object's index on each axis. Any other value has none."""
    if isinstance(value, _Unstacked):
        return value.indexes
    if is_pandas(value):
        return list(value.axes)
    package = type(value).__module__.partition(".")[0]
    if package == "xarray":
        return [value.get_index(dimension) for dimension in value.dims]
    if package == "polars" and hasattr(value, "columns"):
        has_default_names = value.columns == [f"column_{i}" for i in range(value.width)]
        return [range(value.height), range(value.width) if has_default_names else value.columns]
    return []


def nested_items(value: ArrayInput) -> list[ArrayInput]:
    """Return the items of a list, Series or array, if they have axes themselves; else none."""
    if isinstance(value, list | tuple):
        return list(value) if _count_axes(value) > 1 else []
    if _count_axes(value) > len(getattr(value, "shape", ())):
        return list(np.asarray(value))
    return []


def expected_axes(value: object, field_axes: Sequence[str]) -> Sequence[str]:
    """Return the last of the field's axes, as many as the value has; none if it has too many."""
    n_axes = _count_axes(value)
    return field_axes[-n_axes:] if n_axes <= len(field_axes) else ()


def actual_axes(value: ArrayInput, field_axes: Sequence[str]) -> Sequence[str]:
    """Return the expected axes, but in the value's order if it has names for all of them."""
    expected = expected_axes(value, field_axes)
    if is_pandas(value):
        dimensions = [index.name for index in value.axes]
    else:
        dimensions = getattr(value, "dims", [])
    names = [re.sub(r"^next.?state$", "next", str(name).lower()) for name in dimensions]
    return names if sorted(names) == sorted(expected) else expected


def labelled_axes(value: object, field_axes: Sequence[str]) -> Iterator[tuple[str, Index]]:
    """Yield the name and the index of each axis with labels, in the value and in its items."""
    for axis, index in zip(actual_axes(value, field_axes), indexes_of(value), strict=False):
        if not is_default_index(index):
            yield axis, index
    for item in nested_items(value):
        yield from labelled_axes(item, field_axes)


def _count_axes(value: ArrayInput) -> int:
    """Count the value's axes, with those of its first item, as in a Series of frames."""
    if isinstance(value, list | tuple):
        return 1 + (_count_axes(value[0]) if value else 0)
    n_axes = len(getattr(value, "shape", ()))
    holds_objects = n_axes > 0 and getattr(value, "dtype", None) == np.dtype(object)
    if holds_objects and value.size:
        return n_axes + _count_axes(np.asarray(value).flat[0])
    return n_axes
