"""The loss on values, stresses and tangents, and the steps that lower it."""

import numpy as np
import torch
from torch import Tensor

from morphfe.fullorder.laws.kinematics import frame_of
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.progress import report_progress
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.optimizer import Soap

_BATCH, _TANGENTS = 320, 64
_STRESS_KNEE, _TANGENT_KNEE = 3e-3, 1e-2  # relative errors above these count linearly
_HOPELESS = 0.04
_TANGENT_WEIGHT, _ONSET_WEIGHT = 0.3, 1.0
_TYPICAL_STRAIN = 0.05  # turns an error in the energy into one in the stress


def _robust(squares: Tensor, knee: float) -> Tensor:
    """Quadratic below the knee, then linear, then logarithmic: the gate rejects hopeless states anyway."""
    return _HOPELESS * torch.log1p(((squares + knee**2).sqrt() - knee) / _HOPELESS)


class Objective:
    """The samples as tensors in frame variables, behind a first row for the state of rest."""

    def __init__(self, network: Network, samples: Samples, floor: float) -> None:
        def with_rest(values: Array) -> Array:
            return np.concatenate([np.zeros_like(values[:1]), values])

        self.network, frame = network, frame_of(with_rest(samples.states))
        gradient, hessian = frame.push_forward(with_rest(samples.stress), with_rest(samples.tangent))
        size = np.maximum(np.linalg.norm(with_rest(samples.stress), axis=1), floor)
        # An error in d2W/dv2 of a nearly flat state moves the bifurcation, however stiff the other directions are.
        onset = np.exp(-((np.linalg.norm(frame.z[:, 4:], axis=1) / 0.04) ** 2))
        stiffness = np.maximum(np.linalg.norm(hessian, axis=(1, 2)), 50 * floor)
        self.count, (jets, hessians) = len(size), network.inputs(frame.z)
        first_order = frame.z, with_rest(samples.energy), gradient, frame.jacobian, size
        self._of_stress = [jets, *(torch.tensor(array).float() for array in first_order)]
        self._of_tangent = [hessians, *(torch.tensor(array).float() for array in (hessian, stiffness, onset))]

    def loss(self, rows: Tensor) -> Tensor:
        """The mean over `rows`, which must begin with 0. Tangents cost most, so only the first rows count theirs."""
        jets, z, energy, gradient, jacobian, size = (tensor.index_select(0, rows) for tensor in self._of_stress)
        hessians, hessian, stiffness, onset = (tensor.index_select(0, rows[:_TANGENTS]) for tensor in self._of_tangent)
        own_energy, own_gradient, own_hessian = self.network(z, jets, hessians)
        of_stress = ((own_gradient - gradient)[:, :, None] * jacobian).sum(dim=1).square().sum(dim=1)
        of_energy = ((own_energy - energy) / _TYPICAL_STRAIN).square()
        of_tangent = ((own_hessian - hessian) / stiffness[:, None, None]).square()
        whole = _robust(of_tangent.sum(dim=(1, 2)), _TANGENT_KNEE)
        of_amplitudes = onset * _robust(of_tangent[:, 4::3, 4::3].sum(dim=(1, 2)), 1e-3)
        first_order = _robust((of_stress + 0.3 * of_energy) / size**2, _STRESS_KNEE)
        return first_order[1:].mean() + (_TANGENT_WEIGHT * whole + _ONSET_WEIGHT * of_amplitudes)[1:].mean()


def descend(objective: Objective, optimizer: Soap, steps: range, total: int, peak_rate: float, seed: int) -> float:
    """Take `steps` of a schedule of `total`, and return their mean loss. The batches depend on the step alone."""
    random, matrices, losses = np.random.default_rng((seed, steps.start)), objective.network.matrices, []
    for matrix in matrices:
        matrix.requires_grad_()
    for step in steps:
        rows = random.integers(1, objective.count, _BATCH)
        rows[0] = 0
        loss = objective.loss(torch.from_numpy(rows))
        rate = peak_rate * min((step + 1) / 100, (1 - step / total) ** 1.5 + 1e-3)
        optimizer.step(torch.autograd.grad(loss, matrices), rate, step + 1)
        losses.append(loss.item())
        report_progress("Training", step + 1, total)
    return float(np.mean(losses))
