"""The energy -robin W_mech(v) along free edges: they have fewer ligaments to bend, and so pattern first."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.laws import layout
from morphfe.fullorder.rve.constants import Mechanism
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.loads.edges import EdgeRule
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial


@dataclass(frozen=True, kw_only=True)
class _RobinContribution(Contribution):
    curvatures: Array  # (e, g, n, n) d2W_mech/dv2


class RobinTerm(Term):
    """On the mesh's `edges` (e, 2 or 3), each of which has its own constant in `robins` (e,)."""

    def __init__(self, nodes: Array, edges: Array, robins: Array, mechanism: Mechanism) -> None:
        rule = EdgeRule.of(edges)
        self._edges = edges
        self._functions = rule.values
        self._weights = -robins[:, None] * rule.lengths(nodes[edges])
        self._mechanism = mechanism

    def evaluate(self, fields: Array, time: float) -> Contribution:
        amplitudes = self._functions @ fields[self._edges][..., layout.NODAL_V]
        n_modes = amplitudes.shape[-1]
        energies, slopes, curvatures = self._mechanism.evaluate(amplitudes.reshape(-1, n_modes))
        forces = np.zeros(fields.shape)
        weighted_slopes = self._weights[..., None] * slopes.reshape(amplitudes.shape)
        np.add.at(forces[:, layout.NODAL_V], self._edges, self._functions.T @ weighted_slopes)
        energy = float(self._weights.ravel() @ energies)
        return _RobinContribution(forces, energy, curvatures=curvatures.reshape(*amplitudes.shape, n_modes))

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        contribution = trial.contributions[self]
        assert isinstance(contribution, _RobinContribution)
        count, size = self._edges.shape
        n_fields = stiffness.pattern.n_fields
        weighted = self._weights[..., None, None] * contribution.curvatures
        matrices = np.zeros((count, size, n_fields, size, n_fields))
        matrices[:, :, layout.NODAL_V, :, layout.NODAL_V] = np.einsum(
            "ga,gb,egij->eaibj", self._functions, self._functions, weighted
        )
        stiffness.add_elements(self._edges, matrices)
