"""Re-localization: the RVE at a place of a stored run, and the part's holes rebuilt from the two-scale solution."""

from pathlib import Path

import numpy as np

from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.cell.periodicity import lattice_points
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.localization import MicroField, deformed_cells, micro_field
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError, InputError
from morphfe.online.results.output import to_meshio, write_mesh
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun

_CANDIDATES = 8  # by each measure, for the largest micro stress
_MOST_DRAWN = 400_000  # elements of all RVEs that are solved for one picture
_STRESS_TOLERANCE = 1e-8  # of an RVE's last Newton step
_PICTURE_TOLERANCE = 2e-3
_ON_THE_EDGE = 1e-6  # in parent coordinates
_NEAR_THE_EDGE = 0.01
_NEAREST_ELEMENTS = 40  # that are tried for a place


class Microscope:
    """Solves RVEs of a two-scale run exactly, whatever its method was. A `guide` only makes that faster."""

    def __init__(self, run: StoredRun, guide: Guide | None = None, solver: RveSolver | None = None) -> None:
        if run.rves is None:
            raise InputError(f"{run.folder or 'This'} is a {run.method} run, which has no RVEs. See its final.vtu.")
        self.run = run
        self.guide = guide
        self.solver = solver or run.rves.solver_for(run.cell)
        self._perforated = run.macro.with_elements(~run.is_solid)

    def deform(self, states: Array, tolerance: float = _STRESS_TOLERANCE) -> Array:
        """Nodal displacements (m, nodes, 2) at `states` (m, k); NaN where an RVE has no solution."""
        return deformed_cells(self.solver, states, self.run.theory.corotational, self.guide, tolerance)

    def at(self, step: Step, point: Array) -> MicroField:
        """The RVE at `point` (2,), in reduced units."""
        length = self.run.units.length
        if _distance_outside(self._perforated, point[None])[0] > _NEAR_THE_EDGE:
            raise InputError(f"{place(point * length)} lies in a solid region, which has no RVE. Choose another place.")
        _, states = self.run.states_at(step, point[None])
        (displacement,) = self.deform(states)
        if np.isnan(displacement).any():
            places = step.arrays["places"]
            nearest = places[np.linalg.norm(places - point, axis=1).argmin()]
            raise ConvergenceError(
                f"The RVE at {place(point * length)} has no solution: the fields there go beyond those that the run "
                f"has solved. The nearest integration point is at {place(nearest * length)}."
            )
        return micro_field(self.run.cell, displacement)

    def most_stressed(self, step: Step) -> tuple[Array, MicroField] | None:
        """The place and the RVE with the largest stress, among the most compressed, stretched and patterned points."""
        states = step.arrays["rve_states"]
        compression = -volume_ratio(states)
        stretch = np.linalg.norm(layout.deformation_gradient(states), 2, axis=(1, 2))
        pattern = np.abs(states[:, layout.MODES]).sum(axis=1)
        rows = np.unique([np.argsort(-measure)[:_CANDIDATES] for measure in (compression, stretch, pattern)])
        solved = [
            (step.arrays["places"][row], micro_field(self.run.cell, displacement))
            for row, displacement in zip(rows, self.deform(states[rows]))
            if np.isfinite(displacement).all()
        ]
        return max(solved, key=lambda pair: pair[1].principal.max(), default=None)

    def holes(self, step: Step) -> list[Array]:
        """Deformed outlines (corners, 2) of the holes inside the part; none if there are too many to draw."""
        cell = self.run.cell
        mesh = self._perforated
        holes = Holes(cell.mesh, cell.identity)
        cell_count = np.ptp(mesh.nodes, axis=0).prod() / cell.area
        if not holes.loops or cell_count * cell.mesh.element_count > _MOST_DRAWN:
            return []
        centres = lattice_points(cell.periods, mesh.bounds[0] - cell.mesh.bounds[0], mesh.bounds)
        centres = centres[_distance_outside(mesh, centres) < _ON_THE_EDGE]
        if not len(centres):
            return []
        shifts, states = self.run.states_at(step, centres)
        positions = (centres + shifts)[:, None] + cell.mesh.nodes + self.deform(states, _PICTURE_TOLERANCE)
        drawn: list[Array] = []
        for at_rest, deformed in zip(holes.outlines(cell.mesh.nodes[None]), holes.outlines(positions)):
            in_part = _distance_outside(mesh, centres + at_rest[0].mean(axis=0)) < 0
            drawn += list(deformed[in_part & np.isfinite(deformed).all(axis=(1, 2))])
        return drawn


def _distance_outside(mesh: Mesh, places: Array) -> Array:
    _, distances = interpolation(mesh, places, _NEAREST_ELEMENTS)
    return distances


def write_micro_field(path: Path, field: MicroField) -> None:
    """The RVE as VTU, in the user's units: element means of P, and each element's largest principal Cauchy stress."""
    cell = field.cell
    units = cell.units
    largest = np.concatenate([part.max(axis=1) for part in cell.assembler.by_element(field.principal)])
    point_data = {"displacement": field.displacement * units.length}
    cell_data = {"stress": field.by_element(field.piola) * units.stress, "principal_stress": largest * units.stress}
    write_mesh(path, to_meshio(cell.mesh, units.length, point_data, cell_data))
