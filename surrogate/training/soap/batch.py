"""The network at a batch of states: its derivatives by z, and the way back from those to its weights.

The network N is corrected by its own Taylor terms at rest, W = N - taylor(N) + z . rest_hessian . z / 2. So the state
of rest is the first of every batch.
"""

import functools
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.surrogate.training.jets import ForwardPass
from morphfe.surrogate.training.network import Network

REST = 0  # the row of the state of rest


class Derivatives(NamedTuple):
    """W with its derivatives by z, or a number for each of those. Only the first t of the m states have a Hessian."""

    energy: Array  # (m,)
    gradient: Array  # (m, k)
    hessian: Array  # (t, k, k)


@functools.cache
def _lower_triangle(k: int) -> Array:
    """The matrix (pairs, k k) that unpacks the lower triangle of a symmetric matrix."""
    rows, columns = np.tril_indices(k)
    pairs = np.arange(len(rows))
    unpacking = np.zeros((len(pairs), k, k), np.float32)
    unpacking[pairs, rows, columns] = 1
    unpacking[pairs, columns, rows] = 1
    return unpacking.reshape(len(pairs), k * k)


class MiniBatch:
    """The `network` with other `matrices`, at z (m, k) with input `jets` (m, 1 + k, f) and `hessians` (t, pairs, f).

    Only a Hessian needs the gradients of the neurons, which cost most. So the other states have a pass without them.
    """

    def __init__(self, network: Network, matrices: list[Array], z: Array, jets: Array, hessians: Array) -> None:
        t = len(hessians)
        self._z = z
        self._scale = network.energy_scale
        self._rest_hessian = network.rest_hessians[0].astype(z.dtype)
        self._gradients = jets[:, 1:]
        self._hessians = hessians
        self._unpacking = _lower_triangle(network.layout.size)
        self._with_hessians = ForwardPass(matrices, jets[:t].T.copy())
        self._without = ForwardPass(matrices, jets[t:, :1].T.copy())

    def _uncorrected(self) -> Derivatives:
        """Those of N, by the chain rule through the inputs."""
        t = len(self._hessians)
        adjoint_jets = self._with_hessians.by_invariants().T.copy()
        adjoints = np.concatenate([adjoint_jets[:, 0], self._without.by_invariants()[:, 0].T])[..., None]
        of_network = self._gradients[:t] @ adjoint_jets[:, 1:].mT
        of_inputs = (self._hessians @ adjoints[:t])[..., 0] @ self._unpacking
        return Derivatives(
            energy=self._scale * np.concatenate([self._with_hessians.energy()[0], self._without.energy()[0]]),
            gradient=self._scale * (self._gradients @ adjoints)[..., 0],
            hessian=self._scale * (of_network + of_inputs.reshape(of_network.shape)),
        )

    def derivatives(self) -> Derivatives:
        """Those of W."""
        energy, gradient, hessian = self._uncorrected()
        missing = self._rest_hessian - hessian[REST]
        added_gradient = self._z @ missing
        added_energy = (self._z * (0.5 * added_gradient - gradient[REST])).sum(axis=1)
        return Derivatives(
            energy=energy - energy[REST] + added_energy,
            gradient=gradient - gradient[REST] + added_gradient,
            hessian=hessian + missing,
        )

    def _by_uncorrected(self, by: Derivatives) -> Derivatives:
        """A loss's derivatives by hidden . gains, from those `by` W. Every state's W depends on N at rest."""
        energy, gradient, hessian = (self._scale * part for part in by)
        through_energy = energy[:, None] * self._z
        hessian[REST] -= hessian.sum(axis=0) + self._z.T @ (gradient + 0.5 * through_energy)
        gradient[REST] -= (gradient + through_energy).sum(axis=0)
        energy[REST] -= energy.sum()
        return Derivatives(energy, gradient, 0.5 * (hessian + hessian.mT))

    def pull_back(self, by: Derivatives) -> list[Array]:
        """The derivatives of a loss by the matrices, from those `by` the entries of `derivatives`."""
        t = len(self._hessians)
        by = self._by_uncorrected(by)
        packed = by.hessian.reshape(t, -1) @ self._unpacking.T
        rates = (by.gradient[:, None] @ self._gradients)[:, 0]
        rates[:t] += (packed[:, None] @ self._hessians)[:, 0]
        no_hessians = np.zeros((0, 0, len(rates) - t), rates.dtype)
        of_first = self._with_hessians.second_order_pull_back(by.energy[:t], by.hessian.T.copy(), rates[:t].T)
        of_others = self._without.second_order_pull_back(by.energy[t:], no_hessians, rates[t:].T)
        return [first + others for first, others in zip(of_first, of_others)]
