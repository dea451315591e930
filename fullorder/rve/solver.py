"""Solving RVEs robustly: from a warm state, from a guess, or along a path from rest."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle, volume_ratio
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.kernel.iteration import new_workspace
from morphfe.fullorder.rve.kernel.newton import Batch, Memory, solve_batch
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.progress import report_progress
from morphfe.fullorder.support.threads import for_slices

# Tolerances on the largest entry of the last Newton step, in l. The tangent's error is linear in it, and the stress's
# quadratic.
STRICT = 1e-10
ON_THE_WAY = 2e-3
_LONG_STRIDE = 0.02  # in any entry of the state: beyond it the predictor is rough
_SHORTEST_STRIDE = 1 / 64

LoadPath = Callable[[Array, Array], Array]  # rows (r,) and their progress in [0, 1] to states (r, k)


class RveSolver:
    """Solves RVEs of one cell. It keeps no states: the caller owns the `Memory`."""

    def __init__(self, cell: Cell, columns: Array | None = None) -> None:
        self.cell, self.columns, self.plan = cell, columns, Plan(cell, columns)
        self.iterations = 0  # Newton iterations so far, over all points
        self._threads = threading.local()

    def __reduce__(self) -> tuple:
        """A worker of a cluster repeats the analysis, with its own lane width."""
        return RveSolver, (replace(self.cell), self.columns)

    @cached_property
    def _rest(self) -> tuple[Memory, Response]:
        memory, state = self.blank_memory(1), np.zeros((1, self.plan.state_size))
        # A start that is slightly off takes a second iteration, and so brings the slopes.
        memory.periodic[0, 0] = 1e-7
        response = self.newton(memory, np.zeros(1, int), state, STRICT)
        memory.periodic[:] = 0
        return memory, response

    @property
    def rest_tangent(self) -> Array:
        """The condensed tangent (k, k) at q = 0."""
        return self._rest[1].tangent[0]

    @property
    def error_floor(self) -> float:
        """The stress below which errors count as absolute: 0.01 C1111."""
        return float(0.01 * self.rest_tangent[0, 0])

    def blank_memory(self, count: int) -> Memory:
        k, unknowns = self.plan.state_size, self.plan.unknowns
        return Memory(
            np.zeros((count, k)),
            np.zeros((count, unknowns)),
            np.zeros((count, k, unknowns), np.float32),
            np.ones(count, bool),
        )

    def new_memory(self, count: int) -> Memory:
        """`count` slots at rest."""
        memory = self.blank_memory(count)
        self.put_to_rest(memory, np.arange(count))
        return memory

    def put_to_rest(self, memory: Memory, slots: Array) -> None:
        for array, rest in zip(memory, self._rest[0]):
            array[slots] = rest[0]

    def newton(
        self, memory: Memory, slots: Array, states: Array, tolerance: Array | float, rough: bool = False
    ) -> Response:
        """One try for each of `states` (m, k), from the predictor of its slot. A failed slot stays as it was."""
        response, iterations = Response.unsolved(*states.shape), np.zeros(len(states), int)
        far = rough | (np.abs(states - memory.states[slots]).max(axis=1) > _LONG_STRIDE)
        task = (
            np.array(slots),
            np.ascontiguousarray(np.where(feasible(states)[:, None], states, np.nan)),
            np.full(len(states), tolerance),
            far,
        )
        answers = response.energy, response.stress, response.tangent, response.solved, response.stable, iterations
        plan = self.plan

        def work(part: slice) -> None:
            if not hasattr(self._threads, "space"):
                self._threads.space = new_workspace(plan), np.empty(plan.unknowns)
            batch = Batch._make(array[part] for array in (*task, *answers))
            solve_batch(plan.fronts, plan.elements, plan.coupling, *self._threads.space, memory, batch)

        for_slices(work, len(states))
        self.iterations += int(iterations.sum())
        return response

    def follow(self, memory: Memory, slots: Array, path: LoadPath, strides: Array, tolerance: float) -> Response:
        """Follow `path` to its end, each row with its own stride, which halves on failure and grows on success."""
        response = Response.unsolved(len(slots), self.plan.state_size)
        progress, strides, rows = np.zeros(len(slots)), strides.copy(), np.arange(len(slots))
        while len(rows):
            goal = np.minimum(progress[rows] + strides[rows], 1.0)
            at_end = goal == 1.0
            trial = self.newton(memory, slots[rows], path(rows, goal), np.where(at_end, tolerance, ON_THE_WAY))
            strides[rows] = (goal - progress[rows]) * np.where(trial.solved, 1.3, 0.5)
            progress[rows[trial.solved]] = goal[trial.solved]
            response.put(rows[trial.solved & at_end], trial.take(trial.solved & at_end))
            rows = rows[(progress[rows] < 1) & (trial.solved | (strides[rows] >= _SHORTEST_STRIDE))]
        return response

    def from_rest(
        self, memory: Memory, slots: Array, states: Array, tolerance: float, careful: bool = False
    ) -> Response:
        """Grow rotation and amplitudes with s and the stretch with s^2: that path stays near the real states."""
        self.put_to_rest(memory, slots)
        angle = rotation_angle(states)
        unturned = rotated(states, -angle)

        def path(rows: Array, s: Array) -> Array:
            grown = unturned[rows] * s[:, None]
            grown[:, :4] *= s[:, None]
            return np.where(s[:, None] < 1, rotated(grown, s * angle[rows]), states[rows])

        distance = np.abs(angle) / 0.45 + np.abs(unturned).max(axis=1, initial=0) / 0.1
        return self.follow(memory, slots, path, 1 / np.clip(distance * (3 if careful else 1), 1, 24), tolerance)

    def advance(self, memory: Memory, slots: Array, states: Array, tolerance: float) -> Response:
        """Go from the slots' states to `states`: in one stride, or else in smaller ones, or else from rest."""
        start, was_stable = memory.states[slots], memory.stable[slots]
        response = self.newton(memory, slots, states, tolerance)
        if len(failed := np.flatnonzero(~response.solved & feasible(states))):

            def line(rows: Array, s: Array) -> Array:
                return states[failed[rows]] + (1 - s[:, None]) * (start - states)[failed[rows]]

            response.put(failed, self.follow(memory, slots[failed], line, np.full(len(failed), 0.4), tolerance))
        retry = np.where(response.solved, was_stable & ~response.stable, feasible(states))
        self._retry_from_rest(memory, slots, states, tolerance, response, np.flatnonzero(retry))
        return response

    def _retry_from_rest(
        self, memory: Memory, slots: Array, states: Array, tolerance: float, response: Response, rows: Array
    ) -> None:
        """Solve `rows` again in short strides, and keep what has a solution.

        A long stride can land on a saddle next to a stable solution, so an instability is believed only after this.
        """
        if len(rows):
            spare = self.blank_memory(len(rows))
            again = self.from_rest(spare, np.arange(len(rows)), states[rows], tolerance, careful=True)
            response.put(rows[again.solved], again.take(again.solved))
            for array, found in zip(memory, spare):
                array[slots[rows[again.solved]]] = found[again.solved]

    def start(
        self, memory: Memory, slots: Array, states: Array, tolerance: float, guess: Array | None = None
    ) -> Response:
        """Solve without a warm state: from a `guess` (m, unknowns) where it leads to a stable RVE, else from rest."""
        response, possible = Response.unsolved(*states.shape), feasible(states)
        if guess is not None:
            self.put_to_rest(memory, slots)
            memory.states[slots[possible]], memory.periodic[slots[possible]] = states[possible], guess[possible]
            response.put(possible, self.newton(memory, slots[possible], states[possible], tolerance, rough=True))
        left = np.flatnonzero(possible & ~response.stable)
        response.put(left, self.from_rest(memory, slots[left], states[left], tolerance))
        doubtful = np.flatnonzero(response.solved & ~response.stable)
        self._retry_from_rest(memory, slots, states, tolerance, response, doubtful)
        return response

    def solve(self, states: Array, tolerance: float = STRICT, guess: Array | None = None) -> tuple[Response, Array]:
        """Solve states (m, k) from cold. Also returns the nodal displacements (m, nodes, 2)."""
        memory = self.blank_memory(len(states))
        response = self.start(memory, np.arange(len(states)), states, tolerance, guess)
        return response, self.plan.displacements(memory.states, memory.periodic)

    def respond(self, states: Array, tolerance: float = STRICT) -> Response:
        """Solve any number of states (m, k) from cold, in bounded memory."""
        response, chunk = Response.unsolved(*states.shape), 512
        memory = self.blank_memory(min(chunk, len(states)))
        for first in range(0, len(states), chunk):
            part = states[first : first + chunk]
            response.put(slice(first, first + chunk), self.start(memory, np.arange(len(part)), part, tolerance))
            if len(states) > chunk:
                report_progress("Solving states", first + len(part), len(states))
        return response


def feasible(states: Array) -> Array:
    """Which states (m,) can be real. Without contact an RVE would let itself be turned inside out."""
    with np.errstate(all="ignore"):
        return (volume_ratio(states) > 1e-3) & (np.abs(states) < 10).all(axis=1)
