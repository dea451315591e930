"""How much of a layer falls to each integration point.

A layer may be much thinner than an element, or span many. Each point takes the layer's integral against the polynomial
that is one at that point and zero at the element's others. So the points together feel the layer's width and moment.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.fem.integration import Points, integration_points
from morphfe.fullorder.fem.mesh import Block
from morphfe.fullorder.fem.quadrature import fine_rule, gauss_rule
from morphfe.fullorder.fem.shapes import VALUE, Shape
from morphfe.fullorder.rve.constants.layers import Along, Layer

LARGEST_SHARE = 0.9  # every point keeps some stiffness
_FEWEST_SAMPLES = 6  # along each axis of an element
_MOST_SAMPLES = 60


def beside(side: Side, values: Along, places: Array) -> Array:
    """The `values` along a `side`, at the feet (...) of `places` (..., 2)."""
    values = np.atleast_1d(values)
    return np.interp(side.along(places), np.linspace(0, side.length, len(values)), values)


@dataclass(frozen=True)
class EdgeLayer:
    """A `layer` behind one `side`."""

    side: Side
    layer: Layer

    def reaches(self, nodes: Array, block: Block) -> Array:
        """Which elements (e,) overlap the layer."""
        depth = self.side.depth(nodes[block.cells])
        along = self.side.along(nodes[block.cells])
        slack = 1e-6 * self.layer.deepest
        within_depth = (depth.max(axis=1) > slack) & (depth.min(axis=1) < self.layer.deepest - slack)
        return within_depth & (along.max(axis=1) > slack) & (along.min(axis=1) < self.side.length - slack)

    def shares(self, nodes: Array, points: Points) -> Array:
        """The layer's share (e, g) at the `points`. In a wide element the far ones get a little of the other sign."""
        shares = np.zeros(points.weights.shape)
        near = self.reaches(nodes, points.block)
        if near.any():
            block = Block(points.block.shape, points.block.cells[near])
            places = points.basis[near, :, VALUE] @ nodes[block.cells]
            factors = np.array([beside(self.side, each, places) for each in (self.layer.on_edge, self.layer.tilt)])
            integrals = self._integrals(nodes, block, len(shares[0]))
            shares[near] = (factors * integrals).sum(axis=0) / points.weights[near]
        return np.minimum(shares, LARGEST_SHARE)

    def nearest_shares(self, nodes: Array, points: Points) -> Array:
        """`shares` (e, g) with the same total in each element, but none of the other sign."""
        shares = self.shares(nodes, points)
        total = (shares * points.weights).sum(axis=1, keepdims=True)
        kept = np.maximum(shares * np.sign(total), 0)
        kept_total = (kept * points.weights).sum(axis=1, keepdims=True)
        return np.minimum(kept * total / np.where(kept_total > 0, kept_total, 1), LARGEST_SHARE)

    def _integrals(self, nodes: Array, block: Block, count: int) -> Array:
        """(2, e, count) for a unit `on_edge` and a unit `tilt`. The samples crowd towards the element's edges."""
        extent = np.ptp(self.side.depth(nodes[block.cells]), axis=1).max()
        per_axis = min(_FEWEST_SAMPLES + int(6 * np.sqrt(extent / self.layer.deepest)), _MOST_SAMPLES)
        sampling = _sampling(block.shape, per_axis, count)
        x, y = nodes.T.take(block.cells, axis=1)
        values, along_xi, along_eta = sampling.basis
        places = np.stack([x @ values, y @ values], axis=-1)
        along = self.side.along(places)
        depths = self.side.depth(places) / beside(self.side, self.layer.depth, places)
        share = Layer(1.0, 1.0, 0.0).share(depths) * (along >= 0) * (along <= self.side.length)
        jacobian = (x @ along_xi) * (y @ along_eta) - (x @ along_eta) * (y @ along_xi)
        return (np.array([share, share * depths]) * jacobian) @ sampling.weighted_polynomials


class _Sampling(NamedTuple):
    """What all elements of a shape share at the p samples of a fine rule."""

    basis: Array  # (3, nodes, p)
    weighted_polynomials: Array  # (p, count)


@functools.lru_cache(maxsize=32)
def _sampling(shape: Shape, per_axis: int, count: int) -> _Sampling:
    samples, weights = fine_rule(shape, per_axis)
    basis = shape.functions(samples).transpose(1, 2, 0).copy()
    return _Sampling(basis, weights[:, None] * _cardinal_polynomials(shape, count, samples))


def _cardinal_polynomials(shape: Shape, count: int, samples: Array) -> Array:
    """At `samples` (p, 2), the polynomials (p, count) of lowest degree that interpolate between the Gauss points."""
    powers = np.array(list(np.ndindex(3, 3)))
    degrees = powers.max(axis=1) if shape.corners == 4 else powers.sum(axis=1)
    powers = powers[np.argsort(degrees)[:count]]
    at_samples = np.prod(samples[:, None] ** powers, axis=2)
    at_points = np.prod(gauss_rule(shape, count)[0][:, None] ** powers, axis=2)
    return at_samples @ np.linalg.inv(at_points)


@dataclass(frozen=True)
class ThinnedQuadrature:
    """The bulk's Gauss rule, with the weight taken away that the `layers` of the free edges lack."""

    layers: tuple[EdgeLayer, ...]

    def __call__(self, nodes: Array, block: Block, count: int) -> Points:
        points = integration_points(nodes, block, count)
        weights = points.weights.copy()
        for layer in self.layers:
            weights *= 1 - layer.shares(nodes, points)
        return replace(points, weights=weights)
