"""Which edges of a structure are free and which are clamped, and how each lies in the lattice."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.lines import Side, cell_centre, straight_sides
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.material import Material
from morphfe.fullorder.rve.constants import Cut
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.loads.edges import total_length
from morphfe.online.structure.part import Structure

_SHORTEST_SIDE = 0.85  # in l: a side that is shorter than a row of holes is a facet of a curve


@dataclass(frozen=True)
class LatticeEdge:
    """A straight piece of the outline that follows a lattice line."""

    side: Side
    cut: Cut
    mesh_edges: Array  # as in `Mesh.edges`
    holds_amplitudes: bool
    backing: Material | None  # of the solid region that it borders, if any


@dataclass(frozen=True)
class Outline:
    """The edges of the perforated region, by what holds them. Periodic sides and rollers are in no list."""

    free: list[LatticeEdge]
    clamped: list[LatticeEdge]
    misfits: Array  # the mesh's edges that are free or clamped, but curved or oblique
    misfit_length: float

    @property
    def misfit_share(self) -> float:
        """Of the length of all free and clamped edges."""
        length = self.misfit_length + sum(edge.side.length for edge in self.free + self.clamped)
        return self.misfit_length / length if length else 0.0


def perforated_mesh(structure: Structure) -> Mesh:
    """The elements that have holes, on the nodes of the whole mesh."""
    return structure.mesh.with_elements(~structure.part.is_solid)


def on_periodic_sides(structure: Structure, edges: Array) -> Array:
    """Which of the mesh's `edges` (e,) lie on a periodic side."""
    found = np.zeros(len(edges), bool)
    for attachment in structure.attachments:
        if attachment.role == "periodic":
            found |= np.isin(edges, attachment.nodes).all(axis=1)
    return found


def find_outline(structure: Structure, cell: Cell) -> Outline:
    """An edge is free if no displacement is prescribed along it, loaded or not. A solid region acts as a clamp."""
    mesh = structure.mesh
    edges = perforated_mesh(structure).boundary_edges()
    edges = edges[~on_periodic_sides(structure, edges)]
    held = structure.constraints.fixed[edges].min(axis=1)
    borders_solid = ~np.isin(mesh.edge_keys(edges), mesh.edge_keys(mesh.boundary_edges()))
    is_clamped = held[:, layout.NODAL_U].all(axis=1) | borders_solid
    is_free = ~held[:, layout.NODAL_U].any(axis=1) & ~borders_solid

    centre = cell_centre(cell, structure.part.lattice_origin, mesh.bounds[0])
    free = _lattice_edges(structure, cell, centre, edges[is_free])
    clamped = _lattice_edges(structure, cell, centre, edges[is_clamped & ~borders_solid])
    for region in structure.part.regions:
        of_region = mesh.with_elements(np.isin(np.arange(mesh.element_count), region.elements)).boundary_edges()
        border = edges[np.isin(mesh.edge_keys(edges), mesh.edge_keys(of_region))]
        clamped += _lattice_edges(structure, cell, centre, border, region.material)
    fitting = np.concatenate([edges[:0], *(edge.mesh_edges for edge in free + clamped)])
    fits = np.isin(mesh.edge_keys(edges), mesh.edge_keys(fitting))
    misfits = edges[(is_free | is_clamped) & ~fits]
    return Outline(free, clamped, misfits, total_length(mesh.nodes, misfits))


def _lattice_edges(
    structure: Structure, cell: Cell, centre: Array, edges: Array, backing: Material | None = None
) -> list[LatticeEdge]:
    if not len(edges):
        return []
    found = []
    for side, members in straight_sides(structure.mesh.nodes, edges):
        cut = Cut.along(cell, side, centre)
        if cut is not None and side.length >= _SHORTEST_SIDE:
            holds_amplitudes = bool(structure.constraints.fixed[members][..., layout.NODAL_V].all())
            found.append(LatticeEdge(side, cut, members, holds_amplitudes, backing))
    return found
