"""2 x 2 blocks of lane vectors: the unit in which RVE matrices are stored and factored. A node has one row of them."""

from typing import TypeVar

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.fullorder.compiled.vectors import Vec, splat

# The entries of a block, row by row.
XX, XY, YX, YY = range(4)
BLOCK_SIZE = 4

Block = tuple[Vec, Vec, Vec, Vec]
Counts = TypeVar("Counts", int, Array)


def triangle_size(rows: Counts) -> Counts:
    """The lane vectors in a packed lower triangle with so many rows of blocks."""
    return BLOCK_SIZE * (rows * (rows + 1) // 2)


@inline
def row_of(front: Pointer, row: int) -> Pointer:
    """The first block in a row of a packed lower triangle: `triangle_size(row)` vectors lie before it."""
    return front + BLOCK_SIZE // 2 * row * (row + 1)


@inline
def block_at(row: Pointer, column: int) -> Pointer:
    return row + BLOCK_SIZE * column


@inline
def zero_block() -> Block:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def load(row: Pointer, column: int) -> Block:
    source = block_at(row, column)
    return source[XX], source[XY], source[YX], source[YY]


@inline
def store(row: Pointer, column: int, block: Block) -> None:
    target = block_at(row, column)
    target[XX], target[XY], target[YX], target[YY] = block


@inline
def add_to(row: Pointer, column: int, block: Block) -> None:
    old = load(row, column)
    store(row, column, (old[XX] + block[XX], old[XY] + block[XY], old[YX] + block[YX], old[YY] + block[YY]))


@inline
def transposed(block: Block) -> Block:
    return block[XX], block[YX], block[XY], block[YY]


@inline
def plus_outer(total: Block, a_x: Vec, a_y: Vec, b_x: Vec, b_y: Vec) -> Block:
    """total + a b^T, for two vectors."""
    return total[XX] + a_x * b_x, total[XY] + a_x * b_y, total[YX] + a_y * b_x, total[YY] + a_y * b_y


@inline
def plus_product(total: Block, a: Block, b: Block) -> Block:
    """total + a b^T, for two blocks."""
    with_first_columns = plus_outer(total, a[XX], a[YX], b[XX], b[YX])
    return plus_outer(with_first_columns, a[XY], a[YY], b[XY], b[YY])
