"""Block L D L^T of the fronts, and the substitution back through them, in all lanes.

A front's *panel* is its part of the factor: one row for each row of the front, and one column for each pivot. It holds
-L, with -D^-1 on the diagonal. With those signs every update is a plain multiply-add. As a row of the front is
eliminated, its blocks under the pivots turn into L D.
"""

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.fullorder.compiled.vectors import Vec, if_less, splat
from morphfe.fullorder.rve.kernel.blocks import (
    XX,
    XY,
    YX,
    YY,
    Block,
    add_to,
    block_at,
    load,
    plus_product,
    row_of,
    store,
    zero_block,
)
from morphfe.fullorder.rve.kernel.tables import FrontTable


@inline
def _panel_row(panel: Pointer, pivots: int, i: int) -> Pointer:
    return block_at(panel, pivots * i)


@inline
def _reduced(row: Pointer, j: int, panel_row: Pointer, eliminated: int) -> Block:
    """Block j of a front's `row` after so many pivots. `panel_row` is row j of the panel."""
    block = load(row, j)
    for k in range(eliminated):
        block = plus_product(block, load(row, k), load(panel_row, k))
    return block


@inline
def _reduce_row(front: Pointer, panel: Pointer, pivots: int, i: int) -> None:
    """Turn the blocks of row i that stand under pivots into L D, and write that row of the panel."""
    row = row_of(front, i)
    for j in range(min(i, pivots)):
        pivot_row = _panel_row(panel, pivots, j)
        block = _reduced(row, j, pivot_row, j)
        store(row, j, block)
        store(_panel_row(panel, pivots, i), j, plus_product(zero_block(), block, load(pivot_row, j)))


@inline
def _invert_pivot(front: Pointer, panel: Pointer, pivots: int, i: int) -> Vec:
    """Write -D^-1 of pivot i, and return how many negative eigenvalues its D has."""
    panel_row = _panel_row(panel, pivots, i)
    xx, _, yx, yy = _reduced(row_of(front, i), i, panel_row, i)
    determinant = xx * yy - yx * yx
    inverse = 1.0 / determinant
    store(panel_row, i, (-yy * inverse, yx * inverse, yx * inverse, -xx * inverse))
    none_or_both = if_less(xx, 0.0, 2.0, 0.0)
    return if_less(determinant, 0.0, 1.0, none_or_both)


@inline
def _reduce_two_rows(front: Pointer, panel: Pointer, pivots: int, i: int) -> None:
    """`_reduce_row` for the rows i and i + 1 below the pivots. The processor works on one while the other waits."""
    upper_row = row_of(front, i)
    lower_row = row_of(front, i + 1)
    for j in range(pivots):
        pivot_row = _panel_row(panel, pivots, j)
        upper = load(upper_row, j)
        lower = load(lower_row, j)
        for k in range(j):
            shared = load(pivot_row, k)
            upper = plus_product(upper, load(upper_row, k), shared)
            lower = plus_product(lower, load(lower_row, k), shared)
        inverse = load(pivot_row, j)
        store(upper_row, j, upper)
        store(lower_row, j, lower)
        store(_panel_row(panel, pivots, i), j, plus_product(zero_block(), upper, inverse))
        store(_panel_row(panel, pivots, i + 1), j, plus_product(zero_block(), lower, inverse))


@inline
def _pass_two_rows(front: Pointer, panel: Pointer, pivots: int, i: int, in_parent: Array, parent: Pointer) -> None:
    """Add the rows i and i + 1 of the Schur complement to the parent, in tiles of four blocks that share loads."""
    upper_row = row_of(front, i)
    lower_row = row_of(front, i + 1)
    upper_target = row_of(parent, in_parent[i])
    lower_target = row_of(parent, in_parent[i + 1])
    for j in range(pivots, i + 1, 2):
        upper_left = load(upper_row, j)
        upper_right = load(upper_row, j + 1)
        lower_left = load(lower_row, j)
        lower_right = load(lower_row, j + 1)
        for k in range(pivots):
            upper = load(upper_row, k)
            lower = load(lower_row, k)
            left = load(_panel_row(panel, pivots, j), k)
            right = load(_panel_row(panel, pivots, j + 1), k)
            upper_left = plus_product(upper_left, upper, left)
            upper_right = plus_product(upper_right, upper, right)
            lower_left = plus_product(lower_left, lower, left)
            lower_right = plus_product(lower_right, lower, right)
        add_to(upper_target, in_parent[j], upper_left)
        if j < i:  # in the last tile this block lies above the diagonal
            add_to(upper_target, in_parent[j + 1], upper_right)
        add_to(lower_target, in_parent[j], lower_left)
        add_to(lower_target, in_parent[j + 1], lower_right)


@inline
def _pass_row(front: Pointer, panel: Pointer, pivots: int, i: int, in_parent: Array, parent: Pointer) -> None:
    """Add row i of the Schur complement to the parent."""
    row = row_of(front, i)
    target = row_of(parent, in_parent[i])
    for j in range(pivots, i + 1):
        add_to(target, in_parent[j], _reduced(row, j, _panel_row(panel, pivots, j), pivots))


@inline
def eliminate(front: Pointer, panel: Pointer, pivots: int, in_parent: Array, parent: Pointer) -> Vec:
    """Eliminate a front's pivots and add what is left to its parent. Returns the number of negative eigenvalues."""
    negative = splat(0.0)
    last = len(in_parent) - 1
    for i in range(pivots):
        _reduce_row(front, panel, pivots, i)
        negative += _invert_pivot(front, panel, pivots, i)
    for i in range(pivots, last, 2):
        _reduce_two_rows(front, panel, pivots, i)
        _pass_two_rows(front, panel, pivots, i, in_parent, parent)
    is_last_row_unpaired = (last - pivots) % 2 == 0
    if is_last_row_unpaired:
        _reduce_row(front, panel, pivots, last)
        _pass_row(front, panel, pivots, last, in_parent, parent)
    return negative


@inline
def _substitute_front(rows: Array, panel: Pointer, pivots: int, solution: Pointer) -> None:
    """Find the unknowns of a front's pivots from those of its other rows."""
    for j in range(pivots - 1, -1, -1):
        # Four sums in place of two, so that none waits for another.
        x_from_x, y_from_x, x_from_y, y_from_y = zero_block()
        for i in range(len(rows) - 1, j, -1):
            block = block_at(_panel_row(panel, pivots, i), j)
            known = solution + 2 * rows[i]
            x_from_x += block[XX] * known[0]
            y_from_x += block[XY] * known[0]
            x_from_y += block[YX] * known[1]
            y_from_y += block[YY] * known[1]
        unknown = solution + 2 * rows[j]
        unknown[0] = x_from_x + x_from_y
        unknown[1] = y_from_x + y_from_y


@kernel
def substitute(fronts: FrontTable, factor: Pointer, solutions: Pointer, stride: int, count: int) -> None:
    """Fill in the nodes of `count` solutions, `stride` apart, whose border entries are given."""
    root = len(fronts.pivots) - 1
    for index in range(root - 1, -1, -1):
        rows = fronts.rows[fronts.starts[index] : fronts.starts[index + 1]]
        pivots = fronts.pivots[index]
        panel = factor + fronts.panels[index]
        for column in range(count):
            _substitute_front(rows, panel, pivots, solutions + column * stride)
