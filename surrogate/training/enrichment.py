"""More samples: where the network errs most, and around the states that runs had to solve exactly."""

import numpy as np

from morphfe.fullorder.laws.kinematics import frame_of, states_of
from morphfe.fullorder.laws.law import Law, Response, stress_error
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.progress import report_progress
from morphfe.surrogate.data.samples import CALIBRATION, INDICATOR, TEST, TRAIN, Samples
from morphfe.surrogate.data.walkers import SAMPLE_TOLERANCE
from morphfe.surrogate.model.fluctuations import guess_periodic

_CHUNK = 512


def solve_samples(solver: RveSolver, fluctuation: dict[str, Array], states: Array, roles: Array | int) -> Samples:
    """Solve `states` (m, k), each from its predicted fluctuation."""
    response = Response.unsolved(*states.shape)
    for first in range(0, len(states), _CHUNK):
        part = slice(first, first + _CHUNK)
        guess = guess_periodic(fluctuation, solver.plan, states[part])
        response.put(part, solver.solve(states[part], SAMPLE_TOLERANCE, guess)[0])
        report_progress("Solving more states", min(first + _CHUNK, len(states)), len(states))
    return Samples.of(states, response, roles)


def neighbours(states: Array, count: int, random: np.random.Generator, size: float) -> Array:
    """`count` states near random ones of `states` (m, k). Scaling amplitudes and stretch together follows the sheet."""
    z = frame_of(states[random.integers(len(states), size=count)]).z.copy()
    growth, patterned = (
        1 + size * random.normal(size=(count, 1)),
        np.abs(z[:, 4:]).max(axis=1, keepdims=True, initial=0) > 1e-4,
    )
    z[:, :3] *= growth**2
    z[:, 4:] *= growth
    widths = np.array([0.06, 0.1, 0.15, 0.6] + [0.02, 0.06, 0.06] * (z.shape[1] // 3 - 1))
    noise = size * widths * random.normal(size=z.shape)
    noise[:, 4:] *= np.where(patterned, 1, random.random((count, 1)) < 0.3)
    z += noise
    z[:, 3] = np.clip(z[:, 3], -0.995, 0.995)
    return states_of(z)


def near_worst(energy: Law, training: Samples, floor: float, count: int, random: np.random.Generator) -> Array:
    """States around the tenth of the `training` samples with the largest errors."""
    errors = stress_error(energy.evaluate(training.states).stress, training.stress, floor)
    return neighbours(training.states[errors >= np.quantile(errors, 0.9)], count, random, 0.08)


def around_runs(states: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """`count` neighbours of the `states` that runs solved exactly, near and not so near, with roles of all kinds."""
    roles = random.choice([TRAIN, INDICATOR, CALIBRATION, TEST], count, p=[0.6, 0.27, 0.08, 0.05])
    near = [neighbours(states, part, random, size) for part, size in ((count // 2, 0.03), (count - count // 2, 0.1))]
    return np.vstack(near), roles
