"""A multifrontal LDL^T factorization without pivoting, which reports the inertia.

The pattern is analysed once, here. The kernels in `multifrontal.py` then factor any stiffness on it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.fem import multifrontal
from morphfe.fullorder.fem.fronts import Tree, elimination_tree, flatten, nested_dissection, workspace_offsets
from morphfe.fullorder.support.arrays import Array

_MOST_PIVOTS = 72  # unknowns in one front: the panel is factored without BLAS

# The time that a front takes, in operations on its panel. These only steer which fronts are merged.
_COST_OF_FRONT = 6000  # its allocations and calls
_COST_OF_BLAS_OPERATION = 0.3
_COST_OF_UPDATE_ENTRY = 6  # adding it to the parent
_COST_OF_PANEL_ENTRY = 20  # loading it, transposing it for BLAS, and using it in solves


def _front_cost(n_fields: int, pivot_nodes: int, other_nodes: int) -> float:
    pivots = pivot_nodes * n_fields
    rest = other_nodes * n_fields
    if pivots > _MOST_PIVOTS:
        return np.inf
    panel = pivots * pivots * (pivots / 3 + rest)
    update = rest * rest * (_COST_OF_BLAS_OPERATION * pivots + _COST_OF_UPDATE_ENTRY)
    return _COST_OF_FRONT + panel + update + _COST_OF_PANEL_ENTRY * pivots * rest


def _unknowns(nodes: Array, n_fields: int) -> Array:
    """The unknowns (nodes, fields) of `nodes`."""
    return n_fields * nodes[:, None] + np.arange(n_fields)


def _make_plan(tree: Tree, n_fields: int) -> tuple[multifrontal.Plan, int]:
    """The kernels' plan, and the size of the workspace that it needs."""
    sizes = n_fields * np.diff(tree.starts)
    pivots = n_fields * tree.pivots
    offsets, first_used, workspace_size = workspace_offsets(tree, sizes**2)
    plan = multifrontal.Plan(
        pivots=pivots,
        parents=tree.parents,
        starts=n_fields * tree.starts,
        # Unsigned indices spare the kernels the test for negative ones.
        rows=_unknowns(tree.rows, n_fields).ravel().astype(np.uint32),
        in_parent=_unknowns(tree.in_parent, n_fields).ravel().astype(np.uint32),
        offsets=offsets,
        first_used=first_used,
        panels=np.concatenate([[0], np.cumsum(pivots * sizes)]),
    )
    return plan, workspace_size


class _Entries(NamedTuple):
    """Where the entries of a stiffness go in the factor."""

    sources: Array  # in the flattened stiffness: the upper triangle's entries between free unknowns
    targets: Array  # their places in the factor
    held_diagonal: Array  # the places of the diagonal entries of the fixed unknowns


def _place_entries(graph: csr_array, fixed: Array, tree: Tree, plan: multifrontal.Plan) -> _Entries:
    node_count, n_fields = fixed.shape
    rank = np.argsort(tree.order)
    all_row_nodes = np.repeat(np.arange(node_count), np.diff(graph.indptr))
    upper_pairs = np.flatnonzero(rank[all_row_nodes] <= rank[graph.indices])
    row_nodes = all_row_nodes[upper_pairs]
    column_nodes = graph.indices[upper_pairs]

    # A pair's block lies in the panel of the front that eliminates its row.
    fronts = tree.front_of(rank[row_nodes])
    rows = _unknowns(tree.position(fronts, rank[row_nodes]), n_fields)
    columns = _unknowns(tree.position(fronts, rank[column_nodes]), n_fields)
    row_starts = plan.panels[fronts, None] + rows * np.diff(plan.starts)[fronts, None]
    targets = row_starts[:, :, None] + columns[:, None, :]

    within_block = np.arange(n_fields**2).reshape(n_fields, n_fields)
    sources = n_fields**2 * upper_pairs[:, None, None] + within_block
    free = ~fixed[row_nodes][:, :, None] & ~fixed[column_nodes][:, None, :]
    diagonal = np.diagonal(targets[row_nodes == column_nodes], axis1=1, axis2=2)
    return _Entries(sources=sources[free], targets=targets[free], held_diagonal=diagonal[fixed])


class SparseLDL:
    """Factors stiffnesses (pairs, fields, fields) on the node `graph`, with the unknowns `fixed` (n, fields) held.

    The row and column of a held unknown are replaced by those of the identity.
    """

    def __init__(self, graph: csr_array, fixed: Array) -> None:
        n_fields = fixed.shape[1]
        tree = flatten(elimination_tree(graph, nested_dissection(graph), partial(_front_cost, n_fields)))
        self._plan, workspace_size = _make_plan(tree, n_fields)
        self._entries = _place_entries(graph, fixed, tree, self._plan)
        self._order = _unknowns(tree.order, n_fields).ravel()
        self._free = ~fixed.ravel()
        self._factor = np.zeros(self._plan.panels[-1])
        self._inverse_pivots = np.zeros(fixed.size)
        self._workspace = np.zeros(workspace_size)
        self._one_front = np.zeros(np.diff(self._plan.starts).max())

    def factor(self, stiffness: Array) -> int:
        """Factor, and return the number of eigenvalues that are not positive. D has as many, by Sylvester's law."""
        self._factor.fill(0.0)
        self._factor[self._entries.held_diagonal] = 1.0
        multifrontal.copy_entries(stiffness.ravel(), self._entries.sources, self._entries.targets, self._factor)
        multifrontal.factor_in_place(self._plan, self._factor, self._inverse_pivots, self._workspace)
        positive = (self._inverse_pivots > 0) & (self._inverse_pivots < np.inf)
        return int(np.count_nonzero(~positive))

    def _forward(self, right_side: Array) -> Array:
        """L^-1 b, in the order of elimination."""
        x = (right_side.ravel() * self._free)[self._order]
        multifrontal.substitute_forward(self._plan, self._factor, self._inverse_pivots, x, self._one_front)
        return x

    def solve(self, right_side: Array) -> Array:
        """The solution, in the shape of `right_side`; zero at the fixed unknowns."""
        x = self._forward(right_side)
        multifrontal.substitute_backward(self._plan, self._factor, self._inverse_pivots, x, self._one_front)
        solution = np.empty_like(x)
        solution[self._order] = x
        return solution.reshape(right_side.shape)

    def negative_share(self, right_side: Array) -> float:
        """The share of b^T |K|^-1 b that comes from negative pivots: zero if b does not excite the unstable modes."""
        x = self._forward(right_side)
        terms = x * x * self._inverse_pivots
        total = max(np.abs(terms).sum(), np.finfo(float).tiny)
        return float(-terms[terms < 0].sum() / total)
