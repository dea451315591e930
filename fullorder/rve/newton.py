"""One try of Newton's method for a batch of RVEs, from what a `Memory` holds of them."""

import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.threads import for_slices
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.contact.newton import ContactNewton
from morphfe.fullorder.rve.kernel.iteration import new_workspace
from morphfe.fullorder.rve.kernel.newton import Batch, Memory, new_notes, solve_batch
from morphfe.fullorder.rve.kernel.plan import Plan

# The tolerance on the largest entry of the last Newton step, in l. The tangent's error is linear in it, and the
# stress's quadratic.
STRICT = 1e-10

_ROUGH_BEYOND = 0.02  # a change in any entry of the state: beyond it the predictor is far off

# No state beyond these is real, and none is tried.
_SMALLEST_VOLUME_RATIO = 1e-3
_LARGEST_ENTRY = 10


class _Rest(NamedTuple):
    """The RVE at q = 0, as one slot and one row."""

    memory: Memory
    response: Response


def copy_slots(source: Memory, source_slots: Array | int, target: Memory, target_slots: Array) -> None:
    for source_array, target_array in zip(source, target):
        target_array[target_slots] = source_array[source_slots]


def _contact_newton(plan: Plan) -> ContactNewton | None:
    """None if the cell has no contact, or no hole that could close."""
    if not plan.cell.contact:
        return None
    holes = Holes(plan.cell.mesh, plan.cell.identity)
    return ContactNewton(plan, holes) if holes.loops else None


class RveNewton:
    """For the RVEs of one `plan`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.contact = _contact_newton(plan)
        self.iterations = 0  # so far, over all points
        self._of_thread = threading.local()

    def feasible(self, states: Array) -> Array:
        """Which states (m,) can be real. Without contact an RVE would let itself be turned inside out."""
        family = self.plan.cell.family
        with np.errstate(all="ignore"):
            is_real = (volume_ratio(states) > _SMALLEST_VOLUME_RATIO) & (np.abs(states) < _LARGEST_ENTRY).all(axis=1)
            if family and self.plan.family:  # whose polynomials do not hold beyond its bounds
                is_real &= family.is_within_bounds(states[:, self.plan.layout.geometry])
        return is_real

    @cached_property
    def rest(self) -> _Rest:
        memory = self.blank_memory(1)
        # A start that is slightly off takes a second iteration, and so brings the slopes.
        memory.periodic[0, 0] = 1000 * STRICT
        response = self.attempt(memory, np.zeros(1, int), np.zeros((1, self.plan.layout.size)), STRICT)
        memory.periodic[:] = 0
        return _Rest(memory, response)

    def blank_memory(self, count: int) -> Memory:
        """`count` slots that hold no solution yet."""
        return Memory(
            states=np.zeros((count, self.plan.layout.size)),
            periodic=np.zeros((count, self.plan.unknowns)),
            slopes=np.zeros((count, self.plan.layout.size, self.plan.unknowns), np.float32),
            stable=np.ones(count, bool),
            has_pairs=np.zeros(count, bool),
        )

    def new_memory(self, count: int) -> Memory:
        """`count` slots at rest."""
        memory = self.blank_memory(count)
        self.put_to_rest(memory, np.arange(count))
        return memory

    def put_to_rest(self, memory: Memory, slots: Array) -> None:
        copy_slots(self.rest.memory, 0, memory, slots)

    def _solve_in_this_thread(self, memory: Memory, batch: Batch) -> None:
        plan = self.plan
        own = self._of_thread
        if not hasattr(own, "workspace"):
            own.workspace = new_workspace(plan)
            own.notes = new_notes(plan.unknowns)
        solve_batch(plan.fronts, plan.elements, plan.coupling, plan.family, own.workspace, own.notes, memory, batch)

    def attempt(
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
            states=np.ascontiguousarray(np.where(self.feasible(states)[:, None], states, np.nan)),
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
