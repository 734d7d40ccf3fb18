"""SIMD vectors of eight floats, for kernels.

Numba's own vectoriser pays off on long loops, and a pass is made of short ones. `Lanes` take +, −,
×, /, < and !=, with each other or with a number. A comparison gives a mask, and masks take &. Each
lane rounds as plain arithmetic does, so the results are the same on a processor with narrower
vectors, or with none.

Each operation is a Numba intrinsic. It is written here as a function that emits LLVM instructions
through a `builder`, and a kernel calls it without that first argument.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from wcmdp.arrays import Floats

LANES = 8  # floats in a cache line of 64 bytes
Lanes = Any  # they exist in compiled code alone

_numba: Any = extending  # its decorators have no types
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BOOLS = ir.VectorType(ir.IntType(1), LANES)
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)

_Emitter = Callable[..., ir.Value | None]  # takes a builder, then the operands


class _Vector(types.Type):
    """Numba's type for a vector of floats, or for a mask."""


_NUMBERS = _Vector("wcmdp_lanes")
_MASK = _Vector("wcmdp_mask")


@_numba.register_model(_Vector)
class _VectorModel(_numba.models.PrimitiveModel):
    """Tells Numba which LLVM type holds a `_Vector`."""

    def __init__(self, manager: object, numba_type: _Vector) -> None:
        super().__init__(manager, numba_type, _DOUBLES if numba_type == _NUMBERS else _BOOLS)


def padded(size: int) -> int:
    """Round a size up to a whole number of vectors."""
    return (size + LANES - 1) // LANES * LANES


def aligned(*shape: int) -> Floats:
    """Return zeros that begin at a cache line, so that no load straddles two."""
    size = math.prod(shape)
    space = np.zeros(size + LANES)
    floats_to_next_line = (-space.ctypes.data // space.itemsize) % LANES
    return space[floats_to_next_line : floats_to_next_line + size].reshape(shape)


def _intrinsic(result_type: types.Type) -> Callable[[_Emitter], Callable[..., Any]]:
    """Return a decorator that makes a function for kernels of `emit(builder, *operands)`.

    An array must be contiguous, and reaches `emit` as the address of its data.
    """

    def define(emit: _Emitter) -> Callable[..., Any]:
        def lower(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            arguments: Sequence[ir.Value],
        ) -> ir.Value:
            operands = []
            for numba_type, argument in zip(signature.args, arguments, strict=True):
                if isinstance(numba_type, types.Array):
                    argument = context.make_array(numba_type)(context, builder, argument).data
                operands.append(argument)
            result = emit(builder, *operands)
            return context.get_dummy_value() if result is None else result

        @wraps(emit)
        def typer(context: object, *argument_types: types.Type) -> object:
            arrays = [kind for kind in argument_types if isinstance(kind, types.Array)]
            if any(array.layout != "C" for array in arrays):
                return None  # Numba then reports a typing error
            return result_type(*argument_types), lower

        return _numba.intrinsic(typer)

    return define


def _as_vector(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Return a vector as it is, and a number in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    in_lane_zero = builder.insert_element(_DOUBLES(ir.Undefined), value, _INT32(0))
    all_from_lane_zero = ir.VectorType(_INT32, LANES)(None)
    return builder.shuffle_vector(in_lane_zero, in_lane_zero, all_from_lane_zero)


def _address(builder: ir.IRBuilder, array: ir.Value, index: ir.Value) -> ir.Value:
    """Return the address of `array.flat[index]`."""
    if index.type.width < _INT64.width:  # such indices are unsigned
        index = builder.zext(index, _INT64)
    return builder.gep(array, [index])


@_intrinsic(_NUMBERS)
def broadcast(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Return one number in every lane."""
    return _as_vector(builder, value)


@_intrinsic(_NUMBERS)
def load(builder: ir.IRBuilder, array: ir.Value, first: ir.Value) -> ir.Value:
    """Return `array.flat[first : first + LANES]` as floats. Integers must not be negative."""
    vector_type = ir.VectorType(array.type.pointee, LANES)
    address = builder.bitcast(_address(builder, array, first), vector_type.as_pointer())
    values = builder.load(address, align=4)  # bytes; the narrowest entries are uint32
    return values if vector_type == _DOUBLES else builder.uitofp(values, _DOUBLES)


@_intrinsic(types.none)
def store(builder: ir.IRBuilder, array: ir.Value, first: ir.Value, values: ir.Value) -> None:
    """Write the values to `array.flat[first : first + LANES]`, which holds floats."""
    address = builder.bitcast(_address(builder, array, first), _DOUBLES.as_pointer())
    builder.store(_as_vector(builder, values), address, align=8)


@_intrinsic(_NUMBERS)
def gather(builder: ir.IRBuilder, array: ir.Value, indices: ir.Value, first: ir.Value) -> ir.Value:
    """Return `array[indices.flat[first : first + LANES]]`."""
    values = _DOUBLES(ir.Undefined)
    first_index = _address(builder, indices, first)
    for lane in range(LANES):
        index = builder.load(builder.gep(first_index, [_INT32(lane)]))
        value = builder.load(_address(builder, array, index))
        values = builder.insert_element(values, value, _INT32(lane))
    return values


@_intrinsic(_NUMBERS)
def where(builder: ir.IRBuilder, mask: ir.Value, chosen: ir.Value, other: ir.Value) -> ir.Value:
    """Return `chosen` in the lanes where the mask is true, and `other` in the rest."""
    return builder.select(mask, _as_vector(builder, chosen), _as_vector(builder, other))


@_intrinsic(types.uint64)
def mask_bits(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    """Return a mask as a word, with lane 0 in the lowest bit."""
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _INT64)


@_intrinsic(types.int64)
def lowest_bit(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
    """Return the position of a word's lowest set bit, by counting its trailing zeros."""
    zero_is_undefined = ir.IntType(1)(0)
    return builder.cttz(word, zero_is_undefined)


@_intrinsic(types.uint64)
def without_lowest(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
    """Return a word with its lowest set bit cleared: word & (word − 1)."""
    return builder.and_(word, builder.sub(word, word.type(1)))


@_intrinsic(types.float64)
def sum_lanes(builder: ir.IRBuilder, values: ir.Value) -> ir.Value:
    """Return the sum of the lanes, added pairwise in a fixed order."""
    for distance in (4, 2, 1):
        partners = ir.VectorType(_INT32, LANES)([lane ^ distance for lane in range(LANES)])
        values = builder.fadd(values, builder.shuffle_vector(values, values, partners))
    return builder.extract_element(values, _INT32(0))


def _define_operator(function: Callable[..., object], result_type: _Vector, emit: _Emitter) -> None:
    """Teach Numba a binary operator on vectors. A number on either side goes to every lane."""

    def typer(left: types.Type, right: types.Type) -> _Vector | None:
        has_vector = isinstance(left, _Vector) or isinstance(right, _Vector)
        are_numbers = {left, right} <= {_NUMBERS, types.float64}
        are_masks = left == right == _MASK
        return result_type if has_vector and (are_numbers or are_masks) else None

    def lower(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        operands: Sequence[ir.Value],
    ) -> ir.Value:
        left, right = operands
        return emit(builder, _as_vector(builder, left), _as_vector(builder, right))

    _numba.type_callable(function)(lambda context: typer)
    for operand_types in ((_Vector, _Vector), (_Vector, types.Float), (types.Float, _Vector)):
        _numba.lower_builtin(function, *operand_types)(lower)


def _less(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    return builder.fcmp_ordered("<", left, right)  # false for a NaN, as in Python


def _not_equal(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    return builder.fcmp_unordered("!=", left, right)  # true for a NaN, as in Python


_define_operator(operator.add, _NUMBERS, ir.IRBuilder.fadd)
_define_operator(operator.iadd, _NUMBERS, ir.IRBuilder.fadd)
_define_operator(operator.sub, _NUMBERS, ir.IRBuilder.fsub)
_define_operator(operator.mul, _NUMBERS, ir.IRBuilder.fmul)
_define_operator(operator.truediv, _NUMBERS, ir.IRBuilder.fdiv)
_define_operator(operator.and_, _MASK, ir.IRBuilder.and_)
_define_operator(operator.lt, _MASK, _less)
_define_operator(operator.ne, _MASK, _not_equal)
