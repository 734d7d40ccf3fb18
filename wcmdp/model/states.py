"""States as users name them: by index or by label."""

from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np

from wcmdp import checks
from wcmdp.arrays import ArrayInput, Ints
from wcmdp.errors import ModelError
from wcmdp.model.model import Model
from wcmdp.support.spelling import label_among, listing
from wcmdp.support.warning import warn

READINGS = (None, "label", "index")  # the choices of the argument `by`


def positions(field: str, values: object, labels: Sequence[str], by: str | None = None) -> Ints:
    """Return the index among `labels` of each of the values. `field` names them in a message.

    Without `by`, text is a label and a number an index; it warns of a number that is also a label.
    """
    checks.one_of("by", by, READINGS)
    items = _as_array(values)
    if items.ndim != 1:
        raise ModelError(f"{field} has shape {items.shape}; expected a flat list")
    if by == "index" and _are_indices(items, len(labels)):
        return items.astype(np.int64)

    # Each distinct item is looked up once. Its key has its type, or True would pass for 1.
    keys = [(type(item), item) for item in items.tolist()]
    try:
        distinct_keys = dict.fromkeys(keys)
    except TypeError:  # a list cannot be hashed
        raise ModelError(f"{field} holds lists of unequal length; expected a flat list") from None

    index_of_label = {label: index for index, label in enumerate(labels)}
    index_of_key: dict[tuple[type, object], int] = {}
    for key in distinct_keys:
        _, item = key
        index = _look_up(item, index_of_label, by)
        if index is None:
            why = _why_not_found(item, labels, index_of_label, by)
            raise ModelError(f"{field}[{keys.index(key)}] is {item!r:.60}, which is {why}")
        index_of_key[key] = index

    if by is None:
        for (_, item), index in index_of_key.items():
            if _look_up_label(item, index_of_label) not in (None, index):
                warn(
                    f"{field} has the number {item}, which is read as the index of "
                    f"{labels[index]!r}, but is also a label; say which you mean with "
                    "by='label' or by='index'"
                )
                break
    return np.array([index_of_key[key] for key in keys], dtype=np.int64)


def shared_states(model: Model) -> tuple[str, ...] | None:
    """Return the labels of one type's states, or None unless all types have the same."""
    return model.slices.shared_labels(model.states)


def typed_positions(states: ArrayInput, types: object, model: Model, by: str | None = None) -> Ints:
    """Return the model's state of each arm, from its type and its state within that type."""
    if types is None:
        return positions("states", states, model.states, by)
    if not model.types:
        raise ModelError("types is given, but the model has no types")
    arm_types = positions("types", types, model.types, by)
    if len(arm_types) != len(states):
        raise ModelError(f"states has {len(states)} arms, but types has {len(arm_types)}")
    first_states = model.slices.firsts[arm_types]
    if shared_labels := shared_states(model):
        return first_states + positions("states", states, shared_labels, by)
    return first_states + _positions_type_by_type(_as_array(states), arm_types, model, by)


def _positions_type_by_type(
    states: np.ndarray, arm_types: Ints, model: Model, by: str | None
) -> Ints:
    """Return each arm's state within its type, where the types differ in their labels."""
    within_type = np.empty(len(arm_types), dtype=np.int64)
    order = np.argsort(arm_types, kind="stable")
    present_types, starts = np.unique(arm_types[order], return_index=True)
    for type_index, arms in zip(present_types, np.split(order, starts[1:]), strict=False):
        field = f"among the arms of type {model.types[type_index]!r}, states"
        labels = model.slices.labels_of_type(model.states, type_index)
        within_type[arms] = positions(field, states[arms], labels, by)
    return within_type


def _are_indices(items: np.ndarray, size: int) -> bool:
    return items.dtype.kind in "iu" and bool(((items >= 0) & (items < size)).all())


def _look_up(item: object, index_of_label: dict[str, int], by: str | None) -> int | None:
    """Return the index that the item names when it is read as `by` says, or None."""
    if by == "label" or (by is None and isinstance(item, str | tuple)):
        return _look_up_label(item, index_of_label)
    if not isinstance(item, Real) or isinstance(item, bool):
        return None
    number = cast(float, item)
    return int(number) if 0 <= number < len(index_of_label) and number % 1 == 0 else None


def _look_up_label(item: object, index_of_label: dict[str, int]) -> int | None:
    return index_of_label.get(label_among(item, index_of_label))


def _as_array(values: object) -> np.ndarray:
    """Return the values as an array. A tuple among them is one label, and makes no axis."""
    if isinstance(values, np.ndarray):
        return values
    if isinstance(values, list | tuple) and values and isinstance(values[0], tuple):
        return np.fromiter(values, dtype=object)
    return np.array(values, dtype=object)


def _why_not_found(
    item: object, labels: Sequence[str], index_of_label: dict[str, int], by: str | None
) -> str:
    """Return the end of the message about an item that names nothing."""
    an_index = f"an index below {len(labels)}"
    a_label = f"one of the labels {listing(labels)}"
    if by == "index":
        return f"not {an_index}"
    if by == "label":
        return f"not {a_label}"
    if _look_up_label(item, index_of_label) is not None:
        return f"not {an_index}; to read numbers as labels, give by='label'"
    return f"neither {an_index} nor {a_label}"
