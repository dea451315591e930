"""Solving RVEs robustly: from a warm state, from a guess, or along a path from rest."""

import threading
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.compiled.threads import for_slices
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.contact.newton import ContactNewton
from morphfe.fullorder.rve.continuation import along_line, from_rest
from morphfe.fullorder.rve.kernel.iteration import new_workspace
from morphfe.fullorder.rve.kernel.newton import Batch, Memory, new_notes, solve_batch
from morphfe.fullorder.rve.kernel.plan import Plan

# The tolerance on the largest entry of the last Newton step, in l. The tangent's error is linear in it, and the
# stress's quadratic.
STRICT = 1e-10

_ROUGH_BEYOND = 0.02  # a change in any entry of the state: beyond it the predictor is far off
_ERROR_FLOOR_STRAIN = 0.01
_STATES_AT_ONCE = 512  # in `respond`, which bounds its memory
_KEPT_PLANS = 8

_SHORT_CHANGE = 0.02  # in any entry of the state; more than the shortest stride from rest makes

# No state beyond these is real, and none is tried.
_SMALLEST_VOLUME_RATIO = 1e-3
_LARGEST_ENTRY = 10


class _Rest(NamedTuple):
    """The RVE at q = 0, as one slot and one row."""

    memory: Memory
    response: Response


def _copy_slots(source: Memory, source_slots: Array | int, target: Memory, target_slots: Array) -> None:
    for source_array, target_array in zip(source, target):
        target_array[target_slots] = source_array[source_slots]


@lru_cache(maxsize=_KEPT_PLANS)
def _shared_plan(cell: Cell, columns: tuple[int, ...] | None, uniform: bool) -> Plan:
    """A plan takes longer to make than a small run takes. It never changes, so the solvers of one cell share it."""
    return Plan(cell, None if columns is None else np.array(columns), uniform=uniform)


def _contact_newton(plan: Plan) -> ContactNewton | None:
    """None if the cell has no contact, or no hole that could close."""
    if not plan.cell.contact:
        return None
    holes = Holes(plan.cell.mesh, plan.cell.identity)
    return ContactNewton(plan, holes) if holes.loops else None


class RveSolver:
    """Solves RVEs of one cell, for the entries `columns` of its state. The caller owns the `Memory` of solutions.

    The paper keeps the fluctuation orthogonal to phi X, so that it cannot undo grad v. A solver for `uniform` patterns
    is given no grad v, and lacks these constraints, which would only stiffen the cell. Its states keep their size.
    """

    def __init__(self, cell: Cell, columns: Array | None = None, uniform: bool = False) -> None:
        self.cell = cell
        self.columns = columns
        self.uniform = uniform
        self.plan = _shared_plan(cell, None if columns is None else tuple(columns), uniform)
        self.iterations = 0  # Newton iterations so far, over all points
        self._of_thread = threading.local()
        self.contact = _contact_newton(self.plan)

    def __reduce__(self) -> tuple:
        """A worker of a cluster repeats the analysis, with its own lane width."""
        return RveSolver, (replace(self.cell), self.columns, self.uniform)

    @property
    def constrains_phi_x(self) -> bool:
        return self.plan.constraint_count > self.cell.n_modes

    @cached_property
    def without_contact(self) -> "RveSolver":
        """The solver of the same cell with walls that pass through each other."""
        if not self.cell.contact:
            return self
        return RveSolver(replace(self.cell, contact=False), self.columns, self.uniform)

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
        """`count` slots for `start` or `settle` to fill."""
        return Memory(
            states=np.zeros((count, self.plan.state_size)),
            periodic=np.zeros((count, self.plan.unknowns)),
            slopes=np.zeros((count, self.plan.state_size, self.plan.unknowns), np.float32),
            stable=np.ones(count, bool),
            has_pairs=np.zeros(count, bool),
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

        With `downhill`, an RVE with contact ends only at a stable shape, and may snap to it: see `contact.descent`.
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
            response.in_contact = self.contact.solve(memory, batch, self._solve_freely, downhill)
        else:
            self._solve_freely(memory, batch)
        self.iterations += int(batch.iterations.sum())
        return response

    def _solve_freely(self, memory: Memory, batch: Batch) -> None:
        """As if walls could pass through each other."""

        def work(part: slice) -> None:
            self._solve_in_this_thread(memory, Batch._make(array[part] for array in batch))

        for_slices(work, len(batch.slots))

    def _warily(self, memory: Memory, slots: Array, states: Array, tolerance: Array | float) -> Response:
        """Like `newton`, but an RVE with contact may lose its stability only in a short stride.

        Where walls slip, a stable branch turns sharply, and a long stride goes straight on to a saddle.
        """
        if not self.contact:
            return self.newton(memory, slots, states, tolerance)
        before = Memory._make(array[slots] for array in memory)
        response = self.newton(memory, slots, states, tolerance)
        is_long = np.abs(states - before.states).max(axis=1) > _SHORT_CHANGE
        refused = is_long & before.stable & response.solved & ~response.stable
        _copy_slots(before, refused, memory, slots[refused])
        response.put(refused, Response.unsolved(*states[refused].shape))
        return response

    def advance(self, memory: Memory, slots: Array, states: Array, tolerance: float, downhill: bool = True) -> Response:
        """Go from the slots' states to `states`: in one stride, or else in smaller ones, or else from rest.

        `downhill` says whether an RVE with contact leaves an unstable branch.
        """
        was_stable = memory.stable[slots]
        is_feasible = feasible(states)
        attempt = partial(self.newton, downhill=downhill)
        response = attempt(memory, slots, states, tolerance)
        failed = np.flatnonzero(~response.solved & is_feasible)
        if len(failed):
            response.put(failed, along_line(memory, slots[failed], states[failed], tolerance, attempt))
        doubtful = np.flatnonzero(np.where(response.solved, was_stable & ~response.stable, is_feasible))
        self._reconsider(memory, slots, states, tolerance, response, doubtful, downhill)
        return response

    def _reconsider(
        self,
        memory: Memory,
        slots: Array,
        states: Array,
        tolerance: float,
        response: Response,
        rows: Array,
        downhill: bool,
    ) -> None:
        """Solve `rows` again from rest in short strides, and keep what has a solution.

        A long stride can land on a saddle next to a stable solution, so an instability is believed only after this.
        Where the branch from rest ends, an RVE with contact snaps to another.
        """
        if not len(rows):
            return
        spare = self.new_memory(len(rows))
        attempt = partial(self.newton, downhill=True) if downhill else self._warily
        again = from_rest(spare, np.arange(len(rows)), states[rows], tolerance, attempt, careful=True)
        solved_rows = rows[again.solved]
        response.put(solved_rows, again.take(again.solved))
        _copy_slots(spare, again.solved, memory, slots[solved_rows])
        if self.contact and not downhill:
            self._reconsider(memory, slots, states, tolerance, response, rows[~again.solved], downhill=True)

    def start(
        self,
        memory: Memory,
        slots: Array,
        states: Array,
        tolerance: float,
        guess: Array | None = None,
        downhill: bool = False,
    ) -> Response:
        """Solve without a warm state: from a `guess` (m, unknowns) where it leads to a stable RVE, else from rest.

        `downhill` is as in `advance`.
        """
        response = Response.unsolved(*states.shape)
        is_feasible = feasible(states)
        attempt = partial(self.newton, downhill=downhill)
        if guess is not None:
            self.put_to_rest(memory, slots)
            guessed = slots[is_feasible]
            memory.states[guessed] = states[is_feasible]
            memory.periodic[guessed] = guess[is_feasible]
            if self.contact:
                memory.has_pairs[guessed] = self.contact.has_pairs(states[is_feasible], guess[is_feasible])
            response.put(is_feasible, attempt(memory, guessed, states[is_feasible], tolerance, rough=True))
        remaining = np.flatnonzero(is_feasible & ~response.stable)
        self.put_to_rest(memory, slots[remaining])
        response.put(remaining, from_rest(memory, slots[remaining], states[remaining], tolerance, attempt))
        is_doubtful = (is_feasible if self.contact else response.solved) & ~response.stable
        self._reconsider(memory, slots, states, tolerance, response, np.flatnonzero(is_doubtful), downhill)
        return response

    def settle(
        self, memory: Memory, slots: Array, states: Array, tolerance: float, guess: Array | None = None
    ) -> Response:
        """`start` as a run does it."""
        return self.start(memory, slots, states, tolerance, guess, downhill=True)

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
