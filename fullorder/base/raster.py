"""Values on a regular grid over a box."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array


class Raster(NamedTuple):
    """Bilinear between its points, and constant beyond the box. One row or column is constant in that direction."""

    bounds: Array  # (2, 2) the lower left and the upper right corner
    values: Array  # (rows, columns, c), from the bottom up

    def at(self, places: Array) -> Array:
        """(p, c) at `places` (p, 2)."""
        from scipy.ndimage import map_coordinates

        shares = ((places - self.bounds[0]) / (self.bounds[1] - self.bounds[0])).clip(0, 1)
        indices = (shares[:, ::-1] * (np.array(self.values.shape[:2]) - 1)).T
        layers = np.moveaxis(self.values, 2, 0)
        return np.column_stack([map_coordinates(layer, indices, order=1, mode="nearest") for layer in layers])


def raster_places(bounds: Array, counts: Array) -> Array:
    """Those (rows, columns, 2) of a raster with these `counts` (2,) along x and y."""
    return np.stack(np.meshgrid(*map(np.linspace, *bounds, counts)), axis=-1)
