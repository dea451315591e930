"""The loss on energies, stresses and tangents, with its derivatives by the network's weights."""

from collections.abc import Callable

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import frame_of
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.training.loss import RobustLoss
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.soap.batch import REST, Derivatives, MiniBatch

_WITH_TANGENTS = 64  # of the rows of a batch: tangents cost most
_BLOCK = 1024  # states whose inputs are held in double precision at once

_HOPELESS = 0.04
_STRESS_LOSS = RobustLoss(knee=3e-3, hopeless=_HOPELESS)
_TANGENT_LOSS = RobustLoss(knee=1e-2, hopeless=_HOPELESS)
_ONSET_LOSS = RobustLoss(knee=1e-3, hopeless=_HOPELESS)

# A run's answer depends on the stress. The energy only steers its line search, and the tangent its iterations.
_ENERGY_WEIGHT = 0.3
_TANGENT_WEIGHT = 0.3
_TYPICAL_STRAIN = 0.05  # turns an error in the energy into one in the stress
_STIFFNESS_FLOOR = 50  # times the error floor of stresses, which makes it half of C1111
_ONSET_WIDTH = 0.04  # in l: the amplitudes at which d2W/dv2 decides the bifurcation


def _behind_rest(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:1]), values])


def _in_blocks(function: Callable[[Array], Array], z: Array, precision: type) -> Array:
    """`function` of z (m, k), rounded to `precision`. The inputs' Hessians are the largest array of a training."""
    values: Array = np.empty((len(z), *function(z[:1]).shape[1:]), precision)
    for first in range(0, len(z), _BLOCK):
        block = slice(first, first + _BLOCK)
        values[block] = function(z[block])
    return values


class Objective:
    """The samples in frame variables, behind a first row for the state of rest."""

    def __init__(self, network: Network, samples: Samples, floor: float, precision: type = np.float32) -> None:
        frame = frame_of(_behind_rest(samples.states), network.layout)
        stress = _behind_rest(samples.stress)
        gradient, hessian = frame.push_forward(stress, _behind_rest(samples.tangent))
        hessian[REST] = network.rest_hessians[0]
        stress_size = np.maximum(np.linalg.norm(stress, axis=1), floor)
        stiffness = np.maximum(np.linalg.norm(hessian, axis=(1, 2)), _STIFFNESS_FLOOR * floor)
        pattern_size = np.linalg.norm(frame.z[:, network.layout.modes], axis=1)
        self.network = network
        self.count = len(stress)
        self.input_jets = _in_blocks(network.input_jets, frame.z, precision)
        self.input_hessians = _in_blocks(network.input_hessians, frame.z, precision)
        self.z: Array = frame.z.astype(precision)
        self.jacobian: Array = frame.jacobian.astype(precision)
        self.energy: Array = _behind_rest(samples.energy).astype(precision)
        self.gradient: Array = gradient.astype(precision)
        self.hessian: Array = hessian.astype(precision)
        self.squared_stress: Array = np.square(stress_size).astype(precision)
        self.squared_stiffness: Array = np.square(stiffness).astype(precision)
        self.near_onset: Array = np.exp(-np.square(pattern_size / _ONSET_WIDTH)).astype(precision)

    def _first_order(self, own: Derivatives, rows: Array) -> tuple[float, Array, Array]:
        """The mean loss of energy and stress, and its derivatives by the energies (m,) and the gradients (m, k)."""
        jacobian = self.jacobian[rows]
        stress_error = np.einsum("mi,mij->mj", own.gradient - self.gradient[rows], jacobian)
        energy_error = (own.energy - self.energy[rows]) / _TYPICAL_STRAIN
        squares = np.square(stress_error).sum(axis=1) + _ENERGY_WEIGHT * np.square(energy_error)
        squares /= self.squared_stress[rows]
        sample_count = len(rows) - 1  # the state of rest has no error
        weights = _STRESS_LOSS.weights(squares) / (sample_count * self.squared_stress[rows])
        by_energy = weights * energy_error * (_ENERGY_WEIGHT / _TYPICAL_STRAIN)
        by_gradient = weights[:, None] * np.einsum("mij,mj->mi", jacobian, stress_error)
        return float(_STRESS_LOSS.values(squares).sum()) / sample_count, by_energy, by_gradient

    def _second_order(self, own: Derivatives, rows: Array) -> tuple[float, Array]:
        """The mean loss of the tangent, and its derivatives by the Hessians (t, k, k)."""
        v = self.network.layout.v
        error = own.hessian - self.hessian[rows]
        squares = np.square(error).sum(axis=(1, 2)) / self.squared_stiffness[rows]
        # An error in d2W/dv2 of a nearly flat state moves the bifurcation, however stiff the other directions are.
        onset_squares = np.square(error[:, v, v]).sum(axis=(1, 2)) / self.squared_stiffness[rows]
        near_onset = self.near_onset[rows]
        losses = _TANGENT_WEIGHT * _TANGENT_LOSS.values(squares) + near_onset * _ONSET_LOSS.values(onset_squares)

        sample_count = len(rows) - 1
        scaled = error / (sample_count * self.squared_stiffness[rows, None, None])
        by_hessian = _TANGENT_WEIGHT * _TANGENT_LOSS.weights(squares)[:, None, None] * scaled
        by_hessian[:, v, v] += (near_onset * _ONSET_LOSS.weights(onset_squares))[:, None, None] * scaled[:, v, v]
        return float(losses.sum()) / sample_count, by_hessian

    def loss(self, matrices: list[Array], rows: Array) -> tuple[float, list[Array]]:
        """The mean over `rows`, of which the first must be REST, and its derivatives by the `matrices`."""
        few = rows[:_WITH_TANGENTS]
        batch = MiniBatch(self.network, matrices, self.z[rows], self.input_jets[rows], self.input_hessians[few])
        own = batch.derivatives()
        of_stress, by_energy, by_gradient = self._first_order(own, rows)
        of_tangent, by_hessian = self._second_order(own, few)
        return of_stress + of_tangent, batch.pull_back(Derivatives(by_energy, by_gradient, by_hessian))
