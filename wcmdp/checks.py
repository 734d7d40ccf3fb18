"""Checks of users' input, whose errors name the field, the place and the value."""

from collections import Counter
from collections.abc import Iterable, KeysView, Sequence
from numbers import Real
from typing import SupportsInt, cast, overload

import numpy as np
from scipy import sparse

from wcmdp.arrays import ArrayInput, Bools, Floats, widened
from wcmdp.errors import Fault, ModelError
from wcmdp.limits import MAX_MAGNITUDE, PRINTED_SUM, ROUND_OFF, ROW_SUM

RESCALE_HINT = "; if the numbers were rounded for print, give `rescale: true`"
_SHORT_ROUND_OFF = 4  # machine epsilons: the error of a few operations in float16 or float32


def entry_error(
    field: str,
    axes: Sequence[str],
    index: Iterable[SupportsInt],
    complaint: str,
    value: object = None,
) -> ModelError:
    """Return the error about one entry of a field. A shorter `index` names a row or a matrix."""
    at: dict[str, int | str] = {axis: int(i) for axis, i in zip(axes, index, strict=False)}
    return Fault(field, at, complaint, value).error()


def not_a_number_error(
    field: str, value: object, axes: Sequence[str] = (), index: Iterable[SupportsInt] = ()
) -> ModelError:
    """Return the error about a value that should have been a finite number."""
    return entry_error(field, axes, index, f"is {value!r:.60}, not a finite number", value)


def number(name: str, value: object, low: float = -np.inf, high: float = np.inf) -> float:
    """Return the value as a float, if it is a finite number in [low, high]."""
    wide = widened(value)
    if isinstance(wide, bool) or not _is_finite_number(wide):
        raise not_a_number_error(name, wide)
    if float(wide) < low:
        raise ModelError(f"{name} is {wide}; it must be at least {low:,.12g}")
    if float(wide) > high:
        raise ModelError(f"{name} is {wide}; it must be at most {high:,.12g}")
    return float(wide)


def whole(name: str, value: object, low: float = 0, high: float = np.inf) -> int:
    """Return the value as an int, if it is a whole number in [low, high]. 10.0 counts as one."""
    if not number(name, value, low, high).is_integer():
        raise ModelError(f"{name} is {value}, not a whole number")
    return int(cast(SupportsInt, value))  # not of the float, which would round a long seed


def one_of(name: str, value: object, options: Sequence[object], **at: int) -> None:
    """Check that the value is one of the options, and of its type, so that 1 is not True.

    `at` gives the value's place in the field, if that is a list.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if not any(type(value) is type(option) and value == option for option in options):
        complaint = f"is {value!r}; choose from {', '.join(map(str, options))}"
        raise entry_error(name, list(at), at.values(), complaint)


def array(
    field: str,
    value: object,
    axes: Sequence[str],
    horizon: int | None = None,
    *,
    clip: bool = False,
) -> Floats:
    """Return the value as a new array of finite numbers with these axes.

    With `horizon`, it may lead with an epoch axis of that length. `clip` is as in `real_array`.
    """
    values = real_array(field, value, axes, may_have_epochs=horizon is not None, clip=clip)
    if horizon is not None and values.ndim == len(axes) + 1:
        expect_epochs(field, len(values), horizon)
    elif values.ndim != len(axes):
        expected = f"[{', '.join(axes)}]"
        if horizon is not None:
            expected += ", with or without a leading epoch axis"
        raise ModelError(f"{field} has shape {values.shape}; expected {expected}")
    forbid(field, axes, values, ~np.isfinite(values), "not a finite number")
    forbid(field, axes, values, np.abs(values) > MAX_MAGNITUDE, f"beyond ±{MAX_MAGNITUDE:g}")
    return values + 0.0  # turns -0.0 into 0.0, so that equal models have equal bytes


def real_array(
    field: str,
    value: object,
    axes: Sequence[str],
    may_have_epochs: bool = False,
    *,
    clip: bool = False,
) -> Floats:
    """Convert lists, arrays or sparse matrices to a new float64 array of any shape.

    `axes` and `may_have_epochs` only name the place in an error. `clip` makes −5e-17 zero.
    """
    if np.ma.is_masked(cast(ArrayInput, value)):
        raise ModelError(f"{field} has masked entries; fill them in")
    value = _as_lists_and_arrays(value)
    try:
        original = np.asarray(value)
        if value is None or np.iscomplexobj(original):
            raise TypeError  # NumPy would give NaN for None, and drop an imaginary part
        values = np.array(widened(original), dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise _why_not_an_array(field, value, axes, may_have_epochs) from None
    return clip_round_off(values, original.dtype) if clip else values


def clip_round_off(values: Floats, original_type: np.dtype) -> Floats:
    """Return the values with zero in place of negative ones that are only round-off.

    The noise is relative to the largest value, and to the precision that the numbers came in.
    """
    noise = ROUND_OFF
    if original_type in (np.float16, np.float32):
        noise = _SHORT_ROUND_OFF * float(np.finfo(original_type).eps)
    scale = np.max(values, initial=0.0, where=np.isfinite(values)) or 1.0
    return np.where((values < 0) & (values >= -noise * scale), 0.0, values)


@overload
def sums_to_one(total: float, rescale: bool) -> bool: ...
@overload
def sums_to_one(total: Floats, rescale: bool) -> Bools: ...
def sums_to_one(total: float | Floats, rescale: bool) -> bool | Bools:
    """Whether each sum is near enough to 1. With `rescale`, rounding for print is allowed for."""
    tolerance = PRINTED_SUM if rescale else ROW_SUM
    return np.abs(total - 1) <= tolerance + ROUND_OFF


def expect_epochs(field: str, epochs: int, horizon: int) -> None:
    """Check that the length of a field's epoch axis is the horizon."""
    if epochs != horizon:
        raise ModelError(
            f"{field} has {epochs} epochs, but horizon is {horizon}; if that axis lists arms that "
            "differ, use Model.of_types, or `types` in a file"
        )


def expect_shape(field: str, values: Floats, axes: Sequence[str], sizes: Sequence[int]) -> None:
    """Check that the last axes of an array have these sizes."""
    if values.shape[-len(axes) :] != tuple(sizes):
        expected = ", ".join(f"{axis}={size}" for axis, size in zip(axes, sizes, strict=True))
        raise ModelError(f"{field} has shape {values.shape}; expected [{expected}]")


def forbid(field: str, axes: Sequence[str], values: Floats, faulty: Bools, why: str) -> None:
    """Raise an error at the first entry that is `faulty`. An epoch axis may lead `axes`."""
    if faulty.any():
        index = np.unravel_index(faulty.argmax(), faulty.shape)
        all_axes = ("epoch", *axes)[-values.ndim :]
        raise entry_error(field, all_axes, index, f"is {values[index]:.12g}, {why}")


def labels(field: str, value: ArrayInput, size: int | None) -> tuple[str, ...]:
    """Return distinct labels as text, `size` of them if that is given. None gives the indices."""
    if value is None:
        return tuple(map(str, range(size or 0)))
    if not (_is_sequence(value) or isinstance(value, KeysView) or hasattr(value, "to_list")):
        raise ModelError(f"{field} is {value!r}; expected a list of labels")
    names = tuple(map(str, value))
    if size is not None and len(names) != size:
        raise ModelError(f"{field} has {len(names)} labels, but the model has {size} {field}")
    if len(set(names)) < len(names):
        counts = Counter(names)
        repeated = next(name for name in names if counts[name] > 1)
        raise ModelError(f"{field} has the label {repeated!r} {counts[repeated]} times")
    return names


def is_container(value: object) -> bool:
    """Whether this is a list, a tuple or an array of objects, whose items may be arrays."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim > 0
    return isinstance(value, list | tuple)


def _as_lists_and_arrays(value: ArrayInput) -> ArrayInput:
    """Return the value with lists for arrays of objects, and dense arrays for sparse matrices."""
    if sparse.issparse(value):
        return value.toarray()
    if is_container(value) and len(value) and not isinstance(value[0], Real | str):
        return [_as_lists_and_arrays(item) for item in value]
    return value


def _is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and bool(abs(cast(float, value)) <= MAX_MAGNITUDE)


def _is_sequence(value: object) -> bool:
    """Whether this is a list, a tuple, a range, or a dense array with at least one axis."""
    if isinstance(value, list | tuple | range):
        return True
    return getattr(value, "ndim", 0) > 0 and not sparse.issparse(value)


def _why_not_an_array(
    field: str, value: ArrayInput, axes: Sequence[str], may_have_epochs: bool
) -> ModelError:
    """Return the error for nested lists that NumPy refused: a ragged row, or no number."""
    if isinstance(value, dict):
        return ModelError(f"{field} is a mapping; expected a list, [{', '.join(axes)}]")
    shape = _shape_of_first_rows(value, max_axes=len(axes) + 1)
    if may_have_epochs and len(shape) > len(axes):
        axes = ("epoch", *axes)

    # A depth-first search, so that the fault that is found is the first in reading order.
    stack: list[tuple[tuple[int, ...], ArrayInput]] = [((), value)]
    while stack:
        index, item = stack.pop()
        if len(index) == len(shape):
            if not _is_finite_number(item):
                return not_a_number_error(field, item, axes, index)
            continue
        size = shape[len(index)]
        if not _is_sequence(item):
            complaint = f"is {item!r:.60}; expected a list of {size} entries"
            return entry_error(field, axes, index, complaint)
        if len(item) != size:
            complaint = f"has {len(item)} entries, but the first such row has {size}"
            return entry_error(field, axes, index, complaint)
        stack.extend(((*index, i), item[i]) for i in reversed(range(size)))
    return ModelError(f"{field} is not an array of numbers")


def _shape_of_first_rows(value: ArrayInput, max_axes: int) -> list[int]:
    """Return the lengths of `value`, `value[0]`, `value[0][0]` and so on."""
    shape: list[int] = []
    while _is_sequence(value) and len(shape) < max_axes:
        shape.append(len(value))
        value = value[0] if len(value) else None
    return shape
