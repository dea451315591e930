"""Turning the gate's prediction of the error into a bound on it.

The calibration's two numbers are order statistics, on states that are drawn for this purpose alone and independently of
each other. Their ranks leave a margin for the sample's size: with a probability of CONFIDENCE, the bound holds for at
least COVERAGE of all states like them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.files.storage import section
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import CALIBRATION
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE, PIVOT, Calibration, is_trusted
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.training.enrichment import ROUGH_TOLERANCE, solve_samples

COVERAGE = 0.99
CONFIDENCE = 0.95

_CALIBRATED_UP_TO = 0.02  # predicted errors: above it lie states that no sensible tolerance admits
_TIGHT_TOLERANCE = 0.001
_SMALLEST_EXPONENT = 0.01  # puts all estimates next to the pivot, and still keeps their order
_DRAWS_PER_STATE = 6  # drawing costs little, and most draws of a poor model are not admitted


class Source(NamedTuple):
    """A population of states, and how many of them to solve."""

    draw: Callable[[int], Array]  # gives that many independent states
    wanted: int


class Trials(NamedTuple):
    """The errors (m,) at independent states."""

    predicted: Array
    true: Array
    in_contact: Array | None = None  # where the model takes walls to touch, if it has learnt that


def upper_bound(values: Array, coverage: float = COVERAGE, confidence: float = CONFIDENCE) -> float:
    """The least of the independent `values` that, with `confidence`, bounds `coverage` of their population.

    It is infinite if they are too few: for 99 % with 95 %, fewer than 299.
    """
    # The value of rank r falls short only if r or more of the values lie below the population's quantile.
    rank = int(binom.ppf(confidence, len(values), coverage)) + 1
    return float(np.sort(values)[rank - 1]) if rank <= len(values) else np.inf


def _are_enough(rows: Array) -> bool:
    """Whether the chosen `rows` (m,) are enough to promise anything."""
    return bool(np.isfinite(upper_bound(np.zeros(np.count_nonzero(rows)))))


def gate_factor(trials: Trials) -> float:
    """The least factor, from 1 on, that bounds the errors of all `trials`, and of those that it leaves trusted."""
    ratios = trials.true / trials.predicted
    factor = max(upper_bound(ratios), 1.0)
    while True:
        trusted = is_trusted(factor * trials.predicted, DEFAULT_TOLERANCE)
        needed = upper_bound(ratios[trusted])
        if needed <= factor or not _are_enough(trusted):
            return factor
        factor = needed


def gate_exponent(trials: Trials, factor: float) -> float:
    """The largest exponent, up to 1, that bounds the errors of the trusted `trials`, and of their most trusted part.

    That part, whose scaled predictions are the smallest, holds all the states that a tight tolerance admits.
    """
    estimated = factor * trials.predicted
    below_pivot = estimated < PIVOT
    estimated = estimated[below_pivot]
    with np.errstate(divide="ignore"):
        allowed = np.log(trials.true[below_pivot] / PIVOT) / np.log(estimated / PIVOT)
    exponent = 1.0
    for tolerance in (DEFAULT_TOLERANCE, _TIGHT_TOLERANCE):
        trusted = is_trusted(estimated, tolerance)
        if _are_enough(trusted):
            exponent = min(exponent, -upper_bound(-allowed[trusted]))
    return max(exponent, _SMALLEST_EXPONENT)


def run_trials(model: Model, solver: RveSolver, source: Source) -> Trials:
    """Solve the first states of `source` that the gate of `model` could admit."""
    uncalibrated = model.with_calibration(Calibration())
    candidates = source.draw(_DRAWS_PER_STATE * source.wanted)
    admitted = is_trusted(uncalibrated.evaluate(candidates).estimated_error, _CALIBRATED_UP_TO)
    states = candidates[admitted][: source.wanted]
    samples = solve_samples(solver, section("fluctuation", model.arrays), states, CALIBRATION, ROUGH_TOLERANCE)
    errors = true_errors(uncalibrated, samples, solver.error_floor)
    in_contact = model.evaluate(states).in_contact if model.contact else None
    return Trials(predicted=errors.estimated, true=errors.of_stress, in_contact=in_contact)


def calibrated(model: Model, sampled: Trials, others: Sequence[Trials]) -> Model:
    """`model` with a bound that holds for the `sampled` states alone, and for those together with the `others`.

    It also holds for the sampled states with closed holes alone, whose errors are the least regular.
    """
    together = Trials(
        predicted=np.concatenate([part.predicted for part in (sampled, *others)]),
        true=np.concatenate([part.true for part in (sampled, *others)]),
    )
    populations = [sampled, together]
    if sampled.in_contact is not None and _are_enough(sampled.in_contact):
        populations.append(Trials(sampled.predicted[sampled.in_contact], sampled.true[sampled.in_contact]))
    factor = max(gate_factor(trials) for trials in populations)
    exponent = min(gate_exponent(trials, factor) for trials in populations)
    promise = {"coverage": COVERAGE, "confidence": CONFIDENCE, "calibration_states": len(together.true)}
    return replace(model, header=model.header | promise).with_calibration(Calibration(factor, exponent))
