"""Newton's method on the macro problem, made to lower the potential at every step."""

import logging
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial

# Convergence is judged by the Newton decrement over the energy, which is the square of the relative error.
_TOLERANCE = 2e-14
_SADDLE_TOLERANCE = 1e-10  # polishing a saddle would let rounding errors choose the side on which it is left
_DECREMENT_AT_REST = 1e-26  # for each unit of area, where there is no energy to compare with
_MOST_ITERATIONS = 200
_MOST_BLOCKED = 5  # steps in a row that end in states without a solution

# No single step changes an amplitude (in l) or an entry of H by more than this.
_LONGEST_AMPLITUDE_STEP = 0.06
_LONGEST_GRADIENT_STEP = 0.4

# An indefinite stiffness is shifted by a multiple of the stiffness at rest.
_FIRST_SHIFT = 1e-2
_SMALLEST_SHIFT = 1e-5
_LARGEST_SHIFT = 1e8
_SHIFT_DECAY = 3
_SHIFT_GROWTH = 4
_NOT_EXCITED = 1e-5  # forces with a smaller share in the unstable modes need no shift

# The line search.
_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant
_BACKTRACKING = 4.0
_MOST_BACKTRACKS = 7
_CORRECTIONS = 3

# Newton creeps if this many iterations do not lower the decrement to this share.
_WINDOW = 4
_CREEPING = 0.1
_LONGEST_EXTRAPOLATION = 3  # times the move of the last window

# Differences of the potential below these are noise.
_ROUNDING = 1e-8  # of the energy and the work
_ROUNDING_AT_REST = 1e-15  # for each unit of area
_OFFSET_SHARE = 0.01  # of the energy of a point that changes between the surrogate and the RVE

_NO_SOLUTION = "a material point has no solution"
_TINY = 1e-300
_logger = logging.getLogger("morphfe")


class NoEquilibrium(ConvergenceError):
    """Carries the trial at which the search ended."""

    def __init__(self, reason: str, trial: Trial) -> None:
        super().__init__(reason)
        self.trial = trial


@dataclass(frozen=True)
class Equilibrium:
    """If it is stable, the problem's system holds the factor of its stiffness."""

    trial: Trial
    stiffness: Array
    unstable_modes: int


@dataclass(frozen=True)
class _Step:
    """A move downhill from a trial."""

    move: Array  # (nodes, fields)
    start: Equilibrium  # the trial, in case it is an equilibrium already
    shifted: bool


@dataclass(frozen=True)
class LineSearch:
    """Where a line search ended."""

    trial: Trial  # with less potential than at the start
    obstacle: Trial | None  # the last trial on the way that had no solution


class Newton:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.iterations = 0
        self.shift = _FIRST_SHIFT

    def factor_shifted(self, stiffness: Array) -> float:
        """Factor stiffness + shift * metric with about the smallest shift that is positive definite, and return it."""
        self.shift = max(self.shift / _SHIFT_DECAY, _SMALLEST_SHIFT)
        while self.problem.system.factor(stiffness + self.shift * self.problem.metric):
            self.shift *= _SHIFT_GROWTH
            if self.shift > _LARGEST_SHIFT:
                self.shift = _FIRST_SHIFT
                raise ConvergenceError("no shift makes the stiffness positive definite")
        return self.shift

    def longest_multiple(self, move: Array) -> float:
        """The largest multiple of `move` that a single step may take."""
        of_gradient, of_amplitude = self.problem.largest_changes(move)
        return 1 / max(of_gradient / _LONGEST_GRADIENT_STEP, of_amplitude / _LONGEST_AMPLITUDE_STEP, _TINY)

    def energy_change(self, before: Trial, after: Trial) -> float:
        """The change of the potential; infinite if `after` has no solution.

        A small difference of two potentials drowns in rounding, or in the offset between the two laws' energies at
        points that changed law in between. There the trapezoidal rule on the forces takes its place.
        """
        if not after.solved:
            return np.inf
        weights = self.problem.bulk.integration.weights
        switched = before.response.exact != after.response.exact
        noise = _ROUNDING * (abs(before.energy) + abs(before.work)) + _ROUNDING_AT_REST * self.problem.area
        noise += _OFFSET_SHARE * weights[switched] @ np.abs(before.response.energy[switched])
        by_forces = 0.5 * float(np.vdot(before.residual + after.residual, after.fields - before.fields))
        change = after.potential - before.potential
        return by_forces if max(abs(change), abs(by_forces)) < noise else change

    def _step(self, trial: Trial) -> _Step:
        system = self.problem.system
        stiffness = self.problem.stiffness(trial)
        unstable_modes = system.factor(stiffness)
        _logger.debug("t = %.5g: potential %.12g, %d unstable modes", trial.t, trial.potential, unstable_modes)
        shifted = unstable_modes > 0 and not system.negative_share(trial.residual) < _NOT_EXCITED
        if shifted:
            self.factor_shifted(stiffness)
        move = -system.solve(trial.residual)
        move *= min(1, self.longest_multiple(move))
        self.iterations += 1
        return _Step(move, Equilibrium(trial, stiffness, unstable_modes), shifted)

    def _is_negligible(self, decrement: float, trial: Trial, tolerance: float) -> bool:
        scale = abs(trial.energy) + abs(trial.work) + trial.hourglass_energy
        return decrement <= tolerance * scale + _DECREMENT_AT_REST * self.problem.area

    def converge(self, trial: Trial) -> Equilibrium:
        """Go downhill to an equilibrium. That is a saddle only if symmetry keeps the forces off its unstable modes."""
        if not trial.solved:
            raise NoEquilibrium(_NO_SOLUTION, trial)
        blocked = 0
        window_start = trial
        decrements: list[float] = []
        for iteration in range(1, _MOST_ITERATIONS + 1):
            step = self._step(trial)
            decrements.append(abs(float(np.vdot(step.move, trial.residual))))
            near_saddle = step.shifted and iteration <= 2 * _WINDOW
            if self._is_negligible(decrements[-1], trial, _SADDLE_TOLERANCE if near_saddle else _TOLERANCE):
                return step.start
            search = self.line_search(trial, step.move, may_extend=step.shifted)
            trial = search.trial
            blocked = blocked + 1 if search.obstacle else 0
            if search.obstacle and blocked == _MOST_BLOCKED:
                raise NoEquilibrium(_NO_SOLUTION, search.obstacle)
            if iteration % _WINDOW == 0:
                if _creeps(decrements) and not blocked:
                    trial = self._extrapolate(window_start, trial)
                window_start = search.trial
        raise NoEquilibrium(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations", trial)

    def _extrapolate(self, earlier: Trial, trial: Trial) -> Trial:
        """In a narrow, curved valley Newton's steps stay short. Go on in the direction of the last few together."""
        move = trial.fields - earlier.fields
        move *= min(_LONGEST_EXTRAPOLATION, self.longest_multiple(move))
        try:
            return self.line_search(trial, move, may_extend=False, backtracks=2).trial
        except NoEquilibrium:
            return self.problem.evaluate(trial.fields, trial.time)

    def line_search(
        self, start: Trial, move: Array, may_extend: bool, backtracks: int = _MOST_BACKTRACKS
    ) -> LineSearch:
        """Find less potential along `move`.

        Slender parts rotate, and a straight step stretches them. Such a step raises the energy although it is a good
        one, so each length gets a few Newton corrections before it is given up.
        """
        slope = min(float(np.vdot(move, start.residual)), 0.0)
        obstacle = None
        for length in _BACKTRACKING ** -np.arange(backtracks):
            trial = self.problem.evaluate(start.fields + length * move, start.time)
            for corrections in range(_CORRECTIONS + 1):
                if self.energy_change(start, trial) < _SUFFICIENT_DECREASE * length * slope:
                    if may_extend and length == 1 and not corrections:
                        trial = self._extend(start, trial)
                    return LineSearch(trial, obstacle)
                if not trial.solved:
                    obstacle = trial
                    break
                if corrections < _CORRECTIONS:
                    trial = self.problem.evaluate(trial.fields + self._step(trial).move, start.time)
        raise NoEquilibrium(_NO_SOLUTION if obstacle else "no step lowers the energy", obstacle or start)

    def _extend(self, start: Trial, trial: Trial) -> Trial:
        """Double the move from `start` to `trial` for as long as the potential still falls steeply."""
        while True:
            move = trial.fields - start.fields
            # If the slope has not flattened by half, the minimum lies at least as far again.
            still_steep = np.vdot(trial.residual, move) < 0.5 * self.energy_change(start, trial)
            if not still_steep or self.longest_multiple(move) < 2:
                return trial
            further = self.problem.evaluate(trial.fields + move, start.time)
            if not self.energy_change(trial, further) < 0:
                return self.problem.evaluate(trial.fields, start.time)  # the law must end on the trial that is kept
            trial = further


def _creeps(decrements: list[float]) -> bool:
    """Whether the second half of the last window is hardly closer to equilibrium than the first."""
    half = _WINDOW // 2
    return len(decrements) > _WINDOW and min(decrements[-half:]) > _CREEPING * min(decrements[-_WINDOW:-half])
