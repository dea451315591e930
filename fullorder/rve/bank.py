"""Warm RVE states for numbered material points."""

from typing import NamedTuple, Protocol

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.machine.resources import available_memory
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.rve.newton import copy_slots
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.tracks import Tracks

# In a run, the last macro iterations hardly move a point, so its RVE ends far closer than this to equilibrium.
# A looser one does not pay: the macro line search needs true energies, and at 3e-4 a run takes 40 % more iterations.
RUN_TOLERANCE = 2e-5
_PAGE_SIZE = 512  # slots that are allocated together, so that growing copies nothing
_USABLE_SHARE = 0.9  # of the free memory; the structure needs some too


class Solutions(NamedTuple):
    """The shapes of some RVEs, in a form that does not depend on the solver's analysis."""

    points: Array  # (p,)
    states: Array  # (p, k)
    displacements: Array  # (p, masters, 2) at `cell.masters`, in single precision


class Bank(Protocol):
    """Solves RVEs, here or on a cluster, and remembers each point's fluctuation."""

    solver: RveSolver

    def solve(self, points: Array, states: Array) -> Response:
        """Solve the RVEs of `points` (m,) at `states` (m, k)."""

    def commit(self) -> None:
        """Accept the last solutions."""

    def discard(self) -> None:
        """Return to the last accepted solutions."""

    def release(self, points: Array | None = None) -> None:
        """Forget `points`, or all."""

    def solutions(self, points: Array) -> Solutions | None:
        """The last ones of those `points` that have one. None if they are not in this process."""
        return None

    def start_from(self, solutions: Solutions) -> None:
        """Let some points go on from these `solutions`, as if those had been committed."""
        return


class Guide(Protocol):
    """Predicts the solution of a cold RVE."""

    def guess(self, plan: Plan, states: Array) -> Array:
        """The unknowns (m, unknowns) at `states` (m, k)."""


def bytes_per_point(solver: RveSolver) -> int:
    """The trial and the committed solution in double precision, and the predictor's slopes in single."""
    plan = solver.plan
    solution = np.dtype(np.float64).itemsize * (plan.layout.size + plan.unknowns)
    slopes = np.dtype(np.float32).itemsize * plan.layout.size * plan.unknowns
    return 2 * solution + slopes


def require_memory(solver: RveSolver, count: int) -> None:
    """Refuse `count` more warm points if they cannot fit."""
    needed = count * bytes_per_point(solver)
    free = available_memory()
    if needed > _USABLE_SHARE * free:
        raise InputError(
            f"Exact RVEs at {count} points need {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are free. "
            "Use larger elements, a coarser cell, the hybrid method, or more machines with --scheduler."
        )


class _Page:
    """Slots, each with a trial and a committed solution. A slot is warm while it holds one."""

    def __init__(self, solver: RveSolver, downhill: bool) -> None:
        self.tracks = Tracks(solver.newton, _PAGE_SIZE, downhill)
        self.trial = self.tracks.memory
        self.is_warm = np.zeros(_PAGE_SIZE, bool)
        self._committed_states = np.zeros(self.trial.states.shape)
        self._committed_periodic = np.zeros(self.trial.periodic.shape)
        self._was_warm = np.zeros(_PAGE_SIZE, bool)
        self._had_pairs = np.zeros(_PAGE_SIZE, bool)

    def commit(self) -> None:
        self._was_warm[:] = self.is_warm
        self._had_pairs[:] = self.trial.has_pairs
        self._committed_states[self.is_warm] = self.trial.states[self.is_warm]
        self._committed_periodic[self.is_warm] = self.trial.periodic[self.is_warm]

    def discard(self) -> None:
        """The slopes stay those of the trial: they are still close, and a copy would double the memory."""
        self.is_warm[:] = self._was_warm
        self.trial.has_pairs[:] = self._had_pairs
        self.trial.states[self.is_warm] = self._committed_states[self.is_warm]
        self.trial.periodic[self.is_warm] = self._committed_periodic[self.is_warm]

    def release(self, slot: int) -> None:
        self.is_warm[slot] = False
        self._was_warm[slot] = False


class LocalBank(Bank):
    """A bank in this process. Memory is taken only for points that have been solved."""

    def __init__(
        self, solver: RveSolver, guide: Guide | None = None, tolerance: float = RUN_TOLERANCE, downhill: bool = True
    ) -> None:
        """For `downhill`, see `Tracks`."""
        self._downhill = downhill
        self.solver = solver
        self.guide = guide
        self.tolerance = tolerance
        self._pages: list[_Page] = []
        # A place is a slot that is counted through all pages.
        self._place_of_point: dict[int, int] = {}
        self._free_places: list[int] = []
        self._stored: Solutions | None = None

    def _take_free_place(self) -> int:
        if not self._free_places:
            first = len(self._pages) * _PAGE_SIZE
            self._free_places += reversed(range(first, first + _PAGE_SIZE))
            self._pages.append(_Page(self.solver, self._downhill))
        return self._free_places.pop()

    def _places_of(self, points: Array) -> Array:
        new_points = [point for point in points.tolist() if point not in self._place_of_point]
        missing_places = len(new_points) - len(self._free_places)
        if missing_places > _PAGE_SIZE:
            require_memory(self.solver, missing_places)
        for point in new_points:
            self._place_of_point[point] = self._take_free_place()
        return np.array([self._place_of_point[point] for point in points.tolist()], int)

    def solve(self, points: Array, states: Array) -> Response:
        response = Response.unsolved(*states.shape)
        page_numbers, slots = np.divmod(self._places_of(points), _PAGE_SIZE)
        for number in np.unique(page_numbers):
            page = self._pages[number]
            rows = np.flatnonzero(page_numbers == number)
            if self._stored:
                self._warm_up(page, points[rows], slots[rows], self._stored)
            is_warm = page.is_warm[slots[rows]]
            warm = rows[is_warm]
            cold = rows[~is_warm]
            if len(warm):
                response.put(warm, page.tracks.advance(slots[warm], states[warm], self.tolerance))
            if len(cold):
                guess = self.guide.guess(self.solver.plan, states[cold]) if self.guide else None
                response.put(cold, page.tracks.start(slots[cold], states[cold], self.tolerance, guess))
            page.is_warm[slots[rows]] = response.solved[rows]
        return response

    def _warm_up(self, page: _Page, points: Array, slots: Array, stored: Solutions) -> None:
        is_cold = ~page.is_warm[slots]
        _, rows, known = np.intersect1d(points[is_cold], stored.points, return_indices=True)
        if len(rows):
            slots = slots[is_cold][rows]
            guess = self.solver.plan.periodic_part(stored.displacements[known]).astype(float)
            response = page.tracks.start(slots, stored.states[known], self.tolerance, guess)
            page.is_warm[slots] = response.solved

    def solutions(self, points: Array) -> Solutions:
        plan = self.solver.plan
        held = {}
        for point in self._place_of_point.keys() & points.tolist():
            page_number, slot = divmod(self._place_of_point[point], _PAGE_SIZE)
            page = self._pages[page_number]
            if page.is_warm[slot]:
                held[point] = page.trial, slot
        states = np.array([memory.states[slot] for memory, slot in held.values()]).reshape(-1, plan.layout.size)
        periodic = np.array([memory.periodic[slot] for memory, slot in held.values()], np.float32)
        at_masters = periodic.reshape(-1, len(plan.masters), 2)[:, plan.ranks[plan.cell.masters]]
        return Solutions(np.array(list(held), int), states, at_masters)

    def start_from(self, solutions: Solutions) -> None:
        self.release(solutions.points)
        self._stored = solutions

    def take_over(self, other: "LocalBank") -> None:
        """Go on from the last solutions of an `other` bank, whose cell has the same unknowns."""
        self._place_of_point = dict(other._place_of_point)
        self._free_places = list(other._free_places)
        self._pages += [_Page(self.solver, self._downhill) for _ in other._pages[len(self._pages) :]]
        for own, theirs in zip(self._pages, other._pages):
            warm = np.flatnonzero(theirs.is_warm)
            copy_slots(theirs.trial, warm, own.trial, warm)
            own.is_warm[:] = theirs.is_warm

    def commit(self) -> None:
        self._stored = None
        for page in self._pages:
            page.commit()

    def discard(self) -> None:
        for page in self._pages:
            page.discard()

    def release(self, points: Array | None = None) -> None:
        released = list(self._place_of_point) if points is None else points.tolist()
        for point in released:
            if point not in self._place_of_point:
                continue
            place = self._place_of_point.pop(point)
            page_number, slot = divmod(place, _PAGE_SIZE)
            self._pages[page_number].release(slot)
            self._free_places.append(place)


class ExactLaw(Law):
    """An RVE at every point: FE²."""

    def __init__(self, bank: Bank) -> None:
        self.bank = bank

    def evaluate(self, states: Array) -> Response:
        return self.bank.solve(np.arange(len(states)), states)

    def commit(self) -> None:
        self.bank.commit()

    def discard(self) -> None:
        self.bank.discard()

    def reset(self) -> None:
        self.bank.release()
