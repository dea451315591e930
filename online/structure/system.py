"""Linear systems with a stiffness, under the constraints."""

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.fem.ldl import SparseLDL
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.stiffness import Pattern


class LinearSystem:
    """Holds the factor of one stiffness at a time. Its solutions leave the prescribed unknowns at zero."""

    def __init__(self, pattern: Pattern, constraints: Constraints, watch: Stopwatch) -> None:
        self._constraints = constraints
        self._watch = watch
        self._free = ~constraints.fixed.ravel()
        self._congruence = None
        with watch("factorization"):
            if constraints.basis is not None:
                pattern, self._congruence = _congruence(pattern, constraints.basis, self._free)
            self._ldl = SparseLDL(pattern.graph, constraints.fixed)

    @property
    def size(self) -> int:
        """The number of free unknowns."""
        return int(self._free.sum())

    @property
    def ranks(self) -> Array:
        """Of the nodes (nodes,) in the order of elimination."""
        return np.argsort(self._ldl.order)

    @property
    def mean_front_size(self) -> float:
        """See `SparseLDL`."""
        return self._ldl.mean_front_size

    def factor(
        self, stiffness: Array, shift: float = 0.0, metric: Array | None = None, only_if_definite: bool = False
    ) -> int:
        """As in `SparseLDL`. It returns the number of unstable modes."""
        with self._watch("factorization"):
            if self._congruence is None:
                return self._ldl.factor(stiffness, shift, metric, only_if_definite)
            shifted = stiffness if metric is None else stiffness + shift * metric
            return self._ldl.factor(self._congruence @ shifted.ravel(), only_if_definite=only_if_definite)

    def solve(self, forces: Array) -> Array:
        """The fields (nodes, fields) that nodal `forces` cause."""
        with self._watch("factorization"):
            return self._constraints.to_fields(self._ldl.solve(self._constraints.forces_on_unknowns(forces)))

    def negative_share(self, forces: Array) -> float:
        """How much `forces` excite the unstable modes, from 0 to 1."""
        return self._ldl.negative_share(self._constraints.forces_on_unknowns(forces))

    def fields_of(self, free_unknowns: Array) -> Array:
        """The nodal fields that go with `free_unknowns` (size,)."""
        return self._constraints.to_fields(self._padded(free_unknowns))

    def free_forces(self, forces: Array) -> Array:
        """Nodal `forces` as those (size,) on the free unknowns."""
        return self._constraints.forces_on_unknowns(forces).ravel()[self._free]

    def solve_free(self, free_forces: Array) -> Array:
        """`solve`, from and to vectors (size,)."""
        with self._watch("factorization"):
            return self._ldl.solve(self._padded(free_forces)).ravel()[self._free]

    def _padded(self, free_values: Array) -> Array:
        values = np.zeros(len(self._free))
        values[self._free] = free_values
        return values.reshape(self._constraints.shape)


def _congruence(pattern: Pattern, basis: csr_array, free: Array) -> tuple[Pattern, csr_array]:
    """The pattern of B^T K B on the free unknowns, and the linear map from the entries of K to its entries."""
    width = pattern.n_fields
    free_basis = csr_array(basis * free)
    free_basis.eliminate_zeros()
    row_nodes, column_nodes = (nodes.astype(np.int64)[:, None, None] for nodes in pattern.graph.nonzero())
    rows, columns = np.broadcast_arrays(
        width * row_nodes + np.arange(width)[:, None], width * column_nodes + np.arange(width)
    )
    # Entry (i, j) of K goes to (a, b) with the weight B_ia B_jb.
    left = free_basis[rows.ravel()].tocoo()
    right = free_basis[columns.ravel()[left.row]].tocoo()
    sources = left.row[right.row]
    weights = left.data[right.row] * right.data
    node_a, field_a = np.divmod(left.col[right.row], width)
    node_b, field_b = np.divmod(right.col, width)

    links = csr_array((np.ones(len(sources), bool), (node_a, node_b)), shape=pattern.graph.shape)
    graph = pattern.graph + links
    graph.sort_indices()
    wider = Pattern(graph, width)
    targets = (wider.slots(node_a, node_b) * width + field_a) * width + field_b
    return wider, csr_array((weights, (targets, sources)), shape=(graph.nnz * width**2, rows.size))
