"""RVEs that walk under mixed control.

Real states lie in a thin, curved sheet of strains, but fill a plain box of stresses. So a target is a vector of frame
variables (see `fullorder.laws.kinematics`) whose first three entries are the stresses conjugate to the stretch.
"""

import numpy as np

from morphfe.fullorder.laws.kinematics import frame_of, states_of
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.solver import ON_THE_WAY, RveSolver
from morphfe.fullorder.support.arrays import Array

_LONGEST_STRIDE = 0.09  # in stretch
_SOFTEST = 0.02  # of the stiffest direction at rest: below it the stress no longer steers the stretch
SAMPLE_TOLERANCE = 1e-6


class Walkers:
    """`count` RVEs that start at rest."""

    def __init__(self, solver: RveSolver, count: int) -> None:
        self.solver, self.memory, self.slots = solver, solver.new_memory(count), np.arange(count)
        self.response = solver.newton(self.memory, self.slots, self.memory.states, ON_THE_WAY)
        self.targets = np.zeros((count, solver.plan.state_size))
        self.attempted = self.memory.states.copy()

    def walk(self, targets: Array, strides: int) -> Response:
        """Head for `targets` (m, k). The response belongs to `attempted`, which need not meet the stresses exactly."""
        start, rows = self.targets, self.slots
        for fraction in np.linspace(0, 1, strides + 1)[1:]:
            rows = rows[self._stride(rows, start + fraction * (targets - start), ON_THE_WAY).solved]
        response = Response.unsolved(*targets.shape)
        response.put(rows, self._stride(rows, targets, SAMPLE_TOLERANCE))
        return response

    def _stride(self, rows: Array, targets: Array, tolerance: float) -> Response:
        frame = frame_of(self.memory.states[rows])
        stress, tangent = frame.push_forward(self.response.stress[rows], self.response.tangent[rows])
        change = targets[rows] - frame.z
        missing = targets[rows, :3] - stress[:, :3] - np.einsum("mij,mj->mi", tangent[:, :3, 3:], change[:, 3:])
        stiffness, axes = np.linalg.eigh(tangent[:, :3, :3])
        stiffness = np.maximum(stiffness, _SOFTEST * self.solver.rest_tangent[0, 0])
        along_axes = np.einsum("mji,mj->mi", axes, missing) / stiffness
        change[:, :3] = np.einsum("mij,mj->mi", axes, np.clip(along_axes, -_LONGEST_STRIDE, _LONGEST_STRIDE))
        self.attempted[rows] = states_of(frame.z + change)
        response = self.solver.advance(self.memory, rows, self.attempted[rows], tolerance)
        self.response.put(rows[response.solved], response.take(response.solved))
        self.targets = self.targets.copy()
        self.targets[rows[response.solved]] = targets[rows[response.solved]]
        return response
