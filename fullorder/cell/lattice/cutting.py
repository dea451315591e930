"""Cutting a patch along a side or an arc, so that each of its elements lies wholly to the left or to the right."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.contours import Arc, Line
from morphfe.fullorder.cell.lattice.dividing import divided
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.cell.lattice.patch import Patch
from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.fem.edge_rule import edge_functions
from morphfe.fullorder.fem.integration import jacobians
from morphfe.fullorder.fem.mesh import Block, Mesh, place
from morphfe.fullorder.fem.quadrature import gauss_rule

_SNAPPED_SHARE = 0.03  # of the cell's shortest edge: a nearer node moves onto the side, and so leaves no sliver
_ROUNDING = 1e-9  # in l: a node this near is on the side already
_MOST_REPAIRS = 8
_LARGEST_BULGE = 0.2  # of its chord, to which an edge is bent along an arc


def _edge_lengths(mesh: Mesh) -> Array:
    edges = mesh.edges()
    return np.linalg.norm(mesh.nodes[edges[:, 1]] - mesh.nodes[edges[:, 0]], axis=1)


def snapping_distance(cell: Cell) -> float:
    """How far a cut may move a node."""
    return _SNAPPED_SHARE * float(_edge_lengths(cell.mesh).min())


def cut(patch: Patch, line: Line) -> Patch:
    """The patch with a line of its mesh along `line`. Only the elements that the line crosses are divided."""
    margin = float(_edge_lengths(patch.cell.mesh).max())
    patch = _without_crossed_slivers(patch, line.bearings(patch.mesh.nodes, margin)[0])
    mesh = patch.mesh
    depth, inward, beside = line.bearings(mesh.nodes, margin)
    edges = mesh.edges()
    patch, snapped = _cut_across(patch, edges[beside[edges].any(axis=1)], depth, inward)
    if isinstance(line, Side):
        return patch
    is_corner = np.isin(np.arange(len(patch.mesh.nodes)), patch.mesh.edges()[:, :2])
    return _bent(patch, line, is_corner & np.pad(snapped, (0, len(is_corner) - len(snapped)), constant_values=True))


def cut_coarse(patch: Patch, side: Side) -> Patch:
    """`cut` for elements of any size. It goes no further than through those that hold the side's ends."""
    patch = _without_crossed_slivers(patch, side.depth(patch.mesh.nodes))
    mesh = patch.mesh
    edges = mesh.edges()
    owners = mesh.edge_owners()
    depth = side.depth(mesh.nodes)
    depths = np.where(np.abs(depth) < snapping_distance(patch.cell), 0, depth)[edges[:, :2]]
    meets = (depths.prod(axis=1) <= 0) & (depths[:, 0] != depths[:, 1])
    along = side.along(mesh.nodes)[edges[meets, :2]]
    met_at = (along * depths[meets, ::-1] @ [1, -1]) / (depths[meets] @ [-1, 1])
    reached = np.intersect1d(owners[meets][met_at > _ROUNDING], owners[meets][met_at < side.length - _ROUNDING])
    return _cut_across(patch, edges[np.isin(owners, reached)], depth, side.inward)[0]


def _cut_across(patch: Patch, edges: Array, depth: Array, inward: Array) -> tuple[Patch, Array]:
    """Where the nodes' `depth` is zero on these `edges`. Also returns which old nodes (nodes,) lie on the cut."""
    mesh = patch.mesh
    snapped = _nodes_to_snap(edges, depth, snapping_distance(patch.cell))
    moves = np.where(snapped & (np.abs(depth) > _ROUNDING), depth, 0)
    patch = replace(patch, mesh=replace(mesh, nodes=mesh.nodes - moves[:, None] * inward))
    depth[snapped] = 0

    crossing = edges[depth[edges[:, 0]] * depth[edges[:, 1]] < 0]
    if len(crossing):
        patch = divided(patch, crossing, lambda edge: _crossed_at(depth[edge]))
    return patch, snapped


def _crossed_at(depths: Array) -> float:
    """Where between 0 and 1 the depth is zero on an edge whose nodes have these `depths`."""
    from scipy.optimize import brentq  # slow to import, and few runs cut an edge

    return brentq(lambda s: edge_functions(s, len(depths)) @ depths, 0, 1, xtol=1e-14)


def _bent(patch: Patch, arc: Arc, on_cut: Array) -> Patch:
    """With the corners `on_cut` (nodes,) exactly on the `arc`, and the edges between them bent along it."""
    mesh = patch.mesh
    edges = mesh.edges()
    edges = edges[on_cut[edges[:, :2]].all(axis=1)]
    chords = np.linalg.norm(mesh.nodes[edges[:, 1]] - mesh.nodes[edges[:, 0]], axis=1)
    nodes = mesh.nodes.copy()
    for chosen, reach in ((np.flatnonzero(on_cut), np.inf), (edges[:, 2:].ravel(), _LARGEST_BULGE * chords)):
        if len(chosen):
            depth, inward, _ = arc.bearings(mesh.nodes[chosen], float(_edge_lengths(patch.cell.mesh).max()))
            is_near = np.abs(depth) < reach
            nodes[chosen[is_near]] -= depth[is_near, None] * inward[is_near]
    return replace(patch, mesh=replace(mesh, nodes=nodes))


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


def _folded(nodes: Array, block: Block, at_nodes: bool) -> Array:
    """Which elements (e,) have a Jacobian that is not positive at all their integration points, or their nodes."""
    shape = block.shape
    points = np.array(shape.nodes, float) if at_nodes else gauss_rule(shape, shape.standard_points)[0]
    return (np.linalg.det(jacobians(nodes, block, points)) <= 0).any(axis=1)


def folded_elements(mesh: Mesh) -> Array:
    """Which (elements,) are inside out at an integration point."""
    return np.concatenate([_folded(mesh.nodes, block, at_nodes=False) for block in mesh.blocks])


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
