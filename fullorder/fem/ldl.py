"""A multifrontal LDL^T factorization without pivoting, which reports the inertia.

The pattern is analysed once. Fronts are dense and hold their upper triangle; BLAS computes their updates.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.fem.fronts import elimination_tree, flatten, nested_dissection, workspace_offsets
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import allocating_kernel, inline, kernel

_MOST_PIVOTS = 72  # unknowns in one front: the panel is factored without BLAS
_STRIP = 48


class _Plan(NamedTuple):
    """`fronts.Tree` in unknowns instead of nodes, with the places of everything in memory."""

    pivots: Array
    parents: Array
    starts: Array
    rows: Array
    in_parent: Array
    offsets: Array  # of each front in the workspace
    born: Array
    panels: Array  # of each front's rows of L^T in the factor


@inline
def _subtract_multiple(target: Array, factor: float, source: Array) -> None:
    for j in range(len(target)):
        target[j] -= factor * source[j]


@inline
def _subtract_four(target: Array, factors: tuple[float, ...], a: Array, b: Array, c: Array, d: Array) -> None:
    for j in range(len(target)):
        target[j] -= factors[0] * a[j] + factors[1] * b[j] + factors[2] * c[j] + factors[3] * d[j]


@inline
def _factor_panel(panel: Array, inverses: Array) -> None:
    """Turn the pivots' rows (p, n) into D L^T, and write 1 / D."""
    for i in range(len(panel)):
        row, whole = panel[i, i:], i - i % 4
        for k in range(0, whole, 4):
            p, d = panel[k : k + 4], inverses[k : k + 4]
            factors = (p[0, i] * d[0], p[1, i] * d[1], p[2, i] * d[2], p[3, i] * d[3])
            _subtract_four(row, factors, p[0, i:], p[1, i:], p[2, i:], p[3, i:])
        for k in range(whole, i):
            _subtract_multiple(row, panel[k, i] * inverses[k], panel[k, i:])
        inverses[i] = 1.0 / row[0]


@allocating_kernel
def _pass_update(front: Array, panel: Array, inverses: Array, places: Array, parent: Array) -> None:
    """Add the Schur complement of the pivots to the parent's front."""
    count, rest = len(panel), len(places)
    plain, scaled, room = np.empty((rest, count)), np.empty((rest, count)), np.empty(_STRIP * rest)
    for j in range(rest):
        for i in range(count):
            plain[j, i] = panel[i, count + j]
            scaled[j, i] = plain[j, i] * inverses[i]
    # Strips of rows leave out most of the lower triangle, and stay in the cache until they are added.
    for first in range(0, rest, _STRIP):
        height, width = min(_STRIP, rest - first), rest - first
        update = np.dot(plain[first : first + height], scaled[first:].T, room[: height * width].reshape(height, width))
        for i in range(first, first + height):
            target, own, product = parent[places[i]], front[count + i, count + i :], update[i - first, i - first :]
            to = places[i:]
            for j in range(rest - i):
                target[to[j]] += own[j] - product[j]


@allocating_kernel
def _front(plan: _Plan, work: Array, index: int, now: int) -> Array:
    size = plan.starts[index + 1] - plan.starts[index]
    front = work[plan.offsets[index] : plan.offsets[index] + size * size].reshape(size, size)
    if plan.born[index] == now:
        for i in range(size):
            front[i, i:] = 0.0
    return front


@allocating_kernel
def _factor(plan: _Plan, factor: Array, inverses: Array, work: Array) -> None:
    """On entry `factor` holds the matrix's entries, in the places that L^T takes."""
    for index in range(len(plan.pivots) - 1):
        count, start, end = plan.pivots[index], plan.starts[index], plan.starts[index + 1]
        front, flat = _front(plan, work, index, index), factor[plan.panels[index] : plan.panels[index + 1]]
        panel, own = flat.reshape(count, end - start), inverses[plan.rows[start] :]
        for i in range(count):
            _subtract_multiple(panel[i, i:], -1.0, front[i, i:])
        _factor_panel(panel, own)
        if end - start > count:
            parent = _front(plan, work, plan.parents[index], index)
            _pass_update(front, panel, own, plan.in_parent[start + count : end], parent)


@kernel
def _forward(plan: _Plan, factor: Array, inverses: Array, x: Array, local: Array) -> None:
    """x <- L^-1 x."""
    for index in range(len(plan.pivots) - 1):
        rows, panel = plan.rows[plan.starts[index] : plan.starts[index + 1]], factor[plan.panels[index] :]
        size = len(rows)
        for j in range(size):
            local[j] = x[rows[j]]
        for i in range(plan.pivots[index]):
            _subtract_multiple(local[i + 1 : size], local[i] * inverses[rows[i]], panel[i * size + i + 1 :])
        for j in range(size):
            x[rows[j]] = local[j]


@kernel
def _backward(plan: _Plan, factor: Array, inverses: Array, x: Array, local: Array) -> None:
    """x <- (D L^T)^-1 x."""
    for index in range(len(plan.pivots) - 2, -1, -1):
        rows, panel = plan.rows[plan.starts[index] : plan.starts[index + 1]], factor[plan.panels[index] :]
        size = len(rows)
        for j in range(size):
            local[j] = x[rows[j]]
        for i in range(plan.pivots[index] - 1, -1, -1):
            row, known, total = panel[i * size + i + 1 :], local[i + 1 : size], 0.0
            for j in range(len(known)):
                total += row[j] * known[j]
            x[rows[i]] = local[i] = (local[i] - total) * inverses[rows[i]]


@kernel
def _load(values: Array, sources: Array, targets: Array, factor: Array) -> None:
    for i in range(len(sources)):
        factor[targets[i]] = values[sources[i]]


class SparseLDL:
    """Factors stiffnesses (pairs, fields, fields) on the node `graph`, with the unknowns `fixed` (n, fields) held."""

    def __init__(self, graph: csr_array, fixed: Array) -> None:
        width = fixed.shape[1]

        def cost(pivots: int, rest: int) -> float:
            p, r = pivots * width, rest * width
            return 6000 + p * p * (p / 3 + r) + r * r * (0.3 * p + 6) + 20 * p * r if p <= _MOST_PIVOTS else np.inf

        def unknowns(nodes: Array) -> Array:
            return (width * nodes[:, None] + np.arange(width)).ravel()

        tree = flatten(elimination_tree(graph, nested_dissection(graph), cost))
        sizes, pivots = width * np.diff(tree.starts), width * tree.pivots
        offsets, born, work_size = workspace_offsets(tree, sizes**2)
        panels = np.concatenate([[0], np.cumsum(pivots * sizes)])
        # Unsigned indices spare the kernels the test for negative ones.
        rows, in_parent = (unknowns(array).astype(np.uint32) for array in (tree.rows, tree.in_parent))
        self._plan = _Plan(pivots, tree.parents, width * tree.starts, rows, in_parent, offsets, born, panels)
        self._order, self._free = unknowns(tree.order), ~fixed.ravel()
        self._factor, self._inverses, self._work = np.zeros(panels[-1]), np.zeros(fixed.size), np.zeros(work_size)
        self._local = np.zeros(sizes.max())

        rank, row_nodes = np.argsort(tree.order), np.repeat(np.arange(len(fixed)), np.diff(graph.indptr))
        upper = np.flatnonzero(rank[row_nodes] <= rank[graph.indices])
        a, b = row_nodes[upper], graph.indices[upper]
        front = tree.front_of(rank[a])
        row, column = (unknowns(tree.position(front, rank[nodes])).reshape(-1, width) for nodes in (a, b))
        targets = (panels[front, None] + row * sizes[front, None])[:, :, None] + column[:, None, :]
        free = ~fixed[a][:, :, None] & ~fixed[b][:, None, :]
        self._sources = (width**2 * upper[:, None, None] + np.arange(width**2).reshape(width, width))[free]
        self._targets = targets[free]
        self._held = np.diagonal(targets[a == b], axis1=1, axis2=2)[fixed]

    def factor(self, stiffness: Array) -> int:
        """Factor, and return the number of eigenvalues that are not positive."""
        self._factor.fill(0.0)
        self._factor[self._held] = 1.0
        _load(stiffness.ravel(), self._sources, self._targets, self._factor)
        _factor(self._plan, self._factor, self._inverses, self._work)
        return int(np.count_nonzero(~((self._inverses > 0) & (self._inverses < np.inf))))

    def solve(self, right_side: Array) -> Array:
        """The solution, in the shape of `right_side`; zero at the fixed unknowns."""
        x = (right_side.ravel() * self._free)[self._order]
        _forward(self._plan, self._factor, self._inverses, x, self._local)
        _backward(self._plan, self._factor, self._inverses, x, self._local)
        solution = np.empty_like(x)
        solution[self._order] = x
        return solution.reshape(right_side.shape)

    def negative_share(self, right_side: Array) -> float:
        """The share of b^T |K|^-1 b that comes from negative pivots: zero if b does not excite the unstable modes."""
        x = (right_side.ravel() * self._free)[self._order]
        _forward(self._plan, self._factor, self._inverses, x, self._local)
        terms = x * x * self._inverses
        return float(-terms[terms < 0].sum() / max(np.abs(terms).sum(), 1e-300))
