"""A SIMD vector of doubles for Numba: one material point in each lane.

In a kernel, `p = lanes(array)` points at the rows of an (n, WIDTH) array. `p[i]` is a vector that takes part in
arithmetic like a float, and `p + i` points i rows further. The caller keeps the array alive; nothing checks bounds.
"""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import WIDTH, inline

Vec = Any  # annotations for kernels
Pointer = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class _VecType(types.Type):
    pass


class _PointerType(types.Type):
    pass


_vec, _pointer = _VecType(f"Vec{WIDTH}"), _PointerType(f"VecPointer{WIDTH}")
register_model(_VecType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_PointerType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES.as_pointer()))


def lane_array(rows: int) -> Array:
    """Zeros (rows, WIDTH), aligned so that no vector straddles two cache lines."""
    raw = np.zeros(rows * WIDTH + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + rows * WIDTH].reshape(rows, WIDTH)


def lane_arrays(sizes: Sequence[int]) -> list[Array]:
    """Several such arrays, side by side in memory."""
    ends = list(itertools.accumulate(sizes))
    space = lane_array(ends[-1])
    return [space[start:end] for start, end in zip([0, *ends], ends)]


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vec:
        return value
    index = ir.IntType(32)
    first = builder.insert_element(_DOUBLES(None), context.cast(builder, value, kind, types.float64), index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))


def _on_vectors(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an operation whose scalar operands are broadcast."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in zip(values, signature.args)))

    return _vec(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])

    return emit


@intrinsic
def splat(_: Any, x: Any) -> Any:
    """The number x in all lanes."""
    return _on_vectors(lambda builder, value: value, x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """Square root."""
    return _on_vectors(_llvm("sqrt"), x)


@intrinsic
def magnitude(_: Any, x: Any) -> Any:
    """Absolute value."""
    return _on_vectors(_llvm("fabs"), x)


@intrinsic
def if_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """In each lane `yes if a < b else no`."""
    return _on_vectors(lambda ops, a, b, yes, no: ops.select(ops.fcmp_ordered("<", a, b), yes, no), a, b, yes, no)


@intrinsic
def _binary_exponent(_: Any, x: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        biased = builder.lshr(builder.bitcast(value, _INTEGERS), _INTEGERS([52] * WIDTH))
        return builder.sitofp(builder.sub(biased, _INTEGERS([1023] * WIDTH)), _DOUBLES)

    return _on_vectors(emit, x)


@intrinsic
def _power_of_two_below(_: Any, x: Any) -> Any:
    mask = _INTEGERS([0x7FF << 52] * WIDTH)
    return _on_vectors(lambda ops, value: ops.bitcast(ops.and_(ops.bitcast(value, _INTEGERS), mask), _DOUBLES), x)


@inline
def log(x: Vec) -> Vec:
    """Natural logarithm to rounding; NaN unless x > 0. LLVM's own would call libm once for each lane."""
    shifted = x * math.sqrt(2.0)
    power = _power_of_two_below(shifted)
    ratio = (x - power) / (x + power)
    square, series = ratio * ratio, splat(0.0)
    for odd in range(21, 0, -2):
        series = series * square + 2.0 / odd
    return if_less(0.0, x, ratio * series + math.log(2.0) * _binary_exponent(shifted), math.nan)


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """A pointer to the first row of a C-contiguous array (n, WIDTH)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _DOUBLES.as_pointer())

    return _pointer(array), generate


@intrinsic
def _advance(_: Any, pointer: Any, rows: Any) -> Any:
    return _pointer(pointer, types.intp), lambda context, builder, signature, args: builder.gep(args[0], args[1:])


@intrinsic
def _load(_: Any, pointer: Any) -> Any:
    return _vec(pointer), lambda context, builder, signature, args: builder.load(args[0], align=8)


@intrinsic
def _store(_: Any, pointer: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(_broadcast(context, builder, values[1], value), values[0], align=8)

    return types.void(pointer, value), generate


def _overload(function: Any, applies: Callable[..., bool], implementation: Callable[..., Any]) -> None:
    def choose(*kinds: Any) -> Any:
        return implementation if applies(*kinds) else None

    overload(function, strict=False, jit_options={"forceinline": True})(choose)


def _overload_arithmetic(name: str, instruction: str) -> None:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return _on_vectors(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=("contract",)), a, b)

    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        _overload(function, lambda *kinds: _vec in kinds, lambda a, b: operation(a, b))


def _first_is_pointer(*kinds: Any) -> bool:
    return kinds[0] == _pointer


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _overload_arithmetic(_name, _instruction)
_overload(operator.neg, lambda kind: kind == _vec, lambda x: x * -1.0)
_overload(operator.add, _first_is_pointer, lambda pointer, rows: _advance(pointer, rows))
_overload(operator.getitem, _first_is_pointer, lambda pointer, row: _load(_advance(pointer, row)))
_overload(operator.setitem, _first_is_pointer, lambda pointer, row, value: _store(_advance(pointer, row), value))
