"""The steps that lower the loss: Gauss-Newton steps with the damping of Levenberg and Marquardt."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.progress import report_progress
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.training.gauss_newton.residuals import Linearization, Residuals
from morphfe.surrogate.training.loss import RobustLoss
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.recipes import Recipe

# The damping is relative to the mean of the matrix's diagonal.
_FIRST_DAMPING = 1e-1
_FIRST_DAMPING_OF_TRAINED = 1e-4  # for weights that are good already
_MOST_DAMPING = 1e4  # a step that still fails finds the loss at its minimum
_EASING = 2.0  # after a step that lowered the loss
_STIFFENING = 2.5  # after one that did not
_MOST_STATES = 12_000  # in one stage. More cost time, and hardly change a network of this size

_SMALLEST_CURVATURE = 1e-4  # of the mean: a weight that nothing depends on is damped all the same


class _Tuning(NamedTuple):
    loss: RobustLoss
    precision: type  # of the matrix
    least_damping: float  # which that precision resolves
    scaling: float  # the damping of each weight goes with this power of its curvature
    corrections: int  # of a step


_FOR_OPEN_HOLES = _Tuning(RobustLoss(), np.float32, least_damping=1e-8, scaling=0.0, corrections=1)
# The kink at the first touch must not be given up: the gate cannot foresee errors in so thin a layer. The narrow range
# of closed states takes large weights, which the steps reach only with very little damping.
_FOR_CONTACT = _Tuning(
    loss=RobustLoss(knee=0.008, hopeless=0.05),
    precision=np.float64,
    least_damping=1e-11,
    scaling=0.5,
    corrections=3,
)


class GaussNewtonFitter:
    """A `pipeline.Fitter`. `trained` says that the network is not a random one."""

    def __init__(self, network: Network, recipe: Recipe, floor: float, trained: bool) -> None:
        self.network = network
        self.recipe = recipe
        self.floor = floor
        self.tuning = _FOR_CONTACT if recipe.contact else _FOR_OPEN_HOLES
        self.damping = _FIRST_DAMPING_OF_TRAINED if trained else _FIRST_DAMPING

    def arrays(self) -> dict[str, Array]:
        return {"damping": np.array(self.damping)}

    def restore(self, arrays: dict[str, Array]) -> None:
        self.damping = float(arrays["damping"])

    def _moved(self, change: Array) -> list[Array]:
        """The network's matrices plus a `change` (weights,) of all their entries."""
        matrices = self.network.matrices
        ends = np.cumsum([matrix.size for matrix in matrices])
        return [matrix + part.reshape(matrix.shape) for matrix, part in zip(matrices, np.split(change, ends))]

    def _damped_change(self, linear: Linearization, matrix: Array, gradient: Array) -> Array | None:
        """None if rounding has made the matrix indefinite by more than the damping."""
        mean = matrix.diagonal().mean()
        shares = (matrix.diagonal() / mean + _SMALLEST_CURVATURE) ** self.tuning.scaling
        shift = self.damping * mean * shares / shares.mean()
        damped = matrix.copy()
        damped[np.diag_indices_from(damped)] += shift
        try:
            factor = cho_factor(damped.T, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return None
        change = -cho_solve(factor, gradient, check_finite=False)
        # The loss has narrow, curved valleys. Further solves with the same factor let the step follow them, so
        # that about a third as many steps are needed.
        for _ in range(self.tuning.corrections):
            remaining = linear.gradient(self._moved(change)) + shift * change
            change = change - cho_solve(factor, remaining, check_finite=False)
        return change

    def _step(self, residuals: Residuals, loss: float) -> float:
        """Take one step from the given `loss`, with as much damping as it needs to lower it. Returns the new one."""
        linear = Linearization(residuals, self.network.matrices)
        matrix = linear.matrix(self.tuning.precision)
        gradient = linear.gradient(linear.matrices)
        while self.damping < _MOST_DAMPING:
            change = self._damped_change(linear, matrix, gradient)
            if change is not None:
                matrices = self._moved(change)
                new_loss = residuals.loss(matrices)
                if new_loss < loss:
                    self.network = replace(self.network, matrices=matrices)
                    self.damping = max(self.damping / _EASING, self.tuning.least_damping)
                    return new_loss
            self.damping *= _STIFFENING
        self.damping = _FIRST_DAMPING
        return loss

    def fit(self, samples: Samples, steps: range) -> float:
        if len(samples) > _MOST_STATES:
            random = np.random.default_rng((self.recipe.seed, steps.start))
            samples = samples.take(random.choice(len(samples), _MOST_STATES, replace=False))
        residuals = Residuals(self.network, samples, self.floor, self.tuning.loss)
        loss = residuals.loss(self.network.matrices)
        for step in steps:
            loss = self._step(residuals, loss)
            report_progress("Training", step + 1, self.recipe.steps)
        return loss
