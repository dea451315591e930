"""How large a part and its elements are, counted in holes."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.lines import first_hit, left_of
from morphfe.fullorder.fem.building import signed_areas
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.online.structure.part import Structure
from morphfe.online.theories.edges.finding import among, lead_on, perforated_mesh

_FACING = -0.7  # the cosine between the normals of two edges, below which they lie opposite each other
_MOST_RAYS = 500


def element_areas(mesh: Mesh) -> Array:
    return np.concatenate([signed_areas(mesh.nodes, block) for block in mesh.blocks])


def _outline_edges(structure: Structure) -> Array:
    edges = perforated_mesh(structure).boundary_edges()
    return edges[~lead_on(structure, edges)]


def narrowest_width(structure: Structure) -> float:
    """The shortest way, in l, from an edge straight across the holes to an edge that faces it.

    If no two edges face each other, it is the square root of the area; in an endless bulk it is infinite.
    """
    segments = structure.mesh.nodes[_outline_edges(structure)[:, :2]]
    if not len(segments):
        return np.inf
    chords = segments[:, 1] - segments[:, 0]
    normals = left_of(chords) / np.linalg.norm(chords, axis=1, keepdims=True)
    width = np.inf
    for edge in range(0, len(segments), 1 + len(segments) // _MOST_RAYS):
        hit = first_hit(segments, segments[edge].mean(axis=0), normals[edge])
        if hit and normals[hit[0]] @ normals[edge] < _FACING:
            width = min(width, hit[1])
    return width if np.isfinite(width) else float(np.sqrt(element_areas(structure.mesh).sum()))


def deepest_edge_element(structure: Structure) -> float:
    """How far, in l, an element reaches into the lattice from its outline at most. Linear ones count twice."""
    mesh = perforated_mesh(structure)
    edges = mesh.edges()
    on_outline = among(mesh, edges, _outline_edges(structure))
    owners = mesh.edge_owners()[on_outline]
    lengths = np.linalg.norm(mesh.nodes[edges[on_outline, 1]] - mesh.nodes[edges[on_outline, 0]], axis=1)
    corners = np.bincount(mesh.edge_owners())[owners]
    depths = element_areas(mesh)[owners] / lengths * np.where(corners == 3, 2, 1)
    return float(depths.max(initial=0)) * (1 if mesh.blocks[0].shape.quadratic else 2)
