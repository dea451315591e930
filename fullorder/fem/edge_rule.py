"""Integration along edges of a mesh."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from morphfe.fullorder.base.arrays import Array

_GAUSS_POINTS = 4  # exact for a load of degree five on a straight quadratic edge


@dataclass(frozen=True)
class EdgeRule:
    """A Gauss rule with g points on the parent edge, -1 <= s <= 1. Its nodes are the two ends, and then the middle."""

    values: Array  # (g, nodes) the shape functions
    slopes: Array  # (g, nodes) their derivatives by s
    weights: Array  # (g,)

    @classmethod
    def of(cls, edges: Array) -> Self:
        """For `edges` (e, 2) or (e, 3), as in `Mesh.edges`."""
        s, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        if edges.shape[1] == 3:
            values = np.column_stack([s * (s - 1) / 2, s * (s + 1) / 2, 1 - s * s])
            slopes = np.column_stack([s - 0.5, s + 0.5, -2 * s])
        else:
            values = np.column_stack([(1 - s) / 2, (1 + s) / 2])
            slopes = np.tile([-0.5, 0.5], (len(s), 1))
        return cls(values, slopes, weights)

    def places(self, positions: Array) -> Array:
        """The points (e, g, 2) of edges whose nodes lie at `positions` (e, nodes, 2)."""
        return self.values @ positions

    def tangents(self, positions: Array) -> Array:
        """dx/ds (e, g, 2) at the points."""
        return self.slopes @ positions

    def lengths(self, positions: Array) -> Array:
        """The length (e, g) that each point stands for."""
        return self.weights * np.linalg.norm(self.tangents(positions), axis=2)

    def nodal_lengths(self, positions: Array) -> Array:
        """The length (e, nodes) that each node stands for: its force under a unit traction."""
        return self.lengths(positions) @ self.values


def edge_functions(s: Array | float, count: int) -> Array:
    """The shape functions (count, ...) of an edge's start, end and perhaps middle, at shares s of the way along it."""
    if count == 2:
        return np.array([1 - s, s])
    return np.array([(1 - s) * (1 - 2 * s), s * (2 * s - 1), 4 * s * (1 - s)])


def places_along(positions: Array, shares: Array) -> Array:
    """The places (..., p, 2) at `shares` (p,) of the way along edges whose nodes lie at `positions` (..., nodes, 2)."""
    return edge_functions(shares, positions.shape[-2]).T @ positions


def total_length(nodes: Array, edges: Array) -> float:
    return float(EdgeRule.of(edges).lengths(nodes[edges]).sum())


def lengths_at_nodes(nodes: Array, edges: Array) -> Array:
    """The length (n,) of the `edges` that each of the `nodes` (n, 2) stands for: its force under a unit traction."""
    lengths = np.zeros(len(nodes))
    np.add.at(lengths, edges, EdgeRule.of(edges).nodal_lengths(nodes[edges]))
    return lengths
