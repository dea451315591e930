"""Cutting a patch along a straight side, so that each of its elements lies wholly to the left or to the right."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.cell.lattice.patch import Patch
from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.fem.integration import jacobians
from morphfe.fullorder.fem.mesh import Block, Mesh, place
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import T3, T6

_SNAPPED_SHARE = 0.03  # of the cell's shortest edge: a nearer node moves onto the side, and so leaves no sliver
_ROUNDING = 1e-9  # in l: a node this near is on the side already
_MOST_REPAIRS = 8


def _edge_lengths(mesh: Mesh) -> Array:
    edges = mesh.edges()
    return np.linalg.norm(mesh.nodes[edges[:, 1]] - mesh.nodes[edges[:, 0]], axis=1)


def snapping_distance(cell: Cell) -> float:
    """How far a cut may move a node."""
    return _SNAPPED_SHARE * float(_edge_lengths(cell.mesh).min())


def cut(patch: Patch, side: Side) -> Patch:
    """The patch with a line of its mesh along `side`. Only the elements that the side crosses are divided."""
    patch = _without_crossed_slivers(patch, side.depth(patch.mesh.nodes))
    mesh = patch.mesh
    margin = _edge_lengths(patch.cell.mesh).max()
    along = side.along(mesh.nodes)
    beside = (along > -margin) & (along < side.length + margin)
    edges = mesh.edges()
    edges = edges[beside[edges].any(axis=1)]

    depth = side.depth(mesh.nodes)
    snapped = _nodes_to_snap(edges, depth, snapping_distance(patch.cell))
    moves = np.where(snapped & (np.abs(depth) > _ROUNDING), depth, 0)
    patch = replace(patch, mesh=replace(mesh, nodes=mesh.nodes - np.outer(moves, side.inward)))
    depth[snapped] = 0

    crossing = edges[depth[edges[:, 0]] * depth[edges[:, 1]] < 0]
    if not len(crossing):
        return patch
    return _Divider(patch, depth, crossing).divided()


def _nodes_to_snap(edges: Array, depth: Array, distance: float) -> Array:
    """Which nodes (nodes,) go onto the side: corners next to it, and middles of curved edges that bulge across it."""
    snapped = np.zeros(len(depth), bool)
    ends = edges[:, :2]
    snapped[ends] = np.abs(depth[ends]) < distance
    if edges.shape[1] == 3:
        at_ends = np.where(snapped[ends], 0, depth[ends])
        middles = edges[:, 2]
        uncut = at_ends.prod(axis=1) >= 0
        snapped[middles[uncut & (at_ends.sum(axis=1) * depth[middles] <= 0)]] = True
    return snapped


def _edge_functions(s: float, count: int) -> Array:
    """The shape functions (count,) of an edge's start, end and perhaps middle, at s in [0, 1]."""
    if count == 2:
        return np.array([1 - s, s])
    return np.array([(1 - s) * (1 - 2 * s), s * (2 * s - 1), 4 * s * (1 - s)])


def _key(start: int, end: int) -> tuple[int, int]:
    """The name of an edge, whichever way it runs."""
    return min(start, end), max(start, end)


class _Divider:
    """Puts a node where the side crosses each of the edges `crossing`, and divides their elements into triangles."""

    def __init__(self, patch: Patch, depth: Array, crossing: Array) -> None:
        self.patch = patch
        self.depth = depth
        self.quadratic = crossing.shape[1] == 3
        self.first_new = len(patch.mesh.nodes)
        # A row of values holds a node's place and its modes, which are interpolated alike.
        self.old_values = np.concatenate([patch.mesh.nodes[:, None], patch.modes], axis=1)
        self.new_values: list[Array] = []
        self.crossings: dict[tuple[int, int], int] = {}
        self.middles: dict[tuple[int, int], int] = {}
        for edge in crossing.tolist():
            if _key(*edge[:2]) not in self.crossings:
                self._split(edge)

    def _values(self, node: int) -> Array:
        return self.old_values[node] if node < self.first_new else self.new_values[node - self.first_new]

    def _add_node(self, values: Array) -> int:
        self.new_values.append(values)
        return self.first_new + len(self.new_values) - 1

    def _split(self, edge: list[int]) -> None:
        """Both halves keep to the edge's curve."""
        from scipy.optimize import brentq  # slow to import, and few runs cut an edge

        def node_at(s: float) -> int:
            return self._add_node(np.tensordot(_edge_functions(s, len(edge)), self.old_values[edge], 1))

        start, end = edge[:2]
        crossed_at = brentq(lambda s: _edge_functions(s, len(edge)) @ self.depth[edge], 0, 1, xtol=1e-14)
        crossing = node_at(crossed_at)
        self.crossings[_key(start, end)] = crossing
        if self.quadratic:
            self.middles[_key(start, crossing)] = node_at(crossed_at / 2)
            self.middles[_key(crossing, end)] = node_at((crossed_at + 1) / 2)

    def _middle(self, start: int, end: int) -> int:
        """New edges inside an element are straight."""
        if _key(start, end) not in self.middles:
            self.middles[_key(start, end)] = self._add_node((self._values(start) + self._values(end)) / 2)
        return self.middles[_key(start, end)]

    def _triangles(self, edges: list[list[int]]) -> list[list[int]]:
        """Those that replace the element with `edges`: a fan around a new node, on each side of the cut."""
        outline = []
        for start, end, *middle in edges:
            outline.append(start)
            if _key(start, end) in self.crossings:
                outline.append(self.crossings[_key(start, end)])
            elif middle:
                self.middles[_key(start, end)] = middle[0]
        # In a convex element the fan has the cut among its edges, whichever new node it starts from.
        hub = next(index for index, node in enumerate(outline) if node >= self.first_new)
        outline = outline[hub:] + outline[:hub]
        triangles = [[outline[0], *pair] for pair in pairwise(outline[1:])]
        if not self.quadratic:
            return triangles
        return [[a, b, c, self._middle(a, b), self._middle(b, c), self._middle(c, a)] for a, b, c in triangles]

    def divided(self) -> Patch:
        mesh = self.patch.mesh
        base = [self.first_new, 1]
        crossed_keys = np.array(list(self.crossings)) @ base
        triangles = []
        sources = []
        kept = []
        for block, block_sources in zip(mesh.blocks, mesh.by_block(self.patch.source)):
            edges = block.cells[:, block.shape.edges]
            crossed = np.isin(np.sort(edges[..., :2]) @ base, crossed_keys).any(axis=1)
            kept.append(~crossed)
            for element_edges, source in zip(edges[crossed].tolist(), block_sources[crossed]):
                pieces = self._triangles(element_edges)
                triangles += pieces
                sources += [source] * len(pieces)

        keep = np.concatenate(kept)
        rest = replace(self.patch, mesh=mesh.with_elements(keep), source=self.patch.source[keep])
        values = np.array(self.new_values)
        shape = T6 if self.quadratic else T3
        return rest.with_added(values[:, 0], values[:, 1:], shape, np.array(triangles), np.array(sources))


def _folded(nodes: Array, block: Block, at_nodes: bool) -> Array:
    """Which elements (e,) have a Jacobian that is not positive at all their integration points, or their nodes."""
    shape = block.shape
    points = np.array(shape.nodes, float) if at_nodes else gauss_rule(shape, shape.standard_points)[0]
    return (np.linalg.det(jacobians(nodes, block, points)) <= 0).any(axis=1)


def _straightened(mesh: Mesh, at_nodes: bool) -> tuple[Array, Array]:
    """The nodes with straight edges on those elements that fold over, and the edges of those that still do."""
    nodes = mesh.nodes.copy()
    for _ in range(_MOST_REPAIRS):
        folded = [block.cells[_folded(nodes, block, at_nodes)][:, block.shape.edges] for block in mesh.blocks]
        edges = np.concatenate([each.reshape(-1, each.shape[-1]) for each in folded])
        if not len(edges) or edges.shape[1] == 2:
            break
        nodes[edges[:, 2]] = nodes[edges[:, :2]].mean(axis=1)
    return nodes, edges


def _without_crossed_slivers(patch: Patch, depth: Array) -> Patch:
    """An earlier cut may have left a sliver whose curved edge crosses another. Its pieces would be inside out."""
    mesh = patch.mesh
    depths = [depth[block.cells] for block in mesh.blocks]
    is_crossed = np.concatenate([(each.min(axis=1) < 0) & (each.max(axis=1) > 0) for each in depths])
    if not is_crossed.any():
        return patch
    nodes, _ = _straightened(mesh.with_elements(is_crossed), at_nodes=True)
    return replace(patch, mesh=replace(mesh, nodes=nodes))


def _without_collapsed(patch: Patch) -> Patch:
    """Two cuts may move two nodes onto their corner. A triangle between those goes, and its two other edges join."""
    mesh = patch.mesh
    is_collapsed = _edge_lengths(mesh) < _ROUNDING
    if not is_collapsed.any():
        return patch
    edges = mesh.edges()
    owners = mesh.edge_owners()
    same = [edges[is_collapsed][:, [0, column]] for column in range(1, edges.shape[1])]
    if edges.shape[1] == 3:
        same += [edges[(owners == owner) & ~is_collapsed][None, :2, 2] for owner in owners[is_collapsed]]
    labels = clusters(np.concatenate(same), len(mesh.nodes))
    first_of_label = np.unique(labels, return_index=True)[1]
    blocks = tuple(Block(block.shape, first_of_label[labels[block.cells]]) for block in mesh.blocks)
    merged = replace(patch, mesh=replace(mesh, blocks=blocks))
    return merged.with_elements(~np.isin(np.arange(mesh.element_count), owners[is_collapsed]))


def without_folds(patch: Patch) -> Patch:
    """The patch with straight edges on those slivers of a cut that a curved edge would fold over."""
    patch = _without_collapsed(patch)
    nodes, folded_edges = _straightened(patch.mesh, at_nodes=False)
    if len(folded_edges):
        where = place(nodes[folded_edges[0, 0]] * patch.cell.units.length)
        raise InputError(
            f"The cell's mesh cannot be cut near {where}: an element would fold over. Move structure.lattice_origin a "
            "little, or refine the cell."
        )
    return replace(patch, mesh=replace(patch.mesh, nodes=nodes))
