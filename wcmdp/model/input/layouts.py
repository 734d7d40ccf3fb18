"""The order of the transitions' axes, and errors that recognise other tools' layouts."""

import re
from collections.abc import Sequence
from itertools import permutations
from typing import Any

from scipy import sparse

from wcmdp.errors import ModelError

AXES = ("action", "state", "next")
Shape = tuple[int, ...]


def read_axes(value: Any, leading: str = "epoch") -> tuple[str, ...]:
    """The names in `axes`. The leading axis, if it is left out, comes first where there is one."""
    if value is None:
        return AXES
    words = re.findall(r"[^\s,\[\]]+", value) if isinstance(value, str) else value
    names = tuple(str(word).lower() for word in words) if isinstance(words, list | tuple) else ()
    if sorted(names) not in (sorted(AXES), sorted((leading, *AXES))):
        raise ModelError(
            f"axes is {value!r:.60}; expected action, state and next in the order of the "
            f"transitions' axes, as in 'state,action,next'; {leading} may be among them"
        )
    return names


def shape_of(value: Any) -> Shape:
    """Of an array, or of nested lists of arrays, going by the first entries."""
    if sparse.issparse(value) or getattr(value, "dtype", object) != object:  # noqa: E721
        return tuple(value.shape)
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return (len(value), *(shape_of(value[0]) if len(value) else ()))
    return ()


def sizes_of(transitions: Any, axes: Sequence[str]) -> tuple[int, int] | None:
    """The numbers of states and actions that the transitions have, if their shape is sound."""
    size = dict(zip(axes[::-1], shape_of(transitions)[::-1], strict=False))
    sound = len(size) == len(axes) and size["state"] == size["next"]
    return (size["state"], size["action"]) if sound else None


def check_rewards(shape: Shape, states: int, actions: int, horizon: int) -> None:
    """Refuse rewards that are laid out as another tool has them, and say what to do."""
    if shape in ((states, actions), (horizon, states, actions)):
        return
    expected = f"expected [state={states}, action={actions}]"
    mends: dict[Shape, tuple[str, str]] = {
        (states,): (
            "[state]",
            f"repeat each state's reward for every action: numpy.outer(R, [1] * {actions})",
        ),
        (actions, states): ("[action, state]", "transpose it: numpy.transpose(R)"),
        (states, states, actions): ("[state, next, action]", _mean("P * R", 1, "")),
        (states, actions, states): ("[state, action, next]", _mean("P * R", 2, "")),
        (actions, states, states): ("[action, state, next]", _mean("P * R", 2, ".T")),
    }
    if shape in mends:
        layout, mend = mends[shape]
        raise ModelError(
            f"rewards has shape {shape}; {expected}, but this looks like {layout}: {mend}"
        )


def wrong_transitions(shape: Shape, axes: Sequence[str], states: int, actions: int) -> ModelError:
    size = {"action": actions, "state": states, "next": states}
    order = [axis for axis in axes if axis in size]
    advice = f"as rewards has {states} states and {actions} actions"
    for other in permutations(AXES):
        if other.index("state") < other.index("next") and shape[-3:] == tuple(map(size.get, other)):
            advice = f"but this looks like [{', '.join(other)}]: give axes='{','.join(other)}'"
    if shape == (states * actions, states):
        advice = (
            "but this looks like one row for each state and action: reshape it to "
            f"({states}, {actions}, {states}) and give axes='state,action,next'"
        )
    expected = ", ".join(f"{axis}={size[axis]}" for axis in order)
    return ModelError(f"transitions has shape {shape}; expected [{expected}], {advice}")


def _mean(product: str, axis: int, then: str) -> str:
    return f"take the mean over the next state, ({product}).sum(axis={axis}){then}"
