"""The named groups of a part's own mesh, carried over to the mesh of its holes."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import cross
from morphfe.fullorder.cell.lattice.contours import Contour, lines_of
from morphfe.fullorder.cell.lattice.cutting import snapping_distance
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.online.structure.part import Part
from morphfe.online.tiling.footprint import Footprint


def containing_elements(mesh: Mesh, places: Array) -> Array:
    """The element (p,) that each of `places` (p, 2) lies in or is near, taking the elements' edges as straight."""
    from scipy.spatial import KDTree

    tree = KDTree(places)
    found = np.zeros(len(places), int)
    deepest = np.full(len(places), -np.inf)
    outlines = [corners for block in mesh.blocks for corners in mesh.nodes[block.cells[:, : block.shape.corners]]]
    for element, corners in enumerate(outlines):
        centre = corners.mean(axis=0)
        near = np.array(tree.query_ball_point(centre, 1.01 * np.linalg.norm(corners - centre, axis=1).max()), int)
        chords = np.roll(corners, -1, axis=0) - corners
        depth = (cross(chords, places[near, None] - corners) / np.linalg.norm(chords, axis=1)).min(axis=1)
        deeper = depth > deepest[near]
        found[near[deeper]] = element
        deepest[near[deeper]] = depth[deeper]
    if (is_far := np.isinf(deepest)).any():
        found[is_far] = KDTree(mesh.centres()).query(places[is_far])[1]
    return found


def with_groups_of(footprint: Footprint, mesh: Mesh, part_elements: Array) -> Mesh:
    """`mesh` with the groups of the part. Its "boundary" is the part's outline, without the walls of the holes.

    `part_elements` (elements,) is the part's element that each element of `mesh` lies in.
    """
    part = footprint.part.mesh
    node_groups = {name: _nodes(footprint, mesh, part_elements, name) for name in part.node_groups}
    if "boundary" not in {name.casefold() for name in [*part.node_groups, *part.element_groups]}:
        node_groups["boundary"] = _nodes_along(footprint, mesh, part.boundary_edges())

    edges = mesh.edges()
    edge_groups = {}
    for name, ends in part.edge_groups.items():
        on_lines = _nodes_along(footprint, mesh, part.edges_between(ends))
        edge_groups[name] = edges[np.isin(edges, on_lines).all(axis=1), :2]

    element_groups = {
        name: np.flatnonzero(np.isin(part_elements, members)) for name, members in part.element_groups.items()
    }
    return replace(
        mesh,
        node_groups=node_groups,
        edge_groups=edge_groups,
        element_groups=element_groups,
        notes=part.notes,
        doubts=part.doubts,
    )


def wall_edges(footprint: Footprint, meshed: Part) -> tuple[Array, Array]:
    """The edges of a part with `meshed` holes that lie on their walls, and those that lie on seams."""
    mesh = meshed.mesh
    edges = mesh.boundary_edges()
    edges = edges[~footprint.whole.touches(mesh.nodes[edges], snapping_distance(footprint.cell)).all(axis=1)]
    seams = meshed.joint.edges if meshed.joint else edges[:0]
    return edges[~mesh.among(edges, seams)], seams


def _nodes_along(footprint: Footprint, mesh: Mesh, edges: Array) -> Array:
    """The nodes of `mesh` that lie on these `edges` of the part's own."""
    contour = Contour.of(lines_of(footprint.cell, footprint.part.mesh.nodes, edges))
    return np.flatnonzero(contour.touches(mesh.nodes, snapping_distance(footprint.cell)))


def _nodes(footprint: Footprint, mesh: Mesh, part_elements: Array, name: str) -> Array:
    """The nodes of `mesh` in the surfaces and on the lines that a group's nodes span, and next to its single nodes."""
    part = footprint.part.mesh
    member = np.isin(np.arange(len(part.nodes)), part.node_groups[name])
    on_outline = part.boundary_edges()
    surfaces = np.zeros(0, int)
    if name in part.edge_groups:
        lines = part.edges_between(part.edge_groups[name])
    elif member.sum() == member[np.unique(on_outline)].sum() and name not in part.element_groups:
        lines = on_outline[member[on_outline].all(axis=1)]
    else:
        surfaces = np.flatnonzero(np.concatenate([member[block.cells].all(axis=1) for block in part.blocks]))
        edges = part.edges()
        lines = edges[member[edges].all(axis=1) & ~np.isin(edges, part.nodes_of(surfaces)).all(axis=1)]

    member[lines] = False
    member[part.nodes_of(surfaces)] = False
    nearest = [np.linalg.norm(mesh.nodes - single, axis=1).argmin() for single in part.nodes[member]]
    in_surfaces = mesh.nodes_of(np.flatnonzero(np.isin(part_elements, surfaces)))
    on_lines = _nodes_along(footprint, mesh, lines)
    return np.unique(np.concatenate([in_surfaces, on_lines, np.array(nearest, int)]))
