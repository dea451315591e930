"""Pointers into arrays, to their numbers or to vectors of them.

In a kernel, `p = lanes(array)` points at the rows of an (n, WIDTH) array. `p[i]` is a vector, and `p + i` points i rows
further. Likewise `at(array, i)` points at single numbers. The caller keeps the array alive.

A pointer is a bare address. Only in the checked mode does it also know where in its array it stands.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from morphfe.fullorder.compiled.checked import check_index
from morphfe.fullorder.compiled.jit import CHECKED, WIDE, WIDTH
from morphfe.fullorder.compiled.vectors import VecType, converted, define_operator

Pointer = Any  # an annotation for kernels

_ALIGNMENT = 4  # bytes that kernels may count on: those of the smallest number

# The parts of a checked pointer: its address, the index of the item there, and how many items the array has.
_ADDRESS, _INDEX, _COUNT = range(3)


class PointerType(types.Type):
    """Points at an `item`: a number or a vector."""

    def __init__(self, item: Any) -> None:
        super().__init__(f"PointerTo{item}")
        self.item = item


@register_model(PointerType)
def _pointer_model(manager: Any, kind: PointerType) -> Any:
    address = manager.lookup(kind.item).get_value_type().as_pointer()
    with_bounds = ir.LiteralStructType([address, cgutils.intp_t, cgutils.intp_t])
    return models.PrimitiveModel(manager, kind, with_bounds if CHECKED else address)


# The instructions that intrinsics are made of. Every access goes through `load` or `store`, and so can be checked.


def _parts(builder: Any, pointer: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, pointer, 3)


def _address(builder: Any, pointer: Any) -> Any:
    return builder.extract_value(pointer, _ADDRESS) if CHECKED else pointer


def as_pointer(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A pointer to the first number of an array, or `value` itself if its `kind` is that of a pointer."""
    if isinstance(kind, PointerType):
        return value
    if kind.layout != "C":
        raise TypeError(f"A pointer needs a C-contiguous array, and not {kind}.")
    array = context.make_array(kind)(context, builder, value)
    return cgutils.pack_struct(builder, [array.data, cgutils.intp_t(0), array.nitems]) if CHECKED else array.data


def shifted(builder: Any, pointer: Any, steps: Any) -> Any:
    """The pointer that is `steps` items further. It may leave the array, as long as nothing is accessed there."""
    if not CHECKED:
        return builder.gep(pointer, [steps])
    address, index, count = _parts(builder, pointer)
    return cgutils.pack_struct(builder, [builder.gep(address, [steps]), builder.add(index, steps), count])


def _address_to_access(context: Any, builder: Any, pointer: Any, steps: Any) -> Any:
    if CHECKED:
        index = builder.add(builder.extract_value(pointer, _INDEX), steps)
        check_index(context, builder, index, builder.extract_value(pointer, _COUNT))
    return builder.gep(_address(builder, pointer), [steps])


def load(context: Any, builder: Any, pointer: Any, steps: Any) -> Any:
    """pointer[steps]"""
    return builder.load(_address_to_access(context, builder, pointer, steps), align=_ALIGNMENT)


def store(context: Any, builder: Any, pointer: Any, steps: Any, value: Any) -> None:
    """pointer[steps] = value"""
    builder.store(value, _address_to_access(context, builder, pointer, steps), align=_ALIGNMENT)


def _in_vectors(builder: Any, numbers: Any, vector: VecType) -> Any:
    """A pointer to `numbers` as one to vectors. Of the array, it may reach only what fills whole vectors."""
    address = builder.bitcast(_address(builder, numbers), vector.in_llvm.as_pointer())
    if not CHECKED:
        return address
    _, index, count = _parts(builder, numbers)
    halvings = cgutils.intp_t(vector.count.bit_length() - 1)  # a shift rounds down also below zero
    vectors_before = builder.ashr(index, halvings)
    vectors_from_here = builder.ashr(builder.sub(count, index), halvings)
    return cgutils.pack_struct(builder, [address, vectors_before, builder.add(vectors_before, vectors_from_here)])


# What kernels call


@intrinsic
def at(_: Any, array: Any, offset: Any) -> Any:
    """A pointer to the number `offset` of a C-contiguous array, counted flat."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return shifted(builder, as_pointer(context, builder, values[0], array), values[1])

    return PointerType(array.dtype)(array, types.intp), generate


def vectors_of(width: int) -> Any:
    """Makes a function like `lanes`, for vectors of `width` numbers. That must be a power of two."""

    @intrinsic
    def point_at_vectors(_: Any, numbers: Any) -> Any:
        """A pointer to the vectors in a C-contiguous array, or to those that begin at a pointer to `numbers`."""
        vector = VecType(numbers.item if isinstance(numbers, PointerType) else numbers.dtype, width)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _in_vectors(builder, as_pointer(context, builder, values[0], numbers), vector)

        return PointerType(vector)(numbers), generate

    return point_at_vectors


lanes = vectors_of(WIDTH)
wide_lanes = vectors_of(WIDE)


@intrinsic
def zero_like(_: Any, pointer: Any) -> Any:
    """Zeros, as a vector of the kind that `pointer` points at."""
    return pointer.item(pointer), lambda *unused: pointer.item.in_llvm(None)


@intrinsic
def prefetch(_: Any, pointer: Any) -> Any:
    """Start to fetch a cache line that is needed soon. A pointer beyond its array does no harm, and is not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        byte = builder.bitcast(_address(builder, values[0]), cgutils.voidptr_t)
        builder.call(function, [byte, flag(0), flag(3), flag(1)])  # for reading, into all caches, as data

    return types.void(pointer), generate


# Python's operators. Their first two `values` are a pointer and a number of items.


def _steps(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.cast(builder, values[1], signature.args[1], types.intp)


def _add(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return shifted(builder, values[0], _steps(context, builder, signature, values))


def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return load(context, builder, values[0], _steps(context, builder, signature, values))


def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, _, kind = signature.args
    item = converted(context, builder, values[2], kind, pointer.item)
    store(context, builder, values[0], _steps(context, builder, signature, values), item)
    return context.get_dummy_value()


_INDEXED = (PointerType, types.Integer)

define_operator(operator.add, lambda pointer, steps: pointer, _add, _INDEXED)
define_operator(operator.getitem, lambda pointer, steps: pointer.item, _get_item, _INDEXED)
define_operator(operator.setitem, lambda *kinds: types.void, _set_item, (*_INDEXED, VecType), (*_INDEXED, types.Number))
