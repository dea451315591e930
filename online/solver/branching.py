"""Leaving an unstable equilibrium, the same way in every run."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from morphfe.fullorder.laws import layout
from morphfe.fullorder.rve.buckling import sign_patterns
from morphfe.fullorder.support.arrays import Array
from morphfe.online.solver.newton import Equilibrium, Newton, NoEquilibrium
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial

_NEUTRAL = 1e-9  # an eigenvalue this small is rounding
_EIGENVALUE_TOLERANCE = 1e-5
_MOST_ARNOLDI_RESTARTS = 200
_MOST_SWITCHES = 25
_MOST_RIVALS = 4  # branches that are followed to equilibrium, to compare their energies
_TIE = 0.02  # between the largest entries of a mode, and between the gains of two branches
_NO_PATTERN = 1e-4  # a mode whose amplitudes are below this share of its displacements buckles the part as a whole
_SMALLEST_OVERLAP = 0.05  # of a uniform pattern with the unstable modes, for it to be tried
_FIRST_DEPARTURE = 1 / 8  # of the longest step


def lowest_modes(newton: Newton, stiffness: Array, count: int) -> tuple[Array, Array]:
    """The lowest eigenvalues (count,) against the stiffness at rest, and their modes (count, nodes, fields)."""
    problem = newton.problem
    system = problem.system
    shift = newton.factor_shifted(stiffness)

    def times_metric(unknowns: Array) -> Array:
        return system.free_forces(problem.pattern.multiply(problem.metric, system.fields_of(unknowns)))

    if system.size == 1:
        unit = np.ones(1)
        return 1 / system.solve_free(times_metric(unit)) - shift, system.fields_of(unit)[None]
    shape = (system.size, system.size)
    metric = LinearOperator(shape, times_metric, dtype=float)
    values, vectors = eigsh(
        metric,  # in shift-invert mode, ARPACK takes only the size from this argument
        k=min(count, system.size - 1),
        M=metric,
        sigma=-shift,
        OPinv=LinearOperator(shape, system.solve_free, dtype=float),
        v0=np.random.default_rng(0).normal(size=system.size),
        tol=_EIGENVALUE_TOLERANCE,
        maxiter=_MOST_ARNOLDI_RESTARTS,
    )
    return values, np.array([system.fields_of(vector) for vector in vectors.T])


def _signed(mode: Array) -> Array:
    """The mode with its largest amplitude positive; or its largest displacement, if it has no amplitudes."""
    amplitudes = mode[:, layout.NODAL_V]
    displacements = mode[:, layout.NODAL_U]
    patterned = np.abs(amplitudes).max(initial=0) > _NO_PATTERN * np.abs(displacements).max()
    entries = (amplitudes if patterned else displacements).ravel()
    first_of_largest = np.argmax(np.abs(entries) >= (1 - _TIE) * np.abs(entries).max())
    return mode * np.sign(entries[first_of_largest])


def _nodal_areas(problem: Problem) -> Array:
    """The integral (nodes, n) of each amplitude's shape functions over the bulk."""
    integration = problem.bulk.integration
    count = len(integration.weights)
    unit_stress = layout.compose(np.zeros((count, layout.H_SIZE)), np.ones((count, integration.n_modes)))
    return integration.assembler.forces(unit_stress)[:, layout.NODAL_V]


def _directions(problem: Problem, modes: Array) -> list[Array]:
    """Ways out of a saddle with the unstable `modes` (count, nodes, fields).

    With several amplitudes, the eigenvectors of patterns that buckle together are arbitrary mixtures. So uniform
    patterns, in a fixed order, are projected on the unstable modes.
    """
    n_modes = problem.structure.n_modes
    if n_modes < 2:
        return [_signed(modes[0])]
    areas = _nodal_areas(problem)
    amplitudes = modes[:, :, layout.NODAL_V]
    overlaps = np.einsum("maf,af->mf", amplitudes, areas)
    largest_possible = np.einsum("maf,af->m", np.abs(amplitudes), np.abs(areas)).max()
    directions = []
    for signs in sign_patterns(n_modes):
        shares = overlaps @ signs
        if np.abs(shares).max() > _SMALLEST_OVERLAP * largest_possible:
            directions.append(np.tensordot(shares, modes, 1))
    return [*directions, _signed(modes[0])]


def _departures(newton: Newton, saddle: Trial, directions: list[Array]) -> dict[float, Trial]:
    """A trial below the saddle along each direction, by the potential that it gains. Equal gains count once."""
    departures: dict[float, Trial] = {}
    for direction in directions:
        move = direction * newton.longest_multiple(direction) * _FIRST_DEPARTURE
        try:
            trial = newton.line_search(saddle, move, may_extend=True).trial
        except NoEquilibrium:
            continue
        gain = -newton.energy_change(saddle, trial)
        if all(abs(gain - other) > _TIE * other for other in departures):
            departures[gain] = trial
    return departures


def _best_branch(newton: Newton, saddle: Trial, directions: list[Array]) -> Equilibrium:
    """Follow the most promising `directions` to equilibrium, and keep the lowest. Earlier ones win ties."""

    def equilibrium_from(trial: Trial) -> Equilibrium:
        return newton.converge(newton.problem.evaluate(trial.fields, saddle.time))

    departures = _departures(newton, saddle, directions)
    if not departures:
        raise NoEquilibrium("the equilibrium is unstable, and no branch with less energy was found", saddle)
    if len(directions) == 1:
        return newton.converge(*departures.values())
    promising = sorted(departures)[-_MOST_RIVALS:]
    ends = [equilibrium_from(trial).trial for gain, trial in departures.items() if gain in promising]
    gains = np.array([saddle.potential - end.potential for end in ends])
    first_of_best = np.argmax(gains >= gains.max() - _TIE * abs(gains.max()))
    return equilibrium_from(ends[first_of_best])


def _unstable_modes(newton: Newton, found: Equilibrium) -> Array:
    """The lowest modes (count, nodes, fields) in which `found` is unstable; none if it is stable or neutral."""
    if not found.unstable_modes:
        return np.zeros((0, *found.trial.fields.shape))
    n_modes = newton.problem.structure.n_modes
    count = min(found.unstable_modes, 2 * n_modes) if n_modes > 1 else 1
    try:
        values, modes = lowest_modes(newton, found.stiffness, count)
    except ArpackNoConvergence as error:
        raise NoEquilibrium("the unstable mode could not be computed", found.trial) from error
    return modes[values < -_NEUTRAL]


def stable_equilibrium(
    newton: Newton, trial: Trial, at_first_saddle: Callable[[Equilibrium], None] | None = None
) -> tuple[Equilibrium, bool]:
    """A stable equilibrium that all terms stand by, and whether a branch was switched on the way."""
    problem = newton.problem
    found = newton.converge(trial)
    switches = 0
    while switches <= _MOST_SWITCHES:
        modes = _unstable_modes(newton, found)
        if len(modes):
            if at_first_saddle and not switches:
                at_first_saddle(found)
            found = _best_branch(newton, found.trial, _directions(problem, modes))
            switches += 1
        elif problem.review(found.trial):
            found = newton.converge(problem.evaluate(found.trial.fields, trial.time))
        else:
            return found, switches > 0
    raise NoEquilibrium(f"the equilibrium is still unstable after {_MOST_SWITCHES} changes of branch", found.trial)
