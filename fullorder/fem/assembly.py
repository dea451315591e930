"""Between nodal fields and integration points: states one way, forces and stiffness the other.

Each node has the fields (u1, u2, v1, ..., vn), and field f of node a is unknown a * (2 + n) + f.
"""

import numpy as np
from scipy.sparse import bsr_array, csr_array

from morphfe.fullorder.fem.integration import Points
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import clear, gather
from morphfe.fullorder.support.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, lane_array, lanes, splat


@inline
def _entries(field: int) -> tuple[int, int]:
    """A field's entry of the state for basis row j is offset + j, for j from `first`: u has no value there."""
    return (2 * field - 1, 1) if field < 2 else (3 * field - 2, 0)


@kernel
def _states(cells: Array, basis: Array, fields: Array, states: Array) -> None:
    for e in range(len(cells)):
        for g in range(basis.shape[1]):
            for f in range(fields.shape[1]):
                offset, first = _entries(f)
                for j in range(first, 3):
                    total = 0.0
                    for a in range(cells.shape[1]):
                        total += basis[e, g, j, a] * fields[cells[e, a], f]
                    states[e, g, offset + j] = total


@kernel
def _forces(cells: Array, basis: Array, weights: Array, stress: Array, forces: Array) -> None:
    for e in range(len(cells)):
        for g in range(basis.shape[1]):
            for f in range(forces.shape[1]):
                offset, first = _entries(f)
                for j in range(first, 3):
                    weighted = weights[e, g] * stress[e, g, offset + j]
                    for a in range(cells.shape[1]):
                        forces[cells[e, a], f] += weighted * basis[e, g, j, a]


@inline
def _add_point(basis: Pointer, tangent: Pointer, weight: Pointer, size: int, n_fields: int, out: Pointer) -> None:
    """Add B^T C B of one point to `out` (size, fields, size, fields), for node pairs a >= b."""
    k, width = 3 * n_fields - 2, size * n_fields
    for b in range(size):
        for g in range(n_fields):
            column, first = _entries(g)
            for f in range(n_fields):
                row = _entries(f)[0]
                value, along_x, along_y = splat(0.0), splat(0.0), splat(0.0)
                for j in range(first, 3):
                    entry, factor = tangent + (row * k + column + j), weight[0] * basis[j * size + b]
                    if f >= 2:
                        value += entry[0] * factor
                    along_x += entry[k] * factor
                    along_y += entry[2 * k] * factor
                for a in range(b, size):
                    target = out + ((a * n_fields + f) * width + b * n_fields + g)
                    target[0] += value * basis[a] + along_x * basis[size + a] + along_y * basis[2 * size + a]


@inline
def _add_element(matrix: Array, lane: int, slots: Array, n_fields: int, values: Array) -> None:
    """Add one lane's element `matrix` to the blocks `slots` (size, size) of `values`, mirroring its upper half."""
    size = len(slots)
    for a in range(size):
        for b in range(a + 1):
            below, above = slots[a, b], slots[b, a]
            for f in range(n_fields):
                for g in range(n_fields):
                    entry = matrix[((a * n_fields + f) * size + b) * n_fields + g, lane]
                    values[below, f, g] += entry
                    if a != b:
                        values[above, g, f] += entry


@kernel
def _stiffness(basis: Array, weights: Array, tangent: Array, slots: Array, values: Array, work: Array) -> None:
    """One element in each lane. `basis`, `weights` and `tangent` have one flat row for each element."""
    size, n_fields, count = slots.shape[1], values.shape[1], weights.shape[1]
    of_weights, of_tangent = work[basis.shape[1] :], work[basis.shape[1] + count :]
    matrix = of_tangent[tangent.shape[1] :]
    for first in range(0, len(slots), WIDTH):
        gather(basis, first, work)
        gather(weights, first, of_weights)
        gather(tangent, first, of_tangent)
        clear(lanes(matrix), (size * n_fields) ** 2)
        for g in range(count):
            here = lanes(of_tangent) + g * (3 * n_fields - 2) ** 2
            _add_point(lanes(work) + 3 * size * g, here, lanes(of_weights) + g, size, n_fields, lanes(matrix))
        for lane in range(min(WIDTH, len(slots) - first)):
            _add_element(matrix, lane, slots[first + lane], n_fields, values)


class Assembler:
    """Assembles into a fixed pattern of node pairs. A stiffness is an array (pairs, fields, fields) on it."""

    def __init__(self, points: list[Points], node_count: int, n_modes: int) -> None:
        self.points, self.node_count, self.n_fields, self.state_size = points, node_count, 2 + n_modes, 4 + 3 * n_modes
        keys = [part.block.cells[:, :, None] * node_count + part.block.cells[:, None, :] for part in points]
        pairs, slots = np.unique(np.concatenate([key.ravel() for key in keys]), return_inverse=True)
        ends = np.cumsum([key.size for key in keys])[:-1]
        self.slots = [part.reshape(key.shape) for part, key in zip(np.split(slots, ends), keys)]
        starts = np.searchsorted(pairs, node_count * np.arange(node_count + 1))
        self.graph = csr_array((np.ones(len(pairs), bool), pairs % node_count, starts), shape=(node_count, node_count))
        self.weights = np.concatenate([part.weights.ravel() for part in points])

    def by_element(self, values: Array) -> list[Array]:
        """Split values (m, ...) at the points into views (e, g, ...), one for each block."""
        parts = np.split(values, np.cumsum([part.weights.size for part in self.points])[:-1])
        return [part.reshape(*points.weights.shape, *values.shape[1:]) for part, points in zip(parts, self.points)]

    def element_means(self, values: Array) -> Array:
        """The weighted mean (elements, ...) in each element of values (m, ...) at the points."""
        shares = (part.weights / part.weights.sum(axis=1, keepdims=True) for part in self.points)
        return np.concatenate([np.einsum("eg,eg...->e...", *pair) for pair in zip(shares, self.by_element(values))])

    def states(self, fields: Array) -> Array:
        """States (m, k) from nodal fields (n, fields)."""
        states = np.empty((len(self.weights), self.state_size))
        for part, out in zip(self.points, self.by_element(states)):
            _states(part.block.cells, part.basis, fields, out)
        return states

    def forces(self, stress: Array) -> Array:
        """Internal forces (n, fields) from stresses (m, k)."""
        forces = np.zeros((self.node_count, self.n_fields))
        for part, values in zip(self.points, self.by_element(np.ascontiguousarray(stress))):
            _forces(part.block.cells, part.basis, part.weights, values, forces)
        return forces

    def stiffness(self, tangent: Array) -> Array:
        """The stiffness (pairs, fields, fields) from tangents (m, k, k)."""
        values = np.zeros((self.graph.nnz, self.n_fields, self.n_fields))
        for part, slots, tangents in zip(self.points, self.slots, self.by_element(np.ascontiguousarray(tangent))):
            rows = [array.reshape(len(slots), -1) for array in (part.basis, part.weights, tangents)]
            work = lane_array(sum(row.shape[1] for row in rows) + (slots.shape[1] * self.n_fields) ** 2)
            _stiffness(*rows, slots, values, work)
        return values

    def matrix(self, stiffness: Array) -> bsr_array:
        """A stiffness as a SciPy matrix in block storage, sharing its memory."""
        size = self.node_count * self.n_fields
        return bsr_array((stiffness, self.graph.indices, self.graph.indptr), shape=(size, size))
