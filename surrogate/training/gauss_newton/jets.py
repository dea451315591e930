"""The twin of `model.energy` in NumPy, with the derivatives of energy and stress by the network's weights.

A jet is a value followed by its derivatives by the d variables. An array of jets has the shape (..., 1 + d, m), for m
states. The derivative of W by a weight is the weight's input times its output's adjoint, as in any backward pass.
Taking that product between jets gives the stress's derivative by the weight as well.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array

VALUE = np.s_[..., :1, :]
GRADIENT = np.s_[..., 1:, :]


def _product(left: Array, right: Array, out: Array | None = None) -> Array:
    """The jets of products."""
    out = np.multiply(left[VALUE], right, out=out)
    out[GRADIENT] += left[GRADIENT] * right[VALUE]
    return out


def _chain(value: Array, slope: Array, inner: Array) -> Array:
    """The jets of a function of the jets `inner`, given the function's `value` and `slope` there."""
    jets = slope * inner
    jets[VALUE] = value
    return jets


def _with_one(jets: Array) -> Array:
    """Jets (width, 1 + d, m), followed by that of the number one, which a bias multiplies."""
    one = np.zeros_like(jets[:1])
    one[VALUE] = 1
    return np.concatenate([jets, one])


class _Layer(NamedTuple):
    sources: Array  # the jets that the layer's matrix reads
    inputs: Array  # the jets of its neurons before the activation
    slope: Array  # sigma'
    curvature: Array  # sigma''


class ForwardPass:
    """The network with the `matrices` of a `Network`, at the jets (f, 1 + d, m) of the whitened invariants."""

    def __init__(self, matrices: list[Array], invariants: Array) -> None:
        self.matrices = matrices
        self.layers = []
        outputs = invariants
        for matrix in matrices[:-1]:
            sources = _with_one(outputs)
            inputs = np.tensordot(matrix.T, sources, 1)
            x = inputs[VALUE]
            inverse = 1 / (1 + x * x)
            root = np.sqrt(inverse)
            slope = root * inverse
            outputs = _chain(x * root, slope, inputs)
            self.layers.append(_Layer(sources, inputs, slope, -3 * x * slope * inverse))
        self.hidden = outputs
        self.gains = np.tensordot(matrices[-1].T, self.layers[0].sources, 1)

    def energy(self) -> Array:
        """The jets (1 + d, m) of hidden . gains."""
        return _product(self.hidden, self.gains).sum(axis=0)

    def _factors(self) -> list[tuple[Array, Array]]:
        """For each matrix, the jets of what it reads and those of the adjoints of what it writes."""
        factors = [(self.layers[0].sources, self.hidden)]
        adjoints = self.gains
        for layer, matrix in zip(reversed(self.layers), reversed(self.matrices[:-1])):
            adjoints = _product(adjoints, _chain(layer.slope, layer.curvature, layer.inputs))
            factors.append((layer.sources, adjoints))
            adjoints = np.tensordot(matrix[:-1], adjoints, 1)
        return factors[::-1]

    def jacobian(self) -> Array:
        """The derivatives (weights, 1 + d, m) of `energy` by the entries of all matrices, in their order."""
        jet_shape = self.gains.shape[1:]
        jacobian = np.empty((sum(matrix.size for matrix in self.matrices), *jet_shape), self.gains.dtype)
        first = 0
        for sources, adjoints in self._factors():
            for source in sources:
                _product(source, adjoints, out=jacobian[first : first + len(adjoints)])
                first += len(adjoints)
        return jacobian

    def pull_back(self, cotangents: Array) -> Array:
        """`jacobian` times `cotangents` (1 + d, m), as a vector (weights,), at a fraction of its cost."""
        parts = []
        for sources, adjoints in self._factors():
            weighted = adjoints[VALUE] * cotangents
            weighted[VALUE] = (adjoints * cotangents).sum(axis=1, keepdims=True)
            parts.append(sources.reshape(len(sources), -1) @ weighted.reshape(len(weighted), -1).T)
        return np.concatenate([part.ravel() for part in parts])
