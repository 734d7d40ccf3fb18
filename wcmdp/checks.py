"""Checks of users' input, whose errors name the field, the place and the value."""

from collections import Counter
from collections.abc import KeysView, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, widened
from wcmdp.errors import Fault, ModelError
from wcmdp.limits import MAX_MAGNITUDE, PRINTED_SUM, ROUND_OFF, ROW_SUM

RESCALE_HINT = "; if the numbers were rounded for print, give `rescale: true`"


def wrong(
    field: str, axes: Sequence[str], index: Any, complaint: str, value: Any = None
) -> ModelError:
    """The error about one entry of a field."""
    return Fault(field, dict(zip(axes, map(int, index), strict=False)), complaint, value).error()


def no_number(field: str, value: Any, axes: Sequence[str] = (), index: Any = ()) -> ModelError:
    return wrong(field, axes, index, f"is {value!r:.60}, not a finite number", value)


def number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """A finite number in [low, high]."""
    value = widened(value)
    if isinstance(value, bool) or not _is_number(value):
        raise no_number(name, value)
    if not low <= float(value) <= high:
        side = f"at least {low:,.12g}" if float(value) < low else f"at most {high:,.12g}"
        raise ModelError(f"{name} is {value}; it must be {side}")
    return float(value)


def whole(name: str, value: Any, low: float = 0, high: float = np.inf) -> int:
    """A whole number in [low, high]; 10.0 counts as one."""
    if not number(name, value, low, high).is_integer():
        raise ModelError(f"{name} is {value}, not a whole number")
    return int(value)


def one_of(name: str, value: Any, options: Sequence[Any], **at: int) -> None:
    value = value.item() if isinstance(value, np.generic) else value
    if not any(type(value) is type(option) and value == option for option in options):
        raise Fault(name, at, f"is {value!r}; choose from {', '.join(map(str, options))}").error()


def array(
    field: str, value: Any, axes: Sequence[str], horizon: int | None = None, *, clip: bool = False
) -> Floats:
    """A finite array with these axes; with `horizon`, it may lead with an epoch axis."""
    values = real_array(field, value, axes, horizon is not None, clip=clip)
    timed = horizon is not None and values.ndim == len(axes) + 1
    if values.ndim != len(axes) + timed:
        also = ", with or without a leading epoch axis" if horizon is not None else ""
        raise ModelError(f"{field} has shape {values.shape}; expected [{', '.join(axes)}]{also}")
    if horizon is not None and timed:
        expect_epochs(field, len(values), horizon)
    forbid(field, axes, values, ~np.isfinite(values), "not a finite number")
    forbid(field, axes, values, np.abs(values) > MAX_MAGNITUDE, f"beyond ±{MAX_MAGNITUDE:g}")
    return values + 0.0  # turns -0.0 into 0.0, so that equal models have equal bytes


def real_array(
    field: str, value: Any, axes: Sequence[str], timed: bool, *, clip: bool = False
) -> Floats:
    """Lists, arrays and sparse matrices as a new array. `clip` makes −5e-17 zero."""
    if np.ma.is_masked(value):
        raise ModelError(f"{field} has masked entries; fill them in")
    value = _unboxed(value)
    try:
        if value is None or np.iscomplexobj(given := np.asarray(value)):
            raise TypeError
        values = np.array(widened(given), dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise _first_fault(field, value, axes, timed) from None
    return without_dust(values, given.dtype) if clip else values


def without_dust(values: Floats, given: Any) -> Floats:
    """Zero in place of what round-off left just below it, in numbers of the type `given`."""
    noise = 4 * float(np.finfo(given).eps) if given in (np.float16, np.float32) else ROUND_OFF
    scale = np.max(values, initial=0.0, where=np.isfinite(values)) or 1.0
    return np.where((values < 0) & (values >= -noise * scale), 0.0, values)


def sums_to_one(total: Any, rescale: bool) -> Any:
    return np.abs(total - 1) <= (PRINTED_SUM if rescale else ROW_SUM) + ROUND_OFF


def expect_epochs(field: str, epochs: int, horizon: int) -> None:
    if epochs != horizon:
        raise ModelError(
            f"{field} has {epochs} epochs, but horizon is {horizon}; if that axis lists arms that "
            "differ, use Model.of_types, or `types` in a file"
        )


def expect_shape(field: str, values: Floats, axes: Sequence[str], sizes: Sequence[int]) -> None:
    if values.shape[-len(axes) :] != tuple(sizes):
        wanted = ", ".join(f"{axis}={size}" for axis, size in zip(axes, sizes, strict=True))
        raise ModelError(f"{field} has shape {values.shape}; expected [{wanted}]")


def forbid(field: str, axes: Sequence[str], values: Floats, faulty: Bools, why: str) -> None:
    """Raise at the first entry that is `faulty`."""
    if faulty.any():
        index = np.unravel_index(faulty.argmax(), faulty.shape)
        raise wrong(
            field, ("epoch", *axes)[-values.ndim :], index, f"is {values[index]:.12g}, {why}"
        )


def labels(field: str, value: Any, size: int | None) -> tuple[str, ...]:
    """Distinct labels as text; by default the indices."""
    if value is None:
        return tuple(map(str, range(size or 0)))
    if not (_is_list(value) or isinstance(value, KeysView) or hasattr(value, "to_list")):
        raise ModelError(f"{field} is {value!r}; expected a list of labels")
    names = tuple(map(str, value))
    if size is not None and len(names) != size:
        raise ModelError(f"{field} has {len(names)} labels, but the model has {size} {field}")
    if len(set(names)) < len(names):
        name, count = next(item for item in Counter(names).items() if item[1] > 1)
        raise ModelError(f"{field} has the label {name!r} {count} times")
    return names


def is_container(value: Any) -> bool:
    """Whether this is a list, or an array whose items may be arrays."""
    boxed = isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    return boxed or isinstance(value, list | tuple)


def _unboxed(value: Any) -> Any:
    """With lists for arrays of objects, and arrays for sparse matrices."""
    if sparse.issparse(value):
        return value.toarray()
    if is_container(value) and len(value) and not isinstance(value[0], Real | str):
        return [_unboxed(item) for item in value]
    return value


def _is_number(value: Any) -> bool:
    size: Any = abs(value) if isinstance(value, Real) else np.inf
    return bool(size <= MAX_MAGNITUDE)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        getattr(value, "ndim", 0) > 0 and not sparse.issparse(value)
    )


def _first_fault(field: str, value: Any, axes: Sequence[str], timed: bool) -> ModelError:
    """Say why nested lists are no array: a ragged row, or an entry that is no number."""
    if isinstance(value, dict):
        return ModelError(f"{field} is a mapping; expected a list, [{', '.join(axes)}]")
    shape: list[int] = []
    first = value
    while _is_list(first) and len(shape) <= len(axes):
        shape.append(len(first))
        first = first[0] if len(first) else None
    named = ("epoch", *axes) if timed and len(shape) > len(axes) else axes
    pending: list[tuple[tuple[int, ...], Any]] = [((), value)]
    while pending:
        index, item = pending.pop()
        if len(index) == len(shape):
            if not _is_number(item):
                return no_number(field, item, named, index)
        elif not _is_list(item):
            expected = f"expected a list of {shape[len(index)]} entries"
            return wrong(field, named, index, f"is {item!r:.60}; {expected}")
        elif len(item) != (size := shape[len(index)]):
            complaint = f"has {len(item)} entries, but the first such row has {size}"
            return wrong(field, named, index, complaint)
        else:
            pending.extend(((*index, i), item[i]) for i in reversed(range(len(item))))
    return ModelError(f"{field} is not an array of numbers")
