"""More samples: where the network errs most, and around the states that runs had to solve exactly."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.laws.kinematics import AXIAL, SHEAR, SINE, STRETCH, VOLUMETRIC, frame_of, states_of
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import INDICATOR, TEST, TRAIN, Samples
from morphfe.surrogate.data.walkers import SAMPLE_TOLERANCE
from morphfe.surrogate.model.fluctuations import fluctuations_at, periodic_with
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.theories import THEORIES, TheoryInputs

ROUGH_TOLERANCE = 1e-4  # in place of `SAMPLE_TOLERANCE` where only the stress counts, whose error is its square

_CHUNK = 512  # RVEs that are in memory at once
_WORST_QUANTILE = 0.9

# How far neighbours lie, as a share of the region's extent.
_NEAR_WORST = 0.08
_CLOSE_TO_RUNS = 0.03  # learns the run itself
_AROUND_RUNS = 0.1  # learns runs like it

_FLAT = 1e-4  # the amplitude or gradient below which a state has no pattern at all
_FLAT_THAT_GET_A_PATTERN = 0.3  # the others' neighbours stay flat, as most states of a structure are
_LARGEST_SINE = 0.995  # keeps v / cos(theta) finite
# The gate gets more than its share of a data set, since it knows nothing of these states yet.
_ROLE_SHARES = {TRAIN: 0.6, INDICATOR: 0.35, TEST: 0.05}


def guess_at(solver: RveSolver, fluctuation: dict[str, Array], states: Array) -> Array:
    """The solver's unknowns (m, unknowns) that a `fluctuation` predicts at `states` (m, k)."""
    return periodic_with(fluctuations_at(fluctuation, solver.layout, states), solver.plan, states)


def solve_samples(
    solver: RveSolver,
    fluctuation: dict[str, Array],
    states: Array,
    roles: Array | int,
    tolerance: float = SAMPLE_TOLERANCE,
    hopeless: Array | None = None,
) -> Samples:
    """Solve `states` (m, k), each from its predicted fluctuation. For `hopeless`, see `Tracks.start`."""
    response = Response.unsolved(*states.shape)
    for first in range(0, len(states), _CHUNK):
        part = slice(first, first + _CHUNK)
        guess = guess_at(solver, fluctuation, states[part])
        solved, _ = solver.solve(states[part], tolerance, guess, hopeless=None if hopeless is None else hopeless[part])
        response.put(part, solved)
        report_progress("Solving more states", min(first + _CHUNK, len(states)), len(states))
    return Samples.of(states, response, roles)


def _extent(layout: Layout) -> Array:
    """About how far real states scatter around their sheet, in each frame variable (k,)."""
    extent = np.zeros(layout.size)
    extent[VOLUMETRIC] = 0.06
    extent[AXIAL] = 0.1
    extent[SHEAR] = 0.15
    extent[SINE] = 0.6
    extent[layout.v] = 0.02
    extent[layout.given] = 0.1
    layout.amplitude_gradients(extent)[...] = 0.06
    return extent


def _neighbours(
    theory: TheoryInputs, layout: Layout, states: Array, count: int, random: np.random.Generator, distance: float
) -> Array:
    """`count` states near random ones of `states` (m, k)."""
    z = frame_of(states[random.integers(len(states), size=count)], layout).z.copy()
    patterned = np.abs(z[:, layout.modes]).max(axis=1, keepdims=True, initial=0) > _FLAT
    # The stretch goes with the square of the amplitude, so this scaling moves a state along the sheet.
    growth = 1 + distance * random.normal(size=(count, 1))
    z[:, STRETCH] *= growth**2
    z[:, layout.modes] *= growth
    noise = distance * _extent(layout) * random.normal(size=z.shape)
    gets_a_pattern = random.random((count, 1)) < _FLAT_THAT_GET_A_PATTERN
    noise[:, layout.modes] *= patterned | gets_a_pattern
    z += noise
    z[:, SINE] = np.clip(z[:, SINE], -_LARGEST_SINE, _LARGEST_SINE)
    return states_of(theory.restricted(z, layout), layout)


def near_worst(model: Model, training: Samples, floor: float, count: int, random: np.random.Generator) -> Array:
    """States around the tenth of the `training` samples with the largest errors."""
    errors = true_errors(model, training, floor).of_stress
    worst = training.states[errors >= np.quantile(errors, _WORST_QUANTILE)]
    return _neighbours(THEORIES[model.theory], model.layout, worst, count, random, _NEAR_WORST)


def draw_roles(count: int, random: np.random.Generator) -> Array:
    """Roles (count,) for the states of `around_runs`."""
    return random.choice(list(_ROLE_SHARES), count, p=list(_ROLE_SHARES.values()))


def around_runs(theory: TheoryInputs, layout: Layout, states: Array, count: int, random: np.random.Generator) -> Array:
    """`count` neighbours of the `states` that runs solved exactly."""
    close = _neighbours(theory, layout, states, count // 2, random, _CLOSE_TO_RUNS)
    around = _neighbours(theory, layout, states, count - len(close), random, _AROUND_RUNS)
    return np.vstack([close, around])
