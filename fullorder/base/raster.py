"""Values on a regular grid over a box."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array


class Raster(NamedTuple):
    """Bilinear between its points, and constant beyond the box. One row or column is constant in that direction."""

    bounds: Array  # (2, 2) the lower left and the upper right corner
    values: Array  # (rows, columns, c), from the bottom up

    def _neighbours(self, places: Array) -> tuple[Array, Array]:
        """The numbers (4, p) of the points around `places` (p, 2), and their weights (4, p)."""
        rows, columns = self.values.shape[:2]
        along_x, along_y = ((places - self.bounds[0]) / (self.bounds[1] - self.bounds[0])).clip(0, 1).T
        in_row, of_columns = _on_a_line(along_x, columns)
        in_column, of_rows = _on_a_line(along_y, rows)
        numbers = columns * in_column[:, None] + in_row
        return numbers.reshape(4, len(places)), (of_rows[:, None] * of_columns).reshape(4, len(places))

    def spreading(self, places: Array) -> csr_array:
        """The matrix (p, rows columns) that takes its values to `places` (p, 2)."""
        numbers, weights = self._neighbours(places)
        starts = len(numbers) * np.arange(len(places) + 1)
        shape = len(places), self.values.shape[0] * self.values.shape[1]
        return csr_array((weights.T.ravel(), numbers.T.ravel(), starts), shape=shape)

    def at(self, places: Array) -> Array:
        """(p, c) at `places` (p, 2)."""
        numbers, weights = self._neighbours(places)
        return np.einsum("np,npc->pc", weights, np.concatenate(self.values).take(numbers, axis=0))


def _on_a_line(shares: Array, count: int) -> tuple[Array, Array]:
    """Which two (2, p) of `count` points lie beside `shares` (p,) of the way along them, and their weights."""
    positions = shares * (count - 1)
    below = positions.astype(int)
    beyond = positions - below
    return np.array([below, np.minimum(below + 1, count - 1)]), np.array([1 - beyond, beyond])


def raster_places(bounds: Array, counts: Array) -> Array:
    """Those (rows, columns, 2) of a raster with these `counts` (2,) along x and y."""
    return np.stack(np.meshgrid(*map(np.linspace, *bounds, counts)), axis=-1)
