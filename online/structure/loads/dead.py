"""Loads whose nodal forces do not depend on the deformation: tractions, forces at points, and weight."""

import functools

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.terms import Contribution, Term

_KEPT_TIMES = 2  # all trials of a stride have one time, and the predictor asks for another


class DeadLoad(Term):
    """The `schedule` gives the forces (n, 2) on the distinct `nodes` (n,)."""

    def __init__(self, nodes: Array, schedule: Schedule) -> None:
        self.nodes = nodes
        self.forces = functools.lru_cache(_KEPT_TIMES)(schedule)

    def evaluate(self, fields: Array, time: float) -> Contribution:
        applied = self.forces(time)
        forces = np.zeros(fields.shape)
        forces[self.nodes, NODAL_U] = -applied
        return Contribution(forces, work=float(np.vdot(applied, fields[self.nodes, NODAL_U])))


class Weight(DeadLoad):
    """A load on the solid of some elements, with the `density` (p, 2) at their points.

    The matrix `if_solid` (nodes, p) takes that to nodal forces. The points' `owners` (p,) are solid by their `shares`.
    """

    def __init__(self, if_solid: csr_array, density: Schedule, owners: Array, shares: Array) -> None:
        nodes = np.flatnonzero(np.diff(if_solid.indptr))
        self._if_solid = if_solid[nodes]
        self._density = density
        self._owners = owners
        self._element_count = len(shares)
        super().__init__(nodes, lambda time: self._if_solid @ (shares[owners, None] * density(time)))

    def work_if_solid(self, move: Array, time: float) -> Array:
        """That (elements,) on a `move` of the nodal fields."""
        at_points = (self._if_solid.T @ move[self.nodes, NODAL_U] * self._density(time)).sum(axis=1)
        return np.bincount(self._owners, at_points, self._element_count)
