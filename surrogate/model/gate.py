"""The gate: an estimate of the surrogate's error at each state, infinite wherever the model knows nothing.

States are first mapped to one representative among their symmetric images. A state outside every ellipsoid around the
data is unknown. For the others one perceptron says whether the RVE may be unstable or unsolvable, and another predicts
the error. A calibration turns that prediction into a bound: the estimate.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.laws.kinematics import frame_in_lanes, frame_parts, frame_rows, rotation_angle
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import gather, scatter
from morphfe.fullorder.support.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, if_less, lane_array, lanes, log, splat
from morphfe.fullorder.support.storage import section
from morphfe.surrogate.model.layers import Layers, pack, perceptron, stored_layers, times_vector, whole_tiles

# In rad. No sample is rotated further: there the sine hardly tells angles apart, and the fixed modes lose their hold.
LARGEST_ROTATION = 1.4
DEFAULT_TOLERANCE = 0.01  # on the relative error of the stress at a point

PIVOT = 0.01  # the estimate that a calibration's exponent leaves as it is. Stored models depend on this number

# The two columns that `_distances` writes.
_SQUARED_DISTANCE, _LOG_DISTANCE = range(2)


def is_trusted(estimated_error: Array, tolerance: Array | float) -> Array:
    """The gate's verdict (m,). An estimate that is NaN is not trusted."""
    return estimated_error <= tolerance


@inline
def _representative(group: Array, directions: Array, z: Pointer, k: int, out: Pointer) -> None:
    """The image of z that lies furthest along a fixed direction, whose preimages are `directions` (g, k)."""
    furthest = splat(-np.inf)
    for g in range(len(group)):
        along = splat(0.0)
        for j in range(k):
            along += directions[g, j] * z[j]
        for i in range(k):
            image = splat(0.0)
            for j in range(k):
                image += group[g, i, j] * z[j]
            out[i] = if_less(furthest, along, image, out[i])
        furthest = if_less(furthest, along, along, furthest)


@kernel
def _representatives(group: Array, directions: Array, states: Array, out: Array, point: Array, frame: Array) -> None:
    """`point` and `frame` are buffers of lane vectors."""
    k = states.shape[1]
    z, _, _, _ = frame_parts(lanes(frame), k)
    for first in range(0, len(states), WIDTH):
        gather(states, first, point)
        frame_in_lanes(lanes(point), k, True, lanes(frame))
        _representative(group, directions, z, k, lanes(point))
        scatter(point, out, first)


@kernel
def _distances(whitening: Array, centres: Array, points: Array, out: Array, point: Array, whitened: Array) -> None:
    """The smallest squared Mahalanobis distance d to an ellipsoid's centre, and log(1 + d).

    Each ellipsoid has k rows of `whitening` and of the whitened `centres`. `point` and `whitened` are lane buffers.
    """
    k = points.shape[1]
    for first in range(0, len(points), WIDTH):
        gather(points, first, point)
        times_vector(whitening, len(whitening), k, lanes(point), lanes(whitened))
        nearest = splat(np.inf)
        for start in range(0, len(centres), k):
            total = splat(0.0)
            for i in range(start, start + k):
                offset = lanes(whitened)[i] - centres[i]
                total += offset * offset
            nearest = if_less(total, nearest, total, nearest)
        lanes(point)[_SQUARED_DISTANCE] = nearest
        lanes(point)[_LOG_DISTANCE] = log(1.0 + nearest)
        scatter(point, out, first)


@kernel
def _score(layers: Layers, inputs: Array, out: Array, point: Array, neurons: Array) -> None:
    """`point` and `neurons` are buffers of lane vectors."""
    for first in range(0, len(inputs), WIDTH):
        gather(inputs, first, point)
        lanes(point)[0] = perceptron(layers, lanes(point), lanes(neurons))[0]
        scatter(point, out, first)


def representatives(group: Array, states: Array) -> Array:
    """Frame variables (m, k) that are the same for all images of a state under `group` (g, k, k)."""
    k = states.shape[1]
    # Any direction will do that no symmetry leaves alone.
    direction = np.sqrt(np.arange(2.0, 2 + k))
    directions = np.ascontiguousarray(direction @ group)
    out = np.empty(states.shape)
    _representatives(group, directions, np.ascontiguousarray(states), out, lane_array(k), lane_array(frame_rows(k)))
    return out


def score(layers: Layers, inputs: Array) -> Array:
    """A perceptron's first output (m,) for inputs (m, f)."""
    widest = layers.biases.shape[1]
    out = np.empty((len(inputs), 1))
    _score(layers, inputs, out, lane_array(inputs.shape[1]), lane_array(2 * widest))
    return out[:, 0]


class Features(NamedTuple):
    """What the gate knows about m states."""

    inputs: Array  # (m, k + 2) of the perceptrons: the representative, the log of its distance and of the stress
    squared_distance: Array  # (m,) to the nearest centre of an ellipsoid


class Domain:
    """The ellipsoids around the training data, among the representatives of states."""

    def __init__(
        self, group: Array, centres: Array, whitening: Array, squared_radius: float, error_floor: float
    ) -> None:
        self.group = group  # (g, k, k), acting on frame variables
        self.centres = centres  # (c, k)
        self.whitening = whitening  # (c, k, k): maps each ellipsoid to a ball
        self.squared_radius = squared_radius  # of those balls
        self.error_floor = error_floor  # the stress below which errors count as absolute
        rows = np.concatenate(whitening)
        self._whitening_rows = np.pad(rows, ((0, whole_tiles(len(rows)) - len(rows)), (0, 0)))
        self._whitened_centres = np.einsum("cij,cj->ci", whitening, centres).ravel()

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Domain":
        """Undo `arrays`."""
        return cls(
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
        points = representatives(self.group, states)
        distances = np.empty((len(states), 2))
        point = lane_array(states.shape[1])
        whitened = lane_array(len(self._whitening_rows))
        _distances(self._whitening_rows, self._whitened_centres, points, distances, point, whitened)
        squared_stress = np.einsum("mi,mi->m", stress, stress)
        log_stress = 0.5 * np.log(np.maximum(squared_stress, self.error_floor**2))
        inputs = np.column_stack([points, distances[:, _LOG_DISTANCE], log_stress])
        return Features(inputs, distances[:, _SQUARED_DISTANCE])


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

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.domain = Domain.from_arrays(section("domain", arrays))
        self.log_error = pack(stored_layers(section("error", arrays)))
        self.risk = pack(stored_layers(section("risk", arrays)))  # positive where the RVE may fail
        self.calibration = Calibration.from_arrays(arrays)

    def predict(self, states: Array, stress: Array) -> Array:
        """The likely error (m,) of the surrogate's `stress` (m, k). Infinite at unknown and at risky states."""
        with np.errstate(all="ignore"):
            features = self.domain.features(states, stress)
            admitted = features.squared_distance <= self.domain.squared_radius
            admitted &= np.abs(rotation_angle(states)) <= LARGEST_ROTATION
            admitted &= score(self.risk, features.inputs) < 0
            return np.where(admitted, np.exp(score(self.log_error, features.inputs)), np.inf)

    def estimate(self, states: Array, stress: Array) -> Array:
        """The calibrated bound (m,) on that error."""
        return self.calibration.bound(self.predict(states, stress))
