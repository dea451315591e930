"""The product of a matrix and wide vectors, as in a dense layer."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from morphfe.fullorder.compiled.jit import WIDE, WIDTH
from morphfe.fullorder.compiled.pointers import PointerType, as_pointer, load, shifted, store
from morphfe.fullorder.compiled.vectors import converted

TILE = 8  # the outputs of a product come in multiples of this

# The registers that a product sums in at once: half of all. Fewer than 8 would wait for each other.
_SUMS = 16 if WIDTH >= 8 else 8
_REGISTER_BITS = 64 * WIDTH


def whole_tiles(count: int) -> int:
    """`count`, rounded up to a multiple of TILE."""
    return count + -count % TILE


@intrinsic
def times(_: Any, matrix: Any, first: Any, stride: Any, outputs: Any, inputs: Any, x: Any, y: Any) -> Any:
    """y[o] = sum over i < `inputs` of matrix[first + o * stride + i] * x[i], for all o < `outputs`.

    `matrix` is a C-contiguous array that all lanes share, counted flat, or else a pointer to vectors. It and y need
    room for whole tiles of outputs. This is an intrinsic so that the number of its sums can follow the precision.
    """
    vector = x.item
    rows_at_once = _SUMS * _REGISTER_BITS // (WIDE * vector.number.bitwidth)
    entry_kind = matrix.item if isinstance(matrix, PointerType) else matrix.dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        entries, first, stride, outputs, inputs, x, y = values
        entries = as_pointer(context, builder, entries, matrix)
        index = stride.type
        sums = [cgutils.alloca_once(builder, vector.in_llvm) for _ in range(rows_at_once)]
        with cgutils.for_range_slice(builder, index(0), outputs, index(rows_at_once)) as (tile, _):
            rows = [builder.add(tile, index(offset)) for offset in range(rows_at_once)]
            starts = [shifted(builder, entries, builder.add(first, builder.mul(row, stride))) for row in rows]
            for total in sums:
                builder.store(vector.in_llvm(None), total)
            with cgutils.for_range(builder, inputs) as loop:
                factor = load(context, builder, x, loop.index)
                for start, total in zip(starts, sums):
                    entry = load(context, builder, start, loop.index)
                    entry = converted(context, builder, entry, entry_kind, vector)
                    product = builder.fmul(entry, factor, flags=("contract",))
                    builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
            for row, total in zip(rows, sums):
                store(context, builder, y, row, builder.load(total))

    return types.void(matrix, types.intp, types.intp, types.intp, types.intp, x, y), generate
