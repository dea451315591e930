"""Leaving an unstable equilibrium, the same way in every run."""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from morphfe.fullorder.rve.buckling import sign_patterns
from morphfe.fullorder.support.arrays import Array
from morphfe.online.solver.newton import Equilibrium, Newton, NoEquilibrium
from morphfe.online.structure.problem import Trial

_NEUTRAL = 1e-9  # an eigenvalue this small is rounding
_MOST_SWITCHES = 25
_MOST_RIVALS = 4
_TIE = 0.02  # between the largest entries of a mode, and between the gains of two branches


def lowest_modes(newton: Newton, stiffness: Array, count: int) -> tuple[Array, Array]:
    """The lowest eigenvalues (count,) against the stiffness at rest, and their modes (count, nodes, fields)."""
    problem, shift = newton.problem, newton.factor_shifted(stiffness)
    free, metric = ~problem.structure.fixed.ravel(), problem.assembler.matrix(problem.metric)

    def spread(vector: Array) -> Array:
        full = np.zeros(len(free))
        full[free] = vector
        return full

    size, fields = int(free.sum()), problem.structure.fixed.shape
    weigh = LinearOperator((size, size), lambda x: (metric @ spread(x))[free], dtype=float)
    invert = LinearOperator((size, size), lambda x: problem.solve(spread(x))[free], dtype=float)
    if size == 1:
        return 1 / (invert @ (weigh @ np.ones(1))) - shift, spread(np.ones(1)).reshape(1, *fields)
    start = np.random.default_rng(0).normal(size=size)
    # In shift-invert mode ARPACK uses only the two operators, so the first argument merely gives the size.
    values, vectors = eigsh(
        weigh, min(count, size - 1), weigh, sigma=-shift, OPinv=invert, v0=start, tol=1e-5, maxiter=200
    )
    return values, np.array([spread(vector).reshape(fields) for vector in vectors.T])


def _signed(mode: Array) -> Array:
    """The mode with its largest amplitude positive; or its largest displacement, if it has no amplitudes."""
    amplitudes, displacements = mode[:, 2:], mode[:, :2]
    patterned = np.abs(amplitudes).max(initial=0) > 1e-4 * np.abs(displacements).max()
    entries = (amplitudes if patterned else displacements).ravel()
    return mode * np.sign(entries[np.argmax(np.abs(entries) >= (1 - _TIE) * np.abs(entries).max())])


def _directions(newton: Newton, modes: Array) -> list[Array]:
    """Ways out. With several fields, the eigenvectors of modes that buckle together are arbitrary mixtures. So
    uniform patterns, in a fixed order, are projected on the unstable modes."""
    n_modes, problem = modes.shape[2] - 2, newton.problem
    if n_modes < 2:
        return [_signed(modes[0])]
    loads = problem.assembler.forces(np.tile([0, 0, 0, 0] + [1.0, 0, 0] * n_modes, (len(problem.assembler.weights), 1)))
    overlaps = np.einsum("maf,af->mf", modes[:, :, 2:], loads[:, 2:])
    scale = np.einsum("maf,af->m", np.abs(modes[:, :, 2:]), np.abs(loads[:, 2:])).max()
    shares = [overlaps @ signs for signs in sign_patterns(n_modes)]
    projected = [np.tensordot(share, modes, 1) for share in shares if np.abs(share).max() > 0.05 * scale]
    return [*projected, _signed(modes[0])]


def _leave(newton: Newton, saddle: Trial, direction: Array) -> Trial | None:
    """A trial along `direction` that has less energy than the saddle."""
    with suppress(NoEquilibrium):
        return newton.descend(saddle, direction * newton.reach(direction) / 8, may_extend=True)[0]
    return None


def _best_branch(newton: Newton, saddle: Trial, directions: list[Array]) -> Equilibrium:
    """Follow the most promising distinct `directions` to equilibrium, and keep the lowest. Earlier ones win ties."""
    starts: dict[float, Trial] = {}
    for direction in directions:
        if trial := _leave(newton, saddle, direction):
            gain = -newton.energy_change(saddle, trial)
            if all(abs(gain - other) > _TIE * other for other in starts):
                starts[gain] = trial
    if not starts:
        raise NoEquilibrium("the equilibrium is unstable, and no branch with less energy was found", saddle)
    if len(directions) == 1:
        return newton.converge(*starts.values())
    rivals = [trial for gain, trial in starts.items() if gain in sorted(starts)[-_MOST_RIVALS:]]
    ends = [newton.converge(newton.problem.evaluate(trial.fields, saddle.t)).trial for trial in rivals]
    gains = np.array([saddle.potential - end.potential for end in ends])
    best = ends[np.argmax(gains >= gains.max() - _TIE * abs(gains.max()))]
    return newton.converge(newton.problem.evaluate(best.fields, saddle.t))


def stable_equilibrium(newton: Newton, trial: Trial) -> tuple[Equilibrium, bool]:
    """A stable equilibrium that the law stands by, and whether a branch was switched on the way."""
    problem, found, switches = newton.problem, newton.converge(trial), 0
    while switches <= _MOST_SWITCHES:
        if found.unstable_modes:
            count = min(found.unstable_modes, 2 * problem.structure.n_modes) if problem.structure.n_modes > 1 else 1
            try:
                values, modes = lowest_modes(newton, found.stiffness, count)
            except ArpackNoConvergence as error:
                raise NoEquilibrium("the unstable mode could not be computed", found.trial) from error
            if values[0] < -_NEUTRAL:
                found = _best_branch(newton, found.trial, _directions(newton, modes[values < -_NEUTRAL]))
                switches += 1
                continue
        with problem.watch("review"):
            if not problem.law.review():
                return found, switches > 0
        found = newton.converge(problem.evaluate(found.trial.fields, trial.t))
    raise NoEquilibrium(f"the equilibrium is still unstable after {_MOST_SWITCHES} changes of branch", found.trial)
