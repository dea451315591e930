"""The load at which a path loses its stability, between a stable equilibrium and an unstable one.

If the stiffness changed linearly between the two, the critical load would follow from one eigenvalue. Where the two
lie too far apart for that, the path is solved at the estimate, which then replaces one of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.online.solver.search import longest_multiple
from morphfe.online.structure.problem import Problem

# An estimate at the distances a and b from the two ends is off by about a b / t, or less. This bounds that, over t.
_INTERPOLATION_ERROR = 4e-3
_MOST_REFINEMENTS = 8
_EIGENVALUE_TOLERANCE = 1e-3
_MOST_RESTARTS = 25  # of ARPACK, which may take minutes where meshed ligaments have turned between the two
_HALVED_ENOUGH = 6e-3  # of t: the distance from the middle to the ends
_MOST_CORRECTIONS = 8
_CORRECTED = 1e-9  # the Newton decrement over the energy


@dataclass(frozen=True)
class PathPoint:
    """An equilibrium on the path, stable or not."""

    time: float
    fields: Array
    stiffness: Array


def _singular_share(problem: Problem, stable: Array, unstable: Array) -> float:
    """The smallest s for which the stiffness  stable + s (unstable - stable)  is singular."""
    system = problem.system
    if problem.factor(stable):
        return 0.0

    def operator(stiffness: Array) -> LinearOperator:
        def multiply(unknowns: Array) -> Array:
            return system.free_forces(problem.pattern.multiply(stiffness, system.fields_of(unknowns)))

        return LinearOperator((system.size, system.size), multiply, dtype=float)

    softening = operator(stable - unstable)
    if system.size == 1:
        return float(1 / system.solve_free(softening @ np.ones(1))[0])
    (largest,) = eigsh(
        softening,
        k=1,
        M=operator(stable),
        Minv=LinearOperator(softening.shape, system.solve_free, dtype=float),
        which="LA",
        v0=np.random.default_rng(0).normal(size=system.size),
        ncv=min(10, system.size),
        tol=_EIGENVALUE_TOLERANCE,
        maxiter=_MOST_RESTARTS,
        return_eigenvectors=False,
    )
    return float(1 / max(largest, 1))


def _solved_between(problem: Problem, first: PathPoint, second: PathPoint, time: float) -> tuple[PathPoint, bool]:
    """The point of the path at `time`, and whether it is stable. Plain Newton stays on the path if that is a saddle."""
    share = (time - first.time) / (second.time - first.time)
    fields = problem.constraints.imposed(first.fields + share * (second.fields - first.fields), time)
    for _ in range(_MOST_CORRECTIONS):
        trial = problem.evaluate(fields, time)
        if not trial.solved:
            break
        stiffness = problem.stiffness(trial)
        is_stable = not problem.factor(stiffness)
        move = -problem.system.solve(trial.residual)
        if abs(np.vdot(move, trial.residual)) <= _CORRECTED * (abs(trial.energy) + abs(trial.work)):
            return PathPoint(time, fields, stiffness), is_stable
        fields = fields + move * min(1, longest_multiple(problem, move))
    raise ConvergenceError("the path could not be solved near its critical load")


def critical_time(problem: Problem, stable: PathPoint, unstable: PathPoint) -> float | None:
    """The pseudo-time at which the stiffness becomes singular; None if that could not be found.

    It leaves the law at another trial, and the system with another factor.
    """
    path = problem.structure.path
    try:
        for _ in range(_MOST_REFINEMENTS):
            try:
                share, allowed = _singular_share(problem, stable.stiffness, unstable.stiffness), _INTERPOLATION_ERROR
            except ArpackNoConvergence:
                share, allowed = 0.5, _HALVED_ENOUGH**2
            time = stable.time + share * (unstable.time - stable.time)
            t = path.factor(time)
            spread = abs((t - path.factor(stable.time)) * (path.factor(unstable.time) - t))
            if spread <= allowed * t**2:
                return time
            point, is_stable = _solved_between(problem, stable, unstable, time)
            if is_stable:
                stable = point
            else:
                unstable = point
    except (ConvergenceError, ArpackError):
        return None
    return None
