"""Whether the walls of a hole touch, at states that no RVE is solved for. Only reports depend on it."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.surrogate.model.gate import Ellipsoids
from morphfe.surrogate.model.layers import stored_layers


class ContactClassifier:
    """Evaluates the "touch" section of a model: a perceptron on the features of the gate's `domain`."""

    def __init__(self, arrays: dict[str, Array], domain: Ellipsoids) -> None:
        self._domain = domain
        self._layers = stored_layers(arrays)
        self._largest_volume = float(arrays["largest_volume"])  # det F, among the samples that touch

    def predict(self, states: Array, stress: Array) -> Array:
        """Which states (m,) touch, given the surrogate's `stress` (m, k)."""
        with np.errstate(all="ignore"):
            in_contact = volume_ratio(states) <= self._largest_volume
            neurons = self._domain.features(states[in_contact], stress[in_contact]).inputs
            *hidden, last = self._layers
            for layer in hidden:
                neurons = np.maximum(neurons @ layer.weight.T + layer.bias, 0)
            in_contact[in_contact] = neurons @ last.weight[0] + last.bias[0] > 0
        return in_contact
