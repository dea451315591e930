"""A pressure that follows the edges on which it acts.

Its nodal forces are linear in the nodes' positions x:  -K x,  with K x the integral of p N (dy, -dx) along the edges.
For a uniform p, K is symmetric but for the two ends of an open chain of edges. So the load has a potential if the
constraints keep these ends from doing work against the skew part, or if another chain with the same pressure continues
there. Otherwise `LaggingSkew` gives it one, from each equilibrium to the next.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.laws.layout import DIMENSIONS, NODAL_U
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loading import LoadPath, Schedule
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial

_OUTWARD = np.array([[0.0, 1.0], [-1.0, 0.0]])  # takes an edge's tangent to its normal, as the solid is on its left
_ROUNDING = 1e-9
_KEPT_TIMES = 4
_BALANCED = 1e-7  # what is left of the lag's forces, over those of the pressures
_MOST_UPDATES = 30


class FollowerPressure(Term):
    """`edges` are as in `Mesh.edges`, between the `nodes` (n, 2). The `schedule` gives p (e, g) at their `EdgeRule`."""

    def __init__(self, nodes: Array, edges: Array, schedule: Schedule, constraints: Constraints) -> None:
        self.edges = edges
        self.schedule = schedule
        self._constraints = constraints
        rule = EdgeRule.of(edges)
        self._at_points = np.einsum("g,ga,gb,ij->gaibj", rule.weights, rule.values, rule.slopes, _OUTWARD)
        self._positions = np.zeros(constraints.shape)
        self._positions[:, NODAL_U] = nodes - nodes[edges[0, 0]]
        self.matrices = functools.lru_cache(_KEPT_TIMES)(self._matrices)

    def links(self) -> list[Array]:
        """An edge that bridges a seam belongs to no element."""
        return list(self.edges)

    def _edge_matrices(self, time: float) -> Array:
        return np.tensordot(self.schedule(time), self._at_points, 1)

    def _matrices(self, time: float) -> tuple[csr_array, csr_array]:
        """K and its skew part, on the entries of the nodal fields."""
        node_count, n_fields = self._constraints.shape
        entries = n_fields * self.edges[:, :, None] + np.arange(DIMENSIONS)
        by_edge = self._edge_matrices(time)
        rows, columns, values = np.broadcast_arrays(entries[..., None, None], entries[:, None, None], by_edge)
        size = node_count * n_fields
        matrix = csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
        return matrix, (matrix - matrix.T) / 2

    def evaluate(self, fields: Array, time: float) -> Contribution:
        matrix, skew = self.matrices(time)
        moved = fields.ravel()
        at_rest = matrix @ self._positions.ravel()
        change = matrix @ moved
        # Where a support moves an end, the skew part is a dead force on what is left free.
        by_supports = skew @ self._constraints.prescribed_part(fields).ravel()
        work = -moved @ (at_rest + change / 2 + by_supports)
        return Contribution((at_rest + change).reshape(fields.shape), work=work)

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        by_edge = self._edge_matrices(trial.time)
        stiffness.add_elements(self.edges, (by_edge + by_edge.transpose(0, 3, 4, 1, 2)) / 2)


def _joint_skew(pressures: Sequence[FollowerPressure], time: float) -> csr_array:
    first, *others = (each.matrices(time)[1] for each in pressures)
    return sum(others, first)


def _has_potential(pressures: Sequence[FollowerPressure], constraints: Constraints, time: float) -> bool:
    skew = _joint_skew(pressures, time)
    if constraints.basis is not None:
        skew = constraints.basis.T @ skew @ constraints.basis
    free = np.flatnonzero(~constraints.fixed)
    unbalanced = abs(csr_array(skew)[free][:, free]).sum()
    return bool(unbalanced <= _ROUNDING * sum(abs(each.matrices(time)[0]).sum() for each in pressures))


class LaggingSkew(Term):
    """Replaces the skew forces of the `pressures` by those at earlier fields, the anchor, which are dead ones.

    At each equilibrium the anchor moves, until the two agree and this term's forces vanish. Anderson's mixing of all
    earlier anchors gets there in a few moves, since the skew part acts on few nodes.
    """

    def __init__(self, pressures: Sequence[FollowerPressure], constraints: Constraints) -> None:
        self._pressures = pressures
        self._constraints = constraints
        self._accepted = np.zeros(constraints.shape)
        self.prepare()

    def prepare(self) -> None:
        self._anchor = self._accepted
        self._updates: list[tuple[Array, Array]] = []  # each equilibrium, and the forces that were left there

    def evaluate(self, fields: Array, time: float) -> Contribution:
        skew = _joint_skew(self._pressures, time)
        anchor = self._constraints.imposed(self._anchor, time)
        on_free = skew @ (anchor - self._constraints.prescribed_part(fields)).ravel()
        forces = skew @ (anchor - fields).ravel()
        return Contribution(forces.reshape(fields.shape), work=-fields.ravel() @ on_free)

    def review(self, trial: Trial) -> bool:
        left = trial.contributions[self].forces.ravel()
        scale = np.linalg.norm(sum(trial.contributions[each].forces for each in self._pressures))
        if np.linalg.norm(left) <= _BALANCED * scale:
            return False
        if len(self._updates) == _MOST_UPDATES:
            raise ConvergenceError("the pressure that follows its edge finds no balance, as when a part flutters")
        self._anchor = trial.fields
        if self._updates:
            changes = np.column_stack([left - forces for _, forces in self._updates])
            weights, *_ = np.linalg.lstsq(changes, left, rcond=_ROUNDING)
            moves = (weight * (trial.fields - fields) for weight, (fields, _) in zip(weights, self._updates))
            self._anchor = trial.fields - sum(moves)
        self._updates.append((trial.fields, left))
        return True

    def commit(self, trial: Trial) -> None:
        self._accepted = trial.fields

    def discard(self) -> None:
        self.prepare()

    def restore(self, checkpoint: dict[str, Array]) -> None:
        self._accepted = checkpoint["fields"]
        self.prepare()


def lagging_terms(loads: Sequence[Term], constraints: Constraints, path: LoadPath) -> list[Term]:
    """What the pressures among the `loads` need to have a potential; mostly nothing."""
    pressures = [load for load in loads if isinstance(load, FollowerPressure)]
    times = path.sample_times() if pressures else ()
    if all(_has_potential(pressures, constraints, time) for time in times):
        return []
    return [LaggingSkew(pressures, constraints)]
