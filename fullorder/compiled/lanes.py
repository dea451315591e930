"""A SIMD vector of doubles for Numba: one material point in each lane.

In a kernel, `p = lanes(array)` points at the rows of an (n, WIDTH) array. `p[i]` is a vector that takes part in
arithmetic like a float, and `p + i` points i rows further. The caller keeps the array alive; nothing checks bounds.
The vectors of `wide` are longer, and may hold single precision. They share the operators and functions of this file.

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

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import WIDTH, inline

# Annotations for kernels.
Vec = Any
Pointer = Any

_CACHE_LINE_BYTES = 64

# The bits of an IEEE 754 double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_EXPONENT_MASK = 0x7FF << _MANTISSA_BITS

_LAST_POWER_OF_LOG = 21  # the series' argument is below 0.172, so the next term is below rounding


# Memory


def lane_array(rows: int, width: int = WIDTH, dtype: type = np.float64) -> Array:
    """Zeros (rows, width), aligned so that no vector straddles two cache lines."""
    size = rows * width * np.dtype(dtype).itemsize
    padded = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -padded.ctypes.data % _CACHE_LINE_BYTES
    return padded[start : start + size].view(dtype).reshape(rows, width)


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


class VecType(types.Type):
    """`count` numbers of the type `number`."""

    def __init__(self, number: Any, count: int) -> None:
        super().__init__(f"Vec{count}x{number}")
        self.number = number
        self.count = count

    @property
    def in_llvm(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.number == types.float64 else ir.FloatType(), self.count)


class PointerType(types.Type):
    def __init__(self, vector: VecType) -> None:
        super().__init__(f"PointerTo{vector}")
        self.vector = vector


_VEC = VecType(types.float64, WIDTH)
_ALIGNMENT = 4  # bytes that kernels may count on: those of the smallest number

register_model(VecType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.in_llvm))
register_model(PointerType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector.in_llvm.as_pointer())
)


def as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: VecType) -> Any:
    """`value`, of the type `kind`, as a `vector`. A number is copied to all lanes."""
    if kind == vector:
        return value
    if isinstance(kind, VecType):
        convert = builder.fpext if vector.number == types.float64 else builder.fptrunc
        return convert(value, vector.in_llvm)
    index = ir.IntType(32)
    number = context.cast(builder, value, kind, vector.number)
    in_first_lane = builder.insert_element(vector.in_llvm(None), number, index(0))
    all_from_first_lane = ir.VectorType(index, vector.count)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _first_vector(*kinds: Any) -> VecType | None:
    return next((kind for kind in kinds if isinstance(kind, VecType)), None)


def _with_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Generates `emit(builder, *vectors)`, for arguments that are first given the type of the result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = signature.return_type
        return emit(builder, *(as_vector(context, builder, *pair, result) for pair in zip(values, signature.args)))

    return generate


def _on_vectors(emit: Callable[..., Any], *kinds: Any) -> Any:
    """What an intrinsic returns for `emit(builder, *vectors)`. Its arguments, of the types `kinds`, may be numbers."""
    return (_first_vector(*kinds) or _VEC)(*kinds), _with_vectors(emit)


# Functions of vectors


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(value.type, [value.type])
        full_name = f"llvm.{name}.v{value.type.count}{value.type.element.intrinsic_name}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [value])

    return emit


@intrinsic
def splat(_: Any, x: Any) -> Any:
    """The number x in all lanes."""
    return _on_vectors(lambda builder, value: value, x)


@intrinsic
def zero_like(_: Any, pointer: Any) -> Any:
    """Zeros, as a vector of the kind that `pointer` points at."""
    return pointer.vector(pointer), lambda *unused: pointer.vector.in_llvm(None)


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


@intrinsic
def in_any_lane(_: Any, flags: Any) -> Any:
    """Whether the vector `flags` is other than zero in any lane. A NaN is not."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        mask = ir.IntType(flags.count)
        is_set = builder.fcmp_ordered("!=", vector, vector.type(None))
        return builder.icmp_unsigned("!=", builder.bitcast(is_set, mask), mask(0))

    return types.boolean(flags), generate


def _bits(builder: Any, doubles: Any) -> Any:
    return builder.bitcast(doubles, ir.VectorType(ir.IntType(64), doubles.type.count))


@intrinsic
def _binary_exponent(_: Any, x: Any) -> Any:
    """The whole number e for which 2^e <= x < 2^(e + 1)."""

    def emit(builder: Any, value: Any) -> Any:
        bits = _bits(builder, value)
        biased = builder.lshr(bits, bits.type(_MANTISSA_BITS))
        exponent = builder.sub(biased, bits.type(_EXPONENT_BIAS))
        return builder.sitofp(exponent, value.type)

    return _on_vectors(emit, x)


@intrinsic
def _power_of_two_below(_: Any, x: Any) -> Any:
    """2^e, for the same e."""

    def emit(builder: Any, value: Any) -> Any:
        bits = _bits(builder, value)
        without_mantissa = builder.and_(bits, bits.type(_EXPONENT_MASK))
        return builder.bitcast(without_mantissa, value.type)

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
    series = square * (2.0 / _LAST_POWER_OF_LOG)
    for odd in range(_LAST_POWER_OF_LOG - 2, 1, -2):
        series = (series + 2.0 / odd) * square
    logarithm = ratio * (series + 2.0) + math.log(2.0) * _binary_exponent(rounded_up)
    return if_less(0.0, x, logarithm, math.nan)


# Pointers


def pointer_to(array: Any, vector: VecType) -> Any:
    """What an intrinsic returns for a pointer to the start of `array`, whose rows are such vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, vector.in_llvm.as_pointer())

    return PointerType(vector)(array), generate


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """A pointer to the first row of a C-contiguous array (n, WIDTH)."""
    return pointer_to(array, _VEC)


def _row_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The first two `values` are a pointer and a number of rows."""
    return builder.gep(values[0], [context.cast(builder, values[1], signature.args[1], types.intp)])


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_row_address(context, builder, signature, values), align=_ALIGNMENT)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, _, kind = signature.args
    stored = as_vector(context, builder, values[2], kind, pointer.vector)
    builder.store(stored, _row_address(context, builder, signature, values), align=_ALIGNMENT)
    return context.get_dummy_value()


# Python's operators. Each emits its instruction in place: an `@overload` would compile and link a function for it.


def _define(function: Any, result_of: Callable[..., Any], generate: Callable[..., Any], *patterns: tuple) -> None:
    """Give `function` a meaning for arguments that fit one of the `patterns`. `result_of` them is its type."""

    def typer(*kinds: Any) -> Any:
        for pattern in patterns:
            if len(kinds) == len(pattern) and all(map(isinstance, kinds, pattern)):
                return result_of(*kinds)
        return None

    type_callable(function)(lambda context: typer)
    for pattern in patterns:
        lower_builtin(function, *pattern)(generate)


def _define_arithmetic(plain: Any, in_place: Any, instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))  # a * b + c may become one instruction

    patterns = (VecType, VecType), (VecType, types.Number), (types.Number, VecType)
    for function in (plain, in_place):
        _define(function, _first_vector, _with_vectors(emit), *patterns)


_ROW = (PointerType, types.Integer)

_define_arithmetic(operator.add, operator.iadd, "fadd")
_define_arithmetic(operator.sub, operator.isub, "fsub")
_define_arithmetic(operator.mul, operator.imul, "fmul")
_define_arithmetic(operator.truediv, operator.itruediv, "fdiv")
_define(operator.neg, _first_vector, _with_vectors(lambda builder, x: builder.fneg(x)), (VecType,))
_define(operator.add, lambda pointer, rows: pointer, _row_address, _ROW)
_define(operator.getitem, lambda pointer, row: pointer.vector, _load, _ROW)
_define(operator.setitem, lambda *kinds: types.void, _store, (*_ROW, VecType), (*_ROW, types.Number))
