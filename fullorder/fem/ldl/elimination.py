"""The kernels that assemble fronts and eliminate their pivots. `layout.py` explains strips, tiles and panels.

With U = D L^T, a row of U is that of the front less the sum of L[row, k] U[k] over the earlier pivots k. The update
for the parent is the rest of the front less the same sum over all pivots. Both take one `_multiply` for each tile row
of a group of strips, whose rows of U are at hand in the `group` buffer (pivots, GROUP, 4).
"""

from typing import NamedTuple

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, at, prefetch, zero_like
from morphfe.fullorder.compiled.vectors import Vec
from morphfe.fullorder.fem.ldl.layout import (
    AHEAD,
    COLUMN,
    GROUP,
    MOST_PIVOTS,
    NONE,
    PAIR,
    QUAD,
    ROW,
    TILE,
    Factor,
    FactorPlan,
    Front,
    front_column,
    front_strip,
    panel_strip,
    prefetch_tile,
    quads,
)

# A thread's own workspace begins with these.
_SUMS_SIZE = GROUP * TILE
BUFFER_SIZE = _SUMS_SIZE + MOST_PIVOTS * GROUP * QUAD

_PAIRS_AHEAD = 24  # blocks of the stiffness that are loaded while one is fetched from memory

_Row = tuple[Vec, Vec, Vec]  # of a group


class FrontTask(NamedTuple):
    """What one thread does to some fronts in turn. The ranges of strips are cut to those that a front has."""

    fronts: Array
    assembles: bool
    eliminated: tuple[int, int]
    updated: tuple[int, int]


class Matrix(NamedTuple):
    """stiffness + shift * metric, both flattened."""

    stiffness: Array
    shift: float
    metric: Array


@inline
def _plus_multiple(sums: _Row, factor: float, row: _Row) -> _Row:
    return sums[0] + factor * row[0], sums[1] + factor * row[1], sums[2] + factor * row[2]


@inline
def _store_row(sums: Pointer, index: int, row: _Row) -> None:
    sums[index] = row[0]
    sums[index + QUAD] = row[1]
    sums[index + 2 * QUAD] = row[2]


@inline
def _multiply(strip: Pointer, group: Pointer, count: int, sums: Pointer) -> None:
    """Write strip^T group, over their first `count` rows, to the tiles `sums`. Most of the time is spent here.

    `strip` points at numbers, and the other two at rows of four.
    """
    zero = zero_like(group)
    first = second = third = fourth = (zero, zero, zero)
    for k in range(count):
        row = (group[GROUP * k], group[GROUP * k + 1], group[GROUP * k + 2])
        first = _plus_multiple(first, strip[QUAD * k], row)
        second = _plus_multiple(second, strip[QUAD * k + 1], row)
        third = _plus_multiple(third, strip[QUAD * k + 2], row)
        fourth = _plus_multiple(fourth, strip[QUAD * k + 3], row)
    _store_row(sums, 0, first)
    _store_row(sums, 1, second)
    _store_row(sums, 2, third)
    _store_row(sums, 3, fourth)


@kernel
def _eliminate(front: Front, dense: Pointer, factor: Factor, first: int, end: int, buffer: Pointer) -> None:
    """Find the strips `first` to `end` of the panel. The pivots' strips before them must be there already."""
    group = buffer + _SUMS_SIZE
    pivots = at(factor.pivots, front.first_row)
    inverses = at(factor.inverse_pivots, front.first_row)
    # The first strips are the shortest, so it is the first group that may be incomplete.
    for start in range(first - (first - end) % GROUP, end, GROUP):
        for tile in range(min(front.pivot_strips, start + GROUP)):
            top = QUAD * tile
            lower = at(factor.panels, panel_strip(front, tile))
            _multiply(lower, quads(group), top, quads(buffer))
            for strip in range(max(start, first, tile), start + GROUP):
                source = quads(dense + front_strip(strip))
                target = at(factor.panels, panel_strip(front, strip))
                prefetch_tile(target + (TILE * tile + max(AHEAD, GROUP * TILE * front.pivot_strips)))
                sums = quads(buffer + TILE * (strip - start))
                upper = group + QUAD * (GROUP * top + strip - start)
                for i in range(QUAD):
                    row = source[top + i] - sums[i]
                    for k in range(i):
                        row -= lower[QUAD * (top + k) + i] * quads(upper)[GROUP * k]
                    quads(upper)[GROUP * i] = row
                    if strip == tile:
                        pivots[top + i] = upper[QUAD * GROUP * i + i]
                        inverses[top + i] = 1.0 / pivots[top + i]
                    quads(target)[top + i] = row * inverses[top + i]


@kernel
def _update(front: Front, dense: Pointer, factor: Factor, first: int, end: int, buffer: Pointer) -> None:
    """Subtract L D L^T from the strips `first` to `end` of the front, below the pivots' rows."""
    group = quads(buffer + _SUMS_SIZE)
    pivots = at(factor.pivots, front.first_row)
    for start in range(first - (first - end) % GROUP, end, GROUP):
        for strip in range(max(start, first), start + GROUP):
            lower = quads(at(factor.panels, panel_strip(front, strip)))
            for k in range(front.pivots):
                group[GROUP * k + strip - start] = lower[k] * pivots[k]
        for tile in range(front.pivot_strips, start + GROUP):
            _multiply(at(factor.panels, panel_strip(front, tile)), group, front.pivots, quads(buffer))
            for strip in range(max(start, first, tile), start + GROUP):
                target = quads(dense + (front_strip(strip) + TILE * tile))
                sums = quads(buffer + TILE * (strip - start))
                for i in range(QUAD):
                    target[i] -= sums[i]


@inline
def _load_block(
    matrix: Matrix, pair: Pointer, n_fields: int, unknowns: Pointer, fields: Pointer, dense: Pointer
) -> None:
    """Write the free entries of one block, transposed: its pair is the one below the diagonal."""
    for j in range(n_fields):
        column = pair[COLUMN] + j
        if fields[column] != j:
            break
        if unknowns[column] == NONE:
            continue
        target = dense + front_column(column)
        start = (pair[PAIR] * n_fields + j) * n_fields
        stiffness = at(matrix.stiffness, start)
        metric = at(matrix.metric, start)
        for i in range(n_fields):
            row = pair[ROW] + i
            if row > column or fields[row] != i:
                break
            if unknowns[row] != NONE:
                target[QUAD * row] = stiffness[i] + matrix.shift * metric[i]


@kernel
def _load_matrix(plan: FactorPlan, front: Front, matrix: Matrix, dense: Pointer) -> None:
    """Clear a front, and write the matrix's entries in the rows of its pivots. Pivots without an unknown get a one."""
    for entry in range(front_strip(front.strips)):
        dense[entry] = 0.0
    block_size = plan.n_fields * plan.n_fields
    unknowns = at(plan.unknowns, front.first_row)
    fields = at(plan.fields, front.first_row)
    for index in range(front.first_pair, front.end_pair):
        later = block_size * plan.pairs[min(index + _PAIRS_AHEAD, len(plan.pairs) - 1), PAIR]
        for entry in (later, later + block_size - 1):
            prefetch(at(matrix.stiffness, entry))
            prefetch(at(matrix.metric, entry))
        _load_block(matrix, at(plan.pairs, index * plan.pairs.shape[1]), plan.n_fields, unknowns, fields, dense)
    for row in range(QUAD * front.pivot_strips):
        if unknowns[row] == NONE:
            dense[front_column(row) + QUAD * row] = 1.0


@kernel
def _add_update(child: Front, update: Pointer, in_parent: Pointer, dense: Pointer) -> None:
    """Add what is left of a child's front to its parent's."""
    for strip in range(child.pivot_strips, child.strips):
        source = update + front_strip(strip)
        top = QUAD * strip
        targets = (
            dense + front_column(in_parent[top]),
            dense + front_column(in_parent[top + 1]),
            dense + front_column(in_parent[top + 2]),
            dense + front_column(in_parent[top + 3]),
        )
        for row in range(QUAD * child.pivot_strips, top):
            place = QUAD * in_parent[row]
            for j in range(QUAD):
                targets[j][place] += source[QUAD * row + j]
        for j in range(QUAD):
            for i in range(j + 1):
                targets[j][QUAD * in_parent[top + i]] += source[QUAD * (top + i) + j]


@inline
def _is_definite(front: Front, factor: Factor) -> bool:
    positive = 0
    for row in range(front.first_row, front.first_row + front.pivots):
        positive += factor.pivots[row] > 0
    return positive == front.pivots


@kernel
def factor_fronts(
    plan: FactorPlan, task: FrontTask, matrix: Matrix, factor: Factor, shared: Array, own: Array, patience: Array
) -> None:
    """Carry out a task, with the workspace that all threads have `shared`, and this thread's `own`.

    They share the `patience` (1,) too: they all stop once so many fronts have had a pivot that is not positive.
    """
    buffer = at(own, 0)
    for index in task.fronts:
        if patience[0] <= 0:
            return
        front = plan.fronts[index]
        dense = at(shared if front.is_shared else own, front.place)
        if task.assembles:
            _load_matrix(plan, front, matrix, dense)
            sibling = front.last_child
            while sibling != NONE:
                child = plan.fronts[sibling]
                update = at(shared if child.is_shared else own, child.place)
                _add_update(child, update, at(plan.in_parent, child.first_row), dense)
                sibling = child.previous_sibling
        first, end = task.eliminated
        _eliminate(front, dense, factor, first, min(end, front.strips), buffer)
        if task.assembles and not _is_definite(front, factor):
            patience[0] -= 1
        first, end = task.updated
        _update(front, dense, factor, max(first, front.pivot_strips), min(end, front.strips), buffer)
