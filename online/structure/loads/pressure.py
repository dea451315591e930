"""A uniform pressure that follows the edges on which it acts.

Its nodal forces are linear in the nodes' positions x:  -p K x,  with K x the integral of N (dy, -dx) along the edges.
K is symmetric but for the two ends of an open chain of edges. So the load has a potential if the constraints keep
these ends from doing work against the skew part, or if another chain with the same pressure continues there.
"""

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.laws import layout
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial

_OUTWARD = np.array([[0.0, 1.0], [-1.0, 0.0]])  # takes an edge's tangent to its normal, as the solid is on its left
_ROUNDING = 1e-9


class FollowerPressure(Term):
    """`edges` are as in `Mesh.edges`, between the `nodes` (n, 2). The `schedule` gives the pressure, a number."""

    def __init__(self, nodes: Array, edges: Array, schedule: Schedule, constraints: Constraints) -> None:
        self._edges = edges
        self._schedule = schedule
        self._constraints = constraints
        rule = EdgeRule.of(edges)
        self._edge_matrix = np.einsum("g,ga,gb,ij->aibj", rule.weights, rule.values, rule.slopes, _OUTWARD)
        self._matrix = self._assembled()
        self.skew = (self._matrix - self._matrix.T) / 2
        positions = np.zeros(constraints.shape)
        positions[:, layout.NODAL_U] = nodes - nodes[edges[0, 0]]
        self._at_rest = self._matrix @ positions.ravel()

    def _assembled(self) -> csr_array:
        """K, on the entries of the nodal fields."""
        node_count, n_fields = self._constraints.shape
        entries = n_fields * self._edges[:, :, None] + np.arange(layout.DIMENSIONS)
        rows, columns, values = np.broadcast_arrays(entries[..., None, None], entries[:, None, None], self._edge_matrix)
        size = node_count * n_fields
        return csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))

    def evaluate(self, fields: Array, time: float) -> Contribution:
        pressure = self.pressure(time)
        moved = fields.ravel()
        change = self._matrix @ moved
        gained_area = moved @ (self._at_rest + change / 2)
        # Where a support moves an end, the skew part is a dead force on what is left free.
        gained_area += moved @ (self.skew @ self._constraints.prescribed_part(fields).ravel())
        forces = pressure * (self._at_rest + change).reshape(fields.shape)
        return Contribution(forces, work=-pressure * gained_area)

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        symmetric = (self._edge_matrix + self._edge_matrix.transpose(2, 3, 0, 1)) / 2
        matrix = self.pressure(trial.time) * symmetric
        stiffness.add_elements(self._edges, np.broadcast_to(matrix, (len(self._edges), *matrix.shape)))

    def pressure(self, time: float) -> float:
        return float(self._schedule(time))


def loose_end(loads: list[FollowerPressure], constraints: Constraints, time: float) -> int | None:
    """A node at which the `loads` together have no potential, if there is one."""
    skews = [load.pressure(time) * load.skew for load in loads]
    total = sum(skews[1:], skews[0])
    if constraints.basis is not None:
        total = constraints.basis.T @ total @ constraints.basis
    free = np.flatnonzero(~constraints.fixed)
    unbalanced = abs(csr_array(total)[free][:, free]).sum(axis=1)
    largest_pressure = max(abs(load.pressure(time)) for load in loads)
    if unbalanced.max(initial=0) <= _ROUNDING * largest_pressure:
        return None
    return int(free[unbalanced.argmax()] // constraints.shape[1])
