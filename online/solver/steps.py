"""Choosing a direction downhill: by an earlier factor, by that of the stiffness, or by that of a stiffer matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.online.solver.spreading import convexified
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial

# The error of a trial is its Newton decrement over its energy: the square of its relative distance from equilibrium.
TOLERANCE = 5e-15
_ENERGY_AT_REST = 5e-13  # for each unit of area; stands in where there is no energy to compare with
_ENERGY_AMONG_TOOLS = 1e-7  # an unloaded part may have moved, and the rounding of its depths meets a stiff pressure

# An indefinite stiffness is shifted by a multiple of the stiffness at rest.
_FIRST_SHIFT = 1e-2
_SMALLEST_SHIFT = 1e-5
_LARGEST_SHIFT = 1e8
_SHIFT_DECAY = 3
_SHIFT_GROWTH = 4
_NOT_EXCITED = 1e-5  # forces with a smaller share in the unstable modes need no shift

# Conjugate gradients with an earlier factor.
_FRONT_SIZE_PER_SOLVE = 40  # a factorization takes as long as one of their iterations for each so many rows of a front
_FEWEST_SOLVES = 3  # if a factorization is worth fewer, they would hardly ever get there first
_NEAR = 1e-5  # with a larger error, the stiffness has changed too much
_NEWTON_RATE = 10  # an exact step leaves about this times the square of the error, so a closer solution is of no use
_MARGIN = 0.3  # of the tolerance; nor is one that is closer than this
_LEAST_REDUCTION = 1e-2


class Direction(NamedTuple):
    """A move d, with what a search needs to know of it. K is the stiffness, and P the matrix that is factored."""

    move: Array  # (nodes, fields)
    curvature: float  # d K d
    square: float | None  # d P d, if it is known
    may_extend: bool = False  # whether P is stiffer than K, so that the move may be too short
    in_squares: bool = False  # whether it is meant for the squares of the amplitudes

    def times(self, factor: float) -> "Direction":
        square = None if self.square is None else factor**2 * self.square
        return self._replace(move=factor * self.move, curvature=factor**2 * self.curvature, square=square)


@dataclass(frozen=True)
class NewtonStep:
    """A move downhill from a trial, and what was learnt of that trial on the way."""

    direction: Direction
    error: float
    stiffness: Array
    unstable_modes: int | None  # None if the stiffness itself was not factored


def relative_error(problem: Problem, trial: Trial, decrement: float) -> float:
    scale = abs(trial.energy) + abs(trial.work) + trial.hourglass_energy
    at_rest = _ENERGY_AMONG_TOOLS if problem.structure.tools else _ENERGY_AT_REST
    return abs(decrement) / (scale + at_rest * problem.area)


def conjugate_gradients(problem: Problem, stiffness: Array, trial: Trial, most_solves: int) -> Array | None:
    """Newton's move from a `trial`, with the positive definite factor that the system holds as the preconditioner.

    It is None as soon as a new factor seems better: the trial is converged or far from it, the stiffness turns out to
    be indefinite, or the error falls too slowly to be small enough within `most_solves`.
    """
    forces = -trial.residual
    direction = problem.system.solve(forces)
    first_decrement = decrement = float(np.vdot(forces, direction))
    error = relative_error(problem, trial, decrement)
    if not TOLERANCE < error < _NEAR:
        return None
    reduction = min(max(_NEWTON_RATE * error, _MARGIN * TOLERANCE / error), _LEAST_REDUCTION)
    move = np.zeros_like(forces)
    for solves in range(1, most_solves + 1):
        resistance = problem.pattern.multiply(stiffness, direction)
        curvature = float(np.vdot(direction, resistance))
        if not curvature > 0:
            break
        move += decrement / curvature * direction
        forces -= decrement / curvature * resistance
        response = problem.system.solve(forces)
        last_decrement = decrement
        decrement = float(np.vdot(forces, response))
        if decrement <= reduction * first_decrement:
            return move
        if not decrement < reduction ** (solves / most_solves) * first_decrement:
            break
        direction = response + decrement / last_decrement * direction
    return None


class Stepper:
    """Makes the steps of Newton's method, counts them, and remembers the last shift."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.count = 0
        self.shift = _FIRST_SHIFT
        # From the pattern and not from a clock, so that every run of a case takes the same steps.
        self._solves_per_factor = int(problem.system.mean_front_size / _FRONT_SIZE_PER_SOLVE)

    @property
    def reuses_factors(self) -> bool:
        return self._solves_per_factor >= _FEWEST_SOLVES

    def factor_shifted(self, stiffness: Array) -> float:
        """Factor stiffness + shift * metric with about the smallest shift that is positive definite, and return it."""
        if held_shift := self.problem.definite_shift(stiffness):
            return held_shift
        self.shift = max(self.shift / _SHIFT_DECAY, _SMALLEST_SHIFT)
        while self.problem.factor(stiffness, self.shift, only_if_definite=True):
            self.shift *= _SHIFT_GROWTH
            if self.shift > _LARGEST_SHIFT:
                self.shift = _FIRST_SHIFT
                raise ConvergenceError("no shift makes the stiffness positive definite")
        return self.shift

    def step(self, trial: Trial, may_reuse: bool = False, is_spreading: bool = False) -> NewtonStep:
        """If it `may_reuse` the last factor, or the pattern `is_spreading`, the step may leave the inertia unknown."""
        problem = self.problem
        stiffness = problem.stiffness(trial)
        self.count += 1
        if is_spreading:
            return self._stiffened(trial, stiffness, None)
        if may_reuse and self.reuses_factors and problem.holds_definite_factor:
            move = conjugate_gradients(problem, stiffness, trial, self._solves_per_factor)
            if move is not None:
                decrement = -float(np.vdot(move, trial.residual))
                error = relative_error(problem, trial, decrement)
                return NewtonStep(Direction(move, decrement, None), error, stiffness, None)
        unstable_modes = problem.factor(stiffness)
        if unstable_modes and not problem.system.negative_share(trial.residual) < _NOT_EXCITED:
            return self._stiffened(trial, stiffness, unstable_modes)
        self.shift = min(self.shift, _SHIFT_DECAY * _FIRST_SHIFT)  # a larger one came from a stray iterate
        move = -problem.system.solve(trial.residual)
        decrement = -float(np.vdot(move, trial.residual))
        direction = Direction(move, decrement, None if unstable_modes else decrement)
        return NewtonStep(direction, relative_error(problem, trial, decrement), stiffness, unstable_modes)

    def _stiffened(self, trial: Trial, stiffness: Array, unstable_modes: int | None) -> NewtonStep:
        problem = self.problem
        convex = convexified(problem, trial, stiffness)
        stiffer, seed = convex or (stiffness, 0.0)
        self.factor_shifted(stiffer)
        forces = seed - trial.residual
        move = problem.system.solve(forces)
        decrement = float(np.vdot(move, forces))
        curvature = float(np.vdot(move, problem.pattern.multiply(stiffness, move)))
        direction = Direction(move, curvature, decrement, may_extend=True, in_squares=convex is not None)
        return NewtonStep(direction, relative_error(problem, trial, decrement), stiffness, unstable_modes)
