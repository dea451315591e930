"""Four doubles in one SIMD register, and plain pointers, for the kernels of the factorization.

`lanes.py` explains intrinsics. Its vectors are as wide as the machine allows, but here a front is padded to whole
vectors, and most fronts are too small for more than four.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

QUAD = 4

# Annotations for kernels.
Quad = Any
Address = Any


class _QuadType(types.Type):
    pass


_QUAD = _QuadType("Quad")
_DOUBLES = ir.VectorType(ir.DoubleType(), QUAD)
_DOUBLE_BYTES = 8
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


@intrinsic
def at(_: Any, values: Any, offset: Any) -> Any:
    """The address of `values[offset]`, for a contiguous array or an address. It is indexed without any check."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, steps = arguments
        if isinstance(values, types.Array):
            start = context.make_array(values)(context, builder, start).data
        return builder.gep(start, [steps])

    return types.CPointer(values.dtype)(values, types.intp), generate


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start to fetch a cache line that is needed soon. An address beyond its array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        byte = builder.bitcast(arguments[0], cgutils.voidptr_t)
        builder.call(function, [byte, flag(0), flag(3), flag(1)])  # for reading, into all caches, as data

    return types.void(address), generate


def _quad_address(builder: Any, start: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(start, _DOUBLES.as_pointer()), [row])


@intrinsic
def load(_: Any, address: Any, row: Any) -> Any:
    """A row of the matrix (rows, 4) at an `address`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_quad_address(builder, *arguments), align=_DOUBLE_BYTES)

    return _QUAD(address, types.intp), generate


@intrinsic
def store(_: Any, address: Any, row: Any, quad: Any) -> Any:
    """Write a row of the matrix (rows, 4) at an `address`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, index, value = arguments
        builder.store(value, _quad_address(builder, start, index), align=_DOUBLE_BYTES)

    return types.void(address, types.intp, _QUAD), generate


@intrinsic
def repeated(_: Any, number: Any) -> Any:
    """A number, four times."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        in_first_place = builder.insert_element(_DOUBLES(None), arguments[0], index(0))
        return builder.shuffle_vector(in_first_place, in_first_place, ir.VectorType(index, QUAD)(None))

    return _QUAD(types.float64), generate


def _define_arithmetic(function: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))  # a * b + c may become one instruction

    type_callable(function)(lambda context: lambda a, b: _QUAD if a == b == _QUAD else None)
    lower_builtin(function, _QuadType, _QuadType)(generate)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
