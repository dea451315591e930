"""The kernels that solve with a factor.

Each front has its own entries of the vector, `local` (rows,). It takes what it needs from its children or from its
parent, and writes nowhere else, so that subtrees can be solved side by side.
"""

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, at, zero_like
from morphfe.fullorder.fem.ldl.layout import (
    AHEAD,
    NONE,
    QUAD,
    TILE,
    Factor,
    FactorPlan,
    Front,
    panel_strip,
    prefetch_tile,
    quads,
)


@inline
def _forward_in_front(front: Front, panels: Pointer, x: Pointer) -> None:
    for strip in range(front.strips):
        lower = panels + panel_strip(front, strip)
        rows = quads(lower)
        # Four sums, so that none waits for the one before.
        first = second = third = fourth = zero_like(rows)
        for tile in range(min(strip, front.pivot_strips)):
            prefetch_tile(lower + (TILE * tile + AHEAD))
            k = QUAD * tile
            first += rows[k] * x[k]
            second += rows[k + 1] * x[k + 1]
            third += rows[k + 2] * x[k + 2]
            fourth += rows[k + 3] * x[k + 3]
        quads(x)[strip] -= first + second + third + fourth
        if strip < front.pivot_strips:
            prefetch_tile(lower + (TILE * strip + AHEAD))
            top = QUAD * strip
            for i in range(QUAD):
                for k in range(i):
                    x[top + i] -= lower[QUAD * (top + k) + i] * x[top + k]


@kernel
def substitute_forward(plan: FactorPlan, fronts: Array, factor: Factor, right_side: Array, local: Array) -> None:
    """Leave L^-1 `right_side` in the pivots' rows of `local`."""
    for index in fronts:
        front = plan.fronts[index]
        x = at(local, front.first_row)
        unknowns = at(plan.unknowns, front.first_row)
        for row in range(QUAD * front.pivot_strips):
            x[row] = 0.0 if unknowns[row] == NONE else right_side[unknowns[row]]
        for strip in range(front.pivot_strips, front.strips):
            quads(x)[strip] = 0.0
        sibling = front.last_child
        while sibling != NONE:
            child = plan.fronts[sibling]
            update = at(local, child.first_row)
            in_parent = at(plan.in_parent, child.first_row)
            for row in range(QUAD * child.pivot_strips, QUAD * child.strips):
                x[in_parent[row]] += update[row]
            sibling = child.previous_sibling
        _forward_in_front(front, at(factor.panels, 0), x)


@inline
def _backward_in_front(front: Front, panels: Pointer, inverses: Pointer, x: Pointer, sums: Pointer) -> None:
    """`sums` (pivots, 4) gathers each row of L^T times x, in four parts."""
    for row in range(QUAD * front.pivot_strips):
        quads(sums)[row] = 0.0
    for strip in range(front.strips - 1, -1, -1):
        lower = panels + panel_strip(front, strip)
        rows = quads(lower)
        if strip < front.pivot_strips:
            prefetch_tile(lower + (TILE * strip - AHEAD))
            top = QUAD * strip
            for i in range(QUAD - 1, -1, -1):
                parts = sums + QUAD * (top + i)
                value = x[top + i] * inverses[top + i] - (parts[0] + parts[1] + parts[2] + parts[3])
                for j in range(i + 1, QUAD):
                    value -= lower[QUAD * (top + i) + j] * x[top + j]
                x[top + i] = value
        known = quads(x)[strip]
        # Backwards too, so that the whole factor is read in one direction.
        for tile in range(min(strip, front.pivot_strips) - 1, -1, -1):
            prefetch_tile(lower + (TILE * tile - AHEAD))
            for i in range(QUAD):
                row = QUAD * tile + i
                quads(sums)[row] += rows[row] * known


@kernel
def substitute_backward(
    plan: FactorPlan, fronts: Array, factor: Factor, local: Array, solution: Array, own: Array
) -> None:
    """Write (D L^T)^-1 `local` to the free unknowns of `solution`. `own` is the thread's workspace."""
    for position in range(len(fronts) - 1, -1, -1):
        front = plan.fronts[fronts[position]]
        x = at(local, front.first_row)
        in_parent = at(plan.in_parent, front.first_row)
        known = at(local, plan.fronts[front.parent].first_row)  # a root takes nothing from it
        for row in range(QUAD * front.pivot_strips, QUAD * front.strips):
            x[row] = known[in_parent[row]]
        _backward_in_front(front, at(factor.panels, 0), at(factor.inverse_pivots, front.first_row), x, at(own, 0))
        unknowns = at(plan.unknowns, front.first_row)
        for row in range(front.pivots):
            if unknowns[row] != NONE:
                solution[unknowns[row]] = x[row]
