"""Between nodal fields and integration points: states one way, forces and stiffness the other.

With B the matrix that takes an element's nodal fields to the state at a point, and w the point's weight:

    state = B fields        forces = sum of w B^T stress        stiffness = sum of w B^T tangent B

B is never formed. Field f of node a is unknown a * fields + f. Shapes are written with e elements, g points in each,
m points in all, n nodes in the mesh and k entries in a state.
"""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import bsr_array, csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import lane_array
from morphfe.fullorder.compiled.threads import for_each, for_slices, thread_count
from morphfe.fullorder.fem.element_kernels import FlatBlock, Share, add_forces, add_stiffness, write_states
from morphfe.fullorder.fem.integration import Points
from morphfe.fullorder.laws.layout import Layout

_LEAST_SHARED_ELEMENTS = 2000  # fewer are done before another thread has woken up


def node_graph(blocks: Sequence[Array], node_count: int) -> csr_array:
    """The graph (n, n) of the nodes that share a row in one of the `blocks`, each (e, nodes)."""
    sizes = np.concatenate([np.full(len(cells), cells.shape[1]) for cells in blocks])
    nodes = np.concatenate([cells.ravel() for cells in blocks])
    starts = np.concatenate([[0], np.cumsum(sizes)])
    incidence = csr_array((np.ones(len(nodes), bool), nodes, starts), shape=(len(sizes), node_count))
    graph = incidence.T.tocsr() @ incidence
    graph.sort_indices()
    return graph


def _shares(points: list[Points], graph: csr_array) -> list[list[Share]]:
    """For each thread, its share of each block. Its nodes form a band across the mesh, so few elements are in two."""
    node_count = graph.shape[0]
    count = min(thread_count(), sum(len(part.weights) for part in points) // _LEAST_SHARED_ELEMENTS)
    bands = [np.arange(node_count)]
    if count > 1:
        bands = np.array_split(reverse_cuthill_mckee(graph, symmetric_mode=True), count)
    shares = []
    for band in bands:
        owns = np.zeros(node_count, bool)
        owns[band] = True
        shares.append([Share(np.flatnonzero(owns[part.block.cells].any(axis=1)), owns) for part in points])
    return shares


def _write_states(part: Points, fields: Array, states: Array, elements: slice) -> None:
    write_states(part.block.cells[elements], part.basis[elements], fields, states[elements])


class Assembler:
    """Assembles into a fixed pattern of node pairs. A stiffness is an array (pairs, fields, fields) on it.

    `graph` (n, n) is the pattern. `slots` has, for each block, the index (e, nodes, nodes) of each pair of an element's
    nodes. `weights` (m,) are those of all points, block after block.
    """

    def __init__(self, points: list[Points], node_count: int, layout: Layout) -> None:
        self.points = points
        self.node_count = node_count
        self.n_fields = layout.n_fields
        self.layout = layout
        self.graph = node_graph([part.block.cells for part in points], node_count)
        self.slots = self.slots_in(self.graph)
        self._point_ranges = list(pairwise(accumulate((part.weights.size for part in points), initial=0)))
        self._shares = _shares(points, self.graph)
        self.weights = np.concatenate([part.weights.ravel() for part in points])

    def slots_in(self, graph: csr_array) -> list[Array]:
        """What `slots` would be on another `graph`, which holds all our pairs."""
        numbered = csr_array((np.arange(graph.nnz), graph.indices, graph.indptr), shape=graph.shape)
        slots = []
        for part in self.points:
            rows, columns = np.broadcast_arrays(part.block.cells[:, :, None], part.block.cells[:, None, :])
            slots.append(numbered[rows.ravel(), columns.ravel()].reshape(rows.shape))
        return slots

    def by_element(self, values: Array) -> list[Array]:
        """Split values (m, ...) at the points into views (e, g, ...), one for each block."""
        return [
            values[start:end].reshape(part.weights.shape + values.shape[1:])
            for (start, end), part in zip(self._point_ranges, self.points)
        ]

    def element_means(self, values: Array) -> Array:
        """The weighted mean (elements, ...) in each element of values (m, ...) at the points."""
        means = []
        for part, own_values in zip(self.points, self.by_element(values)):
            shares = part.weights / part.weights.sum(axis=1, keepdims=True)
            means.append(np.einsum("eg,eg...->e...", shares, own_values))
        return np.concatenate(means)

    def states(self, fields: Array) -> Array:
        """States (m, k) from nodal fields (n, fields). Their parameters are left for the caller to write."""
        states = np.empty((len(self.weights), self.layout.size))
        for part, own_states in zip(self.points, self.by_element(states)):
            for_slices(partial(_write_states, part, fields, own_states), len(own_states), _LEAST_SHARED_ELEMENTS)
        return states

    def forces(self, stress: Array) -> Array:
        """Internal forces (n, fields) from stresses (m, k)."""
        forces = np.zeros((self.node_count, self.n_fields))
        stresses = self.by_element(np.ascontiguousarray(stress))

        def add(shares: list[Share]) -> None:
            for share, part, own_stress in zip(shares, self.points, stresses):
                add_forces(share, part.block.cells, part.basis, part.weights, own_stress, forces)

        for_each(add, self._shares)
        return forces

    def stiffness(self, tangent: Array) -> Array:
        """The stiffness (pairs, fields, fields) from symmetric tangents (m, k, k)."""
        stiffness = np.zeros((self.graph.nnz, self.n_fields, self.n_fields))
        self.add_stiffness(tangent, self.slots, stiffness)
        return stiffness

    def add_stiffness(self, tangent: Array, slots: list[Array], stiffness: Array) -> None:
        """Add to a `stiffness` that may have more pairs and more fields. In it, our pairs lie at the `slots`."""
        solved = self.layout.solved
        tangents = self.by_element(np.ascontiguousarray(tangent[:, solved, solved]))
        blocks = []
        for part, own_tangent, own_slots in zip(self.points, tangents, slots):
            arrays = (part.block.cells, part.basis, part.weights, own_tangent, own_slots)
            blocks.append(FlatBlock(*(array.reshape(len(array), -1) for array in arrays)))

        def add(shares: list[Share]) -> None:
            for share, block in zip(shares, blocks):
                inputs = block.basis[0].size + block.weights[0].size + block.tangent[0].size
                room = lane_array(inputs + block.slots[0].size * self.n_fields**2)
                add_stiffness(share, block, self.n_fields, stiffness, room)

        for_each(add, self._shares)

    def matrix(self, stiffness: Array) -> bsr_array:
        """A stiffness as a SciPy matrix in block storage, sharing its memory."""
        size = self.node_count * self.n_fields
        return bsr_array((stiffness, self.graph.indices, self.graph.indptr), shape=(size, size))
