"""Supports and periodic sides, as one change of variables after which some unknowns are simply prescribed.

The nodal fields are `basis @ unknowns`. For most entries, the unknown is the field itself. A constraint replaces one
entry's unknown by the quantity that it prescribes: the displacement at a point between nodes, or the jump between two
periodic nodes. The force on such an unknown is then the constraint's reaction.

Entry f of node a has the number a * fields + f.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array

from morphfe.fullorder.base.arrays import Array
from morphfe.online.structure.loading import Schedule


@dataclass(frozen=True)
class Constraint:
    """c equations, each of which determines one of the `entries` (c,):  combinations @ fields = values(time)."""

    entries: Array
    values: Schedule  # (c,)
    combinations: csr_array | None = None  # (c, all entries); by default each equation holds its entry alone


class Constraints:
    """All constraints on nodal fields of the `shape` (nodes, 2 + n). No two may determine the same entry."""

    def __init__(self, shape: tuple[int, int], constraints: Sequence[Constraint] = ()) -> None:
        self.shape = shape
        self._constraints = tuple(constraints)
        self.fixed = np.zeros(shape, bool)  # the unknowns that are prescribed
        for constraint in constraints:
            self.fixed.flat[constraint.entries] = True
        self._inverse_basis = self._unknowns_by_fields()
        self.basis = None if self._inverse_basis is None else _inverse(self._inverse_basis)

    def _unknowns_by_fields(self) -> csr_array | None:
        """The matrix that takes fields to unknowns; None if it is the identity."""
        if all(constraint.combinations is None for constraint in self._constraints):
            return None
        size = self.fixed.size
        plain = np.ones(size)
        combined = csr_array((size, size))
        for constraint in self._constraints:
            if constraint.combinations is not None:
                plain[constraint.entries] = 0
                combined += self.picking(constraint.entries).T @ constraint.combinations
        matrix = csr_array(diags_array(plain) + combined)
        return matrix if (matrix - eye_array(size)).count_nonzero() else None

    def entries(self, nodes: Array, field: int) -> Array:
        """The numbers of one field of some nodes."""
        return nodes * self.shape[1] + field

    def picking(self, entries: Array) -> csr_array:
        """The matrix (c, all entries) that picks `entries` (c,) from the fields."""
        rows = np.arange(len(entries))
        return csr_array((np.ones(len(entries)), (rows, entries)), shape=(len(entries), self.fixed.size))

    def extended(self, constraint: Constraint) -> "Constraints":
        return Constraints(self.shape, [*self._constraints, constraint])

    def values(self, time: float) -> Array:
        """The prescribed unknowns (nodes, fields); zero at the free ones."""
        values = np.zeros(self.shape)
        for constraint in self._constraints:
            values.flat[constraint.entries] = constraint.values(time)
        return values

    def to_fields(self, unknowns: Array) -> Array:
        return _applied(self.basis, unknowns)

    def to_unknowns(self, fields: Array) -> Array:
        return _applied(self._inverse_basis, fields)

    def forces_on_unknowns(self, forces: Array) -> Array:
        """Nodal `forces` as the forces that do work on the unknowns."""
        return _applied(None if self.basis is None else self.basis.T, forces)

    def prescribed_part(self, fields: Array) -> Array:
        """What is left of `fields` when all free unknowns are zero."""
        return self.to_fields(self.to_unknowns(fields) * self.fixed)

    def misfit(self, fields: Array, time: float) -> Array:
        """The change (nodes, fields) that makes `fields` meet the constraints, and moves no free unknown."""
        return self.to_fields((self.values(time) - self.to_unknowns(fields)) * self.fixed)

    def imposed(self, fields: Array, time: float) -> Array:
        """`fields` with the prescribed unknowns at their values."""
        return self.to_fields(np.where(self.fixed, self.values(time), self.to_unknowns(fields)))


def _applied(matrix: csr_array | None, values: Array) -> Array:
    return values if matrix is None else (matrix @ values.ravel()).reshape(values.shape)


def _inverse(matrix: csr_array) -> csr_array:
    """The inverse of a matrix that is the identity in most rows, and whose other rows hardly refer to each other."""
    identity = eye_array(matrix.shape[0], format="csr")
    special = np.unique((matrix - identity).nonzero()[0])
    selection = identity[special]
    among_special = matrix[special][:, special]
    on_others = matrix[special] - among_special @ selection
    solved_rows = _nearly_diagonal_inverse(among_special) @ (selection - on_others)
    return csr_array(identity + selection.T @ (solved_rows - selection))


def _nearly_diagonal_inverse(matrix: csr_array) -> csr_array:
    """The few rows that are coupled, as at the corners of periodic sides, are inverted as a dense block."""
    diagonal = matrix.diagonal()
    coupled = np.unique((matrix - diags_array(diagonal)).nonzero())
    alone = np.setdiff1d(np.arange(len(diagonal)), coupled)
    blocks = [diags_array(1 / diagonal[alone]), csr_array(np.linalg.inv(matrix[coupled][:, coupled].toarray()))]
    order = np.argsort(np.concatenate([alone, coupled]))
    return csr_array(block_diag(blocks))[order][:, order]
