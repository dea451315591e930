"""The errors in energy and stress as the residuals of a least-squares problem in the network's weights.

The network N is corrected by its own Taylor terms at rest, W = N - taylor(N) + z . rest_hessian . z / 2. Those terms
are linear in N's jets at a few points around rest, so the correction is as easily differentiated as N itself. In a
family, both the terms and the Hessian are interpolated between those of a few members.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.threads import thread_count
from morphfe.fullorder.laws.kinematics import STRETCH, frame_of
from morphfe.fullorder.laws.layout import Layout
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.model import polynomials
from morphfe.surrogate.model.theories import CORRECTED
from morphfe.surrogate.training.jets import ForwardPass
from morphfe.surrogate.training.loss import RobustLoss
from morphfe.surrogate.training.network import Network

_BLOCK = 400  # states whose Jacobian is formed at once. It is fixed, so that no sum depends on the number of threads
_DIFFERENCE_STEP = 1e-6  # for the Hessian at rest

_ENERGY_WEIGHT = 5.0  # one over the strain that turns an error in the energy into one in the stress
# Near the onset, Pi = v d2W/dv2 is small, and its slope decides when the pattern starts. So below the first of these
# amplitudes, in l, the error of Pi is weighted by 1 / v, down to the second.
_ONSET_AMPLITUDE = 0.05
_SMALLEST_AMPLITUDE = 0.005


class _Block(NamedTuple):
    """Some of the samples. Jets are laid out as in `jets`."""

    invariants: Array  # (f, 1 + d, m)
    monomials: Array  # (terms, 1 + d, m): the jets of those of the Taylor polynomial
    targets: Array  # (1 + d, m): the jets that N - taylor(N) should have
    scales: Array  # (1 + d, m): turn differences into relative errors

    def errors(self, forward: ForwardPass, taylor: Array) -> Array:
        """The relative errors (1 + d, m) of a network N, given its `taylor` coefficients."""
        return self.scales * (forward.energy() - np.tensordot(taylor, self.monomials, 1) - self.targets)


def _sum_over(blocks: list[_Block], work: Callable[[_Block], Array]) -> Array:
    """On all threads, but added up in the order of the blocks."""
    with ThreadPoolExecutor(thread_count()) as threads:
        return functools.reduce(np.add, threads.map(work, blocks))


def _taylor_monomials(x: Array) -> Array:
    """The jets (1 + d + d d, 1 + d, m) of 1, x_i and x_i x_j / 2 at x (m, d)."""
    d = x.shape[1]
    monomials: list[polynomials.Polynomial] = [{(): 1.0}]
    monomials += [{(i,): 1.0} for i in range(d)]
    monomials += [{(min(i, j), max(i, j)): 0.5} for i in range(d) for j in range(d)]
    return polynomials.jets_at(polynomials.tabulate(monomials, d), x, np.float64).T.copy()


def _taylor_coefficients(jets: Array) -> Array:
    """Value, gradient and Hessian (..., s (1 + d + d d)) of s members.

    From their jets (..., 1 + d, s (1 + 2 d)) at rest, ahead and behind.
    """
    jets = jets.reshape(*jets.shape[:-1], -1, 2 * jets.shape[-2] - 1).swapaxes(-2, -3)
    at_rest = jets[..., 0]
    ahead, behind = np.split(jets[..., 1:, 1:], 2, axis=-1)
    hessian = (ahead - behind) / (2 * _DIFFERENCE_STEP)
    return np.concatenate([at_rest, hessian.reshape(*at_rest.shape[:-1], -1)], axis=-1).reshape(*jets.shape[:-3], -1)


def _variables(layout: Layout) -> Array:
    """The d frame variables by which samples have derivatives."""
    return CORRECTED.variables(layout.without_geometry())


def _scales(samples: Samples, layout: Layout, floor: float) -> Array:
    """Factors (m, 1 + d) that turn errors of W and its gradient into parts of the relative error of the stress."""
    amplitude = np.linalg.norm(layout.amplitudes(samples.states), axis=1)
    of_gradient = np.ones(samples.states.shape)
    of_gradient[:, STRETCH] = np.sqrt(2)  # each derivative by the stretch enters two entries of the stress
    of_gradient[:, layout.v] = np.hypot(1, _ONSET_AMPLITUDE / (amplitude[:, None] + _SMALLEST_AMPLITUDE))
    used = _variables(layout)
    scales = np.column_stack([np.full(len(samples), _ENERGY_WEIGHT), of_gradient[:, used]])
    stress_size = np.maximum(np.linalg.norm(CORRECTED.used_stress(samples.stress, layout), axis=1), floor)
    return scales / stress_size[:, None]


class Residuals:
    """The loss of `samples` as a function of the matrices of `network`."""

    def __init__(self, network: Network, samples: Samples, floor: float, robust: RobustLoss) -> None:
        self.network = network
        self.robust = robust
        self.count = len(samples)
        self.variables = _variables(network.layout)
        steps = _DIFFERENCE_STEP * np.eye(network.layout.size)[self.variables]
        around = np.vstack([np.zeros(network.layout.size), steps, -steps])
        self.around_rest = self._invariants(
            np.concatenate(network.layout.at_rest(network.interpolant.points)[:, None] + around)
        )
        parts = [samples.take(slice(first, first + _BLOCK)) for first in range(0, len(samples), _BLOCK)]
        self.blocks = [self._block(part, floor) for part in parts]

    def _invariants(self, z: Array) -> Array:
        """The jets (f, 1 + d, m) of the whitened invariants at z (m, k)."""
        return self.network.input_jets(z)[:, [0, *(1 + self.variables)]].T.copy()

    def _block(self, samples: Samples, floor: float) -> _Block:
        frame = frame_of(samples.states, self.network.layout)
        gradient, _ = frame.push_forward(samples.stress, samples.tangent)
        weights = self.network.interpolant.weights(frame.z[:, self.network.layout.geometry])
        at_rest = np.einsum("ms,smk->mk", weights, frame.z @ self.network.rest_hessians)
        energy = samples.energy - 0.5 * (at_rest * frame.z).sum(axis=1)
        targets = np.column_stack([energy, (gradient - at_rest)[:, self.variables]])
        return _Block(
            invariants=self._invariants(frame.z),
            monomials=np.concatenate(weights.T[:, None, None] * _taylor_monomials(frame.z[:, self.variables])),
            targets=targets.T / self.network.energy_scale,
            scales=_scales(samples, self.network.layout, floor).T * self.network.energy_scale,
        )

    def taylor(self, matrices: list[Array]) -> Array:
        """The Taylor coefficients at rest of the network with these `matrices`."""
        return _taylor_coefficients(ForwardPass(matrices, self.around_rest).energy())

    def loss(self, matrices: list[Array]) -> float:
        taylor = self.taylor(matrices)

        def of_block(block: _Block) -> Array:
            errors = block.errors(ForwardPass(matrices, block.invariants), taylor)
            return self.robust.values((errors**2).sum(axis=0)).sum()

        return float(_sum_over(self.blocks, of_block)) / self.count


class Linearization:
    """The `residuals` as a weighted least-squares problem, with the Jacobian J and the weights at some `matrices`."""

    def __init__(self, residuals: Residuals, matrices: list[Array]) -> None:
        self.residuals = residuals
        self.matrices = matrices
        self._taylor = residuals.taylor(matrices)
        self._taylor_jacobian = _taylor_coefficients(ForwardPass(matrices, residuals.around_rest).jacobian())

    def gradient(self, trial: list[Array]) -> Array:
        """J^T times the weighted errors of the `trial` matrices. At this point's own, that is the loss's gradient."""
        trial_taylor = self.residuals.taylor(trial)

        def of_block(block: _Block) -> Array:
            forward = ForwardPass(self.matrices, block.invariants)
            errors = block.errors(forward, self._taylor)
            weights = self.residuals.robust.weights((errors**2).sum(axis=0))
            if trial is not self.matrices:
                errors = block.errors(ForwardPass(trial, block.invariants), trial_taylor)
            cotangents = weights * errors * block.scales
            return forward.pull_back(cotangents) - self._taylor_jacobian @ np.tensordot(block.monomials, cotangents, 2)

        return _sum_over(self.residuals.blocks, of_block) / self.residuals.count

    def matrix(self, precision: type = np.float32) -> Array:
        """J^T times the weighted J. It costs most of the time. J has single precision, and the product `precision`."""
        matrices = [matrix.astype(np.float32) for matrix in self.matrices]
        taylor_jacobian = self._taylor_jacobian.astype(np.float32)

        def of_block(block: _Block) -> Array:
            forward = ForwardPass(matrices, block.invariants.astype(np.float32))
            errors = block.errors(forward, self._taylor)
            scales = block.scales * np.sqrt(self.residuals.robust.weights((errors**2).sum(axis=0)))
            jacobian = forward.jacobian()
            jacobian -= np.tensordot(taylor_jacobian, block.monomials.astype(np.float32), 1)
            jacobian *= scales.astype(np.float32)
            rows: Array = jacobian.reshape(len(jacobian), -1).astype(precision, copy=False)
            return rows @ rows.T

        return _sum_over(self.residuals.blocks, of_block).astype(float) / self.residuals.count
