"""Wide vectors, for dense layers: four registers of doubles, or two of singles, with the same points in their lanes.

They work like the vectors of `lanes`. Where two precisions meet, the left operand or the target of a store decides.
"""

import threading
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import WIDTH, kernel
from morphfe.fullorder.compiled.lanes import PointerType, VecType, as_vector, lane_array, pointer_to

WIDE = 4 * WIDTH  # so that a weight, once loaded, serves several registers

TILE = 8  # the outputs of a product come in multiples of this

# The registers that a product sums in at once: half of all. Fewer than 8 would wait for each other.
_SUMS = 16 if WIDTH >= 8 else 8
_REGISTER_BITS = 64 * WIDTH

_of_thread = threading.local()


def whole_tiles(count: int) -> int:
    """`count`, rounded up to a multiple of TILE."""
    return count + -count % TILE


def wide_space(rows: int, dtype: type = np.float64, name: str = "main") -> Array:
    """At least `rows` vectors for one call of a kernel. Two spaces that serve the same call need different names.

    Each thread gets the same vectors again, with what they hold.
    """
    spaces = vars(_of_thread)
    key = f"{name} {dtype.__name__}"
    if key not in spaces or len(spaces[key]) < rows:
        spaces[key] = lane_array(rows, WIDE, dtype)
    return spaces[key]


@intrinsic
def wide_lanes(_: Any, array: Any) -> Any:
    """A pointer to the first row of a `wide_space`."""
    return pointer_to(array, VecType(array.dtype, WIDE))


@kernel
def gather_wide(rows: Array, first: int, space: Array, start: int) -> None:
    """Copy WIDE of `rows` (m, k), from `first` on, into k vectors of `space`. Spare lanes repeat the last row."""
    numbers = space.flat
    for lane in range(space.shape[1]):  # LLVM would take seconds to unroll a loop up to the constant WIDE
        row = np.uint64(min(first + lane, len(rows) - 1))  # an unsigned index needs no test for a negative one
        for column in range(rows.shape[1]):
            numbers[(start + column) * WIDE + lane] = rows[row, column]


@kernel
def scatter_wide(space: Array, start: int, rows: Array, first: int) -> None:
    """Undo `gather_wide`, and drop the spare lanes."""
    numbers = space.flat
    for lane in range(min(space.shape[1], len(rows) - first)):
        for column in range(rows.shape[1]):
            rows[np.uint64(first + lane), column] = numbers[(start + column) * WIDE + lane]


@intrinsic
def times(_: Any, matrix: Any, first: Any, stride: Any, outputs: Any, inputs: Any, x: Any, y: Any) -> Any:
    """y[o] = sum over i < `inputs` of matrix[first + o * stride + i] * x[i], for all o < `outputs`.

    `matrix` is a C-contiguous array that all lanes share, counted flat, or else a pointer to vectors. It and y need
    room for whole tiles of outputs. This is an intrinsic so that the number of its sums can follow the precision.
    """
    vector = x.vector
    rows_at_once = _SUMS * _REGISTER_BITS // (WIDE * vector.number.bitwidth)
    has_lanes = isinstance(matrix, PointerType)
    entry_kind = matrix.vector if has_lanes else matrix.dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        entries, first, stride, outputs, inputs, x, y = values
        if not has_lanes:
            entries = context.make_array(matrix)(context, builder, entries).data
        index = stride.type
        alignment = vector.number.bitwidth // 8
        sums = [cgutils.alloca_once(builder, vector.in_llvm) for _ in range(rows_at_once)]
        with cgutils.for_range_slice(builder, index(0), outputs, index(rows_at_once)) as (tile, _):
            rows = [builder.add(tile, index(offset)) for offset in range(rows_at_once)]
            starts = [builder.gep(entries, [builder.add(first, builder.mul(row, stride))]) for row in rows]
            for total in sums:
                builder.store(vector.in_llvm(None), total)
            with cgutils.for_range(builder, inputs) as loop:
                factor = builder.load(builder.gep(x, [loop.index]), align=alignment)
                for start, total in zip(starts, sums):
                    entry = builder.load(builder.gep(start, [loop.index]), align=alignment)
                    entry = as_vector(context, builder, entry, entry_kind, vector)
                    product = builder.fmul(entry, factor, flags=("contract",))
                    builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
            for row, total in zip(rows, sums):
                builder.store(builder.load(total), builder.gep(y, [row]), align=alignment)

    return types.void(matrix, types.intp, types.intp, types.intp, types.intp, x, y), generate
