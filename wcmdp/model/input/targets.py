"""Read and check a model's `targets=`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.model.input.fields import PAIR
from wcmdp.model.input.labelled import aligned
from wcmdp.model.input.layouts import shape_of
from wcmdp.model.slices import Slices
from wcmdp.model.targets import KEYS, SIDES, Level, Target

Axes = tuple[str, ...]
TYPED_PAIR = ("type", *PAIR)


def read_targets(
    value: object, states: tuple[str, ...], actions: tuple[str, ...], slices: Slices, horizon: int
) -> dict[str, Target]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise ModelError(
            f"targets is {value!r:.60}; expected a mapping from each target's name to its "
            f"{', '.join(KEYS)}"
        )
    names = checks.labels("targets", list(value), None)
    targets = {}
    for name, entry in zip(names, value.values(), strict=True):
        try:
            terms = _read_terms(entry, horizon)
            targets[name] = Target(
                _read_measure(entry["measure"], states, actions, slices), **terms
            )
        except ModelError as error:
            raise ModelError(f"target {name!r:.60}: {error}") from None
    return targets


def _read_terms(entry: object, horizon: int) -> dict[str, Any]:
    """A target's level, start and penalty, as `Target`'s arguments."""
    if not isinstance(entry, Mapping):
        raise ModelError(f"expected the keys {', '.join(KEYS)}, under the target's name")
    if unknown := [key for key in entry if key not in KEYS]:
        raise ModelError(f"the key {unknown[0]!r:.60} is unknown; the keys are {', '.join(KEYS)}")
    terms = {key: value for key, value in entry.items() if value is not None}
    if "measure" not in terms:
        raise ModelError("measure is missing")
    sides = [side for side in SIDES if side in terms]
    if len(sides) != 1:
        raise ModelError("give either at_most or at_least; for both, write two targets")
    (side,) = sides
    start = checks.whole("start", terms.get("start", 0))
    if start >= horizon:
        raise ModelError(f"start is {start}, but the last epoch is {horizon - 1}, counted from 0")
    level = _read_level(side, terms[side], horizon)
    penalty = checks.number("penalty", terms["penalty"], 0) if "penalty" in terms else None
    return {side: level, "start": start, "penalty": penalty}


def _read_level(side: str, value: object, horizon: int) -> Level:
    if not shape_of(value):
        return checks.number(side, value)
    in_order, _ = aligned({side: (value, ("epoch",))}, {})
    levels = checks.array(side, in_order[side], ("epoch",))
    checks.expect_shape(side, levels, ("epoch",), (horizon,))
    return levels


def _read_measure(
    value: object, states: tuple[str, ...], actions: tuple[str, ...], slices: Slices
) -> Floats:
    """A measure in any of its forms, as [state, action] over all the model's states."""
    shape = shape_of(value)
    measured_states, readings = _possible_readings(shape, states, slices)
    sizes = {"type": len(slices.types), "state": len(measured_states), "action": len(actions)}
    if len(shape) == 3 and shape[0] == 1:  # one for all types
        sizes["type"] = 1
    axes = _only_fitting(readings, shape, sizes)

    labels = {"states": measured_states, "actions": actions, "types": slices.types}
    in_order, _ = aligned({"measure": (value, axes)}, labels)
    values = checks.array("measure", in_order["measure"], axes)
    values = values.reshape([sizes[axis] if axis in axes else 1 for axis in TYPED_PAIR])
    full_shape = (len(states) // sizes["state"], sizes["state"], len(actions))
    return np.broadcast_to(values, full_shape).reshape(len(states), len(actions)).copy()


def _possible_readings(
    shape: tuple[int, ...], states: tuple[str, ...], slices: Slices
) -> tuple[tuple[str, ...], list[Axes]]:
    """The states that a measure of this shape is about, and the axes that it may have.

    It is about all the model's states; or about those that all types share, and may then lead
    with a type axis.
    """
    untyped: list[Axes] = [("state",), PAIR]
    shared_states = slices.shared_labels(states) if slices.types else None
    if shared_states and shape[:1] != (len(states),):
        return shared_states, [*untyped, ("type", "state"), TYPED_PAIR]
    if shared_states and len(shared_states) == 1 and len(shape) == 3:  # as many types as states
        return shared_states, [TYPED_PAIR]
    return states, untyped


def _only_fitting(readings: list[Axes], shape: tuple[int, ...], sizes: dict[str, int]) -> Axes:
    """The one reading that has this shape. Raises ModelError if none or several have."""
    fitting = [axes for axes in readings if shape == tuple(sizes[axis] for axis in axes)]
    if len(fitting) > 1:
        raise ModelError(
            f"measure has shape {shape}, which may be [state, action] or [type, state]; give it "
            "as [type, state, action]"
        )
    if not fitting:
        expected = (", ".join(f"{axis}={sizes[axis]}" for axis in axes) for axes in readings)
        raise ModelError(f"measure has shape {shape}; expected [{'] or ['.join(expected)}]")
    return fitting[0]
