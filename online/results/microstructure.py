"""Re-localization: the RVE at a place of a stored run, and the part's holes rebuilt from the two-scale solution."""

from functools import partial

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError, InputError
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.laws.layout import deformation_gradient
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.localization import MicroField, deformed_cells, micro_field
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.results.lattice import RebuiltLattice
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun

_CANDIDATES = 8  # by each measure, for the largest micro stress
_STRESS_TOLERANCE = 1e-8  # of an RVE's last Newton step
_PICTURE_TOLERANCE = 2e-3
_NEAR_THE_EDGE = 0.01  # in parent coordinates
_NEAREST_ELEMENTS = 40  # that are tried for a place


class Microscope:
    """Solves RVEs of a two-scale run exactly, whatever its method was. A `guide` only makes that faster."""

    def __init__(self, run: StoredRun, guide: Guide | None = None, solver: RveSolver | None = None) -> None:
        if run.rves is None:
            raise InputError(f"{run.folder or 'This'} is a {run.method} run, which has no RVEs. See its final.vtu.")
        self.run = run
        self.guide = guide
        self.solver = solver or run.rves.solver_for(run.cell, run.theory)
        self._perforated = run.homogenized

    @classmethod
    def of(cls, run: StoredRun, guide: Guide | None = None, solver: RveSolver | None = None) -> "Microscope | None":
        """None if the run has no RVEs."""
        return cls(run, guide, solver) if run.rves else None

    def deform(self, states: Array, tolerance: float = _STRESS_TOLERANCE) -> Array:
        """Nodal displacements (m, nodes, 2) at `states` (m, k); NaN where an RVE has no solution."""
        return deformed_cells(self.solver, states, self.run.theory.corotational, self.guide, tolerance)

    def at(self, step: Step, point: Array) -> MicroField:
        """The RVE at `point` (2,), in reduced units."""
        length = self.run.units.length
        if _distance_outside(self._perforated, point[None])[0] > _NEAR_THE_EDGE:
            raise InputError(
                f"{place(point * length)} lies in a solid region or a zone, which has no RVE. Choose another place."
            )
        _, states = self.run.states_at(step, point[None])
        (displacement,) = self.deform(states)
        if np.isnan(displacement).any():
            places = step.arrays["places"]
            nearest = places[np.linalg.norm(places - point, axis=1).argmin()]
            raise ConvergenceError(
                f"The RVE at {place(point * length)} has no solution: the fields there go beyond those that the run "
                f"has solved. The nearest integration point is at {place(nearest * length)}."
            )
        return micro_field(self.run.cell.member_in(states[0]), displacement)

    def most_stressed(self, step: Step) -> tuple[Array, MicroField] | None:
        """The place and the RVE with the largest stress, among the most compressed, stretched and patterned points."""
        states = step.arrays["rve_states"]
        compression = -volume_ratio(states)
        stretch = np.linalg.norm(deformation_gradient(states), 2, axis=(1, 2))
        pattern = np.abs(states[:, self.solver.layout.modes]).sum(axis=1)
        rows = np.unique([np.argsort(-measure)[:_CANDIDATES] for measure in (compression, stretch, pattern)])
        solved = [
            (step.arrays["places"][row], micro_field(self.run.cell.member_in(states[row]), displacement))
            for row, displacement in zip(rows, self.deform(states[rows]))
            if np.isfinite(displacement).all()
        ]
        return max(solved, key=lambda pair: pair[1].principal.max(), default=None)

    def holes(self, step: Step, window: Array | None = None) -> list[Array]:
        """Deformed outlines (corners, 2) of the part's holes; none if there are too many to draw.

        `window` (2, 2) holds two corners in the undeformed part, and leaves out most holes beyond them.
        """
        lattice = RebuiltLattice(self.run, self._perforated, window)
        return lattice.holes(step, self.solver.plan.ansatz, partial(self.deform, tolerance=_PICTURE_TOLERANCE))


def _distance_outside(mesh: Mesh, places: Array) -> Array:
    _, distances = interpolation(mesh, places, _NEAREST_ELEMENTS)
    return distances
