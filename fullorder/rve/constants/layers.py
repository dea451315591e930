"""Profiles that spread what an edge lacks over a layer behind it.

A lack that sat on the edge itself would be a negative stiffness, which short waves on a fine mesh can exploit. In a
layer it only takes a share of what the bulk has there.
"""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array

Along = float | Array  # a number, or its values at evenly spread places from the start of an edge to its end

_LARGEST_SHARE = 0.75  # that a layer may take, on the edge itself
_SHALLOWEST = 1.0  # in l: one row of holes
_TWO_ROWS = 2.0  # for a moment, which needs a longer lever, and for a share that must stay small


@dataclass(frozen=True)
class Layer:
    """The share (1 - x) (on_edge + tilt x) at the relative depth x from 0 to 1."""

    depth: Along
    on_edge: Along
    tilt: Along

    @classmethod
    def of(cls, width: Along) -> "Layer":
        """A shallow layer whose shares add up to `width`."""
        depth = np.maximum(_SHALLOWEST, 2 * np.abs(width) / _LARGEST_SHARE)
        return cls(depth, 2 * width / depth, 0.0)

    @classmethod
    def gentle(cls, width: Along) -> "Layer":
        """A layer of two rows whose shares add up to `width`. Its largest share is the number `width`, too."""
        return cls(_TWO_ROWS, 2 * width / _TWO_ROWS, 0.0)

    @classmethod
    def with_moment(cls, width: Along, moment: Along) -> "Layer":
        """A layer whose shares add up to `width`, and have the first `moment` about the edge."""
        depth = np.maximum(_TWO_ROWS, 6 * np.abs(width) / _LARGEST_SHARE)
        mean = width / depth
        mean_moment = moment / depth**2
        return cls(depth, 6 * mean - 12 * mean_moment, 36 * mean_moment - 12 * mean)

    def beside(self, width: Along) -> "Layer":
        """A layer of that `width` which is as shallow as this one leaves room for."""
        room = np.clip(1 - self.on_edge, 1 - _LARGEST_SHARE, 1)
        depth = np.maximum(_SHALLOWEST, 2 * width / (_LARGEST_SHARE * room))
        return Layer(depth, 2 * width / depth, 0.0)

    @property
    def deepest(self) -> float:
        return float(np.max(self.depth))

    @property
    def second_moment(self) -> Along:
        return self.depth**3 * (self.on_edge / 12 + self.tilt / 20)

    def share(self, depths: Array) -> Array:
        """The share at `depths` behind the edge; none in front of it."""
        relative = depths / self.depth
        return np.where((relative >= 0) & (relative < 1), (1 - relative) * (self.on_edge + self.tilt * relative), 0)
