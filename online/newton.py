"""Newton's method on the macro problem, made to lower the energy at every step."""

from dataclasses import dataclass

import numpy as np

from fullorder.errors import ConvergenceError
from fullorder.law import Array
from online.problem import Problem, Trial

_TOLERANCE = 2e-14  # on the Newton decrement over the energy: the square of the relative error
_MOST_ITERATIONS = 200
_MOST_BLOCKED = 5  # steps in a row that end in states without a solution
LONGEST_AMPLITUDE_STEP, _LONGEST_GRADIENT_STEP = 0.06, 0.4
_SMALLEST_SHIFT = 1e-5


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


def energy_change(before: Trial, after: Trial) -> float:
    """The change of the potential; infinite if `after` has no solution.

    The difference of two potentials is useless where it drowns in rounding, and where points changed law in between,
    since the two laws' energies have an offset. There the trapezoidal rule on the forces takes its place.
    """
    if not after.solved:
        return np.inf
    by_forces = 0.5 * float(np.vdot(before.residual + after.residual, after.fields - before.fields))
    change = after.potential - before.potential
    drowned = max(abs(change), abs(by_forces)) < 1e-7 * (abs(before.energy) + abs(before.work)) + 1e-14 * len(
        after.states
    )
    return by_forces if drowned or not np.array_equal(before.response.exact, after.response.exact) else change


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
                raise ConvergenceError("the stiffness is singular: a part of the structure is not held")
        return self.shift

    def reach(self, step: Array) -> float:
        """The multiple of `step` beyond which a single move would be reckless."""
        change = np.abs(self.problem.assembler.states(step))
        return 1 / max(
            change[:, :4].max() / _LONGEST_GRADIENT_STEP,
            change[:, 4::3].max(initial=0) / LONGEST_AMPLITUDE_STEP,
            1e-300,
        )

    def converge(self, trial: Trial) -> Equilibrium:
        """Go downhill to an equilibrium. That is a saddle only if symmetry keeps the forces off its unstable modes."""
        problem, blocked = self.problem, 0
        for _ in range(_MOST_ITERATIONS):
            if not trial.solved:
                raise NoEquilibrium("a material point has no solution", trial)
            stiffness = problem.stiffness(trial)
            unstable = problem.factor(stiffness)
            shifted = unstable > 0 and not problem.ldl.negative_share(trial.residual) < 1e-5
            if shifted:
                self.factor_shifted(stiffness)
            step = -problem.solve(trial.residual)
            scale = abs(trial.energy) + abs(trial.work) + trial.hourglass_energy
            if -np.vdot(step, trial.residual) <= _TOLERANCE * scale + 1e-26 * problem.assembler.weights.sum():
                return Equilibrium(trial, stiffness, unstable)
            self.iterations += 1
            trial, obstacle = self._search(trial, step * min(1, self.reach(step)), shifted)
            blocked = blocked + 1 if obstacle else 0
            if obstacle and blocked == _MOST_BLOCKED:
                raise NoEquilibrium("a material point has no solution", obstacle)
        raise NoEquilibrium(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations", trial)

    def _search(self, start: Trial, step: Array, shifted: bool) -> tuple[Trial, Trial | None]:
        """A trial with less energy, and the last one on the way that had no solution."""
        slope, bend, length, obstacle = float(np.vdot(step, start.residual)), None, 1.0, None
        while length > 1e-4:
            moved = length * step if bend is None else length * (step + length * bend)
            trial = self.problem.evaluate(start.fields + moved, start.t)
            if energy_change(start, trial) <= 1e-4 * length * slope:
                return self.extend(start, trial) if shifted and length == 1 else trial, obstacle
            if not trial.solved:
                obstacle, length = trial, length / 4
            elif bend is None:
                # A slender part turns, and a straight step stretches it. A second solve bends the step into the valley.
                bend = self.problem.solve((1 - length) * start.residual - trial.residual) / length**2
                bend *= min(1, self.reach(bend))
            else:
                length /= 2.5
        raise NoEquilibrium(
            "a material point has no solution" if obstacle else "no step lowers the energy", obstacle or start
        )

    def extend(self, start: Trial, trial: Trial) -> Trial:
        """Double the move from `start` to `trial` for as long as the energy still falls steeply."""
        while True:
            move = trial.fields - start.fields
            # If the slope has not flattened by half, the minimum lies at least as far again.
            if not np.vdot(trial.residual, move) < 0.5 * energy_change(start, trial) or self.reach(move) < 2:
                return trial
            further = self.problem.evaluate(trial.fields + move, start.t)
            if not energy_change(trial, further) < 0:
                return self.problem.evaluate(trial.fields, start.t)  # the law must end on the trial that is kept
            trial = further
