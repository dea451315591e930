"""The meshed holes around a place of a stored run: what an RVE shows where the holes are homogenized."""

from dataclasses import dataclass, replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.contact.search import contact_pairs, without_folds
from morphfe.fullorder.contact.walls import walls_of
from morphfe.fullorder.fem.building import element_areas
from morphfe.fullorder.laws.layout import NODAL_U, H
from morphfe.fullorder.laws.material import Materials
from morphfe.online.results.files.fields import step_grid
from morphfe.online.results.files.vtu import OutputGrid
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun
from morphfe.online.tiling.recovery import window_of

_OF_AN_RVE = ("stress", "principal_stress", "principal_stretch", "cauchy_stress", "von_mises")


@dataclass(frozen=True)
class Window:
    """In the user's units."""

    grid: OutputGrid
    mean_stress: Array  # (4,) the first Piola stress over the whole window, holes included

    @classmethod
    def around(cls, run: StoredRun, step: Step, point: Array) -> "Window":
        """The meshed elements within one period about a `point` (2,) in reduced units."""
        size = window_of(run.cell)
        chosen = run.meshed_holes & (np.abs(run.mesh.centres() - point) <= size / 2).all(axis=1)
        nodes = run.mesh.nodes_of(np.flatnonzero(chosen))
        mesh = run.mesh.with_elements(chosen).renumbered(nodes)
        whole = step_grid(run, step, None)
        cell_data = {name: whole.cell_data[name][chosen] for name in _OF_AN_RVE}
        cell_data["stress"] = cell_data["stress"][:, H]
        components = {"stress": ("P11", "P12", "P21", "P22"), "cauchy_stress": whole.components["cauchy_stress"]}
        point_data = {"displacement": whole.point_data["displacement"][nodes]}
        areas = element_areas(mesh)
        extent = np.minimum(np.ptp(mesh.nodes, axis=0), size)  # the part or the zone may end within the window
        grid = replace(whole, mesh=mesh, point_data=point_data, cell_data=cell_data, components=components)
        return cls(grid, areas @ cell_data["stress"] / extent.prod())

    def has_contact(self, cell: Cell) -> bool:
        """Whether the walls of a hole that is whole in the window press on each other."""
        mesh = self.grid.mesh
        holes = Holes(mesh)
        if not holes.loops:
            return False
        walls = walls_of(mesh, holes, Materials.uniform(cell.materials.distinct[0], mesh.element_count))
        moves = self.grid.point_data["displacement"][walls.nodes, NODAL_U] / self.grid.length
        return len(without_folds(contact_pairs(walls, (walls.rest + moves)[None]))) > 0
