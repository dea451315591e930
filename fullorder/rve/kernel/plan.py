"""The one symbolic analysis that all RVEs of a cell share. `tables.py` describes the matrix and the results."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.fronts import (
    Front,
    Tree,
    elimination_tree,
    flatten,
    minimum_degree,
    nested_dissection,
    workspace_offsets,
)
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import DERIVATIVES
from morphfe.fullorder.laws.layout import H_SIZE, HOLE_PRESSURE, Layout
from morphfe.fullorder.laws.solid import address_of
from morphfe.fullorder.rve.kernel.blocks import BLOCK_SIZE, triangle_size
from morphfe.fullorder.rve.kernel.family import jumps_of, members_of
from morphfe.fullorder.rve.kernel.tables import (
    BEFORE_ALL,
    FIRST_MULTIPLIER,
    NO_JUMP,
    NO_PRESSURE,
    Coupling,
    ElementTable,
    FamilyTable,
    FrontTable,
)

_DISSECTION_SEEDS = 6  # METIS is random, and trying it is cheap beside the many factorizations that follow
_SEEDS_WITH_LINKS = 1  # such an analysis is soon replaced by the next
_NO_LINKS = np.zeros((0, 2), int)

# The processor's cycles, for choosing and merging fronts.
_CYCLES_OF_PRODUCT = 8  # of two blocks: its multiply-adds
_CYCLES_OF_BLOCK = 16  # clearing it, and passing it to the parent
_CYCLES_OF_FRONT = 100  # setting up its loops

# Floating-point operations, for `Plan.flops`.
_FLOPS_OF_PRODUCT = 16
_FLOPS_OF_FACTOR_BLOCK = 20  # scaling it by its pivot, and its part in the substitution
_FLOPS_OF_POINT = 130  # the paper's law
_FLOPS_OF_NODE = 40  # at one point: its part of H, its force and its stress rates
_FLOPS_OF_NODE_PAIR = 16  # at one point: their block of the stiffness


def _cycles(pivots: int, rest: int) -> float:
    """The cost of a front that eliminates `pivots` nodes and has `rest` further rows of blocks."""
    products = pivots**3 / 6 + pivots**2 * rest / 2 + pivots * rest * (rest + 1) / 2
    blocks = (pivots + rest) * (pivots + rest + 1) / 2
    return _CYCLES_OF_PRODUCT * products + _CYCLES_OF_BLOCK * blocks + _CYCLES_OF_FRONT


def _total_cycles(fronts: list[Front]) -> float:
    return sum(_cycles(len(front.pivots), len(front.rest)) for front in fronts)


def _blocks_for(rows: int) -> int:
    return (rows + 1) // 2


class _Geometry(NamedTuple):
    """The mesh's elements in their own order. See `ElementTable` for the fields."""

    node_counts: Array
    point_counts: Array
    nodes: Array
    gradients: Array
    weights: Array


def _padded_geometry(cell: Cell, ranks: Array) -> _Geometry:
    """All blocks of the mesh in one set of arrays, with each element's nodes sorted by their `ranks` (nodes,)."""
    count = cell.mesh.element_count
    most_points = max(part.weights.shape[1] for part in cell.points)
    most_nodes = max(part.block.cells.shape[1] for part in cell.points)
    geometry = _Geometry(
        node_counts=np.zeros(count, int),
        point_counts=np.zeros(count, int),
        nodes=np.zeros((count, most_nodes), int),
        gradients=np.zeros((count, most_points, most_nodes, 2)),
        weights=np.zeros((count, most_points)),
    )
    for part, rows in zip(cell.points, cell.mesh.by_block(np.arange(count))):
        _, point_count, _, node_count = part.basis.shape
        by_rank = np.argsort(ranks[part.block.cells], axis=1)
        nodes = np.take_along_axis(part.block.cells, by_rank, axis=1)
        gradients = np.take_along_axis(part.basis[:, :, 1:], by_rank[:, None, None], axis=3)
        geometry.node_counts[rows] = node_count
        geometry.point_counts[rows] = point_count
        geometry.nodes[rows] = nodes[:, :1]  # the padding repeats the first node, with a gradient of zero
        geometry.nodes[rows, :node_count] = nodes
        geometry.gradients[rows, :point_count, :node_count] = gradients.swapaxes(2, 3)
        geometry.weights[rows, :point_count] = part.weights / cell.area
    return geometry


class Plan:
    """The analysis of `cell` for the states of a `layout`, which has some or all of the entries of the cell's.

    The fluctuation w is orthogonal to the ansatz of each entry after H: to phi and to phi X. A plan for `uniform`
    patterns leaves out phi X. `links` (p, 2) are further pairs of nodes that the matrix has room for, each in both
    orders. Contact needs them.
    """

    def __init__(self, cell: Cell, layout: Layout, links: Array = _NO_LINKS, uniform: bool = False) -> None:
        self.cell = cell
        self.layout = layout
        self.links = links
        self.uniform = uniform
        self.ansatz = cell.ansatz[cell.layout.entries_of(layout)]  # (k, nodes, 2)
        self._members = members_of(cell, layout, uniform)
        self.constraint_count = self._members.on_state.shape[1]
        self._multiplier_blocks = _blocks_for(FIRST_MULTIPLIER + self.constraint_count)
        self._state_blocks = _blocks_for(self.layout.size)

        self._pressure_entry = layout.names.index(HOLE_PRESSURE) if HOLE_PRESSURE in layout.names else NO_PRESSURE
        self._pressure_block = self._multiplier_blocks + max(self._pressure_entry, 0) // 2  # in the border
        self.jump = jumps_of(cell, layout)  # (k, nodes, 2)
        self._is_image = cell.masters[cell.identity] != np.arange(len(cell.identity))

        tree = self._cheapest_tree()
        self.tree = tree
        self.ranks = np.argsort(tree.order)[cell.identity]  # (nodes,) the place of each in the elimination
        self.masters = cell.masters[tree.order]  # the node of each rank
        self.unknowns = 2 * len(tree.order)

        self.elements, front_of_element, sources = self._elements(tree)
        self.fronts = self._fronts(tree, front_of_element)
        self._on_periodic = self._members.on_masters[:, :, tree.order].transpose(0, 2, 3, 1)  # (s, masters, 2, c)
        self.coupling = self._coupling()
        self.family = self._family(sources) if layout.geometry_names else None

    def __reduce__(self) -> tuple:
        """Another process repeats the analysis, because the addresses of the laws hold only in this one."""
        return Plan, (replace(self.cell), self.layout, self.links, self.uniform)

    def _cheapest_tree(self) -> Tree:
        """The order of elimination, on the graph in which the periodic images of a node are one."""
        identity = self.cell.identity
        count = len(self.cell.masters)
        pairs = self.cell.assembler.graph.tocoo()
        rows, columns = identity[np.vstack([np.column_stack([pairs.row, pairs.col]), self.links])].T
        graph = csr_array((np.ones(len(rows)), (rows, columns)), (count, count))

        # Every node is coupled to the multipliers and the pressure. Only those that share an element with an image are
        # coupled to the rest of q, and linked ones, which may touch across a side of the cell.
        common_rows = set(range(count, count + self._multiplier_blocks))
        if self._pressure_entry != NO_PRESSURE:
            common_rows.add(count + self._pressure_block)
        all_rows = set(range(count, count + self._multiplier_blocks + self._state_blocks))
        beside_images = identity[np.append(pairs.row[self._is_image[pairs.col]], self.links)]
        border = [all_rows if is_beside else common_rows for is_beside in np.isin(np.arange(count), beside_images)]

        seeds = _SEEDS_WITH_LINKS if len(self.links) else _DISSECTION_SEEDS
        orders = [minimum_degree(graph), *(nested_dissection(graph, seed) for seed in range(seeds))]
        candidates = [elimination_tree(graph, order, _cycles, border) for order in orders if order is not None]
        return flatten(min(candidates, key=_total_cycles), len(all_rows))

    def _jump_gradients(self, nodes: Array, gradients: Array) -> Array:
        """dH/dq (e, points, padded k, 4) in the elements with these `nodes` and `gradients`."""
        element_count, point_count, *_ = gradients.shape
        dh_dq = np.einsum("keai,egaj->egkij", self.jump[:, nodes], gradients)
        padded = np.zeros((element_count, point_count, 2 * self._state_blocks, H_SIZE))
        padded[:, :, : self.layout.size] = dh_dq.reshape(element_count, point_count, self.layout.size, H_SIZE)
        return padded

    def _elements(self, tree: Tree) -> tuple[ElementTable, Array, Array]:
        """The elements; the front (e,) that assembles each, which first eliminates a node of it; and their numbers."""
        geometry = _padded_geometry(self.cell, self.ranks)
        materials = self.cell.materials
        laws = np.array([address_of(material) for material in materials.distinct], np.intp)
        front_of_element = tree.front_of(self.ranks[geometry.nodes[:, 0]])
        places = tree.position(front_of_element[:, None], self.ranks[geometry.nodes])
        has_jump = self._is_image[geometry.nodes].any(axis=1)
        jump_rows = np.where(has_jump, np.cumsum(has_jump) - 1, NO_JUMP)
        order = np.argsort(front_of_element, kind="stable")
        elements = ElementTable(
            node_counts=geometry.node_counts[order],
            point_counts=geometry.point_counts[order],
            nodes=geometry.nodes[order],
            places=places[order],
            gradients=geometry.gradients[order],
            weights=geometry.weights[order],
            laws=laws[materials.index[order]],
            constants=materials.constants()[order],
            jump_rows=jump_rows[order],
            jump_gradients=self._jump_gradients(geometry.nodes[has_jump], geometry.gradients[has_jump]),
            pressure_entry=self._pressure_entry,
        )
        return elements, front_of_element[order], order

    def _fronts(self, tree: Tree, front_of_element: Array) -> FrontTable:
        count = len(tree.pivots)
        row_counts = np.diff(tree.starts)
        offsets, born, shared_space = workspace_offsets(tree, triangle_size(row_counts))
        # Every element on the sides adds to the root's rows of q, so the root lives throughout, in a place of its own.
        offsets[-1] = shared_space
        born[-1] = BEFORE_ALL
        panel_sizes = BLOCK_SIZE * row_counts * tree.pivots
        first_border_rank = np.array(len(tree.order))
        return FrontTable(
            pivots=tree.pivots,
            parents=tree.parents,
            starts=tree.starts,
            rows=tree.rows,
            in_parent=tree.in_parent,
            offsets=offsets,
            born=born,
            panels=np.concatenate([[0], np.cumsum(panel_sizes)]),
            first_elements=np.searchsorted(front_of_element, np.arange(count + 1)),
            borders=tree.position(np.arange(count), first_border_rank),
            pressure_rows=tree.position(np.arange(count), first_border_rank + self._pressure_block),
        )

    def constraints_at(self, offsets: Array) -> tuple[Array, Array]:
        """A^T (m, unknowns, c) and B (m, c, k) for the geometry (m, p). A uniform cell has one of each."""
        interpolant = self._members.interpolant
        on_periodic = self._on_periodic.reshape(len(self._on_periodic), self.unknowns, self.constraint_count)
        return interpolant(on_periodic, offsets), interpolant(self._members.on_state, offsets)

    def _with_residual(self, on_periodic: Array) -> Array:
        """A^T (m, unknowns, c) with the further columns that it has in `Coupling`."""
        padding = 2 * self._multiplier_blocks - FIRST_MULTIPLIER - self.constraint_count
        return np.pad(on_periodic, ((0, 0), (0, 0), (FIRST_MULTIPLIER, padding)))

    def _coupling(self) -> Coupling:
        on_periodic, on_state = self.constraints_at(np.zeros((1, len(self.layout.geometry_names))))
        return Coupling(
            ranks=self.ranks,
            jump_nodes=np.flatnonzero(self._is_image),
            jumps=np.ascontiguousarray(self.jump[:, self._is_image].transpose(1, 2, 0)),
            on_periodic=np.ascontiguousarray(self._with_residual(on_periodic)[0]),
            on_state=np.ascontiguousarray(on_state[0]),
        )

    def _family(self, sources: Array) -> FamilyTable:
        """`sources` (e,) are the numbers in the mesh of the table's elements."""
        interpolant = self._members.interpolant
        on_periodic, on_state = self.constraints_at(interpolant.points)

        def polynomials(values: Array) -> Array:
            return np.ascontiguousarray((interpolant.to_coefficients @ values.reshape(len(values), -1)).T)

        (block,) = self.cell.mesh.blocks
        parent_points, rule = gauss_rule(block.shape, block.shape.standard_points)
        in_element = (self.elements.nodes[:, :, None] == block.cells[sources, None]).argmax(axis=2)
        slopes = block.shape.functions(parent_points)[:, DERIVATIVES][:, :, in_element]
        jumps = np.pad(self.jump, ((0, 2 * self._state_blocks - self.layout.size), (0, 0), (0, 0)))
        touched = np.flatnonzero(self.elements.jump_rows != NO_JUMP)
        touched = touched[np.argsort(self.elements.jump_rows[touched])]
        return FamilyTable(
            scales=interpolant.scales,
            exponents=interpolant.exponents,
            positions=polynomials(self._members.nodes),
            on_periodic=polynomials(self._with_residual(on_periodic)),
            on_state=polynomials(on_state),
            slopes=np.ascontiguousarray(slopes.transpose(2, 0, 3, 1)),
            rule=rule / self.cell.area,
            jumps=np.ascontiguousarray(jumps[:, self.elements.nodes[touched]].swapaxes(0, 1)),
        )

    def displacements(self, states: Array, periodic: Array) -> Array:
        """Nodal displacements (m, nodes, 2), up to a translation, from states (m, k) and unknowns (m, unknowns)."""
        at_nodes = periodic.reshape(len(states), len(self.masters), 2)[:, self.ranks]
        return at_nodes + np.tensordot(states, self.jump, 1)

    def periodic_part(self, displacements_at_masters: Array) -> Array:
        """The unknowns (m, unknowns) from displacements (m, masters, 2) at `cell.masters`."""
        return displacements_at_masters[:, self.cell.identity[self.masters]].reshape(-1, self.unknowns)

    def flops(self) -> float:
        """Floating-point operations in one Newton iteration of one RVE: elements, elimination and one substitution."""
        pivots = self.fronts.pivots
        rest = np.diff(self.fronts.starts) - pivots
        products = (pivots**3 - pivots) / 6 + pivots * (pivots - 1) * rest / 2 + pivots * rest * (rest + 1) / 2
        factor_blocks = pivots * (pivots - 1) / 2 + pivots * rest
        of_fronts = _FLOPS_OF_PRODUCT * products + _FLOPS_OF_FACTOR_BLOCK * factor_blocks

        nodes = self.elements.node_counts
        of_point = _FLOPS_OF_POINT + _FLOPS_OF_NODE * nodes + _FLOPS_OF_NODE_PAIR * nodes * (nodes + 1) / 2
        return float(of_fronts.sum() + (self.elements.point_counts * of_point).sum())
