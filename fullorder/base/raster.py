"""Values on a regular grid over a box."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array


class Raster(NamedTuple):
    """Bilinear between its points, and constant beyond the box. One row or column is constant in that direction."""

    bounds: Array  # (2, 2) the lower left and the upper right corner
    values: Array  # (rows, columns, c), from the bottom up

    def spreading(self, places: Array) -> csr_array:
        """The matrix (p, rows columns) that takes its values to `places` (p, 2)."""
        counts = np.array(self.values.shape[:2])
        shares = ((places - self.bounds[0]) / (self.bounds[1] - self.bounds[0])).clip(0, 1)
        below, beyond = np.divmod(shares[:, ::-1] * (counts - 1), 1)
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        numbers = np.minimum(below.astype(int)[:, None] + corners, counts - 1) @ [counts[1], 1]
        weights = np.where(corners, beyond[:, None], 1 - beyond[:, None]).prod(axis=2)
        starts = len(corners) * np.arange(len(places) + 1)
        return csr_array((weights.ravel(), numbers.ravel(), starts), shape=(len(places), counts.prod()))

    def at(self, places: Array) -> Array:
        """(p, c) at `places` (p, 2)."""
        return self.spreading(places) @ np.concatenate(self.values)


def raster_places(bounds: Array, counts: Array) -> Array:
    """Those (rows, columns, 2) of a raster with these `counts` (2,) along x and y."""
    return np.stack(np.meshgrid(*map(np.linspace, *bounds, counts)), axis=-1)
