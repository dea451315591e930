"""The twin of `model.energy` in PyTorch, with the derivatives by z written out so that autograd runs only once."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from morphfe.fullorder.base.arrays import Array
from morphfe.surrogate.model import polynomials
from morphfe.surrogate.training.network import Network


class Inputs(NamedTuple):
    """The centred invariants of m states. Hessians cost most, so only the first t states may have theirs."""

    jets: Tensor  # (m, 1 + k, f)
    hessians: Tensor  # (t, pairs, f), lower triangles


class Derivatives(NamedTuple):
    """W with its derivatives by z."""

    energy: Tensor  # (m,)
    gradient: Tensor  # (m, k)
    hessian: Tensor  # (t, k, k)


class _Layer(NamedTuple):
    """What the backward pass needs of a hidden layer with the inputs x."""

    weight: Tensor
    input_gradients: Tensor  # (t, k, width): dx/dz
    slope: Tensor  # (m, width): sigma'
    decay: Tensor  # (m, width): x / (1 + x^2), so that sigma'' = -3 decay sigma'


def _lower_triangle_places(k: int) -> Tensor:
    """Where each entry (k, k) of a symmetric matrix stands in its packed lower triangle."""
    indices = np.indices((k, k))
    row = indices.max(axis=0)
    return torch.from_numpy(row * (row + 1) // 2 + indices.min(axis=0))


class Twin:
    """The `network` with its matrices as tensors of their own."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.matrices = [torch.tensor(matrix, dtype=torch.float32, requires_grad=True) for matrix in network.matrices]
        self._whitening = torch.tensor(network.whitening, dtype=torch.float32)
        self._rest_hessian = torch.tensor(network.rest_hessian, dtype=torch.float32)
        self._places = _lower_triangle_places(network.layout.size)

    def inputs(self, z: Array) -> Inputs:
        """The inputs at z (m, k). Compute them once for all steps."""
        tables = polynomials.tabulate(self.network.invariants, z.shape[1])
        jets = polynomials.jets_at(tables, z, np.float32)
        jets[:, 0] -= self.network.centre
        return Inputs(torch.from_numpy(jets), torch.from_numpy(polynomials.hessians_at(tables, z, np.float32)))

    def _uncorrected(self, inputs: Inputs) -> Derivatives:
        t = len(inputs.hessians)
        scale = self.network.energy_scale
        *hidden, of_gains = self.matrices
        weights = [matrix[:-1] for matrix in hidden]
        weights[0] = self._whitening @ weights[0]
        to_gains = scale * self._whitening @ of_gains[:-1]

        values = inputs.jets[:, 0]
        gradients = inputs.jets[:t, 1:].contiguous()
        gains = torch.addmm(scale * of_gains[-1], values, to_gains)
        gain_gradients = gradients @ to_gains
        layers = []
        for weight, matrix in zip(weights, hidden):
            x = torch.addmm(matrix[-1], values, weight)
            input_gradients = gradients @ weight
            inverse = (1 + x * x).reciprocal()
            root = inverse.sqrt()
            values = x * root
            slope = root * inverse
            gradients = input_gradients * slope[:t, None]
            layers.append(_Layer(weight, input_gradients, slope, x * inverse))

        # The network's Hessian is the sum of the outer products of `left` and `right`.
        left = [gradients, gain_gradients]
        right = [gain_gradients, gradients]
        adjoint = gains
        for layer in reversed(layers):
            adjoint = adjoint * layer.slope
            left.append(layer.input_gradients * (-3 * (adjoint * layer.decay)[:t, None]))
            right.append(layer.input_gradients)
            adjoint = adjoint @ layer.weight.T
        of_invariants = torch.addmm(adjoint, values, to_gains.T)[:, None]
        hessian = torch.cat(left, dim=2) @ torch.cat(right, dim=2).mT
        hessian = hessian + (of_invariants[:t] @ inputs.hessians.mT)[:, 0, self._places]
        gradient = (of_invariants @ inputs.jets[:, 1:].mT)[:, 0]
        return Derivatives((values * gains).sum(dim=1), gradient, hessian)

    def __call__(self, z: Tensor, inputs: Inputs) -> Derivatives:
        """W at z (m, k). Row 0 must be the state of rest, whose Taylor terms are corrected."""
        energy, gradient, hessian = self._uncorrected(inputs)
        missing = self._rest_hessian - hessian[0]
        added_gradient = z @ missing
        return Derivatives(
            energy=energy - energy[0] + (z * (0.5 * added_gradient - gradient[0])).sum(dim=1),
            gradient=gradient - gradient[0] + added_gradient,
            hessian=hessian + missing,
        )
