"""Loads whose nodal forces do not depend on the deformation: tractions, forces at points, and weight."""

import functools

import numpy as np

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
