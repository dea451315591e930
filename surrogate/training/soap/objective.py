"""The loss on energies, stresses and tangents."""

import numpy as np
import torch
from torch import Tensor

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import frame_of
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.training.soap.twin import Inputs, Twin

_WITH_TANGENTS = 64  # of the rows of a batch: tangents cost most

# Relative errors above these count linearly.
_STRESS_KNEE = 3e-3
_TANGENT_KNEE = 1e-2
_ONSET_KNEE = 1e-3
_HOPELESS = 0.04  # above it they count logarithmically, since the gate rejects such states anyway

# A run's answer depends on the stress. The energy only steers its line search, and the tangent its iterations.
_ENERGY_WEIGHT = 0.3
_TANGENT_WEIGHT = 0.3
_TYPICAL_STRAIN = 0.05  # turns an error in the energy into one in the stress
_STIFFNESS_FLOOR = 50  # times the error floor of stresses, which makes it half of C1111
_ONSET_WIDTH = 0.04  # in l: the amplitudes at which d2W/dv2 decides the bifurcation


def _robust(squares: Tensor, knee: float) -> Tensor:
    """Quadratic in the error below the knee, then linear, then logarithmic."""
    return _HOPELESS * torch.log1p(((squares + knee**2).sqrt() - knee) / _HOPELESS)


def _behind_rest(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:1]), values])


def _tensor(array: Array) -> Tensor:
    return torch.tensor(array).float()


class Objective:
    """The samples as tensors in frame variables, behind a first row for the state of rest."""

    def __init__(self, twin: Twin, samples: Samples, floor: float) -> None:
        layout = twin.network.layout
        frame = frame_of(_behind_rest(samples.states), layout)
        stress = _behind_rest(samples.stress)
        gradient, hessian = frame.push_forward(stress, _behind_rest(samples.tangent))
        self.twin = twin
        self.count = len(stress)
        self.inputs = twin.inputs(frame.z)
        self.z = _tensor(frame.z)
        self.jacobian = _tensor(frame.jacobian)
        self.energy = _tensor(_behind_rest(samples.energy))
        self.gradient = _tensor(gradient)
        self.hessian = _tensor(hessian)
        self.stress_size = _tensor(np.maximum(np.linalg.norm(stress, axis=1), floor))
        self.stiffness = _tensor(np.maximum(np.linalg.norm(hessian, axis=(1, 2)), _STIFFNESS_FLOOR * floor))
        pattern_size = np.linalg.norm(frame.z[:, layout.modes], axis=1)
        self.near_onset = _tensor(np.exp(-((pattern_size / _ONSET_WIDTH) ** 2)))

    def loss(self, rows: Tensor) -> Tensor:
        """The mean over `rows`, of which the first must be 0."""
        layout = self.twin.network.layout
        few = rows[:_WITH_TANGENTS]
        inputs = Inputs(self.inputs.jets.index_select(0, rows), self.inputs.hessians.index_select(0, few))
        own = self.twin(self.z.index_select(0, rows), inputs)

        gradient_error = own.gradient - self.gradient.index_select(0, rows)
        stress_error = (gradient_error[:, :, None] * self.jacobian.index_select(0, rows)).sum(dim=1)
        energy_error = (own.energy - self.energy[rows]) / _TYPICAL_STRAIN
        squares = stress_error.square().sum(dim=1) + _ENERGY_WEIGHT * energy_error.square()
        first_order = _robust(squares / self.stress_size[rows] ** 2, _STRESS_KNEE)

        hessian_error = own.hessian - self.hessian.index_select(0, few)
        squares = (hessian_error / self.stiffness[few][:, None, None]).square()
        of_tangent = _robust(squares.sum(dim=(1, 2)), _TANGENT_KNEE)
        # An error in d2W/dv2 of a nearly flat state moves the bifurcation, however stiff the other directions are.
        of_onset = self.near_onset[few] * _robust(squares[:, layout.v, layout.v].sum(dim=(1, 2)), _ONSET_KNEE)
        second_order = _TANGENT_WEIGHT * of_tangent + of_onset
        return first_order[1:].mean() + second_order[1:].mean()
