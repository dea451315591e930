"""Fitting and calibrating the gate with scikit-learn, on states that the energy was not trained on."""

import warnings

import numpy as np
from scipy.stats import chi2
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from sklearn.neural_network import MLPClassifier, MLPRegressor

from morphfe.fullorder.laws.kinematics import states_of
from morphfe.fullorder.laws.law import Law, stress_error
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import prefixed
from morphfe.surrogate.data.samples import CALIBRATION, INDICATOR, Samples
from morphfe.surrogate.model.gate import Domain, representatives, score
from morphfe.surrogate.model.layers import layer_arrays, pack

COVERAGE = 0.99
_CALIBRATED_UP_TO = 0.02  # predicted errors: above it lie states that no sensible tolerance admits
_COMPONENTS, _WIDTHS = 24, (48, 32)
_SMALLEST_ERROR = 2e-5


def fit_domain(group: Array, states: Array, floor: float, seed: int) -> dict[str, Array]:
    """Ellipsoids around the training `states` (m, k)."""
    points = representatives(group, states[:: 1 + len(states) // 25_000])
    scale = points.std(axis=0)
    mixture = GaussianMixture(min(_COMPONENTS, 1 + len(points) // 300), reg_covar=2e-3, max_iter=40, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        mixture.fit(points / scale)
    return {
        "group": group,
        "centres": mixture.means_ * scale,
        "whitening": mixture.precisions_cholesky_.swapaxes(1, 2) / scale,
        "reach": np.array(chi2.ppf(0.9999, len(scale))),
        "floor": np.array(floor),
    }


def probe_states(domain: dict[str, Array], count: int, random: np.random.Generator) -> Array:
    """States (count, k) that fill the ellipsoids to their rims, so that the gate has seen all that it may admit."""
    which, k = random.integers(len(domain["centres"]), size=count), domain["centres"].shape[1]
    offsets = random.normal(size=(count, k))
    offsets *= (np.sqrt(domain["reach"]) * random.uniform(0.4, 1, count) / np.linalg.norm(offsets, axis=1))[:, None]
    z = domain["centres"][which] + np.linalg.solve(domain["whitening"][which], offsets[..., None])[..., 0]
    z[:, 3] = np.clip(z[:, 3], -0.999, 0.999)
    return states_of(z)


def _fit_perceptron(kind: type, inputs: Array, targets: Array, seed: int) -> tuple[list[Array], list[Array]]:
    """Weights and biases that take unscaled inputs."""
    mean, scale = inputs.mean(axis=0), inputs.std(axis=0) + 1e-12
    perceptron = kind(
        hidden_layer_sizes=_WIDTHS, alpha=0.02, batch_size=min(200, len(inputs)), random_state=seed, warm_start=True
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for rate, epochs in ((4e-3, 80), (5e-4, 30)):
            perceptron.set_params(learning_rate_init=rate, max_iter=epochs, n_iter_no_change=200)
            perceptron.fit((inputs - mean) / scale, targets)
    weights, biases = [matrix.T for matrix in perceptron.coefs_], list(perceptron.intercepts_)
    weights[0] = weights[0] / scale
    biases[0] = biases[0] - weights[0] @ mean
    return weights, biases


def conformal_quantile(scores: Array, coverage: float) -> float:
    """The value that a new, exchangeable score stays below with probability `coverage`; infinite for too few."""
    rank = int(np.ceil((len(scores) + 1) * coverage))
    return float(np.sort(scores)[rank - 1]) if rank <= len(scores) else np.inf


def fit_gate(energy: Law, domain: dict[str, Array], samples: Samples, seed: int) -> dict[str, Array]:
    """The "gate" section of a model. Fits on the INDICATOR samples and calibrates on the CALIBRATION ones."""
    stress, ellipsoids = energy.evaluate(samples.states).stress, Domain(domain)
    inputs, distances = ellipsoids.describe(samples.states, stress)
    near = (distances <= 1.5 * ellipsoids.reach) & np.isfinite(inputs).all(axis=1)
    errors = np.log(np.clip(stress_error(stress, samples.stress, ellipsoids.floor), _SMALLEST_ERROR, 1))
    fitting = near & (samples.roles == INDICATOR)
    weights, biases = _fit_perceptron(MLPRegressor, inputs[fitting], errors[fitting] + 5, seed)
    biases[-1] = biases[-1] - 5
    predicted = score(pack(weights, biases), inputs)

    # Failures among the training states teach the energy nothing, so they are free to teach the gate.
    teaching = near & (samples.roles < CALIBRATION) & (fitting | ~samples.stable)
    risk = [np.zeros((1, inputs.shape[1]))], [np.array([-1.0])]
    if not samples.stable[teaching].all():
        risk = _fit_perceptron(MLPClassifier, inputs[teaching], ~samples.stable[teaching], seed)
        risk[1][-1] = risk[1][-1] + np.log(49)  # odds of 1 to 49 are too risky
    admitted = (distances <= ellipsoids.reach) & (score(pack(*risk), inputs) < 0)
    held_out = admitted & (samples.roles == CALIBRATION) & (predicted < np.log(_CALIBRATED_UP_TO))
    biases[-1] = biases[-1] + min(conformal_quantile((errors - predicted)[held_out], COVERAGE), 1e3)
    parts = {"domain": domain, "error": layer_arrays(weights, biases), "risk": layer_arrays(*risk)}
    return {name: array for part, arrays in parts.items() for name, array in prefixed(part, arrays).items()}
