"""Block LDL^T of the fronts, and the substitution back through them, in all lanes.

A front's panel holds -L, row by row, with -D^-1 on the diagonal: with those signs every update is a plain multiply-add.
"""

from fullorder.compiled.jit import inline, kernel
from fullorder.compiled.lanes import Pointer, Vec, if_less, splat
from fullorder.law import Array
from fullorder.rve.blocks import Block, add_to, load, plus_product, row_of, store, zero_block
from fullorder.rve.plan import Fronts


@inline
def _reduced(block: Block, row: Pointer, panel_row: Pointer, count: int) -> Block:
    """A block of the matrix after `count` eliminations. `row` holds L D."""
    for k in range(count):
        block = plus_product(block, load(row + 4 * k), load(panel_row + 4 * k))
    return block


@inline
def _reduce_row(row: Pointer, panel: Pointer, pivots: int, i: int) -> None:
    """Turn the blocks of row i that stand under pivots into L D, and write that row of the panel."""
    for j in range(min(i, pivots)):
        above = panel + 4 * pivots * j
        block = _reduced(load(row + 4 * j), row, above, j)
        store(row + 4 * j, block)
        store(panel + 4 * (pivots * i + j), plus_product(zero_block(), block, load(above + 4 * j)))


@inline
def _invert_pivot(block: Block, target: Pointer) -> Vec:
    """Write minus the inverse of a symmetric block, and return how many negative eigenvalues it has."""
    determinant = block[0] * block[3] - block[2] * block[2]
    inverse = 1.0 / determinant
    store(target, (-block[3] * inverse, block[2] * inverse, block[2] * inverse, -block[0] * inverse))
    return if_less(determinant, 0.0, 1.0, if_less(block[0], 0.0, 2.0, 0.0))


@inline
def _pass_row(row: Pointer, panel: Pointer, pivots: int, i: int, places: Array, target: Pointer) -> None:
    """Add row i of the Schur complement to the parent's row. Two blocks at a time share their loads."""
    for j in range(pivots, i, 2):
        left, right, first = load(row + 4 * j), load(row + 4 * (j + 1)), panel + 4 * pivots * j
        for k in range(pivots):
            own = load(row + 4 * k)
            left = plus_product(left, own, load(first + 4 * k))
            right = plus_product(right, own, load(first + 4 * (pivots + k)))
        add_to(target + 4 * places[j], left)
        add_to(target + 4 * places[j + 1], right)
    if (i - pivots) % 2 == 0:
        add_to(target + 4 * places[i], _reduced(load(row + 4 * i), row, panel + 4 * pivots * i, pivots))


@inline
def eliminate(front: Pointer, pivots: int, places: Array, panel: Pointer, parent: Pointer) -> Vec:
    """Eliminate a front's pivots and add what is left to its parent. Returns the number of negative eigenvalues."""
    negative = splat(0.0)
    for i in range(len(places)):
        row, own = row_of(front, i), panel + 4 * pivots * i
        _reduce_row(row, panel, pivots, i)
        if i < pivots:
            negative += _invert_pivot(_reduced(load(row + 4 * i), row, own, i), own + 4 * i)
        else:
            _pass_row(row, panel, pivots, i, places, row_of(parent, places[i]))
    return negative


@kernel
def substitute(fronts: Fronts, factor: Pointer, solutions: Pointer, stride: int, count: int) -> None:
    """Fill in the nodes of `count` solutions, `stride` apart, whose border entries are given."""
    for index in range(len(fronts.pivots) - 2, -1, -1):
        rows, pivots = fronts.rows[fronts.starts[index] : fronts.starts[index + 1]], fronts.pivots[index]
        panel = factor + fronts.panels[index]
        for column in range(count):
            x = solutions + column * stride
            for j in range(pivots - 1, -1, -1):
                s0, s1, s2, s3 = zero_block()
                for i in range(len(rows) - 1, j, -1):
                    block, known = panel + 4 * (pivots * i + j), x + 2 * rows[i]
                    s0, s1 = s0 + block[0] * known[0], s1 + block[1] * known[0]
                    s2, s3 = s2 + block[2] * known[1], s3 + block[3] * known[1]
                x[2 * rows[j]], x[2 * rows[j] + 1] = s0 + s2, s1 + s3
