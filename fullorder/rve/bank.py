"""Warm RVE states for numbered material points."""

from contextlib import suppress
from pathlib import Path
from typing import Protocol

import numpy as np
import psutil

from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.rve.kernel.newton import Memory
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError

# In a run, the last macro iterations hardly move a point, so its RVE ends far closer than this to equilibrium.
RUN_TOLERANCE = 2e-5
_PAGE = 512  # slots that are allocated together, so that growing copies nothing


class Bank(Protocol):
    """Solves RVEs, here or on a cluster, and remembers each point's fluctuation."""

    solver: RveSolver

    def solve(self, points: Array, states: Array) -> Response:
        """Solve the RVEs of `points` (m,) at `states` (m, k)."""

    def commit(self) -> None: ...

    def discard(self) -> None: ...

    def release(self, points: Array | None = None) -> None:
        """Forget `points`, or all."""


class Guide(Protocol):
    """Predicts the solution of a cold RVE."""

    def guess(self, plan: Plan, states: Array) -> Array: ...


def bytes_per_point(solver: RveSolver) -> int:
    """Trial and committed fluctuations in double precision, and the predictor in single."""
    return solver.plan.unknowns * (16 + 4 * solver.plan.state_size) + 16 * solver.plan.state_size


def available_memory() -> int:
    """Free bytes, within the limit of the container if there is one."""
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def require_memory(solver: RveSolver, count: int) -> None:
    """Refuse `count` more warm points if they cannot fit."""
    needed, free = count * bytes_per_point(solver), available_memory()
    if needed > 0.9 * free:
        raise InputError(
            f"Exact RVEs at {count} points need {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are free. "
            "Use larger elements, a coarser cell, the hybrid method, or more machines with --scheduler."
        )


class _Page:
    """Slots, each with a trial and a committed solution."""

    def __init__(self, solver: RveSolver) -> None:
        self.memory: Memory = solver.blank_memory(_PAGE)
        self.committed = np.zeros(self.memory.states.shape), np.zeros(self.memory.periodic.shape)
        self.warm, self.was_warm = np.zeros(_PAGE, bool), np.zeros(_PAGE, bool)


class LocalBank(Bank):
    """A bank in this process. Memory is taken only for points that have been solved."""

    def __init__(self, solver: RveSolver, guide: Guide | None = None, tolerance: float = RUN_TOLERANCE) -> None:
        self.solver, self.guide, self.tolerance = solver, guide, tolerance
        self._pages, self._slots, self._free = list[_Page](), dict[int, int](), list[int]()

    def _slots_of(self, points: Array) -> Array:
        new = [point for point in points.tolist() if point not in self._slots]
        if len(new) > len(self._free) + _PAGE:
            require_memory(self.solver, len(new) - len(self._free))
        for point in new:
            if not self._free:
                self._free += reversed(range(len(self._pages) * _PAGE, (len(self._pages) + 1) * _PAGE))
                self._pages.append(_Page(self.solver))
            self._slots[point] = self._free.pop()
        return np.array([self._slots[point] for point in points.tolist()], int)

    def solve(self, points: Array, states: Array) -> Response:
        response, (numbers, slots) = Response.unsolved(*states.shape), np.divmod(self._slots_of(points), _PAGE)
        for number in np.unique(numbers):
            page, rows = self._pages[number], np.flatnonzero(numbers == number)
            warm, cold = rows[page.warm[slots[rows]]], rows[~page.warm[slots[rows]]]
            if len(warm):
                response.put(warm, self.solver.advance(page.memory, slots[warm], states[warm], self.tolerance))
            if len(cold):
                guess = self.guide.guess(self.solver.plan, states[cold]) if self.guide else None
                response.put(cold, self.solver.start(page.memory, slots[cold], states[cold], self.tolerance, guess))
            page.warm[slots[rows]] = response.solved[rows]
        return response

    def commit(self) -> None:
        for page in self._pages:
            page.was_warm[:] = page.warm
            for committed, trial in zip(page.committed, page.memory):
                committed[page.warm] = trial[page.warm]

    def discard(self) -> None:
        """The predictors stay those of the trial: they are still close, and a copy would double the memory."""
        for page in self._pages:
            page.warm[:] = page.was_warm
            for committed, trial in zip(page.committed, page.memory):
                trial[page.warm] = committed[page.warm]

    def release(self, points: Array | None = None) -> None:
        for point in list(self._slots) if points is None else points.tolist():
            if (slot := self._slots.pop(point, None)) is not None:
                page = self._pages[slot // _PAGE]
                page.warm[slot % _PAGE] = page.was_warm[slot % _PAGE] = False
                self._free.append(slot)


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
