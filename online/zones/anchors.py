"""Where the RVEs of a seam put the tied solid.

In the frame that rotates with the material, a tie's *target* is its offset from its foot and its direction. It is a
linear function of the stretch and the amplitudes, taken from an exact RVE at the face's *anchor*. The potential is thus
smooth while Newton's method runs, and the anchors move between its runs.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle
from morphfe.fullorder.laws.layout import DIMENSIONS, H11, H12, H21, H22, displacement_gradient
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.tracks import Tracks
from morphfe.online.zones.ties import NO_FACE, Ties

OFFSET = slice(0, DIMENSIONS)
DIRECTION = slice(DIMENSIONS, 2 * DIMENSIONS)

_TOLERANCE = 1e-6  # of an RVE's last Newton step
_UNMOVED = 1e-3  # a change of the state over which a target is linear, to about its square
_STEEPEST = 30  # the slope of a target. An RVE that has a larger one is about to slip, and is no guide


class Targets(NamedTuple):
    """Those of t ties are  values + slopes @ (inputs - anchors),  with the inputs [U11 - 1, U12, U22 - 1, v1, ...]."""

    anchors: Array  # (t, inputs)
    values: Array  # (t, 4)
    slopes: Array  # (t, 4, inputs)

    def at(self, inputs: Array) -> Array:
        """(t, 4)."""
        return self.values + np.einsum("tij,tj->ti", self.slopes, inputs - self.anchors)


class FaceRves:
    """One for each face of some `ties`. A `guide` only makes them faster."""

    def __init__(self, ties: Ties, solver: RveSolver, guide: Guide | None) -> None:
        self._ties = ties
        self._solver = solver
        self._guide = guide
        layout = solver.layout
        self._entries = np.array([H11, H12, H22, *np.arange(layout.size)[layout.v]])
        self._to_states = np.eye(layout.size)[self._entries]
        self._to_states[1, H21] = 1
        self._of_cell = ties.tied @ ties.to_cell, ties.slope @ ties.to_cell

    def inputs(self, h: Array, v: Array) -> Array:
        """(t, inputs) from H (t, 4) and the amplitudes (t, n)."""
        states = self._solver.layout.compose(h, v)
        return rotated(states, -rotation_angle(states))[:, self._entries]

    def at_rest(self) -> Targets:
        ties = self._ties
        count = len(ties.faces)
        size = len(self._entries)
        values = np.hstack([ties.offsets, ties.directions])
        targets = Targets(np.zeros((count, size)), values, np.zeros((count, 2 * DIMENSIONS, size)))
        return self._renewed(targets, np.zeros((count, size)), ties.faces != NO_FACE)

    def moved(self, targets: Targets, inputs: Array) -> Targets:
        """With the anchor of each face at the mean of its ties' `inputs` (t, inputs), if its RVE is stable there."""
        faces = self._ties.faces
        if (faces == NO_FACE).all():
            return targets
        sums = np.column_stack([np.bincount(faces, column) for column in inputs.T])
        means = (sums / np.bincount(faces)[:, None])[faces]
        return self._renewed(targets, means, np.abs(means - targets.anchors).max(axis=1) > _UNMOVED)

    def _renewed(self, targets: Targets, anchors: Array, chosen: Array) -> Targets:
        rows = np.flatnonzero(chosen)
        if not len(rows):
            return targets
        states = anchors[rows] @ self._to_states + self._solver.layout.at_rest(self._ties.geometry[rows])
        states, numbers = np.unique(states, axis=0, return_inverse=True)
        distinct = states[:, self._entries]
        fluctuations, is_stable = self._fluctuations(states)
        renewed = Targets(*(array.copy() for array in targets))
        for number in np.flatnonzero(is_stable):
            own = rows[numbers == number]
            values, slopes = self._targets_of(own, distinct[number], fluctuations[number])
            if np.abs(slopes).max() < _STEEPEST:
                renewed.anchors[own] = distinct[number]
                renewed.values[own] = values
                renewed.slopes[own] = slopes
        return renewed

    def _fluctuations(self, states: Array) -> tuple[Array, Array]:
        """u - H X of each RVE, then its slopes by the inputs (m, 1 + inputs, nodes, 2); and which (m,) are stable."""
        solver = self._solver
        plan = solver.plan
        tracks = Tracks(solver.newton, len(states), downhill=True)
        guess = self._guide.guess(plan, states) if self._guide and states[:, solver.layout.solved].any() else None
        response = tracks.start(np.arange(len(states)), states, _TOLERANCE, guess)
        memory = tracks.memory
        units = np.broadcast_to(self._to_states, (len(states), *self._to_states.shape))
        imposed = np.concatenate([states[:, None], units], axis=1).reshape(-1, solver.layout.size)
        periodic = np.concatenate([memory.periodic[:, None], self._to_states @ memory.slopes], axis=1)
        displacements = plan.displacements(imposed, periodic.reshape(len(imposed), -1))
        nodes = solver.cell.nodes_at(np.repeat(states[:, solver.layout.geometry], periodic.shape[1], axis=0))
        affine = nodes @ displacement_gradient(imposed).swapaxes(1, 2)
        fluctuations = solver.cell.without_mean(displacements - affine)
        return fluctuations.reshape(*periodic.shape[:2], -1, DIMENSIONS), response.stable

    def _targets_of(self, rows: Array, anchor: Array, fluctuations: Array) -> tuple[Array, Array]:
        """The values (r, 4) and the slopes (r, 4, inputs) of the ties `rows`, which share one RVE."""
        gradients = displacement_gradient(np.vstack([anchor @ self._to_states, self._to_states]))
        by_node = fluctuations.swapaxes(0, 1).reshape(fluctuations.shape[1], -1)
        parts = []
        for matrix, at_rest in zip(self._of_cell, (self._ties.offsets[rows], self._ties.directions[rows])):
            part = (matrix[rows] @ by_node).reshape(len(rows), -1, DIMENSIONS)
            part += np.einsum("kij,rj->rki", gradients, at_rest)
            part[:, 0] += at_rest
            parts.append(part)
        both = np.concatenate(parts, axis=2)
        return both[:, 0], both[:, 1:].swapaxes(1, 2)
