"""The kernels of the sparse LDL^T factorization. `fronts.py` explains fronts, and `ldl.py` makes the plan.

A front is dense, and only its upper triangle is used. Its panel is the rows of its pivots. Elimination turns the panel
into rows of D L^T, which are kept in the factor, and adds the Schur complement of the rest to the parent's front.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import allocating_kernel, inline, kernel

_ROWS_AT_ONCE = 4  # as many as `_subtract_four` takes: the target is then loaded and stored a quarter as often
_STRIP_ROWS = 48  # of a Schur complement in one BLAS call: few enough to stay in the cache until they are added


class Plan(NamedTuple):
    """`fronts.Tree` in unknowns instead of nodes, with the places of everything in memory."""

    pivots: Array  # (fronts,) how many unknowns each eliminates
    parents: Array  # (fronts,) the last front is an empty root
    starts: Array  # (fronts + 1,) into `rows` and `in_parent`
    rows: Array  # the ranks of each front's unknowns
    in_parent: Array  # where each row stands in the parent's front
    offsets: Array  # (fronts,) of each front in the workspace
    first_used: Array  # (fronts,) the front at whose elimination each is first written to
    panels: Array  # (fronts + 1,) where each panel starts in the factor


@inline
def _subtract_multiple(target: Array, multiple: float, source: Array) -> None:
    for j in range(len(target)):
        target[j] -= multiple * source[j]


@inline
def _subtract_four(target: Array, multiples: tuple[float, ...], a: Array, b: Array, c: Array, d: Array) -> None:
    for j in range(len(target)):
        target[j] -= multiples[0] * a[j] + multiples[1] * b[j] + multiples[2] * c[j] + multiples[3] * d[j]


@inline
def _factor_panel(panel: Array, inverse_pivots: Array) -> None:
    """Turn a panel (pivots, size) into D L^T, and write 1 / D. Each row loses its multiples of the rows above it."""
    for i in range(len(panel)):
        row = panel[i, i:]
        in_whole_groups = i - i % _ROWS_AT_ONCE
        for first in range(0, in_whole_groups, _ROWS_AT_ONCE):
            above = panel[first : first + _ROWS_AT_ONCE]
            inverse = inverse_pivots[first : first + _ROWS_AT_ONCE]
            multiples = (
                above[0, i] * inverse[0],
                above[1, i] * inverse[1],
                above[2, i] * inverse[2],
                above[3, i] * inverse[3],
            )
            _subtract_four(row, multiples, above[0, i:], above[1, i:], above[2, i:], above[3, i:])
        for k in range(in_whole_groups, i):
            _subtract_multiple(row, panel[k, i] * inverse_pivots[k], panel[k, i:])
        inverse_pivots[i] = 1.0 / row[0]


@allocating_kernel
def _pass_update(front: Array, panel: Array, inverse_pivots: Array, in_parent: Array, parent: Array) -> None:
    """Add the Schur complement, front - L D L^T on the rest, to the rows and columns `in_parent` of `parent`."""
    n_pivots = len(panel)
    n_rest = len(in_parent)
    l_times_d = np.empty((n_rest, n_pivots))
    l_alone = np.empty((n_rest, n_pivots))
    for j in range(n_rest):
        for i in range(n_pivots):
            l_times_d[j, i] = panel[i, n_pivots + j]
            l_alone[j, i] = l_times_d[j, i] * inverse_pivots[i]
    # Each strip of rows begins at the diagonal, which leaves out most of the lower triangle.
    room = np.empty(_STRIP_ROWS * n_rest)
    for first in range(0, n_rest, _STRIP_ROWS):
        width = n_rest - first
        height = min(_STRIP_ROWS, width)
        strip = room[: height * width].reshape(height, width)
        np.dot(l_times_d[first : first + height], l_alone[first:].T, strip)
        for i in range(first, first + height):
            own = front[n_pivots + i, n_pivots + i :]
            product = strip[i - first, i - first :]
            target = parent[in_parent[i]]
            columns = in_parent[i:]
            for j in range(n_rest - i):
                target[columns[j]] += own[j] - product[j]


@allocating_kernel
def _front(plan: Plan, workspace: Array, index: int, eliminating: int) -> Array:
    """The front `index` (size, size). It is cleared if this is its first use."""
    size = plan.starts[index + 1] - plan.starts[index]
    offset = plan.offsets[index]
    front = workspace[offset : offset + size * size].reshape(size, size)
    if plan.first_used[index] == eliminating:
        for i in range(size):
            front[i, i:] = 0.0
    return front


@allocating_kernel
def factor_in_place(plan: Plan, factor: Array, inverse_pivots: Array, workspace: Array) -> None:
    """On entry `factor` holds the matrix's entries, in the places that D L^T takes."""
    for index in range(len(plan.pivots) - 1):
        n_pivots = plan.pivots[index]
        start = plan.starts[index]
        end = plan.starts[index + 1]
        front = _front(plan, workspace, index, index)  # the sum of its children's updates
        panel = factor[plan.panels[index] : plan.panels[index + 1]].reshape(n_pivots, end - start)
        for i in range(n_pivots):
            _subtract_multiple(panel[i, i:], -1.0, front[i, i:])
        own_inverses = inverse_pivots[plan.rows[start] :]
        _factor_panel(panel, own_inverses)
        if end - start > n_pivots:
            parent = _front(plan, workspace, plan.parents[index], index)
            _pass_update(front, panel, own_inverses, plan.in_parent[start + n_pivots : end], parent)


@kernel
def substitute_forward(plan: Plan, factor: Array, inverse_pivots: Array, x: Array, local: Array) -> None:
    """x <- L^-1 x. `local` is room for the entries of one front."""
    for index in range(len(plan.pivots) - 1):
        rows = plan.rows[plan.starts[index] : plan.starts[index + 1]]
        size = len(rows)
        panel = factor[plan.panels[index] :]
        for j in range(size):
            local[j] = x[rows[j]]
        for i in range(plan.pivots[index]):
            right_of_diagonal = panel[i * size + i + 1 :]
            _subtract_multiple(local[i + 1 : size], local[i] * inverse_pivots[rows[i]], right_of_diagonal)
        for j in range(size):
            x[rows[j]] = local[j]


@kernel
def substitute_backward(plan: Plan, factor: Array, inverse_pivots: Array, x: Array, local: Array) -> None:
    """x <- (D L^T)^-1 x. `local` is room for the entries of one front."""
    for index in range(len(plan.pivots) - 2, -1, -1):
        rows = plan.rows[plan.starts[index] : plan.starts[index + 1]]
        size = len(rows)
        panel = factor[plan.panels[index] :]
        for j in range(size):
            local[j] = x[rows[j]]
        for i in range(plan.pivots[index] - 1, -1, -1):
            right_of_diagonal = panel[i * size + i + 1 :]
            known = local[i + 1 : size]
            total = 0.0
            for j in range(len(known)):
                total += right_of_diagonal[j] * known[j]
            local[i] = (local[i] - total) * inverse_pivots[rows[i]]
            x[rows[i]] = local[i]


@kernel
def copy_entries(stiffness: Array, sources: Array, targets: Array, factor: Array) -> None:
    """factor[targets] = stiffness[sources], without the temporary array."""
    for i in range(len(sources)):
        factor[targets[i]] = stiffness[sources[i]]
