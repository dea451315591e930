"""The unpatterned bulk under uniaxial stress, and the strain at which a pattern sets in there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.kinematics import rotation_matrix
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.buckling import first_crossing
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array

_TOLERANCE = 1e-7  # of the RVEs, in l, and of the lateral strains
_MOST_ITERATIONS = 12


@dataclass(frozen=True)
class Uniaxial:
    """The bulk, with v = 0, shortened along one direction and free of stress across it."""

    solver: RveSolver
    angle: float  # of that direction, from the X1 axis

    def _strain_basis(self) -> Array:
        """States (3, k) of a unit axial strain, lateral strain and shear. Lines along the axis keep their direction."""
        along, across = rotation_matrix(self.angle).T
        gradients = np.array([np.outer(along, along), np.outer(across, across), np.outer(along, across)])
        return layout.unpatterned(gradients.reshape(-1, layout.H_SIZE), self.solver.cell.state_size)

    @property
    def modulus(self) -> float:
        """Young's modulus at rest."""
        basis = self._strain_basis()
        compliance = np.linalg.inv(basis @ self.solver.rest_tangent @ basis.T)
        return float(1 / compliance[0, 0])

    def at(self, strains: Array) -> tuple[Array, Response]:
        """The states (m, k) and responses at the shortenings `strains` (m,). NaN where there is no solution."""
        basis = self._strain_basis()
        axial = basis[0]
        lateral = basis[1:]
        at_rest = lateral @ self.solver.rest_tangent
        poisson = np.linalg.solve(at_rest @ lateral.T, at_rest @ axial)
        states = -np.outer(strains, axial - poisson @ lateral)

        slots = np.arange(len(states))
        memory = self.solver.new_memory(len(states))
        response = self.solver.advance(memory, slots, states, _TOLERANCE)
        for _ in range(_MOST_ITERATIONS):
            rows = np.flatnonzero(response.solved)
            stiffness = lateral @ response.tangent[rows] @ lateral.T
            residual = response.stress[rows] @ lateral.T
            step = -np.linalg.solve(stiffness, residual[..., None])[..., 0]
            moving = np.abs(step).max(axis=1) > _TOLERANCE
            rows = rows[moving]
            if not len(rows):
                break
            states[rows] += step[moving] @ lateral
            response.put(rows, self.solver.advance(memory, rows, states[rows], _TOLERANCE))
        response.put(rows, Response.unsolved(len(rows), states.shape[1]))
        return states, response

    def bifurcation(self, margin: Callable[[Array], Array]) -> float:
        """The shortening at which `margin` of d2W/dv2 (m, n, n) stops being positive. NaN if it never does."""

        def margin_at(strains: Array) -> Array:
            response = self.at(strains)[1]
            curvatures = np.nan_to_num(response.tangent[:, layout.V, layout.V])
            return np.where(response.solved, margin(curvatures), np.nan)

        return first_crossing(margin_at)
