"""A SIMD vector of doubles for Numba: one material point in each lane.

In a kernel, `p = lanes(array)` points at the rows of an (n, WIDTH) array. `p[i]` is a vector that takes part in
arithmetic like a float, and `p + i` points i rows further. The caller keeps the array alive; nothing checks bounds.

An `@intrinsic` is called by the compiler with the types of its arguments. It returns its signature, and a function that
emits its LLVM instructions through a `builder`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import WIDTH, inline

# Annotations for kernels.
Vec = Any
Pointer = Any

_DOUBLE_BYTES = 8
_CACHE_LINE_BYTES = 64

# The bits of an IEEE 754 double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_EXPONENT_MASK = 0x7FF << _MANTISSA_BITS

_LAST_POWER_OF_LOG = 21  # the series' argument is below 0.172, so the next term is below rounding


# Memory


def lane_array(rows: int) -> Array:
    """Zeros (rows, WIDTH), aligned so that no vector straddles two cache lines."""
    padded = np.zeros(rows * WIDTH + _CACHE_LINE_BYTES // _DOUBLE_BYTES)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _DOUBLE_BYTES
    return padded[start : start + rows * WIDTH].reshape(rows, WIDTH)


def lane_arrays(sizes: Sequence[int]) -> list[Array]:
    """Several such arrays, with these numbers of rows, side by side in memory."""
    space = lane_array(sum(sizes))
    arrays = []
    start = 0
    for size in sizes:
        arrays.append(space[start : start + size])
        start += size
    return arrays


# The two types, as Numba and as LLVM know them


class _VecType(types.Type):
    pass


class _PointerType(types.Type):
    pass


_VEC = _VecType(f"Vec{WIDTH}")
_POINTER = _PointerType(f"VecPointer{WIDTH}")
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)

register_model(_VecType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_PointerType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES.as_pointer()))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """`value` as a vector: a number is copied to all lanes."""
    if kind == _VEC:
        return value
    index = ir.IntType(32)
    number = context.cast(builder, value, kind, types.float64)
    in_first_lane = builder.insert_element(_DOUBLES(None), number, index(0))
    all_from_first_lane = ir.VectorType(index, WIDTH)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _on_vectors(emit: Callable[..., Any], *kinds: Any) -> Any:
    """What an intrinsic returns for `emit(builder, *vectors)`. Its arguments, of the types `kinds`, may be numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [_broadcast(context, builder, value, kind) for value, kind in zip(values, signature.args)]
        return emit(builder, *vectors)

    return _VEC(*kinds), generate


# Functions of vectors


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [value])

    return emit


@intrinsic
def splat(_: Any, x: Any) -> Any:
    """The number x in all lanes."""
    return _on_vectors(lambda builder, value: value, x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """Square root."""
    return _on_vectors(_llvm_function("sqrt"), x)


@intrinsic
def magnitude(_: Any, x: Any) -> Any:
    """Absolute value."""
    return _on_vectors(_llvm_function("fabs"), x)


@intrinsic
def if_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """In each lane `yes if a < b else no`. A NaN is not less than anything."""

    def emit(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        is_less = builder.fcmp_ordered("<", a, b)
        return builder.select(is_less, yes, no)

    return _on_vectors(emit, a, b, yes, no)


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


@intrinsic
def _binary_exponent(_: Any, x: Any) -> Any:
    """The whole number e for which 2^e <= x < 2^(e + 1)."""

    def emit(builder: Any, value: Any) -> Any:
        bits = builder.bitcast(value, _INTEGERS)
        biased = builder.lshr(bits, _integers(_MANTISSA_BITS))
        exponent = builder.sub(biased, _integers(_EXPONENT_BIAS))
        return builder.sitofp(exponent, _DOUBLES)

    return _on_vectors(emit, x)


@intrinsic
def _power_of_two_below(_: Any, x: Any) -> Any:
    """2^e, for the same e."""

    def emit(builder: Any, value: Any) -> Any:
        bits = builder.bitcast(value, _INTEGERS)
        without_mantissa = builder.and_(bits, _integers(_EXPONENT_MASK))
        return builder.bitcast(without_mantissa, _DOUBLES)

    return _on_vectors(emit, x)


@inline
def log(x: Vec) -> Vec:
    """Natural logarithm to rounding; NaN unless x > 0. LLVM's own would call libm once for each lane.

    With 2^e the power of two nearest to x, and r = (x - 2^e) / (x + 2^e): log x = e log 2 + 2 (r + r^3 / 3 + ...).
    """
    rounded_up = x * math.sqrt(2.0)
    nearest_power = _power_of_two_below(rounded_up)
    ratio = (x - nearest_power) / (x + nearest_power)
    square = ratio * ratio
    series = splat(0.0)
    for odd in range(_LAST_POWER_OF_LOG, 0, -2):
        series = series * square + 2.0 / odd
    logarithm = ratio * series + math.log(2.0) * _binary_exponent(rounded_up)
    return if_less(0.0, x, logarithm, math.nan)


# Pointers


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """A pointer to the first row of a C-contiguous array (n, WIDTH)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, _DOUBLES.as_pointer())

    return _POINTER(array), generate


# Python's operators. Each becomes one instruction on the spot: as a call, it would take longer to compile.


def _define_arithmetic(function: Any, instruction: str) -> None:
    """Between two vectors, or a vector and a number."""

    def result_type(a: Any, b: Any) -> Any:
        return _VEC if _VEC in (a, b) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_broadcast(context, builder, value, kind) for value, kind in zip(values, signature.args))
        return getattr(builder, instruction)(a, b, flags=("contract",))  # a * b + c may become one instruction

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, _VecType, _VecType)(generate)
    for number in (types.Number, types.Boolean):
        lower_builtin(function, _VecType, number)(generate)
        lower_builtin(function, number, _VecType)(generate)


for _functions, _instruction in {
    (operator.add, operator.iadd): "fadd",
    (operator.sub, operator.isub): "fsub",
    (operator.mul, operator.imul): "fmul",
    (operator.truediv, operator.itruediv): "fdiv",
}.items():
    for _function in _functions:
        _define_arithmetic(_function, _instruction)

type_callable(operator.neg)(lambda context: lambda x: _VEC if x == _VEC else None)
type_callable(operator.add)(lambda context: lambda pointer, rows: _POINTER if pointer == _POINTER else None)
type_callable(operator.getitem)(lambda context: lambda pointer, row: _VEC if pointer == _POINTER else None)
type_callable(operator.setitem)(lambda context: lambda pointer, row, x: types.void if pointer == _POINTER else None)


@lower_builtin(operator.neg, _VecType)
def _negate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fneg(values[0])


@lower_builtin(operator.add, _PointerType, types.Integer)
def _advance(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of a row. The first two `values` are the pointer and the row's number."""
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(values[0], [row])


@lower_builtin(operator.getitem, _PointerType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_advance(context, builder, signature, values), align=_DOUBLE_BYTES)


@lower_builtin(operator.setitem, _PointerType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    stored = _broadcast(context, builder, values[2], signature.args[2])
    builder.store(stored, _advance(context, builder, signature, values), align=_DOUBLE_BYTES)
    return context.get_dummy_value()
