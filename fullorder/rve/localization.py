"""Looking inside the material: the deformed RVE of a state, with its stresses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.contact.energy import contact_energy, wall_forces
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.contact.search import contact_pairs, without_folds
from morphfe.fullorder.contact.walls import along_walls, walls_of
from morphfe.fullorder.laws.kinematics import largest_stretch, rotated, rotation_angle, rotation_matrix
from morphfe.fullorder.laws.layout import H_SIZE
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.solver import RveSolver


@dataclass(frozen=True)
class MicroField:
    """One deformed RVE, in reduced units."""

    cell: Cell
    displacement: Array  # (nodes, 2), with the paper's w of zero mean
    piola: Array  # (points, 4) the first Piola-Kirchhoff stress at the integration points
    principal: Array  # (points,) the largest principal Cauchy stress in the plane
    stretch: Array  # (points,) the largest principal one in the plane

    @cached_property
    def _contact(self) -> tuple[Array, bool]:
        """What the walls add to the integral (4,) of the stress, and whether they touch."""
        cell = self.cell
        holes = Holes(cell.mesh, cell.identity) if cell.contact else None
        if not (holes and holes.loops):
            return np.zeros(H_SIZE), False
        walls = walls_of(cell.mesh, holes, cell.materials)
        places = along_walls(holes, (cell.mesh.nodes + self.displacement)[None])
        pairs = contact_pairs(walls, places)
        forces = wall_forces(walls, contact_energy(walls, places, pairs, np.inf))
        return (forces.T @ walls.rest).ravel(), len(without_folds(pairs)) > 0

    @property
    def in_contact(self) -> bool:
        """Whether the walls of a hole press on each other."""
        return self._contact[1]

    @property
    def mean_stress(self) -> Array:
        """Theta (4,). A closed hole carries a part of it."""
        return (self.cell.assembler.weights @ self.piola + self._contact[0]) / self.cell.area

    def by_element(self, values: Array) -> Array:
        """The mean in each element of `values` (points, ...)."""
        return self.cell.assembler.element_means(values)


def _larger_eigenvalue(tensors: Array) -> Array:
    """Of symmetric tensors (m, 2, 2)."""
    mean = (tensors[:, 0, 0] + tensors[:, 1, 1]) / 2
    half_difference = (tensors[:, 0, 0] - tensors[:, 1, 1]) / 2
    return mean + np.hypot(half_difference, tensors[:, 0, 1])


def deformed_cells(
    solver: RveSolver, states: Array, corotational: bool, guide: Guide | None, tolerance: float
) -> Array:
    """Nodal displacements (m, nodes, 2) of the RVEs at `states` (m, k); NaN where one has no solution.

    If the modes rotate with the material, each RVE is solved without its rotation, which is then put back.
    """
    angle = rotation_angle(states) if corotational else np.zeros(len(states))
    solved_states = rotated(states, -angle)
    guess = guide.guess(solver.plan, solved_states) if guide else None
    response, displacements = solver.solve(solved_states, tolerance, guess, downhill=True)
    imposed = np.tensordot(solved_states, solver.plan.ansatz, 1)
    fluctuations = solver.cell.without_mean(displacements - imposed)
    fluctuations[~response.solved] = np.nan
    nodes = solver.cell.nodes_at(solver.cell.offsets_in(states))
    return (nodes + imposed + fluctuations) @ rotation_matrix(angle).swapaxes(1, 2) - nodes


def micro_field(cell: Cell, displacement: Array) -> MicroField:
    """The stresses that go with a nodal `displacement` (nodes, 2) of a uniform `cell`."""
    states = cell.assembler.states(np.ascontiguousarray(displacement))
    piola = cell.law.evaluate(states).stress
    return MicroField(
        cell, displacement, piola, _larger_eigenvalue(cell.law.cauchy_stress(states)), largest_stretch(states)
    )
