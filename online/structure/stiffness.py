"""The sparse stiffness that the terms of a potential add to."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import bsr_array, csr_array

from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.support.arrays import Array


class Pattern:
    """The pairs of nodes that share an element or are linked. A stiffness has one block (fields, fields) for each."""

    def __init__(self, graph: csr_array, n_fields: int) -> None:
        self.graph = graph
        self.n_fields = n_fields
        self._keys = self._pair_keys(*graph.nonzero())

    @classmethod
    def of(cls, mesh: Mesh, n_fields: int, links: Sequence[Array] = ()) -> "Pattern":
        """All nodes within each of the `links` are coupled, as those of an element are."""
        node_count = len(mesh.nodes)
        graph = csr_array((node_count, node_count), dtype=bool)
        for block in mesh.blocks:
            count, size = block.cells.shape
            entries = np.ones(block.cells.size, bool), block.cells.ravel(), size * np.arange(count + 1)
            incidence = csr_array(entries, shape=(count, node_count))
            graph = graph + incidence.T @ incidence
        if links:
            starts = np.cumsum([0] + [len(nodes) for nodes in links])
            entries = np.ones(starts[-1], bool), np.concatenate(links), starts
            incidence = csr_array(entries, shape=(len(links), node_count))
            graph = graph + incidence.T @ incidence
        graph.sort_indices()
        return cls(graph, n_fields)

    def _pair_keys(self, rows: Array, columns: Array) -> Array:
        return rows.astype(np.int64) * self.graph.shape[0] + columns

    def slots(self, rows: Array, columns: Array) -> Array:
        """Where the blocks of the node pairs (`rows`, `columns`) lie. The two broadcast."""
        return np.searchsorted(self._keys, self._pair_keys(rows, columns))

    def diagonal_slots(self) -> Array:
        nodes = np.arange(self.graph.shape[0])
        return self.slots(nodes, nodes)

    def matrix(self, blocks: Array) -> bsr_array:
        """The `blocks` (pairs, fields, fields) as a SciPy matrix that shares their memory."""
        size = self.graph.shape[0] * self.n_fields
        return bsr_array((blocks, self.graph.indices, self.graph.indptr), shape=(size, size))

    def multiply(self, blocks: Array, fields: Array) -> Array:
        """The forces (nodes, fields) that the stiffness `blocks` gives to nodal `fields`."""
        return (self.matrix(blocks) @ fields.ravel()).reshape(fields.shape)


class Stiffness:
    """A sum on a pattern. A term that acts on the displacements alone may give blocks of 2 x 2."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.blocks = np.zeros((pattern.graph.nnz, pattern.n_fields, pattern.n_fields))

    def add_assembled(self, graph: csr_array, blocks: Array) -> None:
        """Add `blocks` (pairs, f, f) that are assembled on `graph`, which is a part of the pattern."""
        fields = slice(0, blocks.shape[1])
        is_whole = graph.nnz == self.pattern.graph.nnz
        pairs = slice(None) if is_whole else self.pattern.slots(*graph.nonzero())
        self.blocks[pairs, fields, fields] += blocks

    def add_elements(self, cells: Array, matrices: Array) -> None:
        """Add `matrices` (e, nodes, f, nodes, f) of elements or edges that have the nodes `cells` (e, nodes)."""
        width = self.pattern.n_fields
        fields = np.arange(matrices.shape[2])
        slots = self.pattern.slots(cells[:, :, None], cells[:, None, :])
        in_block = width * fields[:, None, None] + fields
        entries = width**2 * slots[:, :, None, :, None] + in_block
        self.blocks += np.bincount(entries.ravel(), matrices.ravel(), self.blocks.size).reshape(self.blocks.shape)
