"""Looking inside the material: the deformed RVE of a state, with its stresses."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle, rotation_matrix, volume_ratio
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array


@dataclass(frozen=True)
class MicroField:
    """One deformed RVE, in reduced units."""

    cell: Cell
    displacement: Array  # (nodes, 2), with the paper's w of zero mean
    piola: Array  # (points, 4) the first Piola-Kirchhoff stress at the integration points
    principal: Array  # (points,) the largest principal Cauchy stress in the plane

    @property
    def mean_stress(self) -> Array:
        """Theta (4,)."""
        return self.cell.assembler.weights @ self.piola / self.cell.area

    def by_element(self, values: Array) -> Array:
        """The mean in each element of `values` (points, ...)."""
        return self.cell.assembler.element_means(values)


def largest_principal_stress(states: Array, piola: Array) -> Array:
    """The larger in-plane eigenvalue (m,) of the Cauchy stress, from H (m, 4) and P (m, 4)."""
    cauchy = piola.reshape(-1, 2, 2) @ (states.reshape(-1, 2, 2) + np.eye(2)).swapaxes(1, 2)
    mean, half = (cauchy[:, 0, 0] + cauchy[:, 1, 1]) / 2, (cauchy[:, 0, 0] - cauchy[:, 1, 1]) / 2
    return (mean + np.hypot(half, cauchy[:, 0, 1])) / volume_ratio(states)


def deformed_cells(
    solver: RveSolver, states: Array, corotational: bool, guide: Guide | None, tolerance: float
) -> Array:
    """Nodal displacements (m, nodes, 2) of the RVEs at `states` (m, k); NaN where one has no solution."""
    angle, nodes = rotation_angle(states) * corotational, solver.cell.mesh.nodes
    unturned = rotated(states, -angle)
    response, displacements = solver.solve(unturned, tolerance, guide.guess(solver.plan, unturned) if guide else None)
    imposed = np.tensordot(unturned, solver.plan.ansatz, 1)
    displacements = imposed + solver.cell.without_mean(displacements - imposed)
    displacements[~response.solved] = np.nan
    return (nodes + displacements) @ rotation_matrix(angle).swapaxes(1, 2) - nodes


def micro_field(cell: Cell, displacement: Array) -> MicroField:
    """The stresses that go with a nodal `displacement` (nodes, 2)."""
    states = cell.assembler.states(np.ascontiguousarray(displacement))
    piola = cell.material.evaluate(states).stress
    return MicroField(cell, displacement, piola, largest_principal_stress(states, piola))
