"""Constraints that hold some combinations of the modes at zero, and leave the others free."""

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.layout import DIMENSIONS, NODAL_V
from morphfe.online.structure.constraints import Constraint, Constraints

_SAME = 3  # decimals to which the holds of two nodes agree, if they are the same
_NO_HOLD = 1e-2  # an eigenvalue of a sum of projections


def holding_modes(constraints: Constraints, holds: Array) -> Constraints:
    """With the range of `holds` (nodes, n, n) held at each node that has no prescribed amplitude yet."""
    nodes = np.flatnonzero(holds.any(axis=(1, 2)) & ~constraints.fixed[:, NODAL_V].any(axis=1))
    _, firsts, labels = np.unique(holds[nodes].round(_SAME) + 0.0, axis=0, return_index=True, return_inverse=True)
    for label, first in enumerate(firsts):
        strengths, combinations = np.linalg.eigh(holds[nodes[first]])
        for constraint in _held_at(constraints, nodes[labels == label], combinations.T[strengths > _NO_HOLD]):
            constraints = constraints.extended(constraint)
    return constraints


def _held_at(constraints: Constraints, nodes: Array, combinations: Array) -> list[Constraint]:
    """One constraint for each of the `combinations` (r, n). Each determines one amplitude, by the undetermined ones."""
    count, n_modes = combinations.shape
    determined = qr(combinations, pivoting=True)[2][:count]
    rows = np.linalg.solve(combinations[:, determined], combinations)
    rows[:, determined] = np.eye(count)
    entries = [constraints.entries(nodes, DIMENSIONS + mode) for mode in range(n_modes)]

    def equations(row: Array) -> csr_array | None:
        if count == n_modes:
            return None
        return csr_array(sum(weight * constraints.picking(of_mode) for weight, of_mode in zip(row, entries) if weight))

    zeros = np.zeros(len(nodes))
    return [Constraint(entries[mode], lambda time: zeros, equations(row)) for mode, row in zip(determined, rows)]
