"""Material points that walk under mixed control.

Real states lie in a thin, curved sheet of strains, but fill a plain box of stresses. So a target is a vector of frame
variables (see `fullorder.laws.kinematics`) with the stresses conjugate to the stretch in the stretch's place.

Once the holes have closed it is the other way round: the stretch fills a box, and the amplitudes follow it closely. So
after `prescribe_stretch`, walkers have targets with the stretch itself, and forces in the amplitudes' place.
"""

from abc import ABC, abstractmethod

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import SINE, STRETCH, Frame, frame_of, states_of
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import H11, Layout
from morphfe.fullorder.rve.continuation import ON_THE_WAY
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.tracks import Tracks
from morphfe.surrogate.model.model import Model

SAMPLE_TOLERANCE = 1e-6  # on the RVE's last Newton step, in l: far below any model's error

_PRESCRIBED = slice(SINE, None)  # the frame variables that a target gives as they are
_LONGEST_STRIDE = 0.09  # in stretch
_LONGEST_AMPLITUDE_STRIDE = 0.02  # in l
_SOFTEST = 0.02  # of C1111 at rest: below it the stress no longer steers the stretch


class Walkers(ABC):
    """Points that start at rest, with the `response` there and the stiffness C1111."""

    def __init__(self, response: Response, rest_stiffness: float, layout: Layout) -> None:
        self.layout = layout
        self.response = response  # at `states`
        self.targets = np.zeros(response.stress.shape)  # the last that each point met
        self.attempted = np.zeros(response.stress.shape)  # the last state that each was sent to
        self.offsets = np.zeros((len(self.targets), len(layout.geometry_names)))  # which each point keeps
        self._softest = _SOFTEST * rest_stiffness
        self._has_stretch_prescribed = False

    @property
    @abstractmethod
    def states(self) -> Array:
        """Where the points are (m, k)."""

    @abstractmethod
    def _move(self, rows: Array, states: Array, tolerance: float) -> Response:
        """Take the points `rows` to `states`, as far as they have a solution."""

    def walk(self, targets: Array, strides: int) -> Response:
        """Head for `targets` (m, k). The response belongs to `attempted`, which need not meet the stresses exactly."""
        start = self.targets.copy()
        start[:, self.layout.geometry] = self.offsets
        rows = np.arange(len(targets))
        for fraction in np.linspace(0, 1, strides + 1)[1:]:
            on_the_way = self._stride(rows, start + fraction * (targets - start), ON_THE_WAY)
            rows = rows[on_the_way.solved]
        response = Response.unsolved(*targets.shape)
        response.put(rows, self._stride(rows, targets, SAMPLE_TOLERANCE))
        return response

    def prescribe_stretch(self) -> None:
        """From here on, targets prescribe the stretch and the forces on the amplitudes."""
        self._has_stretch_prescribed = True
        self.targets = frame_of(self.states, self.layout).z.copy()
        self.targets[:, self.layout.v] = self.response.stress[:, self.layout.v]

    def _change(self, rows: Array, frame: Frame, targets: Array) -> Array:
        """One Newton step (r, k) in the frame variables."""
        loaded = self.layout.v if self._has_stretch_prescribed else STRETCH
        longest = _LONGEST_AMPLITUDE_STRIDE if self._has_stretch_prescribed else _LONGEST_STRIDE
        prescribed = STRETCH if self._has_stretch_prescribed else _PRESCRIBED
        stress, tangent = frame.push_forward(self.response.stress[rows], self.response.tangent[rows])
        change = targets - frame.z
        coupled = np.einsum("mij,mj->mi", tangent[:, loaded, prescribed], change[:, prescribed])
        missing_stress = targets[:, loaded] - stress[:, loaded] - coupled
        stiffness, axes = np.linalg.eigh(tangent[:, loaded, loaded])
        along_axes = np.einsum("mji,mj->mi", axes, missing_stress) / np.maximum(stiffness, self._softest)
        change[:, loaded] = np.einsum("mij,mj->mi", axes, np.clip(along_axes, -longest, longest))
        return change

    def _stride(self, rows: Array, targets: Array, tolerance: float) -> Response:
        """Take one Newton step of the points `rows` towards their `targets` (m, k)."""
        frame = frame_of(self.states[rows], self.layout)
        change = self._change(rows, frame, targets[rows])
        self.attempted[rows] = states_of(frame.z + change, self.layout)
        response = self._move(rows, self.attempted[rows], tolerance)
        arrived = rows[response.solved]
        self.response.put(arrived, response.take(response.solved))
        self.targets[arrived] = targets[arrived]
        return response


class RveWalkers(Walkers):
    """`count` RVEs."""

    def __init__(self, solver: RveSolver, count: int) -> None:
        self.solver = solver
        self._tracks = Tracks(solver.newton, count, downhill=True)
        self.memory = self._tracks.memory
        solver.newton.put_to_rest(self.memory, np.arange(count))
        at_rest = solver.newton.attempt(self.memory, np.arange(count), self.memory.states, ON_THE_WAY)
        super().__init__(at_rest, solver.rest_tangent[H11, H11], solver.layout)

    @property
    def states(self) -> Array:
        return self.memory.states

    def _move(self, rows: Array, states: Array, tolerance: float) -> Response:
        if not self.solver.contact:
            return self._tracks.advance(rows, states, tolerance)
        # `advance` would let walls slip to one of several shapes. No network can learn that, and the search is slow.
        response = self.solver.newton.attempt(self.memory, rows, states, tolerance)
        failed = np.flatnonzero(~response.solved)
        half_way = (self.states[rows[failed]] + states[failed]) / 2
        failed = failed[self.solver.newton.attempt(self.memory, rows[failed], half_way, ON_THE_WAY).solved]
        response.put(failed, self.solver.newton.attempt(self.memory, rows[failed], states[failed], tolerance))
        return response


class ModelWalkers(Walkers):
    """`count` points of a trained `energy`. They find much the same states as RVEs would, at almost no cost."""

    def __init__(self, energy: Model, count: int) -> None:
        self.energy = energy
        self._states = np.zeros((count, energy.layout.size))
        at_rest = energy.evaluate(self._states)
        super().__init__(at_rest, at_rest.tangent[0, H11, H11], energy.layout)

    @property
    def states(self) -> Array:
        return self._states

    def _move(self, rows: Array, states: Array, tolerance: float) -> Response:
        response = self.energy.evaluate(states)
        self._states[rows[response.solved]] = states[response.solved]
        return response
