"""Newton's method on the macro problem, made to lower the potential at every step."""

import logging
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.online.solver.search import Candidate, Parabola, energy_change, longest_from, search
from morphfe.online.solver.steps import TOLERANCE, Direction, NewtonStep, Stepper
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial

_NEW_BRANCH_TOLERANCE = 2e-15  # a pattern that has just begun is soft, and holds little of the energy
SADDLE_TOLERANCE = 1e-10  # polishing a saddle would let rounding errors choose the side on which it is left
_MOST_ITERATIONS = 200
_MOST_BLOCKED = 5  # steps in a row that end in states without a solution

# A prediction that is still unstable after a step or two, and this close to equilibrium, lies beside a saddle.
_BESIDE_SADDLE = 1e-5
_FIRST_ITERATIONS = (2, 3)

# What the error before a step says of the next one.
_LAST_STEP = 1e-8  # below this, it will only confirm the equilibrium, and for that it needs the inertia
_SMALL_STEP = 1e-3  # below this, the stiffness changes little
_STILL_SPREADING = 1e-4  # above this, a step in squares is followed by another

# The line search.
_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant
_BACKTRACKING = 4.0
_MOST_BACKTRACKS = 7
_CORRECTIONS = 3

# Newton creeps if this many iterations do not lower the decrement to this share.
_ROUND = 4
_CREEPING = 0.1

# A shortcut is sought after a slow step.
_CLOSE = 1e-7  # with a smaller error, few are left
_AS_PROMISED = 0.3  # a step is not slow if its gain is this near to that of the quadratic model
_LOCAL_SHIFT = 0.1  # a stiffness that needs more has crushed points
_LONGEST_EXTRAPOLATION = 3  # times the move of the last round

_NO_SOLUTION = "a material point has no solution"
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
    roughness: float = 0.0  # the error of a trial that only lies beside a saddle


@dataclass(frozen=True)
class LineSearch:
    """Where a line search ended."""

    trial: Trial  # with less potential than at the start
    obstacle: Trial | None  # the last trial on the way that had no solution


class Shortcut:
    """Proposes moves for which Newton's method would take many steps. This one has none."""

    def move(self, trial: Trial, last: Array, is_slow: bool) -> Array | None:
        """One from `trial`, to which the `last` direction has led."""
        return None

    def start_over(self, has_failed: bool = False) -> None:
        """A search for an equilibrium begins, or the last move `has_failed` to lower the potential."""
        return


class Newton:
    def __init__(self, problem: Problem, shortcut: Shortcut | None = None) -> None:
        self.problem = problem
        self.stepper = Stepper(problem)
        self._shortcut = shortcut or Shortcut()

    def converge(self, trial: Trial, is_predicted: bool = False) -> Equilibrium:
        """Go downhill to an equilibrium. That is a saddle only if symmetry keeps the forces off its unstable modes.

        From a trial that `is_predicted` it may stop beside a saddle, since shifted steps would take long to get there.
        """
        if not trial.solved:
            raise NoEquilibrium(_NO_SOLUTION, trial)
        self._shortcut.start_over()
        blocked = 0
        earlier = trial
        errors: list[float] = []
        step = self.stepper.step(trial, may_reuse=is_predicted)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            _logger.debug("t = %.5g: error %.1e, %s unstable modes", trial.t, step.error, step.unstable_modes)
            errors.append(step.error)
            if found := self._end(trial, step, iteration, is_predicted):
                if found.roughness or trial.fields is self.problem.latest_fields:
                    return found
                # The laws must end on the trial that is kept, and a search has tried others since.
                trial = self.problem.evaluate(trial.fields, trial.time)
                step = self.stepper.step(trial)
                continue
            direction = self._limited(trial, step)
            first = search(self.problem, trial, step.stiffness, direction)
            if not blocked and (end := self._take_shortcut(first, step, iteration)):
                trial = earlier = end
                errors.clear()
            else:
                found_on_line = self._backtrack(first, _MOST_BACKTRACKS)
                trial = found_on_line.trial
                blocked = blocked + 1 if found_on_line.obstacle else 0
                if found_on_line.obstacle and blocked == _MOST_BLOCKED:
                    raise NoEquilibrium(_NO_SOLUTION, found_on_line.obstacle)
                if iteration % _ROUND == 0:
                    if _creeps(errors) and not blocked:
                        trial = self._extrapolate(earlier, trial)
                    earlier = found_on_line.trial
            step = self._step_after(step, trial)
        raise NoEquilibrium(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations", trial)

    def _end(self, trial: Trial, step: NewtonStep, iteration: int, is_predicted: bool) -> Equilibrium | None:
        """The `trial` as an equilibrium, if the `step` from it shows that it is one. That takes its own inertia."""
        if step.unstable_modes is None:
            return None
        is_shifted = step.direction.may_extend
        tolerance = TOLERANCE if is_predicted else _NEW_BRANCH_TOLERANCE
        if step.error <= (SADDLE_TOLERANCE if is_shifted and iteration <= 2 * _ROUND else tolerance):
            return Equilibrium(trial, step.stiffness, step.unstable_modes)
        may_be_rough = is_predicted and iteration in _FIRST_ITERATIONS and not step.direction.in_squares
        if may_be_rough and is_shifted and step.error < _BESIDE_SADDLE:
            return Equilibrium(trial, step.stiffness, step.unstable_modes, roughness=step.error)
        return None

    def _take_shortcut(self, first: Candidate, step: NewtonStep, iteration: int) -> Trial | None:
        """In place of backtracking from the `first` candidate along a `step`."""
        trial = first.trial if first.change < 0 else first.curve.start
        if step.direction.may_extend:
            is_slow = iteration > 1 or self.stepper.shift > _LOCAL_SHIFT
        else:
            promised = -step.direction.curvature / 2
            is_slow = not abs(first.change / promised - 1) < _AS_PROMISED
        move = self._shortcut.move(trial, step.direction.move, is_slow and step.error > _CLOSE)
        if move is None:
            return None
        move *= min(1, self.problem.clear_multiple(trial.fields, move))
        try:
            return self._backtrack(Parabola(self.problem, trial, move).at(1.0), backtracks=1).trial
        except NoEquilibrium:
            self._shortcut.start_over(has_failed=True)
            return None

    def _step_after(self, last: NewtonStep, trial: Trial) -> NewtonStep:
        may_reuse = _LAST_STEP < last.error < _SMALL_STEP and not last.direction.may_extend
        is_spreading = last.direction.in_squares and last.error > _STILL_SPREADING
        return self.stepper.step(trial, may_reuse, is_spreading)

    def _limited(self, trial: Trial, step: NewtonStep) -> Direction:
        return step.direction.times(min(1, longest_from(self.problem, trial.fields, step.direction.move)))

    def _correction(self, trial: Trial) -> Direction:
        """A trial that has left the valley may need a far larger shift than the next iterate will."""
        shift = self.stepper.shift
        step = self.stepper.step(trial)
        self.stepper.shift = min(shift, self.stepper.shift)
        return self._limited(trial, step)

    def _extrapolate(self, earlier: Trial, trial: Trial) -> Trial:
        """In a narrow, curved valley Newton's steps stay short. Go on in the direction of the last few together."""
        move = trial.fields - earlier.fields
        move *= min(_LONGEST_EXTRAPOLATION, longest_from(self.problem, trial.fields, move))
        line = Parabola(self.problem, trial, move)
        if not line.slope:
            return trial
        try:
            return self._backtrack(line.at(1.0), backtracks=2).trial
        except NoEquilibrium:
            return trial

    def line_search(self, start: Trial, stiffness: Array, direction: Direction) -> LineSearch:
        """Find less potential along the `direction`. The system holds the factor that its `square` refers to."""
        return self._backtrack(search(self.problem, start, stiffness, direction), _MOST_BACKTRACKS)

    def _backtrack(self, first: Candidate, backtracks: int) -> LineSearch:
        """Shorten the move to the `first` candidate until it lowers the potential enough.

        A move that has left a curved valley raises the potential although it is a good one. So each length gets a few
        Newton corrections before it is given up.
        """
        problem = self.problem
        curve = first.curve
        obstacle = None
        for length in first.length / _BACKTRACKING ** np.arange(backtracks):
            candidate = first if length == first.length else curve.at(length)
            trial = candidate.trial
            change = candidate.change
            for corrections in range(_CORRECTIONS + 1):
                if change < _SUFFICIENT_DECREASE * length * curve.slope:
                    return LineSearch(trial, obstacle)
                if not trial.solved:
                    obstacle = trial
                    break
                if corrections < _CORRECTIONS:
                    correction = self._correction(trial)
                    trial = Parabola(problem, trial, correction.move, in_squares=correction.in_squares).at(1.0).trial
                    change = energy_change(problem, curve.start, trial)
        raise NoEquilibrium(_NO_SOLUTION if obstacle else "no step lowers the energy", obstacle or curve.start)


def _creeps(errors: list[float]) -> bool:
    """Whether the second half of the last round is hardly closer to equilibrium than the first."""
    half = _ROUND // 2
    return len(errors) > _ROUND and min(errors[-half:]) > _CREEPING * min(errors[-_ROUND:-half])
