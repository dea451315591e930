"""RVEs that remember their solutions, and so stay on their branches from one state to the next."""

from functools import partial

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.continuation import along_line, from_rest
from morphfe.fullorder.rve.kernel.newton import Memory
from morphfe.fullorder.rve.newton import RveNewton, copy_slots

_SHORT_CHANGE = 0.02  # in any entry of the state; more than the shortest stride from rest makes


class Tracks:
    """`count` slots, each for one RVE. A slot must `start` before it can `advance`.

    With `downhill`, an RVE with contact leaves an unstable branch, as it does in a run.
    """

    def __init__(self, newton: RveNewton, count: int, downhill: bool) -> None:
        self.memory = newton.blank_memory(count)
        self._newton = newton
        self._downhill = downhill
        self._attempt = partial(newton.attempt, downhill=downhill)

    def start(
        self, slots: Array, states: Array, tolerance: float, guess: Array | None = None, hopeless: Array | None = None
    ) -> Response:
        """Solve `states` (m, k) from a `guess` (m, unknowns) where that leads to a stable RVE, and else from rest.

        Those that are `hopeless` (m,) get only their guess: the search from rest may take fifty times as long.
        """
        newton = self._newton
        memory = self.memory
        response = Response.unsolved(*states.shape)
        is_feasible = self._newton.feasible(states)
        if guess is not None:
            newton.put_to_rest(memory, slots)
            guessed = slots[is_feasible]
            memory.states[guessed] = states[is_feasible]
            memory.periodic[guessed] = guess[is_feasible]
            if newton.contact:
                memory.has_pairs[guessed] = newton.contact.has_pairs(states[is_feasible], guess[is_feasible])
            response.put(is_feasible, self._attempt(memory, guessed, states[is_feasible], tolerance, rough=True))
        is_pursued = is_feasible if hopeless is None else is_feasible & ~hopeless
        remaining = np.flatnonzero(is_pursued & ~response.stable)
        newton.put_to_rest(memory, slots[remaining])
        response.put(remaining, from_rest(memory, slots[remaining], states[remaining], tolerance, self._attempt))
        is_doubtful = is_pursued & (response.solved | bool(newton.contact)) & ~response.stable
        self._reconsider(slots, states, tolerance, response, np.flatnonzero(is_doubtful), self._downhill)
        return response

    def advance(self, slots: Array, states: Array, tolerance: float) -> Response:
        """Go from the slots' states to `states` (m, k): in one stride, or else in smaller ones, or else from rest."""
        memory = self.memory
        was_stable = memory.stable[slots]
        is_feasible = self._newton.feasible(states)
        response = self._attempt(memory, slots, states, tolerance)
        failed = np.flatnonzero(~response.solved & is_feasible)
        if len(failed):
            response.put(failed, along_line(memory, slots[failed], states[failed], tolerance, self._attempt))
        doubtful = np.flatnonzero(np.where(response.solved, was_stable & ~response.stable, is_feasible))
        self._reconsider(slots, states, tolerance, response, doubtful, self._downhill)
        return response

    def _reconsider(
        self, slots: Array, states: Array, tolerance: float, response: Response, rows: Array, downhill: bool
    ) -> None:
        """Solve `rows` again from rest in short strides, and keep what has a solution.

        A long stride can land on a saddle next to a stable solution, so an instability is believed only after this.
        Where the branch from rest ends, an RVE with contact snaps to another.
        """
        if not len(rows):
            return
        spare = self._newton.new_memory(len(rows))
        attempt = partial(self._newton.attempt, downhill=True) if downhill else self._warily
        again = from_rest(spare, np.arange(len(rows)), states[rows], tolerance, attempt, careful=True)
        solved_rows = rows[again.solved]
        response.put(solved_rows, again.take(again.solved))
        copy_slots(spare, again.solved, self.memory, slots[solved_rows])
        if self._newton.contact and not downhill:
            self._reconsider(slots, states, tolerance, response, rows[~again.solved], downhill=True)

    def _warily(self, memory: Memory, slots: Array, states: Array, tolerance: Array | float) -> Response:
        """One attempt, in which an RVE with contact may lose its stability only in a short stride.

        Where walls slip, a stable branch turns sharply, and a long stride goes straight on to a saddle.
        """
        if not self._newton.contact:
            return self._newton.attempt(memory, slots, states, tolerance)
        before = Memory._make(array[slots] for array in memory)
        response = self._newton.attempt(memory, slots, states, tolerance)
        is_long = np.abs(states - before.states).max(axis=1) > _SHORT_CHANGE
        refused = is_long & before.stable & response.solved & ~response.stable
        copy_slots(before, refused, memory, slots[refused])
        response.put(refused, Response.unsolved(*states[refused].shape))
        return response
