"""The order of the transitions' axes, and errors that recognise other tools' layouts."""

import re
from collections.abc import Sequence
from itertools import permutations

from scipy import sparse

from wcmdp.arrays import ArrayInput
from wcmdp.errors import ModelError

AXES = ("action", "state", "next")
Shape = tuple[int, ...]


def read_axes(value: object, leading: str = "epoch") -> tuple[str, ...]:
    """Return the names in the argument `axes`, which is text or a list.

    The `leading` axis may be among them. If it is not, but the transitions have it, it comes first.
    """
    if value is None:
        return AXES
    words: Sequence[object] = ()
    if isinstance(value, str):
        words = re.findall(r"[^\s,\[\]]+", value)
    elif isinstance(value, list | tuple):
        words = value
    names = tuple(str(word).lower() for word in words)
    if sorted(names) not in (sorted(AXES), sorted((leading, *AXES))):
        raise ModelError(
            f"axes is {value!r:.60}; expected action, state and next in the order of the "
            f"transitions' axes, as in 'state,action,next'; {leading} may be among them"
        )
    return names


def shape_of(value: ArrayInput) -> Shape:
    """Return the shape of an array, or of nested lists of arrays, going by their first items."""
    is_array_of_numbers = getattr(value, "dtype", object) != object  # noqa: E721 (a dtype's ==)
    if is_array_of_numbers or sparse.issparse(value):
        return tuple(value.shape)
    if not isinstance(value, list | tuple) and getattr(value, "ndim", 0) == 0:
        return ()
    if len(value) == 0:
        return (0,)
    return (len(value), *shape_of(value[0]))


def sizes_of(transitions: object, axes: Sequence[str]) -> tuple[int, int] | None:
    """Return the transitions' numbers of states and actions, or None if their shape is unsound."""
    # From the last axis on, as the first may be an epoch or a type that `axes` does not name.
    sizes = dict(zip(reversed(axes), reversed(shape_of(transitions)), strict=False))
    if len(sizes) != len(axes) or sizes["state"] != sizes["next"]:
        return None
    return sizes["state"], sizes["action"]


def check_rewards(shape: Shape, n_states: int, n_actions: int, horizon: int) -> None:
    """Refuse rewards that are laid out as another tool has them, and say what to do."""
    if shape in ((n_states, n_actions), (horizon, n_states, n_actions)):
        return
    repeat = f"repeat each state's reward for every action: numpy.outer(R, [1] * {n_actions})"
    average = "take the mean over the next state, (P * R).sum"
    # Where two layouts have one shape, the later one is named.
    diagnoses: dict[Shape, str] = {
        (n_states,): f"[state]: {repeat}",
        (n_actions, n_states): "[action, state]: transpose it: numpy.transpose(R)",
        (n_states, n_states, n_actions): f"[state, next, action]: {average}(axis=1)",
        (n_states, n_actions, n_states): f"[state, action, next]: {average}(axis=2)",
        (n_actions, n_states, n_states): f"[action, state, next]: {average}(axis=2).T",
    }
    if shape in diagnoses:
        raise ModelError(
            f"rewards has shape {shape}; expected [state={n_states}, action={n_actions}], "
            f"but this looks like {diagnoses[shape]}"
        )


def transitions_shape_error(
    shape: Shape, axes: Sequence[str], n_states: int, n_actions: int
) -> ModelError:
    """Return the error for transitions of a wrong shape, with the layout that they seem to have."""
    sizes = {"action": n_actions, "state": n_states, "next": n_states}
    advice = f"as rewards has {n_states} states and {n_actions} actions"
    for order in permutations(AXES):
        has_this_shape = shape[-3:] == tuple(sizes[axis] for axis in order)
        if has_this_shape and order.index("state") < order.index("next"):
            advice = f"but this looks like [{', '.join(order)}]: give axes='{','.join(order)}'"
    if shape == (n_states * n_actions, n_states):
        advice = (
            "but this looks like one row for each state and action: reshape it to "
            f"({n_states}, {n_actions}, {n_states}) and give axes='state,action,next'"
        )
    expected = ", ".join(f"{axis}={sizes[axis]}" for axis in axes if axis in sizes)
    return ModelError(f"transitions has shape {shape}; expected [{expected}], {advice}")
