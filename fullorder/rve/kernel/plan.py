"""The one symbolic analysis that all RVEs of a cell share.

The unknown is not the paper's w but the whole periodic part of the displacement,

    u = periodic + jump q,      jump = G - (G at the node's master),

so that q touches only the elements along two sides of the cell, and most fronts carry no columns for it. The
constraints on w become  A periodic = B q.  The bordered matrix has the rows

    [ nodes | residual, multipliers, padding | q, padding ]

in blocks of two. Eliminating nodes and multipliers leaves the condensed stress and tangent in the rows of q.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.fronts import (
    Tree,
    elimination_tree,
    flatten,
    minimum_degree,
    nested_dissection,
    workspace_offsets,
)
from morphfe.fullorder.support.arrays import Array

_DISSECTION_SEEDS = 6


class Fronts(NamedTuple):
    """`fem.fronts.Tree` with places in memory, counted in lane vectors.

    A front is a packed lower triangle of blocks.
    """

    pivots: Array
    parents: Array
    starts: Array
    rows: Array
    in_parent: Array
    offsets: Array
    born: Array
    panels: Array
    elements: Array  # (fronts + 1,) the range of elements that each front assembles
    border: Array  # where the residual's block stands in each front


class Elements(NamedTuple):
    """Elements in the order of assembly, padded to the largest shape, with their nodes in the order of the front."""

    sizes: Array  # (e, 3): nodes, points, and the row in `jump_gradients` or -1
    nodes: Array  # (e, nodes)
    places: Array  # (e, nodes) in the front
    gradients: Array  # (e, points, nodes, 2)
    weights: Array  # (e, points), over the cell's area
    moduli: Array  # (e, 3)
    jump_gradients: Array  # (touched e, points, padded k, 4): dF/dq


class Coupling(NamedTuple):
    """The constant parts of the bordered matrix. Periodic unknowns are numbered in the order of elimination."""

    ranks: Array  # (nodes,) the periodic unknown of each node of the mesh
    jump_nodes: Array  # (j,)
    jumps: Array  # (j, 2, k)
    on_periodic: Array  # (unknowns, padded 1 + constraints): a zero column for the residual, then A^T
    on_state: Array  # (constraints, k): B


def _cost(pivots: int, rest: int) -> float:
    """Cycles for a front, in 2 x 2 blocks: eight multiply-adds for each product, and moving each block."""
    products = pivots**3 / 6 + pivots**2 * rest / 2 + pivots * rest * (rest + 1) / 2
    return 8 * products + 16 * (pivots + rest) * (pivots + rest + 1) / 2 + 100


class Plan:
    """The analysis of `cell` for the state entries `columns`; by default all of them."""

    def __init__(self, cell: Cell, columns: Array | None = None) -> None:
        self.cell, self.ansatz = cell, cell.ansatz if columns is None else cell.ansatz[columns]
        self.state_size, self.constraint_count = len(self.ansatz), len(self.ansatz) - 4
        self._dense_blocks, self._state_blocks = (self.constraint_count + 2) // 2, (self.state_size + 1) // 2
        self._jump = self.ansatz - self.ansatz[:, cell.masters[cell.identity]]
        self._slaves = cell.masters[cell.identity] != np.arange(len(cell.identity))
        tree = self._cheapest_tree()
        self.ranks = np.argsort(tree.order)[cell.identity]
        self.masters = cell.masters[tree.order]
        self.unknowns = 2 * len(tree.order)
        self.elements, owners = self._elements(tree)
        self.fronts, self.front_space = self._fronts(tree, owners)
        self.coupling = self._coupling()

    def _cheapest_tree(self) -> Tree:
        cell, count = self.cell, len(self.cell.masters)
        pairs = cell.assembler.graph.tocoo()
        graph = csr_array((np.ones(pairs.nnz), (cell.identity[pairs.row], cell.identity[pairs.col])), (count, count))
        dense, both = (set(range(count, count + self._dense_blocks + more)) for more in (0, self._state_blocks))
        touched = np.isin(np.arange(count), cell.identity[pairs.row[self._slaves[pairs.col]]])
        border = [both if flag else dense for flag in touched]
        orders = [minimum_degree(graph), *(nested_dissection(graph, seed) for seed in range(_DISSECTION_SEEDS))]
        trees = [elimination_tree(graph, order, _cost, border) for order in orders]
        return flatten(min(trees, key=lambda tree: sum(_cost(len(f.pivots), len(f.rest)) for f in tree)), len(both))

    def _elements(self, tree: Tree) -> tuple[Elements, Array]:
        """The elements, and the front that assembles each: the first to eliminate one of its nodes."""
        parts, count = self.cell.points, self.cell.mesh.element_count
        most_points, most_nodes = (max(part.basis.shape[axis] for part in parts) for axis in (1, 3))
        sizes, nodes = np.zeros((count, 3), int), np.zeros((count, most_nodes), int)
        gradients, weights = np.zeros((count, most_points, most_nodes, 2)), np.zeros((count, most_points))
        for part, rows in zip(parts, self.cell.mesh.by_block(np.arange(count))):
            (_, points, _, size), order = part.basis.shape, np.argsort(self.ranks[part.block.cells], axis=1)
            cells = np.take_along_axis(part.block.cells, order, axis=1)
            sizes[rows, :2], nodes[rows], nodes[rows, :size] = (size, points), cells[:, :1], cells
            slopes = np.take_along_axis(part.basis[:, :, 1:], order[:, None, None], axis=3)
            gradients[rows, :points, :size], weights[rows, :points] = slopes.swapaxes(2, 3), part.weights
        owners, touched = tree.front_of(self.ranks[nodes[:, 0]]), self._slaves[nodes].any(axis=1)
        sizes[:, 2] = np.where(touched, np.cumsum(touched) - 1, -1)
        jump_gradients = np.zeros((touched.sum(), most_points, 2 * self._state_blocks, 4))
        of_state = np.einsum("keai,egaj->egkij", self._jump[:, nodes[touched]], gradients[touched])
        jump_gradients[:, :, : self.state_size] = of_state.reshape(*of_state.shape[:3], 4)
        places, order = tree.position(owners[:, None], self.ranks[nodes]), np.argsort(owners, kind="stable")
        arrays = sizes, nodes, places, gradients, weights / self.cell.area, self.cell.moduli
        return Elements._make([*(array[order] for array in arrays), jump_gradients]), owners[order]

    def _fronts(self, tree: Tree, owners: Array) -> tuple[Fronts, int]:
        sizes, indices = np.diff(tree.starts), np.arange(len(tree.pivots) + 1)
        # Every element on the sides adds to the root's rows of q, so the root lives throughout, in a place of its own.
        offsets, born, space = workspace_offsets(tree, 2 * sizes * (sizes + 1))
        offsets[-1], born[-1] = space, -1
        panels = np.concatenate([[0], np.cumsum(4 * sizes * tree.pivots)])
        border = tree.position(indices[:-1], np.array(len(tree.order)))
        walk = tree.pivots, tree.parents, tree.starts, tree.rows, tree.in_parent
        fronts = Fronts(*walk, offsets, born, panels, np.searchsorted(owners, indices), border)
        return fronts, space + 2 * sizes[-1] * (sizes[-1] + 1)

    def _coupling(self) -> Coupling:
        """The constraints act on w less its mean, so they ignore translations, and a spring on one node removes
        them."""
        cell, count = self.cell, self.constraint_count
        tests = cell.constraints(self.ansatz[4:])
        on_periodic = np.zeros((self.unknowns // 2, 2, 2 * self._dense_blocks))
        np.add.at(on_periodic[:, :, 1 : 1 + count], self.ranks, tests.transpose(1, 2, 0))
        on_state = np.einsum("cni,kni->ck", tests, self.ansatz - self._jump)
        jumps = np.ascontiguousarray(self._jump[:, self._slaves].transpose(1, 2, 0))
        arrays = self.ranks, np.flatnonzero(self._slaves), jumps, on_periodic.reshape(self.unknowns, -1), on_state
        return Coupling._make(np.ascontiguousarray(array) for array in arrays)

    def displacements(self, states: Array, periodic: Array) -> Array:
        """Nodal displacements (m, nodes, 2) from states (m, k) and periodic parts (m, unknowns), up to a
        translation."""
        return periodic.reshape(len(states), -1, 2)[:, self.ranks] + np.tensordot(states, self._jump, 1)

    def periodic_part(self, displacements_at_masters: Array) -> Array:
        """The unknowns (m, unknowns) from displacements (m, classes, 2) at `cell.masters`."""
        return displacements_at_masters[:, self.cell.identity[self.masters]].reshape(-1, self.unknowns)

    def flops(self) -> float:
        """Floating-point operations in one Newton iteration of one RVE: elements, elimination and one substitution."""
        p, (nodes, points, _) = self.fronts.pivots, self.elements.sizes.T
        r = np.diff(self.fronts.starts) - p
        products, blocks = (p**3 - p) / 6 + p * (p - 1) * r / 2 + p * r * (r + 1) / 2, p * (p - 1) / 2 + p * r
        return float(
            (16 * products + 20 * blocks).sum() + (points * (130 + 40 * nodes + 8 * nodes * (nodes + 1))).sum()
        )
