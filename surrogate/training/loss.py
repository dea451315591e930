"""What an error costs in training."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array


class RobustLoss(NamedTuple):
    """The loss of a relative error: quadratic below the `knee`, then linear, and logarithmic where it is `hopeless`."""

    knee: float = 2e-4
    hopeless: float = 0.005  # the gate rejects such states anyway

    def values(self, squares: Array) -> Array:
        """The loss (m,) of squared errors."""
        return self.hopeless * np.log1p((np.sqrt(squares + self.knee**2) - self.knee) / self.hopeless)

    def weights(self, squares: Array) -> Array:
        """Twice the derivative (m,) of `values`: the weights of the least-squares problem with the same gradient."""
        error = np.sqrt(squares + self.knee**2)
        return self.hopeless / (error * (self.hopeless + error - self.knee))
