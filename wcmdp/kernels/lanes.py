"""Eight numbers at a time, for kernels.

Numba's own vectoriser pays off on long loops, and a pass is made of short ones. `Lanes` take +, −,
×, /, <, != and &, with each other or with a number. Each lane rounds as plain arithmetic does,
so the results are the same on a processor with narrower vectors, or with none.
"""

import math
import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numpy.typing import NDArray

LANES = 8
Lanes = Any  # they exist in compiled code alone
_numba: Any = extending
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BOOLS = ir.VectorType(ir.IntType(1), LANES)
_INT = ir.IntType(32)


class _Vector(types.Type):
    pass


_NUMBERS, _MASK = _Vector("wcmdp_lanes"), _Vector("wcmdp_mask")


@_numba.register_model(_Vector)
class _Model(_numba.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _NUMBERS else _BOOLS)


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def aligned(*shape: int) -> NDArray[np.float64]:
    """Zeros that begin at a cache line, so that no load straddles two."""
    size = math.prod(shape)
    space = np.zeros(size + LANES)
    first = -space.ctypes.data // space.itemsize % LANES
    return space[first : first + size].reshape(shape)


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function for kernels of `emit(builder, *values)`. An array comes as its address."""

    def define(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return emit(builder, *values) or context.get_dummy_value()

        @wraps(emit)
        def typer(context: Any, *kinds: Any) -> Any:
            flat = all(kind.layout == "C" for kind in kinds if isinstance(kind, types.Array))
            return (result(*kinds), lower) if flat else None

        return _numba.intrinsic(typer)

    return define


def _widen(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


def _address(builder: Any, array: Any, index: Any) -> Any:
    if index.type.width < 64:  # such indices are unsigned
        index = builder.zext(index, ir.IntType(64))
    return builder.gep(array, [index])


@_instruction(_NUMBERS)
def same(builder: Any, value: Any) -> Any:
    """One number in every lane."""
    return _widen(builder, value)


@_instruction(_NUMBERS)
def load(builder: Any, array: Any, first: Any) -> Any:
    """array.flat[first : first + LANES], of floats or of integers from 0 up."""
    kind = ir.VectorType(array.type.pointee, LANES)
    address = builder.bitcast(_address(builder, array, first), kind.as_pointer())
    values = builder.load(address, align=4)
    return values if kind == _DOUBLES else builder.uitofp(values, _DOUBLES)


@_instruction(types.none)
def store(builder: Any, array: Any, first: Any, values: Any) -> None:
    address = builder.bitcast(_address(builder, array, first), _DOUBLES.as_pointer())
    builder.store(_widen(builder, values), address, align=8)


@_instruction(_NUMBERS)
def gather(builder: Any, array: Any, indices: Any, first: Any) -> Any:
    """array[indices.flat[first : first + LANES]]."""
    values, start = _DOUBLES(ir.Undefined), _address(builder, indices, first)
    for lane in map(_INT, range(LANES)):
        index = builder.load(builder.gep(start, [lane]))
        values = builder.insert_element(values, builder.load(_address(builder, array, index)), lane)
    return values


@_instruction(_NUMBERS)
def where(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return builder.select(mask, _widen(builder, chosen), _widen(builder, other))


@_instruction(types.uint64)
def bits(builder: Any, mask: Any) -> Any:
    """A comparison's results as a number, with lane 0 in the lowest bit."""
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))


@_instruction(types.int64)
def lowest_bit(builder: Any, word: Any) -> Any:
    return builder.cttz(word, ir.IntType(1)(0))


@_instruction(types.uint64)
def without_lowest(builder: Any, word: Any) -> Any:
    return builder.and_(word, builder.sub(word, word.type(1)))


@_instruction(types.float64)
def add_up(builder: Any, values: Any) -> Any:
    for distance in (4, 2, 1):
        partners = ir.VectorType(_INT, LANES)([lane ^ distance for lane in range(LANES)])
        values = builder.fadd(values, builder.shuffle_vector(values, values, partners))
    return builder.extract_element(values, _INT(0))


def _operator(name: str, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = {left, right} <= {_NUMBERS, types.float64} or left == right == _MASK
        return result if fits and _Vector in (type(left), type(right)) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_widen(builder, value) for value in values))

    function = getattr(operator, name)
    _numba.type_callable(function)(lambda _: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Float), (types.Float, _Vector)):
        _numba.lower_builtin(function, *kinds)(lower)


for _name in ("add", "sub", "mul"):
    _operator(_name, _NUMBERS, getattr(ir.IRBuilder, f"f{_name}"))
_operator("truediv", _NUMBERS, ir.IRBuilder.fdiv)
_operator("iadd", _NUMBERS, ir.IRBuilder.fadd)
_operator("and_", _MASK, ir.IRBuilder.and_)
_operator("lt", _MASK, lambda builder, *sides: builder.fcmp_ordered("<", *sides))
_operator("ne", _MASK, lambda builder, *sides: builder.fcmp_unordered("!=", *sides))
