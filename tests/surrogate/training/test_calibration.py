import numpy as np
import pytest

from morphfe.surrogate.model.gate import Calibration
from morphfe.surrogate.training.calibration import Trials, gate_exponent, gate_factor, upper_bound
from morphfe.surrogate.training.indicator import fit_log_error


def test_the_bound_covers_99_percent_in_95_of_100_calibrations():
    """Of uniform values, a bound covers the share that it equals. Without the margin, only half would pass."""
    bounds = np.array([upper_bound(values) for values in np.random.default_rng(0).random((2000, 1000))])
    assert 0.95 <= np.mean(bounds >= 0.99) < 0.99


def test_too_few_states_promise_nothing():
    assert upper_bound(np.ones(299)) == 1
    assert upper_bound(np.ones(298)) == np.inf
    assert gate_factor(Trials(np.zeros(0), np.zeros(0))) == np.inf


def test_the_factor_also_holds_for_the_trusted_states_alone():
    """The prediction is poor just where it is small, which the many states that are never trusted would hide."""
    random = np.random.default_rng(0)

    def trials(count):
        small = random.random(count) < 0.1
        predicted = np.where(small, 1e-4, 0.015)
        return Trials(predicted, predicted * np.exp(np.where(small, 1.0, 0.1) * random.normal(size=count)))

    factor = gate_factor(trials(20_000))
    fresh = trials(200_000)
    trusted = factor * fresh.predicted <= 0.01
    assert 0.99 <= np.mean((fresh.true <= factor * fresh.predicted)[trusted]) < 0.998


def test_the_exponent_covers_the_smallest_estimates_and_changes_no_verdict():
    random = np.random.default_rng(0)

    def trials(count):
        """The true errors never fall below a noise that the prediction knows nothing of."""
        predicted = 10 ** random.uniform(-4.5, -1.5, count)
        return Trials(predicted, (0.3 * predicted + 1e-4) * np.exp(0.3 * random.normal(size=count)))

    calibration = Calibration(1.0, gate_exponent(trials(20_000), 1.0))
    fresh = trials(200_000)
    estimated = calibration.bound(fresh.predicted)
    assert np.array_equal(estimated <= 0.01, fresh.predicted <= 0.01)
    assert np.mean(fresh.true <= fresh.predicted) < 0.9
    for tolerance in (0.01, 0.001):
        assert 0.99 <= np.mean((fresh.true <= estimated)[fresh.predicted <= tolerance]) < 0.9995


def test_the_predicted_error_is_the_root_mean_square():
    """Where x > 0 one error in ten is ten times the others. The mean of the logarithms would hardly tell."""
    random = np.random.default_rng(0)
    inputs = random.uniform(-1, 1, (3000, 1))
    errors = np.where((inputs[:, 0] > 0) & (random.random(3000) < 0.1), 0.01, 0.001)
    *hidden, last = fit_log_error(inputs, errors, seed=0)
    neurons = np.array([[-0.5], [0.5]])
    for layer in hidden:
        neurons = np.maximum(neurons @ layer.weight.T + layer.bias, 0)
    assert np.exp(neurons @ last.weight[0] + last.bias[0]) == pytest.approx([0.001, 0.0033], rel=0.3)
