"""The energy -robin W_mech(v) of an edge that hinders the pattern.

It is positive, so it needs no layer to be stable. On the edge itself it is exact, however steeply v rises from there.
"""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.layout import NODAL_V
from morphfe.fullorder.rve.constants.layers import Along
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Sites, Term, Trial
from morphfe.online.theories.edges.bulk import Bulk
from morphfe.online.theories.edges.shares import beside

_ON_THE_SIDE = 0.02  # in l


@dataclass(frozen=True, kw_only=True)
class _Hindered(Contribution):
    curvatures: Array  # (e, g, n, n) d2W_mech/dv2


class Hindrance(Term):
    """Along a `side` of the `lattice`, where its `robin` is negative."""

    def __init__(self, lattice: Mesh, side: Side, robin: Along, bulk: Bulk) -> None:
        edges = lattice.boundary_edges()
        positions = lattice.nodes[edges]
        beyond_ends = np.abs(side.along(positions) - side.length / 2) - side.length / 2
        on_side = np.maximum(np.abs(side.depth(positions)), beyond_ends).max(axis=1) < _ON_THE_SIDE
        rule = EdgeRule.of(edges)
        self._edges = edges[on_side]
        self._functions = rule.values
        places = rule.values @ positions[on_side]
        self._weights = np.maximum(-beside(side, robin, places), 0) * rule.lengths(positions[on_side])
        self._places = places.reshape(-1, 2)
        self._mechanism = bulk.mechanism(self._places)

    def evaluate(self, fields: Array, time: float) -> Contribution:
        amplitudes = self._functions @ fields[self._edges][..., NODAL_V]
        n_modes = amplitudes.shape[-1]
        energies, slopes, curvatures = self._mechanism.evaluate(amplitudes.reshape(-1, n_modes))
        forces = np.zeros(fields.shape)
        weighted_slopes = self._weights[..., None] * slopes.reshape(amplitudes.shape)
        np.add.at(forces[:, NODAL_V], self._edges, self._functions.T @ weighted_slopes)
        energy = float(self._weights.ravel() @ energies)
        return _Hindered(forces, energy, curvatures=curvatures.reshape(*amplitudes.shape, n_modes))

    def _amplitudes(self, fields: Array) -> Array:
        """(e g, n)."""
        return np.concatenate(self._functions @ fields[self._edges][..., NODAL_V])

    def sites(self, fields: Array, time: float) -> Sites:
        energies, slopes, _ = self._mechanism.evaluate(self._amplitudes(fields))
        weights = self._weights.ravel()
        return Sites(self._places, weights * energies, weights[:, None] * slopes, self._amplitudes)

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        contribution = trial.contributions[self]
        assert isinstance(contribution, _Hindered)
        count, size = self._edges.shape
        n_fields = stiffness.pattern.n_fields
        weighted = self._weights[..., None, None] * contribution.curvatures
        matrices = np.zeros((count, size, n_fields, size, n_fields))
        matrices[:, :, NODAL_V, :, NODAL_V] = np.einsum("ga,gb,egij->eaibj", self._functions, self._functions, weighted)
        stiffness.add_elements(self._edges, matrices)
