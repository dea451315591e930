"""The gate: an estimate of the surrogate's error at each state, infinite wherever the model knows nothing.

States are first mapped to one representative among their symmetric images. A state outside every ellipsoid around the
data is unknown. For the others one perceptron says whether the RVE may be unstable or unsolvable, and another predicts
the error. A calibration turns that prediction into a bound: the estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import gather_wide, scatter_wide, wide_space
from morphfe.fullorder.compiled.jit import WIDE, inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, wide_lanes, zero_like
from morphfe.fullorder.compiled.products import whole_tiles
from morphfe.fullorder.compiled.vectors import Vec, if_less, log, magnitude
from morphfe.fullorder.files.storage import section
from morphfe.fullorder.laws.kinematics import SINE, frame_in_lanes, frame_rows
from morphfe.fullorder.laws.layout import H11, H22, Layout
from morphfe.surrogate.model.layers import Layers, apply_weights, pack, perceptron, stored_layers

# In rad. No sample is rotated further: there the sine hardly tells angles apart, and the fixed modes lose their hold.
LARGEST_ROTATION = 1.4
DEFAULT_TOLERANCE = 0.01  # on the relative error of the stress at a point

PIVOT = 0.01  # the estimate that a calibration's exponent leaves as it is. Stored models depend on this number

# What follows a state's representative among its features. The perceptrons read all but the last.
_LOG_DISTANCE, _LOG_STRESS, _SQUARED_DISTANCE = range(3)
_FURTHER_FEATURES = 3
_FIRST_ROW = np.intp(0)  # for Python's own 0, a kernel that takes it would be compiled anew
_LARGEST_SINE = math.sin(LARGEST_ROTATION)
_IMAGES, _WHITENING = np.arange(2)  # the two matrices of a domain


def is_trusted(estimated_error: Array, tolerance: Array | float) -> Array:
    """The gate's verdict (m,). An estimate that is NaN is not trusted."""
    return estimated_error <= tolerance


class _PackedEllipsoids(NamedTuple):
    """`Ellipsoids` in the form that kernels read, for g symmetries and c ellipsoids."""

    # (2, rows, k). The first has k + 1 rows for each symmetry: they give the image of z, and how far that lies along a
    # fixed direction. The second has k rows for each ellipsoid, which map it to a ball.
    matrices: Array
    symmetries: int  # g
    centres: Array  # (c k,) of the balls
    squared_radius: float
    squared_floor: float
    amplitudes: Array  # (n,) their entries in a state


@inline
def _representative(domain: _PackedEllipsoids, k: int, z: Pointer, images: Pointer) -> None:
    """Replace z by its image that lies furthest along the fixed direction."""
    apply_weights(domain.matrices, _IMAGES, domain.symmetries * (k + 1), k, z, images)
    furthest = zero_like(z) - np.inf
    for symmetry in range(domain.symmetries):
        image = images + symmetry * (k + 1)
        along = image[k]
        for i in range(k):
            z[i] = if_less(furthest, along, image[i], z[i])
        furthest = if_less(furthest, along, along, furthest)


@inline
def _squared_distance(domain: _PackedEllipsoids, k: int, z: Pointer, whitened: Pointer) -> Vec:
    """The smallest squared Mahalanobis distance to an ellipsoid's centre."""
    apply_weights(domain.matrices, _WHITENING, len(domain.centres), k, z, whitened)
    nearest = zero_like(z) + np.inf
    for start in range(0, len(domain.centres), k):
        total = zero_like(z)
        for i in range(start, start + k):
            offset = whitened[i] - domain.centres[i]
            total += offset * offset
        nearest = if_less(total, nearest, total, nearest)
    return nearest


@kernel
def _features_in_lanes(domain: _PackedEllipsoids, states: Array, stress: Array, first: int, space: Array) -> Vec:
    """Write the features of WIDE points, from `first` on, to the start of `space`, and overwrite the rest of it.

    Returns the magnitude of each rotation's sine, but 1 beyond a quarter turn.
    """
    k = states.shape[1]
    features = wide_lanes(space)
    spare = features + (k + _FURTHER_FEATURES)
    gather_wide(stress, first, space, _FIRST_ROW)
    squared_stress = zero_like(features)
    for i in range(k):
        squared_stress += features[i] * features[i]
    gather_wide(states, first, space, _FIRST_ROW)
    frame_in_lanes(features, k, domain.amplitudes, spare)
    sine = if_less(0.0, 2.0 + features[H11] + features[H22], magnitude(spare[SINE]), 1.0)
    for i in range(k):
        features[i] = spare[i]
    _representative(domain, k, features, spare)
    squared_distance = _squared_distance(domain, k, features, spare)
    floor = domain.squared_floor
    features[k + _LOG_DISTANCE] = log(1.0 + squared_distance)
    features[k + _LOG_STRESS] = 0.5 * log(if_less(squared_stress, floor, floor, squared_stress))
    features[k + _SQUARED_DISTANCE] = squared_distance
    return sine


@kernel
def _features(domain: _PackedEllipsoids, states: Array, stress: Array, space: Array, out: Array) -> None:
    for first in range(0, len(states), WIDE):
        _features_in_lanes(domain, states, stress, first, space)
        scatter_wide(space, _FIRST_ROW, out, first)


@kernel
def _log_errors(
    domain: _PackedEllipsoids, risk: Layers, log_error: Layers, states: Array, stress: Array, space: Array, out: Array
) -> None:
    """Write the logarithm (m, 1) of the likely error: infinite at unknown states, and where the `risk` is positive."""
    k = states.shape[1]
    features = wide_lanes(space)
    neurons = features + (k + _FURTHER_FEATURES)
    for first in range(0, len(states), WIDE):
        sine = _features_in_lanes(domain, states, stress, first, space)
        risk_score = perceptron(risk, features, neurons)[0]
        predicted = perceptron(log_error, features, neurons)[0]
        predicted = if_less(risk_score, 0.0, predicted, np.inf)  # also for a state that is NaN
        predicted = if_less(_LARGEST_SINE, sine, np.inf, predicted)
        features[0] = if_less(domain.squared_radius, features[k + _SQUARED_DISTANCE], np.inf, predicted)
        scatter_wide(space, _FIRST_ROW, out, first)


def representatives(group: Array, states: Array, layout: Layout) -> Array:
    """Frame variables (m, k) that are the same for all images of a state under `group` (g, k, k)."""
    k = layout.size
    any_domain = Ellipsoids(layout, group, np.zeros((1, k)), np.eye(k)[None], squared_radius=1.0, error_floor=1.0)
    return any_domain.features(states, np.zeros(states.shape)).inputs[:, :k]


class Features(NamedTuple):
    """What the gate knows about m states."""

    inputs: Array  # (m, k + 2) of the perceptrons: the representative, the log of its distance and of the stress
    squared_distance: Array  # (m,) to the nearest centre of an ellipsoid


class Ellipsoids:
    """The ellipsoids around the training data, among the representatives of states."""

    def __init__(
        self, layout: Layout, group: Array, centres: Array, whitening: Array, squared_radius: float, error_floor: float
    ) -> None:
        self.layout = layout
        self.group = group  # (g, k, k), acting on frame variables
        self.centres = centres  # (c, k)
        self.whitening = whitening  # (c, k, k): maps each ellipsoid to a ball
        self.squared_radius = squared_radius  # of those balls
        self.error_floor = error_floor  # the stress below which errors count as absolute
        self.packed = self._pack()

    def _pack(self) -> _PackedEllipsoids:
        k = self.layout.size
        direction = np.sqrt(np.arange(2.0, 2 + k))  # any will do that no symmetry leaves alone
        images = np.concatenate([self.group, (direction @ self.group)[:, None]], axis=1).reshape(-1, k)
        whitening = self.whitening.reshape(-1, k)
        matrices = np.zeros((2, whole_tiles(max(len(images), len(whitening))), k))
        matrices[_IMAGES, : len(images)] = images
        matrices[_WHITENING, : len(whitening)] = whitening
        return _PackedEllipsoids(
            matrices=matrices,
            symmetries=len(self.group),
            centres=np.einsum("cij,cj->ci", self.whitening, self.centres).ravel(),
            squared_radius=float(self.squared_radius),
            squared_floor=float(self.error_floor) ** 2,
            amplitudes=self.layout.v_entries,
        )

    def space(self, spare_rows: int = 0) -> Array:
        """Wide vectors for the features, and behind them for what finds those, or for `spare_rows` if that is more."""
        _, rows, k = self.packed.matrices.shape
        return wide_space(k + _FURTHER_FEATURES + max(rows, frame_rows(k), spare_rows))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], layout: Layout) -> "Ellipsoids":
        """Undo `arrays`."""
        return cls(
            layout=layout,
            group=arrays["group"],
            centres=arrays["centres"],
            whitening=arrays["whitening"],
            squared_radius=float(arrays["reach"]),
            error_floor=float(arrays["floor"]),
        )

    def arrays(self) -> dict[str, Array]:
        """The domain as it is stored."""
        return {
            "group": self.group,
            "centres": self.centres,
            "whitening": self.whitening,
            "reach": np.array(self.squared_radius),
            "floor": np.array(self.error_floor),
        }

    def features(self, states: Array, stress: Array) -> Features:
        """The features of states (m, k), given the surrogate's `stress` (m, k)."""
        count, k = states.shape
        out = np.empty((count, k + _FURTHER_FEATURES))
        states = np.ascontiguousarray(states, float)
        _features(self.packed, states, np.ascontiguousarray(stress, float), self.space(), out)
        return Features(out[:, : k + _SQUARED_DISTANCE], out[:, k + _SQUARED_DISTANCE])


class Calibration(NamedTuple):
    """A predicted error is multiplied by `factor`. Below PIVOT, its ratio to PIVOT is then raised to `exponent`.

    An exponent below 1 raises the smallest estimates most, which are the least reliable, and keeps their order.
    """

    factor: float = 1.0
    exponent: float = 1.0

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Calibration":
        """Undo `arrays`. A model of format 1 has neither key: its factor is part of its perceptron's last bias."""
        return cls(factor=float(arrays.get("factor", 1.0)), exponent=float(arrays.get("exponent", 1.0)))

    def arrays(self) -> dict[str, Array]:
        return {"factor": np.array(self.factor), "exponent": np.array(self.exponent)}

    def bound(self, predicted: Array) -> Array:
        """The estimates (m,) for the `predicted` errors."""
        scaled = self.factor * predicted
        return np.where(scaled < PIVOT, PIVOT * (scaled / PIVOT) ** self.exponent, scaled)


class Gate:
    """Evaluates the "gate" section of a model: `domain.*`, `error.*`, `risk.*` and the calibration."""

    def __init__(self, arrays: dict[str, Array], layout: Layout) -> None:
        self.domain = Ellipsoids.from_arrays(section("domain", arrays), layout)
        self.log_error = pack(stored_layers(section("error", arrays)))
        self.risk = pack(stored_layers(section("risk", arrays)))  # positive where the RVE may fail
        self.calibration = Calibration.from_arrays(arrays)

    def predict(self, states: Array, stress: Array) -> Array:
        """The likely error (m,) of the surrogate's `stress` (m, k). Infinite at unknown and at risky states."""
        widest = max(self.risk.biases.shape[1], self.log_error.biases.shape[1])
        space = self.domain.space(spare_rows=2 * widest)
        states = np.ascontiguousarray(states, float)
        stress = np.ascontiguousarray(stress, float)
        log_errors = np.empty((len(states), 1))
        _log_errors(self.domain.packed, self.risk, self.log_error, states, stress, space, log_errors)
        with np.errstate(over="ignore"):
            return np.exp(log_errors[:, 0])

    def estimate(self, states: Array, stress: Array) -> Array:
        """The calibrated bound (m,) on that error."""
        return self.calibration.bound(self.predict(states, stress))
