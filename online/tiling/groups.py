"""The named groups of a part's own mesh, carried over to the mesh of its holes."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.lines import Side, cross, straight_sides
from morphfe.fullorder.fem.mesh import Mesh


def containing_elements(mesh: Mesh, places: Array) -> Array:
    """The element (p,) that each of `places` (p, 2) lies in, taking the elements' edges as straight."""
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
    return found


def with_groups_of(part: Mesh, mesh: Mesh, part_elements: Array, outline: list[Side], tolerance: float) -> Mesh:
    """`mesh` with the groups of `part`. Its "boundary" is the part's `outline`, without the walls of the holes.

    `part_elements` (elements,) is the part's element that each element of `mesh` lies in.
    """
    node_groups = {name: _nodes(part, mesh, part_elements, name, tolerance) for name in part.node_groups}
    if "boundary" not in {name.casefold() for name in [*part.node_groups, *part.element_groups]}:
        node_groups["boundary"] = _nodes_along(mesh, outline, tolerance)

    edges = mesh.edges()
    edge_groups = {}
    for name, ends in part.edge_groups.items():
        on_lines = _nodes_along(mesh, _sides_of(part, ends), tolerance)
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


def _sides_of(part: Mesh, edges: Array) -> list[Side]:
    return [side for side, _ in straight_sides(part.nodes, edges)] if len(edges) else []


def _nodes_along(mesh: Mesh, sides: list[Side], tolerance: float) -> Array:
    on_any = np.zeros(len(mesh.nodes), bool)
    for side in sides:
        on_any |= side.touches(mesh.nodes, tolerance)
    return np.flatnonzero(on_any)


def _nodes(part: Mesh, mesh: Mesh, part_elements: Array, name: str, tolerance: float) -> Array:
    """The nodes of `mesh` in the surfaces and on the lines that a group's nodes span, and next to its single nodes."""
    member = np.isin(np.arange(len(part.nodes)), part.node_groups[name])
    on_outline = part.boundary_edges()
    surfaces = np.zeros(0, int)
    if name in part.edge_groups:
        edges = part.edges()
        lines = edges[np.isin(part.edge_keys(edges), part.edge_keys(part.edge_groups[name]))]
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
    on_lines = _nodes_along(mesh, _sides_of(part, lines), tolerance)
    return np.unique(np.concatenate([in_surfaces, on_lines, np.array(nearest, int)]))
