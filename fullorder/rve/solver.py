"""Solving RVEs robustly: from a warm state, from a guess, or along a path from rest."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle, volume_ratio
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.contact.newton import ContactNewton
from morphfe.fullorder.rve.kernel.iteration import new_workspace
from morphfe.fullorder.rve.kernel.newton import Batch, Memory, new_notes, solve_batch
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.progress import report_progress
from morphfe.fullorder.support.threads import for_slices

# Tolerances on the largest entry of the last Newton step, in l. The tangent's error is linear in it, and the stress's
# quadratic.
STRICT = 1e-10
ON_THE_WAY = 2e-3

_ROUGH_BEYOND = 0.02  # a change in any entry of the state: beyond it the predictor is far off
_ERROR_FLOOR_STRAIN = 0.01
_STATES_AT_ONCE = 512  # in `respond`, which bounds its memory
_KEPT_PLANS = 8

# A stride is a share of a path.
_STRIDE_AFTER_SUCCESS = 1.3
_STRIDE_AFTER_FAILURE = 0.5
_SHORTEST_STRIDE = 1 / 64
_FIRST_STRIDE_ON_LINE = 0.4  # the whole line has just failed

# The first stride from rest covers about this much, which Newton's method usually manages.
_ROTATION_IN_STRIDE = 0.45
_STRAIN_IN_STRIDE = 0.1
_CAREFUL_SHORTENING = 3
_MOST_FIRST_STRIDES = 24

# No state beyond these is real, and none is tried.
_SMALLEST_VOLUME_RATIO = 1e-3
_LARGEST_ENTRY = 10

LoadPath = Callable[[Array, Array], Array]  # rows (r,) and their progress in [0, 1] to states (r, k)


class _Rest(NamedTuple):
    """The RVE at q = 0, as one slot and one row."""

    memory: Memory
    response: Response


def _copy_slots(source: Memory, source_slots: Array | int, target: Memory, target_slots: Array) -> None:
    for source_array, target_array in zip(source, target):
        target_array[target_slots] = source_array[source_slots]


@lru_cache(maxsize=_KEPT_PLANS)
def _shared_plan(cell: Cell, columns: tuple[int, ...] | None) -> Plan:
    """A plan takes longer to make than a small run takes. It never changes, so the solvers of one cell share it."""
    return Plan(cell, None if columns is None else np.array(columns))


def _contact_newton(plan: Plan) -> ContactNewton | None:
    """None if the cell has no contact, or no hole that could close."""
    if not plan.cell.contact:
        return None
    holes = Holes(plan.cell.mesh, plan.cell.identity)
    return ContactNewton(plan, holes) if holes.loops else None


class RveSolver:
    """Solves RVEs of one cell, for the entries `columns` of its state. The caller owns the `Memory` of solutions."""

    def __init__(self, cell: Cell, columns: Array | None = None) -> None:
        self.cell = cell
        self.columns = columns
        self.plan = _shared_plan(cell, None if columns is None else tuple(columns))
        self.iterations = 0  # Newton iterations so far, over all points
        self._of_thread = threading.local()
        self.contact = _contact_newton(self.plan)

    def __reduce__(self) -> tuple:
        """A worker of a cluster repeats the analysis, with its own lane width."""
        return RveSolver, (replace(self.cell), self.columns)

    @cached_property
    def without_contact(self) -> "RveSolver":
        """The solver of the same cell with walls that pass through each other."""
        return RveSolver(replace(self.cell, contact=False), self.columns) if self.cell.contact else self

    @cached_property
    def _rest(self) -> _Rest:
        memory = self.blank_memory(1)
        # A start that is slightly off takes a second iteration, and so brings the slopes.
        memory.periodic[0, 0] = 1000 * STRICT
        response = self.newton(memory, np.zeros(1, int), np.zeros((1, self.plan.state_size)), STRICT)
        memory.periodic[:] = 0
        return _Rest(memory, response)

    @property
    def rest_tangent(self) -> Array:
        """The condensed tangent (k, k) at q = 0."""
        return self._rest.response.tangent[0]

    @property
    def error_floor(self) -> float:
        """The stress below which errors count as absolute: that of a small strain, 0.01 C1111."""
        return float(_ERROR_FLOOR_STRAIN * self.rest_tangent[layout.H11, layout.H11])

    def blank_memory(self, count: int) -> Memory:
        """`count` slots for `start` or `from_rest` to fill."""
        return Memory(
            states=np.zeros((count, self.plan.state_size)),
            periodic=np.zeros((count, self.plan.unknowns)),
            slopes=np.zeros((count, self.plan.state_size, self.plan.unknowns), np.float32),
            stable=np.ones(count, bool),
        )

    def new_memory(self, count: int) -> Memory:
        """`count` slots at rest."""
        memory = self.blank_memory(count)
        self.put_to_rest(memory, np.arange(count))
        return memory

    def put_to_rest(self, memory: Memory, slots: Array) -> None:
        _copy_slots(self._rest.memory, 0, memory, slots)

    def _solve_in_this_thread(self, memory: Memory, batch: Batch) -> None:
        plan = self.plan
        own = self._of_thread
        if not hasattr(own, "workspace"):
            own.workspace = new_workspace(plan)
            own.notes = new_notes(plan.unknowns)
        solve_batch(plan.fronts, plan.elements, plan.coupling, own.workspace, own.notes, memory, batch)

    def newton(
        self,
        memory: Memory,
        slots: Array,
        states: Array,
        tolerance: Array | float,
        rough: bool = False,
        downhill: bool = False,
    ) -> Response:
        """One try for each of `states` (m, k), from the predictor of its slot. A failed slot stays as it was.

        With `downhill`, RVEs whose walls touch may snap to another shape: see `contact.descent`.
        """
        response = Response.unsolved(*states.shape)
        changes = np.abs(states - memory.states[slots]).max(axis=1)
        batch = Batch(
            slots=np.array(slots),
            states=np.ascontiguousarray(np.where(feasible(states)[:, None], states, np.nan)),
            tolerances=np.full(len(states), tolerance),
            rough=rough | (changes > _ROUGH_BEYOND),
            energy=response.energy,
            stress=response.stress,
            tangent=response.tangent,
            solved=response.solved,
            stable=response.stable,
            iterations=np.zeros(len(states), int),
        )
        if self.contact:
            response.touching = self._solve_with_contact(self.contact, memory, batch, downhill)
        else:
            self._solve_freely(memory, batch)
        self.iterations += int(batch.iterations.sum())
        return response

    def _solve_freely(self, memory: Memory, batch: Batch) -> None:
        """As if walls could pass through each other."""

        def work(part: slice) -> None:
            self._solve_in_this_thread(memory, Batch._make(array[part] for array in batch))

        for_slices(work, len(batch.slots))

    def _solve_with_contact(self, contact: ContactNewton, memory: Memory, batch: Batch, downhill: bool) -> Array:
        """Returns which rows (m,) end with walls that touch.

        An RVE whose holes were open is solved freely first, which is cheaper, and is right if they stay open.
        """
        slots = batch.slots
        old_states = memory.states[slots]
        old_periodic = memory.periodic[slots]
        was_stable = memory.stable[slots]
        touching = contact.touching(old_states, old_periodic)

        free_rows = np.flatnonzero(~touching)
        free = Batch._make(array[free_rows] for array in batch)
        self._solve_freely(memory, free)
        has_closed = free.solved & contact.touching(memory.states[free.slots], memory.periodic[free.slots])
        for whole, part in zip(batch, free):
            whole[free_rows[~has_closed]] = part[~has_closed]
        batch.iterations[free_rows] = free.iterations
        batch.rough[free_rows] = True  # pushing crossed walls apart is a long step
        touching[free_rows] = has_closed

        contact.solve(memory, batch, np.flatnonzero(touching), downhill)
        # The slopes of a free solution stay: they are still close, and a copy of all would be slow.
        failed = touching & ~batch.solved
        memory.states[slots[failed]] = old_states[failed]
        memory.periodic[slots[failed]] = old_periodic[failed]
        memory.stable[slots[failed]] = was_stable[failed]
        rows = np.flatnonzero(touching & batch.solved)
        touching[failed] = False
        touching[rows] = contact.touching(memory.states[slots[rows]], memory.periodic[slots[rows]])
        return touching

    def follow(self, memory: Memory, slots: Array, path: LoadPath, strides: Array, tolerance: float) -> Response:
        """Follow `path` to its end, each row with its own stride, which halves on failure and grows on success."""
        response = Response.unsolved(len(slots), self.plan.state_size)
        progress = np.zeros(len(slots))
        strides = strides.copy()
        rows = np.arange(len(slots))  # those that are still on their way
        while len(rows):
            goal = np.minimum(progress[rows] + strides[rows], 1.0)
            at_end = goal == 1.0
            trial = self.newton(memory, slots[rows], path(rows, goal), np.where(at_end, tolerance, ON_THE_WAY))
            growth = np.where(trial.solved, _STRIDE_AFTER_SUCCESS, _STRIDE_AFTER_FAILURE)
            strides[rows] = (goal - progress[rows]) * growth
            progress[rows[trial.solved]] = goal[trial.solved]
            arrived = trial.solved & at_end
            response.put(rows[arrived], trial.take(arrived))
            given_up = ~trial.solved & ~(strides[rows] >= _SHORTEST_STRIDE)
            rows = rows[~arrived & ~given_up]
        return response

    def from_rest(
        self, memory: Memory, slots: Array, states: Array, tolerance: float, careful: bool = False
    ) -> Response:
        """Grow rotation and amplitudes with s and the stretch with s^2: that path stays near the real states."""
        self.put_to_rest(memory, slots)
        angle = rotation_angle(states)
        unrotated = rotated(states, -angle)

        def path(rows: Array, s: Array) -> Array:
            grown = unrotated[rows] * s[:, None]
            grown[:, layout.H] *= s[:, None]
            return np.where(s[:, None] < 1, rotated(grown, s * angle[rows]), states[rows])

        largest_entry = np.abs(unrotated).max(axis=1, initial=0)
        stride_counts = np.abs(angle) / _ROTATION_IN_STRIDE + largest_entry / _STRAIN_IN_STRIDE
        if careful:
            stride_counts *= _CAREFUL_SHORTENING
        return self.follow(memory, slots, path, 1 / np.clip(stride_counts, 1, _MOST_FIRST_STRIDES), tolerance)

    def _along_line(self, memory: Memory, slots: Array, states: Array, tolerance: float) -> Response:
        """Go straight from the slots' states to `states`, in several strides."""
        way_back = memory.states[slots] - states

        def line(rows: Array, s: Array) -> Array:
            return states[rows] + (1 - s[:, None]) * way_back[rows]

        return self.follow(memory, slots, line, np.full(len(slots), _FIRST_STRIDE_ON_LINE), tolerance)

    def advance(self, memory: Memory, slots: Array, states: Array, tolerance: float) -> Response:
        """Go from the slots' states to `states`: in one stride, or else in smaller ones, or else from rest."""
        was_stable = memory.stable[slots]
        is_feasible = feasible(states)
        response = self.newton(memory, slots, states, tolerance)
        failed = np.flatnonzero(~response.solved & is_feasible)
        if len(failed):
            response.put(failed, self._along_line(memory, slots[failed], states[failed], tolerance))
        self._let_slip(memory, slots, states, tolerance, response, np.flatnonzero(is_feasible & ~response.stable))
        is_doubtful = np.where(response.solved, was_stable & ~response.stable, is_feasible)
        self._retry_from_rest(memory, slots, states, tolerance, response, np.flatnonzero(is_doubtful))
        return response

    def _let_slip(
        self, memory: Memory, slots: Array, states: Array, tolerance: float, response: Response, rows: Array
    ) -> None:
        """Look for a stable shape of those `rows` whose walls touched in their slot's last solution."""
        if not (self.contact and len(rows)):
            return
        rows = rows[self.contact.touching(memory.states[slots[rows]], memory.periodic[slots[rows]])]
        slipped = self.newton(memory, slots[rows], states[rows], tolerance, downhill=True)
        response.put(rows[slipped.solved], slipped.take(slipped.solved))

    def _retry_from_rest(
        self, memory: Memory, slots: Array, states: Array, tolerance: float, response: Response, rows: Array
    ) -> None:
        """Solve `rows` again in short strides, and keep what has a solution.

        A long stride can land on a saddle next to a stable solution, so an instability is believed only after this.
        """
        if not len(rows):
            return
        spare = self.blank_memory(len(rows))
        again = self.from_rest(spare, np.arange(len(rows)), states[rows], tolerance, careful=True)
        solved_rows = rows[again.solved]
        response.put(solved_rows, again.take(again.solved))
        _copy_slots(spare, again.solved, memory, slots[solved_rows])

    def start(
        self, memory: Memory, slots: Array, states: Array, tolerance: float, guess: Array | None = None
    ) -> Response:
        """Solve without a warm state: from a `guess` (m, unknowns) where it leads to a stable RVE, else from rest."""
        response = Response.unsolved(*states.shape)
        is_feasible = feasible(states)
        if guess is not None:
            self.put_to_rest(memory, slots)
            guessed_slots = slots[is_feasible]
            memory.states[guessed_slots] = states[is_feasible]
            memory.periodic[guessed_slots] = guess[is_feasible]
            response.put(is_feasible, self.newton(memory, guessed_slots, states[is_feasible], tolerance, rough=True))
        remaining = np.flatnonzero(is_feasible & ~response.stable)
        response.put(remaining, self.from_rest(memory, slots[remaining], states[remaining], tolerance))
        doubtful = np.flatnonzero(response.solved & ~response.stable)
        self._retry_from_rest(memory, slots, states, tolerance, response, doubtful)
        self._let_slip(memory, slots, states, tolerance, response, np.flatnonzero(is_feasible & ~response.solved))
        return response

    def solve(self, states: Array, tolerance: float = STRICT, guess: Array | None = None) -> tuple[Response, Array]:
        """Solve states (m, k) from cold. Also returns the nodal displacements (m, nodes, 2)."""
        memory = self.blank_memory(len(states))
        response = self.start(memory, np.arange(len(states)), states, tolerance, guess)
        return response, self.plan.displacements(memory.states, memory.periodic)

    def respond(self, states: Array, tolerance: float = STRICT) -> Response:
        """Solve any number of states (m, k) from cold, in bounded memory."""
        response = Response.unsolved(*states.shape)
        memory = self.blank_memory(min(_STATES_AT_ONCE, len(states)))
        for first in range(0, len(states), _STATES_AT_ONCE):
            rows = slice(first, first + _STATES_AT_ONCE)
            count = len(states[rows])
            response.put(rows, self.start(memory, np.arange(count), states[rows], tolerance))
            if len(states) > _STATES_AT_ONCE:
                report_progress("Solving states", first + count, len(states))
        return response


def feasible(states: Array) -> Array:
    """Which states (m,) can be real. Without contact an RVE would let itself be turned inside out."""
    with np.errstate(all="ignore"):
        return (volume_ratio(states) > _SMALLEST_VOLUME_RATIO) & (np.abs(states) < _LARGEST_ENTRY).all(axis=1)
