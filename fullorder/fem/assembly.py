"""Between nodal fields and integration points: states one way, forces and stiffness the other.

With B the matrix that takes an element's nodal fields to the state at a point, and w the point's weight:

    state = B fields        forces = sum of w B^T stress        stiffness = sum of w B^T tangent B

B is never formed. Field f of node a is unknown a * fields + f. Shapes are written with e elements, g points in each,
m points in all, n nodes in the mesh and k entries in a state.
"""

import numpy as np
from scipy.sparse import bsr_array, csr_array

from morphfe.fullorder.fem.integration import Points
from morphfe.fullorder.fem.shapes import ALONG_X, ALONG_Y, BASIS_ROWS, VALUE
from morphfe.fullorder.laws import layout
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import clear, gather
from morphfe.fullorder.support.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, lane_array, lanes, splat


@inline
def _is_amplitude(field: int) -> bool:
    return field >= layout.DIMENSIONS


@inline
def _first_row(field: int) -> int:
    """The first row of the basis that a field uses: a state holds an amplitude's value, but not a displacement's."""
    return VALUE if _is_amplitude(field) else ALONG_X


@inline
def _state_offset(field: int) -> int:
    """Row r of the basis gives a field's entry of the state at this offset plus r."""
    if _is_amplitude(field):
        return layout.H_SIZE + layout.MODE_SIZE * (field - layout.DIMENSIONS)
    return layout.H11 + layout.DIMENSIONS * field - ALONG_X


@inline
def _state_size(n_fields: int) -> int:
    return layout.H_SIZE + layout.MODE_SIZE * (n_fields - layout.DIMENSIONS)


@kernel
def _states(cells: Array, basis: Array, fields: Array, states: Array) -> None:
    """Write `states` (e, g, k) from the nodal `fields` (n, fields)."""
    for element in range(len(cells)):
        for point in range(basis.shape[1]):
            for field in range(fields.shape[1]):
                offset = _state_offset(field)
                for row in range(_first_row(field), BASIS_ROWS):
                    total = 0.0
                    for node in range(cells.shape[1]):
                        total += basis[element, point, row, node] * fields[cells[element, node], field]
                    states[element, point, offset + row] = total


@kernel
def _add_forces(cells: Array, basis: Array, weights: Array, stress: Array, forces: Array) -> None:
    """Add to the nodal `forces` (n, fields) those of `stress` (e, g, k)."""
    for element in range(len(cells)):
        for point in range(basis.shape[1]):
            for field in range(forces.shape[1]):
                offset = _state_offset(field)
                for row in range(_first_row(field), BASIS_ROWS):
                    weighted = weights[element, point] * stress[element, point, offset + row]
                    for node in range(cells.shape[1]):
                        forces[cells[element, node], field] += weighted * basis[element, point, row, node]


@inline
def _add_point(basis: Pointer, tangent: Pointer, weight: Pointer, n_nodes: int, n_fields: int, matrix: Pointer) -> None:
    """Add w B^T tangent B of one point to the element's `matrix`, for the pairs of nodes a >= b."""
    k = _state_size(n_fields)
    n_unknowns = n_nodes * n_fields
    values = basis + VALUE * n_nodes
    slopes_x = basis + ALONG_X * n_nodes
    slopes_y = basis + ALONG_Y * n_nodes
    for b in range(n_nodes):
        for field_b in range(n_fields):
            column = _state_offset(field_b)
            for field_a in range(n_fields):
                # The stress that the unknown (b, field_b) causes, in the entries that work on field_a.
                on_value = splat(0.0)
                on_slope_x = splat(0.0)
                on_slope_y = splat(0.0)
                block = tangent + (_state_offset(field_a) * k + column)
                for row in range(_first_row(field_b), BASIS_ROWS):
                    strain = weight[0] * basis[row * n_nodes + b]
                    if _is_amplitude(field_a):
                        on_value += block[VALUE * k + row] * strain
                    on_slope_x += block[ALONG_X * k + row] * strain
                    on_slope_y += block[ALONG_Y * k + row] * strain
                for a in range(b, n_nodes):
                    entry = matrix + ((a * n_fields + field_a) * n_unknowns + b * n_fields + field_b)
                    entry[0] += on_value * values[a] + on_slope_x * slopes_x[a] + on_slope_y * slopes_y[a]


@inline
def _add_element(matrix: Array, lane: int, slots: Array, n_fields: int, stiffness: Array) -> None:
    """Add one lane's `matrix` to the blocks `slots` (nodes, nodes) of `stiffness`. Symmetry gives its upper half."""
    n_nodes = len(slots)
    for a in range(n_nodes):
        for b in range(a + 1):
            below = slots[a, b]
            above = slots[b, a]
            for field_a in range(n_fields):
                for field_b in range(n_fields):
                    entry = matrix[((a * n_fields + field_a) * n_nodes + b) * n_fields + field_b, lane]
                    stiffness[below, field_a, field_b] += entry
                    if a != b:
                        stiffness[above, field_b, field_a] += entry


@kernel
def _add_stiffness(basis: Array, weights: Array, tangent: Array, slots: Array, stiffness: Array, room: Array) -> None:
    """Add a block's elements to `stiffness`, with one element in each lane.

    `basis` (e, g 3 nodes), `weights` (e, g) and `tangent` (e, g k k) have one flat row for each element. `room` has
    lanes for one row of each, and for the element's matrix (nodes, fields, nodes, fields).
    """
    n_elements, n_nodes, _ = slots.shape
    n_points = weights.shape[1]
    n_fields = stiffness.shape[1]
    k = _state_size(n_fields)
    basis_lanes = room
    weight_lanes = basis_lanes[basis.shape[1] :]
    tangent_lanes = weight_lanes[n_points:]
    matrix_lanes = tangent_lanes[tangent.shape[1] :]
    for first in range(0, n_elements, WIDTH):
        gather(basis, first, basis_lanes)
        gather(weights, first, weight_lanes)
        gather(tangent, first, tangent_lanes)
        clear(lanes(matrix_lanes), (n_nodes * n_fields) ** 2)
        for point in range(n_points):
            own_basis = lanes(basis_lanes) + point * BASIS_ROWS * n_nodes
            own_tangent = lanes(tangent_lanes) + point * k * k
            own_weight = lanes(weight_lanes) + point
            _add_point(own_basis, own_tangent, own_weight, n_nodes, n_fields, lanes(matrix_lanes))
        for lane in range(min(WIDTH, n_elements - first)):
            _add_element(matrix_lanes, lane, slots[first + lane], n_fields, stiffness)


def _split(values: Array, counts: list[int]) -> list[Array]:
    """Views of consecutive pieces of `values`, with these lengths."""
    return np.split(values, np.cumsum(counts)[:-1])


def _node_pairs(points: list[Points], node_count: int) -> tuple[csr_array, list[Array]]:
    """The graph (n, n) of the nodes that share an element, and for each block the slots (e, nodes, nodes) in it."""
    keys = [part.block.cells[:, :, None] * node_count + part.block.cells[:, None, :] for part in points]
    pairs, all_slots = np.unique(np.concatenate([key.ravel() for key in keys]), return_inverse=True)
    row_starts = np.searchsorted(pairs, node_count * np.arange(node_count + 1))
    graph = csr_array((np.ones(len(pairs), bool), pairs % node_count, row_starts), shape=(node_count, node_count))
    flat_slots = _split(all_slots, [key.size for key in keys])
    return graph, [slots.reshape(key.shape) for slots, key in zip(flat_slots, keys)]


class Assembler:
    """Assembles into a fixed pattern of node pairs. A stiffness is an array (pairs, fields, fields) on it.

    `graph` (n, n) is the pattern. `slots` has, for each block, the index (e, nodes, nodes) of each pair of an element's
    nodes. `weights` (m,) are those of all points, block after block.
    """

    def __init__(self, points: list[Points], node_count: int, n_modes: int) -> None:
        self.points = points
        self.node_count = node_count
        self.n_fields = layout.field_count(n_modes)
        self.state_size = layout.state_size(n_modes)
        self.graph, self.slots = _node_pairs(points, node_count)
        self.weights = np.concatenate([part.weights.ravel() for part in points])

    def by_element(self, values: Array) -> list[Array]:
        """Split values (m, ...) at the points into views (e, g, ...), one for each block."""
        pieces = _split(values, [part.weights.size for part in self.points])
        return [piece.reshape(*part.weights.shape, *values.shape[1:]) for piece, part in zip(pieces, self.points)]

    def element_means(self, values: Array) -> Array:
        """The weighted mean (elements, ...) in each element of values (m, ...) at the points."""
        means = []
        for part, own_values in zip(self.points, self.by_element(values)):
            shares = part.weights / part.weights.sum(axis=1, keepdims=True)
            means.append(np.einsum("eg,eg...->e...", shares, own_values))
        return np.concatenate(means)

    def states(self, fields: Array) -> Array:
        """States (m, k) from nodal fields (n, fields)."""
        states = np.empty((len(self.weights), self.state_size))
        for part, own_states in zip(self.points, self.by_element(states)):
            _states(part.block.cells, part.basis, fields, own_states)
        return states

    def forces(self, stress: Array) -> Array:
        """Internal forces (n, fields) from stresses (m, k)."""
        forces = np.zeros((self.node_count, self.n_fields))
        for part, own_stress in zip(self.points, self.by_element(np.ascontiguousarray(stress))):
            _add_forces(part.block.cells, part.basis, part.weights, own_stress, forces)
        return forces

    def stiffness(self, tangent: Array) -> Array:
        """The stiffness (pairs, fields, fields) from symmetric tangents (m, k, k)."""
        stiffness = np.zeros((self.graph.nnz, self.n_fields, self.n_fields))
        for part, slots, own_tangent in zip(self.points, self.slots, self.by_element(np.ascontiguousarray(tangent))):
            n_elements, n_nodes, _ = slots.shape
            flat_basis = part.basis.reshape(n_elements, -1)
            flat_tangent = own_tangent.reshape(n_elements, -1)
            matrix_size = (n_nodes * self.n_fields) ** 2
            room = lane_array(flat_basis[0].size + part.weights[0].size + flat_tangent[0].size + matrix_size)
            _add_stiffness(flat_basis, part.weights, flat_tangent, slots, stiffness, room)
        return stiffness

    def matrix(self, stiffness: Array) -> bsr_array:
        """A stiffness as a SciPy matrix in block storage, sharing its memory."""
        size = self.node_count * self.n_fields
        return bsr_array((stiffness, self.graph.indices, self.graph.indptr), shape=(size, size))
