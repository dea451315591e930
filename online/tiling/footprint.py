"""Where a part lies in its lattice: its outline, the borders of its solid regions, and the places of its cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.contours import Contour, Line, lines_of
from morphfe.fullorder.cell.lattice.lines import cell_centre
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.fem.building import element_areas
from morphfe.online.structure.part import Part

_SAME_PLACE = 1e-4  # in l


@dataclass(frozen=True, eq=False)
class Footprint:
    """Of a `part` with the user's own mesh. Lengths are in l."""

    cell: Cell
    part: Part

    @cached_property
    def centre(self) -> Array:
        """Of one cell (2,)."""
        return cell_centre(self.cell, self.part.lattice_origin, self.part.mesh.bounds[0])

    def _lines_around(self, elements: Array) -> list[Line]:
        mesh = self.part.mesh.with_elements(elements)
        return lines_of(self.cell, mesh.nodes, mesh.boundary_edges())

    @cached_property
    def outline(self) -> list[Line]:
        return self._lines_around(np.ones(self.part.mesh.element_count, bool))

    @cached_property
    def borders(self) -> list[Line]:
        """The lines around each solid region."""
        numbers = np.arange(self.part.mesh.element_count)
        return [line for region in self.part.regions for line in self._lines_around(np.isin(numbers, region.elements))]

    @cached_property
    def inner_lines(self) -> list[Line]:
        """The named lines inside the part. Supports and loads need nodes on them."""
        mesh = self.part.mesh
        on_outline = mesh.boundary_edges()
        inner = (ends[~mesh.among(ends, on_outline)] for ends in mesh.edge_groups.values())
        return [line for ends in inner for line in lines_of(self.cell, mesh.nodes, mesh.edges_between(ends))]

    @cached_property
    def whole(self) -> Contour:
        return Contour.of(self.outline)

    @cached_property
    def lattice(self) -> Contour:
        """Around the part without its solid regions."""
        return Contour.of(self._lines_around(~self.part.is_solid)) if self.part.regions else self.whole

    @cached_property
    def real_edges(self) -> Contour:
        """The outline without its periodic sides."""
        whole = self.whole
        middles = (whole.starts + whole.ends) / 2
        is_real = np.ones(len(middles), bool)
        for shift in self.part.periodic_shifts:
            is_real &= ~whole.touches(middles + shift, _SAME_PLACE) & ~whole.touches(middles - shift, _SAME_PLACE)
        return Contour(whole.starts[is_real], whole.ends[is_real])

    def encloses_with_images(self, places: Array) -> Array:
        """Which (...) of `places` (..., 2) lie in the part, or in one of its periodic neighbours."""
        shifts = [np.zeros(2), *(sign * shift for shift in self.part.periodic_shifts for sign in (1, -1))]
        return np.any([self.whole.encloses(places + shift) for shift in shifts], axis=0)

    def _offsets_at(self, places: Array) -> Array:
        """Those (p, parameters) of holes at `places` (p, 2). One that a periodic side cuts is the same on both."""
        shifts = np.reshape(self.part.periodic_shifts, (-1, 2))
        if len(shifts):
            periods = np.floor((places - self.part.mesh.bounds[0]) @ np.linalg.pinv(shifts) + _SAME_PLACE)
            is_within = self.whole.encloses(places) & ~self.whole.touches(places, _SAME_PLACE)
            places = places - (periods * ~is_within[:, None]) @ shifts
        return self.part.offsets_at(places)

    def cells_at(self, centres: Array) -> Array:
        """The nodes (c, nodes, 2) of the cells with these `centres` (c, 2), about those."""
        return self.cell.copies(centres, self._offsets_at)

    def walls_at(self, centres: Array) -> list[Array]:
        """For each hole of a cell, its outlines (c, corners, 2) in the part."""
        holes = Holes(self.cell.mesh, self.cell.identity)
        nodes = self.cells_at(centres) if self.part.holes else self.cell.mesh.nodes[None]
        return [centres[:, None] + outline for outline in holes.outlines(nodes)]

    @cached_property
    def lattice_area(self) -> float:
        return float(element_areas(self.part.mesh)[~self.part.is_solid].sum())
