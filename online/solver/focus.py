"""Solving local events at a local price.

A crease travels along its edge by a fraction of a hole in each of Newton's steps, which change little elsewhere. So
those steps are made in a window around it, with the network alone and with the rest of the part condensed. That only
proposes a move. The whole problem judges it, and finds and checks the equilibrium as it does any other.
"""

from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.online.solver.newton import Shortcut
from morphfe.online.solver.surroundings import Outside
from morphfe.online.solver.window_problem import LINEAR, WindowNewton, WindowProblem
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.memory import has_room, mesh_bytes
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Trial
from morphfe.online.structure.window import MeshWindow, windows_around

_FEWEST_POINTS = 8000  # with fewer, a step of the whole costs little more than one in a window
_ACTIVE = 0.25  # of the largest change of a state
_MARGIN = 6  # layers of elements around the active ones
_LARGEST_SHARE = 0.2  # of the elements, in all windows
_PAUSE = 3  # steps of the whole, after windows that came to nothing
_BUSY = 10  # steps in a window, after which its place gets one in the next round too
_SHIFT_OUTSIDE = 0.01  # see `steps`
_FAR_FROM_LINEAR = 3
_LOCAL_SHARE = 0.03  # of the elements; an event that has more active ones is not local
_PINS = 0.15  # the stiffness on each entry of a state that holds a crease in its place


def _held(constraints: Constraints) -> Array:
    """The unknowns (nodes, fields) that are prescribed, or tied to others."""
    held = constraints.fixed.copy()
    if constraints.basis is not None:
        rows, columns = constraints.basis.nonzero()
        held.flat[rows[rows != columns]] = held.flat[columns[rows != columns]] = True
    return held


def _changes(problem: Problem, move: Array) -> Array:
    """The largest change (elements,) that a `move` makes to an entry of a homogenized state."""
    integrations = [domain.integration for domain in problem.with_modes]
    return np.sum([each.element_maxima(np.abs(each.changes(move)).max(axis=1)) for each in integrations], axis=0)


def _active(problem: Problem, move: Array) -> Array:
    """The elements (elements,) that it changes most."""
    changes = _changes(problem, move)
    return changes > _ACTIVE * changes.max()


class Focus(Shortcut):
    """Windows around the places that a slow step has changed most."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._busy: list[Array] = []  # the active elements of each window in which much has happened
        self._is_under_way = False  # whether a window has ended at its border
        self._pause = 0

    @property
    def is_worthwhile(self) -> bool:
        lattices = [domain for domain in self._problem.with_modes if domain.law.stand_in()]
        return sum(len(domain.integration.weights) for domain in lattices) >= _FEWEST_POINTS

    def start_over(self, has_failed: bool = False) -> None:
        self._busy = []
        self._is_under_way = False
        self._pause = _PAUSE if has_failed else 0

    def pinned(self, stiffness: Array, rate: Array) -> Array | None:
        """The `stiffness` with springs where the `rate` of an equilibrium is steepest; None if that is not local.

        A crease that is about to jump has a huge rate, which says nothing of where it goes.
        """
        active = _active(self._problem, rate)
        if active.mean() > _LOCAL_SHARE:
            return None
        total = Stiffness(self._problem.pattern)
        for domain in self._problem.with_modes:
            springs = _PINS * active[domain.integration.owners, None, None] * np.eye(domain.layout.size)
            total.add_tangents(domain.integration.assembler, springs)
        total.blocks += stiffness
        return total.blocks

    def move(self, trial: Trial, last: Array, is_slow: bool) -> Array | None:
        self._pause -= 1
        if self._pause >= 0 or not ((is_slow or self._is_under_way) and self.is_worthwhile):
            return None
        active = np.any([_active(self._problem, last), *self._busy], axis=0)
        self._busy = []
        self._is_under_way = False
        windows = windows_around(self._problem.structure.mesh, active, _MARGIN)
        if not self._can_afford(windows):
            return None
        move = self._move_in(windows, trial)
        if move is None or not self._is_linear_outside(windows, move):
            self.start_over(has_failed=True)
            return None
        return move

    @cached_property
    def _bytes(self) -> float:
        """The outside has a stiffness and a factor of its own, so windows take about as much as the run without."""
        structure = self._problem.structure
        return mesh_bytes(structure.mesh, structure.part.rules, structure.n_modes)

    def _can_afford(self, windows: list[MeshWindow]) -> bool:
        """The matrix of their borders is dense, and may have no more entries than the whole's stiffness."""
        if not 0 < sum(window.inside.mean() for window in windows) < _LARGEST_SHARE:
            return False
        graph = self._problem.pattern.graph
        border_nodes = sum(len(window.border(graph)) for window in windows)
        return border_nodes**2 < graph.nnz and has_room(self._bytes)

    def _move_in(self, windows: list[MeshWindow], trial: Trial) -> Array | None:
        """Descend in one after the other. None if the part is unstable outside them."""
        whole = self._problem
        held = _held(whole.constraints)
        with whole.watch("factorization"):
            outside = Outside(whole, windows, held)
            stiffness = whole.stiffness(trial)
            is_stable = outside.condense(stiffness, trial.residual)
            if not (is_stable or outside.condense(stiffness + _SHIFT_OUTSIDE * whole.metric, trial.residual)):
                return None
        for number, window in enumerate(windows):
            with limit_threads(1):  # waking another would cost more than it saves
                problem = WindowProblem(whole, trial, window, outside.borders[number], held)
                newton = WindowNewton(problem, problem.surround(*outside.on_border(number)))
                move = newton.descend()
            outside.follow(number, move)
            self._is_under_way |= newton.has_reached_border
            if newton.has_reached_border or newton.stepper.count > _BUSY:
                self._busy.append(np.zeros(len(window.inside), bool))
                self._busy[-1][window.inside] = _active(problem, move)
        return outside.move()

    def _is_linear_outside(self, windows: list[MeshWindow], move: Array) -> bool:
        """A part that is nearly unstable outside the windows answers them with a move that is far too long."""
        is_outside = ~np.any([window.inside for window in windows], axis=0)
        return bool(_changes(self._problem, move)[is_outside].max() < _FAR_FROM_LINEAR * LINEAR)
