"""The network as both fitters see it: in NumPy, with the derivatives of its response by its weights.

A jet is a value followed by its derivatives by the d variables. An array of jets has the shape (..., 1 + d, m), for m
states. The derivative of W by a weight is the weight's input times its output's adjoint, as in any backward pass.
Taking that product between jets gives the stress's derivative by the weight as well.

Runs evaluate the same network in `model.energy`, which says why. Neither file knows what an input means, so a new one
is added in `invariants` alone.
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


def _times(matrices: Array, jets: Array) -> Array:
    """Each state's matrix (d, d, m) times the gradients of `jets` (width, 1 + d, m), as (width, d, m)."""
    return np.einsum("ijm,wjm->wim", matrices, jets[GRADIENT])


def _dot(jets: Array, vectors: Array) -> Array:
    """The gradients of `jets` (width, 1 + d, m) dotted with `vectors` (width, d, m), as (width, m)."""
    return np.einsum("wim,wim->wm", jets[GRADIENT], vectors)


class _Layer(NamedTuple):
    sources: Array  # the jets that the layer's matrix reads
    inputs: Array  # the jets of its neurons before the activation
    slope: Array  # sigma'
    curvature: Array  # sigma''

    def third_derivative(self) -> Array:
        """Of sigma (width, m)."""
        square = np.square(self.inputs[:, 0])
        return (12 * square - 3) * self.slope[:, 0] / np.square(1 + square)


class _Adjoints(NamedTuple):
    """The jets of the derivatives of W by a layer's neurons."""

    of_inputs: Array
    of_outputs: Array


class ForwardPass:
    """The network with the `matrices` of a `Network`, at the jets (f, 1 + d, m) of the whitened invariants."""

    def __init__(self, matrices: list[Array], invariants: Array) -> None:
        self.matrices = matrices
        self.layers = []
        self._adjoints: list[_Adjoints] = []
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

    def _backward(self) -> list[_Adjoints]:
        """The adjoints of each hidden layer, found once. In hidden . gains, each factor is the adjoint of the other."""
        if not self._adjoints:
            of_outputs = self.gains
            for i, layer in reversed(list(enumerate(self.layers))):
                of_inputs = _product(of_outputs, _chain(layer.slope, layer.curvature, layer.inputs))
                self._adjoints.insert(0, _Adjoints(of_inputs, of_outputs))
                if i > 0:  # those of the invariants are left to `by_invariants`
                    of_outputs = np.tensordot(self.matrices[i][:-1], of_inputs, 1)
        return self._adjoints

    def by_invariants(self) -> Array:
        """The jets (f, 1 + d, m) of the derivatives of `energy` by the invariants."""
        through_layers = np.tensordot(self.matrices[0][:-1], self._backward()[0].of_inputs, 1)
        return through_layers + np.tensordot(self.matrices[-1][:-1], self.hidden, 1)

    def _factors(self) -> list[tuple[Array, Array]]:
        """For each matrix, the jets of what it reads and those of the adjoints of what it writes."""
        factors = [(layer.sources, adjoints.of_inputs) for layer, adjoints in zip(self.layers, self._backward())]
        return [*factors, (self.layers[0].sources, self.hidden)]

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

    def _rates(self, of_invariants: Array, by_hessian: Array) -> list[tuple[Array, Array]]:
        """The rates (width, m) of both `_factors` of each matrix. `second_order_pull_back` says what a rate is."""
        of_sources = [of_invariants]
        of_slopes = []
        turned_gradients = []
        for layer, matrix in zip(self.layers, self.matrices):
            of_inputs = matrix[:-1].T @ of_sources[-1]
            turned = _times(by_hessian, layer.inputs)  # C grad x
            quadratic = _dot(layer.inputs, turned)
            of_sources.append(layer.slope[:, 0] * of_inputs + layer.curvature[:, 0] * quadratic)
            of_slopes.append(layer.curvature[:, 0] * of_inputs + layer.third_derivative() * quadratic)
            turned_gradients.append(turned)

        rates = [(of_invariants, of_sources[-1])]
        rate = self.matrices[-1][:-1].T @ of_invariants  # of the gains, which are the adjoints of the last outputs
        for i, layer in reversed(list(enumerate(self.layers))):
            adjoints = self._backward()[i].of_outputs
            mixed = layer.curvature[:, 0] * _dot(adjoints, turned_gradients[i])
            rate = layer.slope[:, 0] * rate + adjoints[:, 0] * of_slopes[i] + 2 * mixed
            rates.insert(0, (of_sources[i], rate))
            rate = self.matrices[i][:-1] @ rate
        return rates

    def second_order_pull_back(self, by_energy: Array, by_hessian: Array, invariant_rates: Array) -> list[Array]:
        """The derivatives by each matrix of the sum over all states of  by_energy W + rate(W).

        The rate of a function is  rate(u) = c . grad u + C : grad grad u,  where c and the symmetric C = `by_hessian`
        (d, d, m) are a loss's derivatives by the gradient and the Hessian of W. c enters through the `invariant_rates`
        (f, m) alone, so d may be zero where C is. No Hessian of a neuron is formed, since

            rate(u v) = u rate(v) + v rate(u) + 2 grad u . C grad v
            rate(sigma(u)) = sigma' rate(u) + sigma'' grad u . C grad u
        """
        derivatives = []
        for (sources, adjoints), rates in zip(self._factors(), self._rates(invariant_rates, by_hessian)):
            source_rates, adjoint_rates = rates
            weighted = np.empty_like(adjoints)
            weighted[:, 0] = by_energy * adjoints[:, 0] + adjoint_rates
            weighted[GRADIENT] = _times(2 * by_hessian, adjoints)
            derivative = sources.reshape(len(sources), -1) @ weighted.reshape(len(weighted), -1).T
            derivative[:-1] += source_rates @ adjoints[:, 0].T  # the number one, which a bias multiplies, has no rate
            derivatives.append(derivative)
        return derivatives
