"""The SIMD vector of all kernels: some numbers, its lanes, that take part in arithmetic like one float.

Its type says how many there are, and whether they are doubles or singles. Where two precisions meet, the left operand
or the target of a store decides. Kernels load and store vectors through `pointers.py`, in three widths:

    WIDTH   one register, with a material point or an element in each lane
    WIDE    four registers of doubles or two of singles, likewise, for dense layers
    QUAD    four columns of a front, in the macro factorization

An `@intrinsic` is called by the compiler with the types of its arguments. It returns its signature, and a function that
emits its LLVM instructions through a `builder`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from morphfe.fullorder.compiled.jit import WIDTH, inline

Vec = Any  # an annotation for kernels

# The bits of an IEEE 754 double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_EXPONENT_MASK = 0x7FF << _MANTISSA_BITS

_LAST_POWER_OF_LOG = 21  # the series' argument is below 0.172, so the next term is below rounding


# The type, as Numba and as LLVM know it


class VecType(types.Type):
    """`count` numbers of the type `number`."""

    def __init__(self, number: Any, count: int) -> None:
        super().__init__(f"Vec{count}x{number}")
        self.number = number
        self.count = count

    @property
    def in_llvm(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.number == types.float64 else ir.FloatType(), self.count)


LANES = VecType(types.float64, WIDTH)  # the usual vector

register_model(VecType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.in_llvm))


def converted(context: Any, builder: Any, value: Any, kind: Any, target: Any) -> Any:
    """`value`, of the type `kind`, in the type `target`. A number becomes a vector by being copied to all lanes."""
    if kind == target or not isinstance(target, VecType):
        return context.cast(builder, value, kind, target)
    if isinstance(kind, VecType):
        convert = builder.fpext if target.number == types.float64 else builder.fptrunc
        return convert(value, target.in_llvm)
    index = ir.IntType(32)
    number = context.cast(builder, value, kind, target.number)
    in_first_lane = builder.insert_element(target.in_llvm(None), number, index(0))
    all_from_first_lane = ir.VectorType(index, target.count)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _first_vector(*kinds: Any) -> VecType | None:
    return next((kind for kind in kinds if isinstance(kind, VecType)), None)


def _with_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Generates `emit(builder, *vectors)`, for arguments that are first given the type of the result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = signature.return_type
        return emit(builder, *(converted(context, builder, *pair, result) for pair in zip(values, signature.args)))

    return generate


def _on_vectors(emit: Callable[..., Any], *kinds: Any) -> Any:
    """What an intrinsic returns for `emit(builder, *vectors)`. Its arguments, of the types `kinds`, may be numbers."""
    return (_first_vector(*kinds) or LANES)(*kinds), _with_vectors(emit)


# Functions of vectors


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(value.type, [value.type])
        full_name = f"llvm.{name}.v{value.type.count}{value.type.element.intrinsic_name}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [value])

    return emit


@intrinsic
def splat(_: Any, x: Any) -> Any:
    """The number x in all of WIDTH lanes."""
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


# Python's operators. Each emits its instruction in place: an `@overload` would compile and link a function for it.


def define_operator(
    function: Any, result_of: Callable[..., Any], generate: Callable[..., Any], *patterns: tuple
) -> None:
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
        define_operator(function, _first_vector, _with_vectors(emit), *patterns)


_define_arithmetic(operator.add, operator.iadd, "fadd")
_define_arithmetic(operator.sub, operator.isub, "fsub")
_define_arithmetic(operator.mul, operator.imul, "fmul")
_define_arithmetic(operator.truediv, operator.itruediv, "fdiv")
define_operator(operator.neg, _first_vector, _with_vectors(lambda builder, x: builder.fneg(x)), (VecType,))
