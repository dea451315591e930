"""Fitting the gate with scikit-learn, on states that the energy was not trained on."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.stats import chi2
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from sklearn.neural_network import MLPClassifier, MLPRegressor

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.files.storage import prefixed
from morphfe.fullorder.laws.kinematics import SINE, states_of, volume_ratio
from morphfe.fullorder.laws.layout import Layout
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import TEST, TRAIN, Samples
from morphfe.surrogate.model.gate import Ellipsoids, representatives
from morphfe.surrogate.model.layers import Affine, layer_arrays
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.theories import TheoryInputs

# The ellipsoids are the components of a Gaussian mixture.
_MOST_ELLIPSOIDS = 24  # each costs time in every evaluation
_STATES_PER_ELLIPSOID = 300
_MOST_STATES = 25_000
_THINNEST = 2e-3  # the least variance in any direction, over that of all states. Flat states would give none in v
_MIXTURE_ITERATIONS = 40
_ENCLOSED = 0.9999  # the share of a component's mass that its ellipsoid holds
_UNUSED_WIDTH = 1e-9  # in a variable that the theory does not use: any state that has it is then unknown

_INNERMOST_PROBE = 0.4  # of the radius: further in, the samples are dense enough
_LARGEST_SINE = 0.999
_TEACHING_MARGIN = 1.5  # of the squared radius: states just outside show the perceptrons the trend at the rim

_WIDTHS = (48, 32)
_WEIGHT_DECAY = 0.02
_BATCH = 200
_RATES = (4e-3,) * 8 + (5e-4,) * 3  # of learning, in each round
_EPOCHS_IN_A_ROUND = 10
_PLAIN_ROUNDS = 2  # before which the predictions are too poor to change any target
_LARGEST_EMPHASIS = 3  # added to a logarithm, so that a single failed state cannot dominate
_SMALLEST_ERROR = 2e-5  # below it an error's logarithm is only noise
_TYPICAL_LOG_ERROR = -5  # taken off the targets, since a perceptron starts near zero
_ACCEPTED_RISK = 0.02  # that the RVE is unstable or has no solution

Retarget = Callable[[Array, Array], Array]


def fit_domain(
    theory: TheoryInputs, layout: Layout, group: Array, states: Array, floor: float, seed: int
) -> Ellipsoids:
    """Ellipsoids around the training `states` (m, k)."""
    k = layout.size
    used = theory.variables(layout)
    points = representatives(group, states[:: 1 + len(states) // _MOST_STATES], layout)[:, used]
    scale = points.std(axis=0)
    count = min(_MOST_ELLIPSOIDS, 1 + len(points) // _STATES_PER_ELLIPSOID)
    mixture = GaussianMixture(count, reg_covar=_THINNEST, max_iter=_MIXTURE_ITERATIONS, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        mixture.fit(points / scale)
    centres = np.zeros((count, k))
    centres[:, used] = mixture.means_ * scale
    whitening = np.tile(np.eye(k) / _UNUSED_WIDTH, (count, 1, 1))
    whitening[:, used[:, None], used] = mixture.precisions_cholesky_.swapaxes(1, 2) / scale
    return Ellipsoids(layout, group, centres, whitening, float(chi2.ppf(_ENCLOSED, len(used))), floor)


def probe_states(theory: TheoryInputs, domain: Ellipsoids, count: int, random: np.random.Generator) -> Array:
    """States (count, k) that fill the ellipsoids to their rims, so that the gate has seen all that it may admit."""
    ellipsoid_count, k = domain.centres.shape
    ellipsoids = random.integers(ellipsoid_count, size=count)
    offsets = theory.restricted(random.normal(size=(count, k)), domain.layout)
    radii = np.sqrt(domain.squared_radius) * random.uniform(_INNERMOST_PROBE, 1, count)
    offsets *= (radii / np.linalg.norm(offsets, axis=1))[:, None]
    z = domain.centres[ellipsoids] + np.linalg.solve(domain.whitening[ellipsoids], offsets[..., None])[..., 0]
    z[:, SINE] = np.clip(z[:, SINE], -_LARGEST_SINE, _LARGEST_SINE)
    return states_of(z, domain.layout)


def _scaling(inputs: Array) -> tuple[Array, Array]:
    """The mean and the factor that standardize each input. One that is constant, but for rounding, gets no weight."""
    deviation = inputs.std(axis=0)
    return inputs.mean(axis=0), np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > _UNUSED_WIDTH)


def _towards_root_mean_square(log_errors: Array, predicted: Array) -> Array:
    """Targets (m,) whose least-squares fit moves the `predicted` logarithms to that of the errors' root mean square.

    A fit of the logarithms themselves is pulled down wherever the error changes its sign, and hardly notices rare large
    errors. The calibration would then have to raise all estimates for the sake of a few states.
    """
    excess = log_errors - predicted
    return predicted + np.minimum(np.expm1(2 * excess) / 2, excess + _LARGEST_EMPHASIS)


def _fit_perceptron(
    kind: type, inputs: Array, targets: Array, seed: int, shift: float, retarget: Retarget | None = None
) -> list[Affine]:
    """Layers that take unscaled inputs, and whose output has `shift` added.

    Between rounds, `retarget` makes new targets from the given ones and from what the perceptron predicts by then.
    """
    mean, scale = _scaling(inputs)
    scaled = (inputs - mean) * scale
    perceptron = kind(
        hidden_layer_sizes=_WIDTHS,
        alpha=_WEIGHT_DECAY,
        batch_size=min(_BATCH, len(inputs)),
        max_iter=_EPOCHS_IN_A_ROUND,
        n_iter_no_change=_EPOCHS_IN_A_ROUND * len(_RATES),
        random_state=seed,
        warm_start=True,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for done, rate in enumerate(_RATES):
            aims = retarget(targets, perceptron.predict(scaled)) if retarget and done >= _PLAIN_ROUNDS else targets
            perceptron.set_params(learning_rate_init=rate)
            perceptron.fit(scaled, aims)
    layers = [Affine(matrix.T, bias) for matrix, bias in zip(perceptron.coefs_, perceptron.intercepts_)]
    first_weight = layers[0].weight * scale
    layers[0] = Affine(first_weight, layers[0].bias - first_weight @ mean)
    layers[-1] = Affine(layers[-1].weight, layers[-1].bias + shift)
    return layers


def fit_log_error(inputs: Array, errors: Array, seed: int) -> list[Affine]:
    """Layers whose output is the logarithm of the root mean square of the `errors` (m,) around an input."""
    targets = np.log(np.clip(errors, _SMALLEST_ERROR, 1)) - _TYPICAL_LOG_ERROR
    return _fit_perceptron(MLPRegressor, inputs, targets, seed, _TYPICAL_LOG_ERROR, _towards_root_mean_square)


def _fit_risk(inputs: Array, failed: Array, seed: int) -> list[Affine]:
    """Layers whose output is positive where a failure is more likely than is accepted."""
    if not failed.any():
        return [Affine(np.zeros((1, inputs.shape[1])), np.array([-1.0]))]
    log_odds = np.log(_ACCEPTED_RISK / (1 - _ACCEPTED_RISK))
    return _fit_perceptron(MLPClassifier, inputs, failed, seed, -log_odds)


def fit_gate(model: Model, domain: Ellipsoids, samples: Samples, seed: int) -> dict[str, Array]:
    """The "gate" section for a `model` that has its energy. It is not yet calibrated."""
    features = domain.features(samples.states, model.evaluate(samples.states).stress)
    near = features.squared_distance <= _TEACHING_MARGIN * domain.squared_radius
    near &= np.isfinite(features.inputs).all(axis=1)
    held_out = near & ~np.isin(samples.roles, (TRAIN, TEST))

    errors = true_errors(model, samples.take(held_out), domain.error_floor).of_stress
    log_error = fit_log_error(features.inputs[held_out], errors, seed)

    # Failures among the training states teach the energy nothing, so they are free to teach the gate.
    teaching = held_out | (near & (samples.roles == TRAIN) & ~samples.stable)
    risk = _fit_risk(features.inputs[teaching], ~samples.stable[teaching], seed)
    return (
        prefixed("domain", domain.arrays())
        | prefixed("error", layer_arrays(log_error))
        | prefixed("risk", layer_arrays(risk))
    )


def fit_contact(domain: Ellipsoids, samples: Samples, seed: int) -> dict[str, Array]:
    """The "touch" section of a model; empty if no sample touches."""
    known = samples.take(samples.stable & (samples.roles != TEST))
    if not known.in_contact.any():
        return {}
    volumes = volume_ratio(known.states)
    largest_volume = volumes[known.in_contact].max()
    near = known.take(volumes <= largest_volume)
    inputs = domain.features(near.states, near.stress).inputs
    if near.in_contact.all():
        layers = [Affine(np.zeros((1, inputs.shape[1])), np.ones(1))]
    else:
        layers = _fit_perceptron(MLPClassifier, inputs, near.in_contact, seed, shift=0.0)
    return layer_arrays(layers) | {"largest_volume": np.array(largest_volume)}
