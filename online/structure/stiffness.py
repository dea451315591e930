"""The sparse stiffness that the terms of a potential add to."""

from collections.abc import Sequence
from itertools import groupby
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import bsr_array, csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.assembly import Assembler, node_graph
from morphfe.fullorder.fem.element_kernels import add_matrices
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.product import block_product


class Pattern:
    """The pairs of nodes that share an element or are linked. A stiffness has one block (fields, fields) for each."""

    def __init__(self, graph: csr_array, n_fields: int) -> None:
        self.graph = graph
        self.n_fields = n_fields
        self._keys = self._pair_keys(*graph.nonzero())
        self._assemblers_slots: WeakKeyDictionary[Assembler, list[Array]] = WeakKeyDictionary()

    @classmethod
    def of(cls, mesh: Mesh, n_fields: int, links: Sequence[Array] = ()) -> "Pattern":
        """All nodes within each of the `links` are coupled, as those of an element are."""
        groups = [block.cells for block in mesh.blocks] + [np.arange(len(mesh.nodes))[:, None]]
        groups += [np.array(list(alike)) for _, alike in groupby(links, len)]
        return cls(node_graph(groups, len(mesh.nodes)), n_fields)

    def among(self, nodes: Array) -> tuple["Pattern", Array]:
        """The pattern of some `nodes`, in their order, and where its pairs lie in this one."""
        graph = self.graph
        numbered = csr_array((np.arange(1, graph.nnz + 1), graph.indices, graph.indptr), shape=graph.shape)
        own = numbered[nodes][:, nodes]
        own.sort_indices()
        return Pattern(own.astype(bool), self.n_fields), own.data - 1

    def linking(self, nodes: Array) -> "Pattern":
        """With all pairs of some `nodes` too."""
        graph = self.graph + node_graph([nodes[None]], self.graph.shape[0])
        graph.sort_indices()
        return Pattern(graph, self.n_fields)

    def _pair_keys(self, rows: Array, columns: Array) -> Array:
        return rows.astype(np.int64) * self.graph.shape[0] + columns

    def slots(self, rows: Array, columns: Array) -> Array:
        """Where the blocks of the node pairs (`rows`, `columns`) lie. The two broadcast."""
        return np.searchsorted(self._keys, self._pair_keys(rows, columns))

    def couples(self, cells: Array) -> bool:
        """Whether it has all pairs of nodes within each of the `cells` (e, nodes)."""
        keys = self._pair_keys(cells[:, :, None], cells[:, None, :])
        return bool((self._keys.take(np.searchsorted(self._keys, keys), mode="clip") == keys).all())

    def slots_of(self, assembler: Assembler) -> list[Array]:
        """Where the pairs of an assembler's elements lie."""
        if assembler.graph.nnz == self.graph.nnz:
            return assembler.slots
        if assembler not in self._assemblers_slots:
            self._assemblers_slots[assembler] = assembler.slots_in(self.graph)
        return self._assemblers_slots[assembler]

    def diagonal_slots(self) -> Array:
        nodes = np.arange(self.graph.shape[0])
        return self.slots(nodes, nodes)

    def taking(self, other: "Pattern", blocks: Array) -> Array:
        """The `blocks` of an `other` pattern on this one, which has all its pairs."""
        taken = np.zeros((self.graph.nnz, *blocks.shape[1:]))
        taken[self.slots(*other.graph.nonzero())] = blocks
        return taken

    def matrix(self, blocks: Array) -> bsr_array:
        """The `blocks` (pairs, fields, fields) as a SciPy matrix that shares their memory."""
        size = self.graph.shape[0] * self.n_fields
        return bsr_array((blocks, self.graph.indices, self.graph.indptr), shape=(size, size))

    def multiply(self, blocks: Array, fields: Array) -> Array:
        """The forces (nodes, fields) that the stiffness `blocks` gives to nodal `fields`."""
        return block_product(self.graph, blocks, fields)


class Stiffness:
    """A sum on a pattern. A term that acts on the displacements alone may give blocks of 2 x 2."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.blocks = np.zeros((pattern.graph.nnz, pattern.n_fields, pattern.n_fields))

    def add_tangents(self, assembler: Assembler, tangent: Array) -> None:
        """Add the stiffness of the tangents (m, k, k) at an assembler's points."""
        assembler.add_stiffness(tangent, self.pattern.slots_of(assembler), self.blocks)

    def add_elements(self, cells: Array, matrices: Array) -> None:
        """Add `matrices` (e, nodes, f, nodes, f) of elements or edges that have the nodes `cells` (e, nodes)."""
        graph = self.pattern.graph
        shape = (*cells.shape, matrices.shape[2], cells.shape[1], matrices.shape[2])
        if matrices.shape != shape or matrices.shape[2] > self.pattern.n_fields:
            raise ValueError(f"Matrices of the shape {matrices.shape} do not fit these elements.")
        # Plain copies, so that one compiled kernel serves all terms.
        cells = np.array(cells, np.int64, order="C")
        matrices = np.require(matrices, float, ["C", "W"])
        if add_matrices(graph.indptr, graph.indices, cells, matrices, self.blocks):
            raise ValueError("A term couples nodes that share no element. Its `links` must name them.")

    def add_blocks(self, nodes: Array, matrix: bsr_array) -> None:
        """Add a `matrix` on the fields of some `nodes`. The pattern must have all its pairs."""
        rows = np.repeat(nodes, np.diff(matrix.indptr))
        self.blocks[self.pattern.slots(rows, nodes[matrix.indices])] += matrix.data
