"""Re-localization: the RVE at a place of a stored run, and the part's holes rebuilt from the two-scale solution."""

from pathlib import Path

import numpy as np

from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.cell.periodicity import lattice_points
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.first_order import first_order_solver
from morphfe.fullorder.rve.localization import MicroField, deformed_cells, micro_field
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError, InputError
from morphfe.online.results.output import write_vtu
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun

_CANDIDATES = 8  # by each measure, for the largest micro stress
_MOST_DRAWN = 400_000  # elements of all RVEs that are solved for one picture
_PICTURE_TOLERANCE = 2e-3


class Microscope:
    """Solves RVEs of a two-scale run exactly, whatever its method was. A `guide` only makes that faster."""

    def __init__(self, run: StoredRun, guide: Guide | None = None, solver: RveSolver | None = None) -> None:
        if run.method == "resolved":
            raise InputError(f"{run.folder} is a resolved run, which has no RVEs. Its final.vtu shows every hole.")
        self.run, self.guide = run, guide
        self.solver = solver or (first_order_solver(run.cell) if run.method == "first-order" else RveSolver(run.cell))

    def deform(self, states: Array, tolerance: float = 1e-8) -> Array:
        """Nodal displacements (m, nodes, 2) at `states` (m, k)."""
        return deformed_cells(self.solver, states, self.run.corotational, self.guide, tolerance)

    def at(self, step: Step, point: Array) -> MicroField:
        """The RVE at `point` (2,), in reduced units."""
        displacement = self.deform(self.run.states_at(step, point[None])[1])[0]
        if np.isnan(displacement).any():
            where = place(point * self.run.cell.units.length)
            raise ConvergenceError(f"The RVE at {where} has no solution. Choose a place further from the boundary.")
        return micro_field(self.run.cell, displacement)

    def most_stressed(self, step: Step) -> tuple[Array, MicroField] | None:
        """Of the integration points that are most compressed, stretched or patterned: the one with the largest
        stress."""
        states = step.arrays["rve_states"]
        gradients = states[:, :4].reshape(-1, 2, 2) + np.eye(2)
        measures = volume_ratio(states), -np.linalg.norm(gradients, 2, axis=(1, 2)), -np.abs(states[:, 4:]).sum(axis=1)
        rows = np.unique([np.argsort(measure)[:_CANDIDATES] for measure in measures])
        found = [
            (row, micro_field(self.run.cell, u))
            for row, u in zip(rows, self.deform(states[rows]))
            if np.isfinite(u).all()
        ]
        if not found:
            return None
        row, field = max(found, key=lambda pair: pair[1].principal.max())
        return step.arrays["places"][row], field

    def holes(self, step: Step) -> list[Array]:
        """Deformed outlines (corners, 2) of the holes inside the part; none if there are too many to draw."""
        cell, mesh = self.run.cell, self.run.macro
        holes, count = Holes(cell.mesh, cell.identity), np.ptp(mesh.nodes, axis=0).prod() / cell.area
        if not holes.loops or count * cell.mesh.element_count > _MOST_DRAWN:
            return []
        centres = lattice_points(cell.periods, mesh.bounds[0] - cell.mesh.bounds[0], mesh.bounds)
        centres = centres[interpolation(mesh, centres)[1] < 1e-6]
        if not len(centres):
            return []
        shifts, states = self.run.states_at(step, centres)
        deformed = holes.outlines(
            (centres + shifts)[:, None] + cell.mesh.nodes + self.deform(states, _PICTURE_TOLERANCE)
        )
        places = [centres + outline[0].mean(axis=0) for outline in holes.outlines(cell.mesh.nodes[None])]
        return [
            polygon
            for polygons, where in zip(deformed, places)
            for polygon in polygons[(interpolation(mesh, where)[1] < 0) & np.isfinite(polygons).all(axis=(1, 2))]
        ]


def write_micro_field(path: Path, field: MicroField) -> None:
    """The RVE as VTU, in the user's units: element means of P, and each element's largest principal Cauchy stress."""
    cell, units = field.cell, field.cell.units
    largest = np.concatenate([part.max(axis=1) for part in cell.assembler.by_element(field.principal)])
    cell_data = {"stress": field.by_element(field.piola) * units.stress, "principal_stress": largest * units.stress}
    write_vtu(path, cell.mesh, units.length, {"displacement": field.displacement * units.length}, cell_data)
