"""Finding the factor that turns the gate's prediction of the error into a bound on it.

The factor is an order statistic of the ratios of true to predicted error, on states that are drawn for this purpose
alone and independently of each other. Its rank leaves a margin for the sample's size: with a probability of CONFIDENCE,
the bound holds for at least COVERAGE of all states like them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import section
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import CALIBRATION
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE, is_trusted
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.training.enrichment import solve_samples

COVERAGE = 0.99
CONFIDENCE = 0.95

_CALIBRATED_UP_TO = 0.02  # predicted errors: above it lie states that no sensible tolerance admits
_DRAWS_PER_STATE = 6  # drawing costs little, and most draws of a poor model are not admitted


class Source(NamedTuple):
    """A population of states, and how many of them to solve."""

    draw: Callable[[int], Array]  # gives that many independent states
    wanted: int


class Trials(NamedTuple):
    """The errors (m,) at independent states."""

    predicted: Array
    true: Array


def upper_bound(values: Array, coverage: float = COVERAGE, confidence: float = CONFIDENCE) -> float:
    """The least of the independent `values` that, with `confidence`, bounds `coverage` of their population.

    It is infinite if they are too few: for 99 % with 95 %, fewer than 299.
    """
    # The value of rank r falls short only if r or more of the values lie below the population's quantile.
    rank = int(binom.ppf(confidence, len(values), coverage)) + 1
    return float(np.sort(values)[rank - 1]) if rank <= len(values) else np.inf


def gate_factor(trials: Trials) -> float:
    """The least factor, from 1 on, that bounds the errors of all `trials`, and of those that it leaves trusted."""
    ratios = trials.true / trials.predicted
    factor = max(upper_bound(ratios), 1.0)
    while True:
        trusted = is_trusted(factor * trials.predicted, DEFAULT_TOLERANCE)
        needed = upper_bound(ratios[trusted])
        too_few = np.isinf(upper_bound(np.zeros(trusted.sum())))
        if needed <= factor or too_few:
            return factor
        factor = needed


def _run_trials(model: Model, solver: RveSolver, source: Source) -> Trials:
    """Solve the first states of `source` that the gate of `model`, which has no factor, could admit."""
    candidates = source.draw(_DRAWS_PER_STATE * source.wanted)
    admitted = is_trusted(model.evaluate(candidates).estimated_error, _CALIBRATED_UP_TO)
    states = candidates[admitted][: source.wanted]
    samples = solve_samples(solver, section("fluctuation", model.arrays), states, CALIBRATION)
    errors = true_errors(model, samples, solver.error_floor)
    return Trials(predicted=errors.estimated, true=errors.of_stress)


def calibrated(model: Model, solver: RveSolver, sampled: Source, others: Sequence[Source]) -> Model:
    """`model` with a factor that holds for the `sampled` states alone, and for those together with the `others`."""
    arrays = {name: array for name, array in model.arrays.items() if name != "gate.factor"}
    uncalibrated = Model(arrays, model.header)
    trials = [_run_trials(uncalibrated, solver, source) for source in (sampled, *others)]
    together = Trials(
        predicted=np.concatenate([part.predicted for part in trials]),
        true=np.concatenate([part.true for part in trials]),
    )
    factor = max(gate_factor(trials[0]), gate_factor(together))
    promise = {"coverage": COVERAGE, "confidence": CONFIDENCE, "calibration_states": len(together.true)}
    return Model(arrays | {"gate.factor": np.array(factor)}, model.header | promise)
