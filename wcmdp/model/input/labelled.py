"""Put labelled input in the model's order: Series and frames of pandas, polars and xarray.

None of those packages is imported. A default index, 0, 1, 2, …, is no label and stays positional.
"""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.errors import ModelError
from wcmdp.support.spelling import as_label, label_among, listing
from wcmdp.support.warning import warn

Labels = Mapping[str, Sequence[str] | None]  # by argument: states, actions, resources, types
Fields = Mapping[str, tuple[Any, Sequence[str]]]  # by name: the value and its axes

ARGUMENTS = {
    "state": "states",
    "next": "states",
    "action": "actions",
    "resource": "resources",
    "type": "types",
    "group": "groups",
}
_SETTING_THE_ORDER = ("transitions", "rewards", "costs", "budgets")


def aligned(fields: Fields, given: Labels) -> tuple[dict[str, Any], Labels]:
    """The fields with their labelled parts in order, and the labels, given or taken from them."""
    if not {"pandas", "polars"} & sys.modules.keys():
        return {name: value for name, (value, _) in fields.items()}, given
    fields = {name: (_unstacked(name, v, given), axes) for name, (v, axes) in fields.items()}
    labels = {
        argument: _adopted(argument, fields, given) if names is None else names
        for argument, names in given.items()
    }
    return {name: _in_order(name, *field, labels) for name, field in fields.items()}, labels


def like(field: str, value: Any, other: str, leader: Any) -> Any:
    """A Series of arms in the order of another one. Anything else is read by position."""
    if not (hasattr(value, "iloc") and hasattr(leader, "iloc")) or value.index.equals(leader.index):
        return value
    matches = value.index.is_unique and leader.index.isin(value.index).all()
    unlabelled = _is_default(value.index) or _is_default(leader.index)
    if matches == unlabelled:  # a default index that matches could be meant either way
        raise ModelError(
            f"{field} and {other} have different indexes; give both the same one, or give "
            f"{field}.to_numpy() to read it by position"
        )
    return value.loc[leader.index] if matches else value


class _Cube(np.ndarray):
    indexes: list[Any]
    dims: list[Any]


def _unstacked(field: str, value: Any, labels: Labels) -> Any:
    """Each level of a pandas index as an axis of its own, unless its tuples are the states."""
    index: Any = getattr(value, "index", None)
    if getattr(index, "nlevels", 1) == 1 or str(next(iter(index), "")) in (
        labels.get("states") or ()
    ):
        return value
    if not index.is_unique:
        raise ModelError(f"{field} has {index[index.duplicated()][0]!r:.60} twice in its index")
    index = index.remove_unused_levels()
    missing = 0.0 if field in ("initial", "transitions") else np.nan
    cube = np.full((*index.levshape, *value.shape[1:]), missing).view(_Cube)
    cube[tuple(index.codes)] = np.asarray(value)
    cube.indexes = [*map(list, index.levels), *value.axes[1:]]
    cube.dims = [*index.names, *(columns.name for columns in value.axes[1:])]
    return cube


def _indexes(value: Any) -> list[Any] | None:
    """A labelled object's index on each axis; None for anything else."""
    package = type(value).__module__.partition(".")[0]
    if isinstance(value, _Cube):
        return value.indexes
    if hasattr(value, "iloc"):
        return list(value.axes)
    if package == "xarray":
        return [value.get_index(dimension) for dimension in value.dims]
    if package == "polars" and hasattr(value, "columns"):
        unnamed = value.columns == [f"column_{i}" for i in range(value.width)]
        return [range(value.height), range(value.width) if unnamed else value.columns]
    return None


def _is_default(index: Any) -> bool:
    """pandas also makes a range of a column that holds 0, 1, 2, …, but that one has a name."""
    counts = getattr(index, "start", None) == 0 and index.step == 1
    return counts and getattr(index, "name", None) is None


def _rank(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (_rank(value[0]) if value else 0)
    rank = len(getattr(value, "shape", ()))
    boxed = rank and getattr(value, "dtype", None) == np.dtype(object) and value.size
    return rank + _rank(np.asarray(value).flat[0]) if boxed else rank


def _items(value: Any) -> list[Any]:
    """The items of a container, if they have axes of their own."""
    if isinstance(value, list | tuple):
        return list(value) if _rank(value) > 1 else []
    return list(np.asarray(value)) if _rank(value) > len(getattr(value, "shape", ())) else []


def _own_axes(value: Any, axes: Sequence[str]) -> Sequence[str]:
    return axes[-_rank(value) :] if _rank(value) <= len(axes) else ()


def _held_axes(value: Any, axes: Sequence[str]) -> Sequence[str]:
    """The value's axes in the order that its own names give, if it names them all."""
    own = _own_axes(value, axes)
    dims = [i.name for i in value.axes] if hasattr(value, "iloc") else getattr(value, "dims", ())
    names = [re.sub(r"^next.?state$", "next", str(name).lower()) for name in dims]
    return names if sorted(names) == sorted(own) else own


def _found(value: Any, axes: Sequence[str]) -> Iterator[tuple[str, Any]]:
    for axis, index in zip(_held_axes(value, axes), _indexes(value) or (), strict=False):
        if not _is_default(index):
            yield axis, index
    for item in _items(value):
        yield from _found(item, axes)


def _adopted(argument: str, fields: Fields, given: Labels) -> list[str] | None:
    """The labels that the input itself has, where the argument is left out."""
    found: dict[str, list[str]] = {}
    known = [set(names) for names in given.values() if names is not None]
    for name, (value, axes) in fields.items():
        for axis, index in _found(value, axes):
            names = [as_label(item) for item in index]
            numbered = all(label.isdecimal() and int(label) < len(names) for label in names)
            if ARGUMENTS.get(axis) == argument and not numbered and set(names) not in known:
                found.setdefault(name, names)
    if not found:
        return None
    name, names = next(iter(found.items()))
    mend = f"give {argument}=[…] in the order of the other fields"
    if name not in _SETTING_THE_ORDER:
        if all(label.isdecimal() for label in names):  # indices, of which some may be left out
            return None
        raise ModelError(f"{name} has the labels {listing(names)}, but the model has none; {mend}")
    plain = [
        other
        for other, (_, axes) in fields.items()
        if other in (*_SETTING_THE_ORDER, "initial")
        and other not in found
        and argument in map(ARGUMENTS.get, axes)
        and (other != "costs" or argument == "resources")
    ]
    if plain and len(names) > 1:
        warn(
            f"{plain[0]} has no labels, so its {argument} are taken in the order of {name}: "
            f"{listing(names)}; to be sure, {mend}"
        )
    return names


def _in_order(field: str, value: Any, axes: Sequence[str], labels: Labels) -> Any:
    indexes, own = _indexes(value), _own_axes(value, axes)
    if indexes and own:
        values, held = np.asarray(value), _held_axes(value, axes)
        if len(held) == 2 == len(indexes) and _is_transposed(indexes, held, labels):
            held = held[::-1]
        if list(held) != list(own):
            order = [held.index(axis) for axis in own]
            values, indexes = values.transpose(order), [indexes[i] for i in order]
        for position, (axis, index) in enumerate(zip(own, indexes, strict=False)):
            if not _is_default(index):
                values = _reordered(field, values, position, axis, index, labels)
            elif hasattr(index, "name"):
                _warn_of_numbers(field, axis, len(index), labels)
        value = values
    if not (items := _items(value)):
        return value
    return [_in_order(field, item, axes, labels) for item in items]


def _warn_of_numbers(field: str, axis: str, size: int, labels: Labels) -> None:
    """Where a default index could as well be the model's labels, in another order."""
    names = list(labels.get(ARGUMENTS.get(axis, "")) or ())
    numbers = [name.removesuffix(".0") for name in names]
    if numbers != (default := list(map(str, range(size)))) and set(numbers) == set(default):
        warn(
            f"{field} has a default index, which is read by position, as the {ARGUMENTS[axis]} "
            f"{listing(names)}; if it holds labels, name it with .rename_axis({axis!r})"
        )


def _is_transposed(indexes: list[Any], axes: Sequence[str], labels: Labels) -> bool:
    def fitting(order: Sequence[str]) -> int:
        return sum(
            not _is_default(index)
            and set(map(as_label, index)) <= set(labels.get(ARGUMENTS.get(axis, "")) or ())
            for axis, index in zip(order, indexes, strict=True)
        )

    return fitting(axes[::-1]) > fitting(axes)


def _reordered(
    field: str, values: Any, position: int, axis: str, index: Any, labels: Labels
) -> Any:
    if axis == "epoch":
        return values.take(_by_epoch(field, list(index)), position)
    argument = ARGUMENTS[axis]
    names = labels.get(argument) or [str(i) for i in range(_extent(index))]
    places = {name: place for place, name in enumerate(names)}
    found = [label_among(item, places) for item in index]
    checks.labels(f"the index of {field}", found, len(found))
    if not places.keys() >= set(found) and list(index) == list(range(len(names))):
        return values  # a default index in all but its type
    if unknown := [name for name in found if name not in places]:
        raise ModelError(
            f"{field} has the {axis} {unknown[0]!r:.60}, which is not one of the model's "
            f"{argument}: {listing(names)}"
        )
    # Counting leaves out what never occurs, and the sum to 1 shows that nothing else is lost.
    if len(found) < len(names) and axis != "next" and field not in ("initial", "x"):
        missing = next(name for name in names if name not in set(found))
        raise ModelError(f"{field} lacks the {axis} {missing!r:.60}")
    result = np.zeros_like(values, shape=(len(names), *np.moveaxis(values, position, 0).shape[1:]))
    result[[places[name] for name in found]] = np.moveaxis(values, position, 0)
    return np.moveaxis(result, 0, position)


def _extent(index: Any) -> int:
    """How many places an index of numbers spans, where the model has no labels."""
    numbers = [int(text) for text in map(as_label, index) if text.isdecimal()]
    return max(len(index), min(max(numbers, default=0) + 1, 2 * len(index) + 10**6))


def _by_epoch(field: str, index: list[Any]) -> Any:
    """Numbers and dates are put in order. Text, such as months, has no order but the one given."""
    if len(set(index)) < len(index):
        raise ModelError(f"{field} has the same epoch twice in its index")
    if any(isinstance(item, str) for item in index):
        return np.arange(len(index))
    return sorted(range(len(index)), key=index.__getitem__)
