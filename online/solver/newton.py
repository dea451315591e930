"""Newton's method on the macro problem, made to lower the energy at every step."""

import logging
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError
from morphfe.online.structure.problem import Problem, Trial

_TOLERANCE = 2e-14  # on the Newton decrement over the energy: the square of the relative error
_SADDLE_TOLERANCE = 1e-10
_MOST_ITERATIONS = 200
_MOST_BLOCKED = 5  # steps in a row that end in states without a solution
LONGEST_AMPLITUDE_STEP, _LONGEST_GRADIENT_STEP = 0.06, 0.4
_SMALLEST_SHIFT = 1e-5
_CORRECTIONS, _WINDOW = 3, 4
_OFFSET_SHARE = 0.01  # of a point's energy
_NO_SOLUTION = "a material point has no solution"
_logger = logging.getLogger("morphfe")


class NoEquilibrium(ConvergenceError):
    """Carries the trial at which the search ended."""

    def __init__(self, reason: str, trial: Trial) -> None:
        super().__init__(reason)
        self.trial = trial


@dataclass(frozen=True)
class Equilibrium:
    """If it is stable, the problem holds the factor of its stiffness."""

    trial: Trial
    stiffness: Array
    unstable_modes: int


class Newton:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.iterations, self.shift = problem, 0, 1e-2

    def factor_shifted(self, stiffness: Array) -> float:
        """Factor stiffness + shift * metric with about the smallest shift that is positive definite, and return it."""
        self.shift = max(self.shift / 3, _SMALLEST_SHIFT)
        while self.problem.factor(stiffness + self.shift * self.problem.metric):
            self.shift *= 4
            if self.shift > 1e8:
                self.shift = 1e-2
                raise ConvergenceError("no shift makes the stiffness positive definite")
        return self.shift

    def reach(self, step: Array) -> float:
        """The multiple of `step` beyond which a single move would be reckless."""
        change = np.abs(self.problem.assembler.states(step))
        return 1 / max(
            change[:, :4].max() / _LONGEST_GRADIENT_STEP,
            change[:, 4::3].max(initial=0) / LONGEST_AMPLITUDE_STEP,
            1e-300,
        )

    def energy_change(self, before: Trial, after: Trial) -> float:
        """The change of the potential; infinite if `after` has no solution.

        A small difference of two potentials drowns in rounding, or in the offset between the two laws' energies at
        points that changed law in between. There the trapezoidal rule on the forces takes its place.
        """
        if not after.solved:
            return np.inf
        weights, switched = self.problem.assembler.weights, before.response.exact != after.response.exact
        noise = 1e-8 * (abs(before.energy) + abs(before.work)) + 1e-15 * weights.sum()
        noise += _OFFSET_SHARE * weights[switched] @ np.abs(before.response.energy[switched])
        by_forces = 0.5 * float(np.vdot(before.residual + after.residual, after.fields - before.fields))
        change = after.potential - before.potential
        return by_forces if max(abs(change), abs(by_forces)) < noise else change

    def _step(self, trial: Trial) -> tuple[Array, Equilibrium, bool]:
        """A step downhill, the trial as an equilibrium in case it is one, and whether the step needed a shift."""
        stiffness = self.problem.stiffness(trial)
        unstable = self.problem.factor(stiffness)
        _logger.debug("t = %.5g: potential %.12g, %d unstable modes", trial.t, trial.potential, unstable)
        if shifted := unstable > 0 and not self.problem.ldl.negative_share(trial.residual) < 1e-5:
            self.factor_shifted(stiffness)
        step = -self.problem.solve(trial.residual)
        self.iterations += 1
        return step * min(1, self.reach(step)), Equilibrium(trial, stiffness, unstable), shifted

    def converge(self, trial: Trial) -> Equilibrium:
        """Go downhill to an equilibrium. That is a saddle only if symmetry keeps the forces off its unstable modes."""
        if not trial.solved:
            raise NoEquilibrium(_NO_SOLUTION, trial)
        blocked, area, anchor, decrements = 0, self.problem.assembler.weights.sum(), trial, []
        for iteration in range(1, _MOST_ITERATIONS + 1):
            step, found, shifted = self._step(trial)
            decrements.append(abs(np.vdot(step, trial.residual)))
            scale = abs(trial.energy) + abs(trial.work) + trial.hourglass_energy
            # Polishing a saddle would let rounding errors choose the side on which it is left.
            tolerance = _SADDLE_TOLERANCE if shifted and iteration <= 2 * _WINDOW else _TOLERANCE
            if decrements[-1] <= tolerance * scale + 1e-26 * area:
                return found
            trial, obstacle = self.descend(trial, step, shifted)
            blocked = blocked + 1 if obstacle else 0
            if obstacle and blocked == _MOST_BLOCKED:
                raise NoEquilibrium(_NO_SOLUTION, obstacle)
            if iteration % _WINDOW == 0:
                creeping = iteration > _WINDOW and min(decrements[-2:]) > 0.1 * min(decrements[-_WINDOW:-2])
                anchor, trial = trial, self._leap(anchor, trial) if creeping and not blocked else trial
        raise NoEquilibrium(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations", trial)

    def _leap(self, earlier: Trial, trial: Trial) -> Trial:
        """In a narrow, curved valley Newton's steps stay short. Go on in the direction of the last few together."""
        move = trial.fields - earlier.fields
        try:
            return self.descend(trial, move * min(3, self.reach(move)), may_extend=False, tries=2)[0]
        except NoEquilibrium:
            return self.problem.evaluate(trial.fields, trial.t)

    def descend(self, start: Trial, step: Array, may_extend: bool, tries: int = 7) -> tuple[Trial, Trial | None]:
        """A line search along `step`: a trial with less energy, and the last one on the way that had no solution.

        Slender parts turn, and a straight step stretches them. Such a step raises the energy although it is a good
        one, so each length gets a few Newton corrections before it is given up.
        """
        slope, obstacle = min(float(np.vdot(step, start.residual)), 0.0), None
        for length in 4.0 ** -np.arange(tries):
            trial = self.problem.evaluate(start.fields + length * step, start.t)
            for corrections in range(_CORRECTIONS + 1):
                if self.energy_change(start, trial) < 1e-4 * length * slope:
                    untouched = may_extend and length == 1 and not corrections
                    return self._extend(start, trial) if untouched else trial, obstacle
                if not trial.solved:
                    obstacle = trial
                    break
                if corrections < _CORRECTIONS:
                    trial = self.problem.evaluate(trial.fields + self._step(trial)[0], start.t)
        raise NoEquilibrium(_NO_SOLUTION if obstacle else "no step lowers the energy", obstacle or start)

    def _extend(self, start: Trial, trial: Trial) -> Trial:
        """Double the move from `start` to `trial` for as long as the energy still falls steeply."""
        while True:
            move = trial.fields - start.fields
            # If the slope has not flattened by half, the minimum lies at least as far again.
            if not np.vdot(trial.residual, move) < 0.5 * self.energy_change(start, trial) or self.reach(move) < 2:
                return trial
            further = self.problem.evaluate(trial.fields + move, start.t)
            if not self.energy_change(trial, further) < 0:
                return self.problem.evaluate(trial.fields, start.t)  # the law must end on the trial that is kept
            trial = further
