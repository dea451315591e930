"""2 x 2 blocks of lane vectors: the unit in which RVE matrices are stored and factored. Entries run row by row."""

from morphfe.fullorder.support.compiled.jit import inline
from morphfe.fullorder.support.compiled.lanes import Pointer, Vec, splat

Block = tuple[Vec, Vec, Vec, Vec]


@inline
def row_of(front: Pointer, row: int) -> Pointer:
    """The first block in a row of a packed lower triangle."""
    return front + 2 * row * (row + 1)


@inline
def zero_block() -> Block:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def load(source: Pointer) -> Block:
    return source[0], source[1], source[2], source[3]


@inline
def store(target: Pointer, block: Block) -> None:
    target[0], target[1], target[2], target[3] = block


@inline
def add_to(target: Pointer, block: Block) -> None:
    store(target, (target[0] + block[0], target[1] + block[1], target[2] + block[2], target[3] + block[3]))


@inline
def plus_outer(total: Block, a0: Vec, a1: Vec, b0: Vec, b1: Vec) -> Block:
    """total + a b^T."""
    return total[0] + a0 * b0, total[1] + a0 * b1, total[2] + a1 * b0, total[3] + a1 * b1


@inline
def plus_product(total: Block, a: Block, b: Block) -> Block:
    """total + a b^T."""
    return plus_outer(plus_outer(total, a[0], a[2], b[0], b[2]), a[1], a[3], b[1], b[3])
