"""Block LDL^T of the fronts, and the substitution back through them, in all lanes.

A front's panel holds -L, row by row, with -D^-1 on the diagonal: with those signs every update is a plain multiply-add.
"""

from morphfe.fullorder.rve.kernel.blocks import Block, add_to, load, plus_product, row_of, store, zero_block
from morphfe.fullorder.rve.kernel.plan import Fronts
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, Vec, if_less, splat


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
def _reduce_pair(upper: Pointer, lower: Pointer, panel: Pointer, pivots: int, i: int) -> None:
    """`_reduce_row` for the rows i and i + 1 below the pivots. Two rows hide each other's latency."""
    for j in range(pivots):
        above, a, b = panel + 4 * pivots * j, load(upper + 4 * j), load(lower + 4 * j)
        for k in range(j):
            shared = load(above + 4 * k)
            a, b = plus_product(a, load(upper + 4 * k), shared), plus_product(b, load(lower + 4 * k), shared)
        inverse = load(above + 4 * j)
        store(upper + 4 * j, a)
        store(lower + 4 * j, b)
        store(panel + 4 * (pivots * i + j), plus_product(zero_block(), a, inverse))
        store(panel + 4 * (pivots * (i + 1) + j), plus_product(zero_block(), b, inverse))


@inline
def _pass_pair(
    upper: Pointer, lower: Pointer, panel: Pointer, pivots: int, i: int, places: Array, parent: Pointer
) -> None:
    """Add the rows i and i + 1 of the Schur complement to the parent, in tiles of four blocks that share their
    loads."""
    to_upper, to_lower = row_of(parent, places[i]), row_of(parent, places[i + 1])
    for j in range(pivots, i + 1, 2):
        a, b, c, d = load(upper + 4 * j), load(upper + 4 * (j + 1)), load(lower + 4 * j), load(lower + 4 * (j + 1))
        for k in range(pivots):
            top, bottom = load(upper + 4 * k), load(lower + 4 * k)
            left, right = load(panel + 4 * (pivots * j + k)), load(panel + 4 * (pivots * (j + 1) + k))
            a, b = plus_product(a, top, left), plus_product(b, top, right)
            c, d = plus_product(c, bottom, left), plus_product(d, bottom, right)
        add_to(to_upper + 4 * places[j], a)
        if j < i:  # on the diagonal this block lies above it
            add_to(to_upper + 4 * places[j + 1], b)
        add_to(to_lower + 4 * places[j], c)
        add_to(to_lower + 4 * places[j + 1], d)


@inline
def eliminate(front: Pointer, pivots: int, places: Array, panel: Pointer, parent: Pointer) -> Vec:
    """Eliminate a front's pivots and add what is left to its parent. Returns the number of negative eigenvalues."""
    negative, last = splat(0.0), len(places) - 1
    for i in range(pivots):
        row, own = row_of(front, i), panel + 4 * pivots * i
        _reduce_row(row, panel, pivots, i)
        negative += _invert_pivot(_reduced(load(row + 4 * i), row, own, i), own + 4 * i)
    for i in range(pivots, last, 2):
        _reduce_pair(row_of(front, i), row_of(front, i + 1), panel, pivots, i)
        _pass_pair(row_of(front, i), row_of(front, i + 1), panel, pivots, i, places, parent)
    if (last - pivots) % 2 == 0:
        row, target = row_of(front, last), row_of(parent, places[last])
        _reduce_row(row, panel, pivots, last)
        for j in range(pivots, last + 1):
            add_to(target + 4 * places[j], _reduced(load(row + 4 * j), row, panel + 4 * pivots * j, pivots))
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
