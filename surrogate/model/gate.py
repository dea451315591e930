"""The gate: an estimate of the surrogate's error at each state, infinite wherever the model knows nothing.

States are first mapped to one representative among their symmetric images. A state outside every ellipsoid around the
data is far. For the others one perceptron says whether the RVE may be unstable or unsolvable, and another the error.
"""

import numpy as np

from morphfe.fullorder.laws.kinematics import frame_in_lanes, rotation_angle
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import gather, scatter
from morphfe.fullorder.support.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, if_less, lane_array, lanes, log, splat
from morphfe.fullorder.support.storage import section
from morphfe.surrogate.model.layers import Layers, pack, perceptron, stored_layers, times_vector

# No sample turns further, in rad. Beyond it the sine hardly tells turns apart, and the fixed modes lose their hold.
LARGEST_ROTATION = 1.4
DEFAULT_TOLERANCE = 0.01  # on the relative error of the stress at a point


def is_trusted(estimated_error: Array, tolerance: Array | float) -> Array:
    """The gate's verdict (m,). An estimate that is NaN is not trusted."""
    return estimated_error <= tolerance


@inline
def _representative(group: Array, compass: Array, z: Pointer, k: int, out: Pointer) -> None:
    """The image of z that lies furthest along a fixed direction; `compass` (g, k) is that direction's preimages."""
    best = splat(-np.inf)
    for g in range(len(group)):
        score = splat(0.0)
        for j in range(k):
            score += compass[g, j] * z[j]
        for i in range(k):
            image = splat(0.0)
            for j in range(k):
                image += group[g, i, j] * z[j]
            out[i] = if_less(best, score, image, out[i])
        best = if_less(best, score, score, best)


@kernel
def _representatives(group: Array, compass: Array, states: Array, out: Array, work: Array) -> None:
    k = states.shape[1]
    for first in range(0, len(states), WIDTH):
        gather(states, first, work)
        frame_in_lanes(lanes(work), k, True, lanes(work) + k)
        _representative(group, compass, lanes(work) + k, k, lanes(work))
        scatter(work, out, first)


@kernel
def _distances(whitening: Array, offsets: Array, points: Array, out: Array, work: Array) -> None:
    """The smallest squared Mahalanobis distance to a component. Each has k rows of `whitening` and `offsets`."""
    k, x = points.shape[1], lanes(work)
    for first in range(0, len(points), WIDTH):
        gather(points, first, work)
        times_vector(whitening, len(whitening), k, x, x + k)
        nearest = splat(np.inf)
        for start in range(0, len(offsets), k):
            total = splat(0.0)
            for i in range(start, start + k):
                total += (x[k + i] - offsets[i]) * (x[k + i] - offsets[i])
            nearest = if_less(total, nearest, total, nearest)
        x[0], x[1] = nearest, log(1.0 + nearest)
        scatter(work, out, first)


@kernel
def _score(layers: Layers, inputs: Array, out: Array, work: Array) -> None:
    for first in range(0, len(inputs), WIDTH):
        gather(inputs, first, work)
        lanes(work)[0] = perceptron(layers, lanes(work), lanes(work) + inputs.shape[1])[0]
        scatter(work, out, first)


def representatives(group: Array, states: Array) -> Array:
    """Frame variables (m, k) that are the same for all images of a state under `group` (g, k, k)."""
    k, out = states.shape[1], np.empty(states.shape)
    compass = np.ascontiguousarray(np.sqrt(np.arange(2.0, 2 + k)) @ group)
    _representatives(group, compass, np.ascontiguousarray(states), out, lane_array(k + 2 * k * (k + 1)))
    return out


def score(layers: Layers, inputs: Array) -> Array:
    """A perceptron's first output (m,) for inputs (m, f)."""
    out = np.empty((len(inputs), 1))
    _score(layers, inputs, out, lane_array(inputs.shape[1] + 2 * layers.biases.shape[1]))
    return out[:, 0]


class Domain:
    """The ellipsoids: `group` (g, k, k), `centres` (c, k), `whitening` (c, k, k), `reach` and the stress `floor`."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.arrays, self.reach, self.floor = arrays, float(arrays["reach"]), float(arrays["floor"])
        rows = np.concatenate(arrays["whitening"])
        self._whitening = np.pad(rows, ((0, -len(rows) % 4), (0, 0)))
        self._offsets = np.einsum("cij,cj->ci", arrays["whitening"], arrays["centres"]).ravel()

    def describe(self, states: Array, stress: Array) -> tuple[Array, Array]:
        """The perceptrons' inputs (m, k + 2) and the squared distances (m,), given the surrogate's `stress` (m, k)."""
        points, distances = representatives(self.arrays["group"], states), np.empty((len(states), 2))
        _distances(
            self._whitening, self._offsets, points, distances, lane_array(len(self._whitening) + states.shape[1])
        )
        size = 0.5 * np.log(np.maximum(np.einsum("mi,mi->m", stress, stress), self.floor**2))
        return np.column_stack([points, distances[:, 1], size]), distances[:, 0]


class Gate:
    """Evaluates the "gate" section of a model: `domain.*`, `error.*` and `risk.*`.

    Calibration is in the last biases.
    """

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.domain = Domain(section("domain", arrays))
        self.error, self.risk = (pack(*stored_layers(section(name, arrays))) for name in ("error", "risk"))

    def estimate(self, states: Array, stress: Array) -> Array:
        """The bound (m,) on the error of the surrogate's `stress` (m, k)."""
        with np.errstate(all="ignore"):
            inputs, distances = self.domain.describe(states, stress)
            known = (distances <= self.domain.reach) & (np.abs(rotation_angle(states)) <= LARGEST_ROTATION)
            return np.where(known & (score(self.risk, inputs) < 0), np.exp(score(self.error, inputs)), np.inf)
