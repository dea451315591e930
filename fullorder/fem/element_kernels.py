"""The kernels of `assembly.py`, which explains the shapes."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import clear
from morphfe.fullorder.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, at, lanes, prefetch
from morphfe.fullorder.compiled.vectors import splat
from morphfe.fullorder.fem.shapes import ALONG_X, ALONG_Y, BASIS_ROWS, VALUE
from morphfe.fullorder.laws.layout import DIMENSIONS, H11, H_SIZE, MODE_SIZE


class Share(NamedTuple):
    """What one thread assembles of a block: the rows of the nodes that it `owns`, from all `elements` at them."""

    elements: Array  # ascending, so that each sum has the same order however the nodes are shared out
    owns: Array  # (n,)


class FlatBlock(NamedTuple):
    """What the stiffness is made from, with one flat row for each element."""

    cells: Array  # (e, nodes)
    basis: Array  # (e, g 3 nodes)
    weights: Array  # (e, g)
    tangent: Array  # (e, g k k)
    slots: Array  # (e, nodes nodes): where the block of each pair of nodes lies in the stiffness


@inline
def _is_amplitude(field: int) -> bool:
    return field >= DIMENSIONS


@inline
def _first_row(field: int) -> int:
    """The first row of the basis that a field uses: a state holds an amplitude's value, but not a displacement's."""
    return VALUE if _is_amplitude(field) else ALONG_X


@inline
def _state_offset(field: int) -> int:
    """Row r of the basis gives a field's entry of the state at this offset plus r."""
    if _is_amplitude(field):
        return H_SIZE + MODE_SIZE * (field - DIMENSIONS)
    return H11 + DIMENSIONS * field - ALONG_X


@inline
def _state_size(n_fields: int) -> int:
    return H_SIZE + MODE_SIZE * (n_fields - DIMENSIONS)


@inline
def _write_state(basis: Pointer, nodes: Pointer, n_nodes: int, fields: Pointer, n_fields: int, state: Pointer) -> None:
    """The sums stay in memory, or the short loop over the nodes would become slow gathers."""
    for entry in range(_state_size(n_fields)):
        state[entry] = 0.0
    for node in range(n_nodes):
        values = fields + nodes[node] * n_fields
        for field in range(n_fields):
            entries = state + _state_offset(field)
            if _is_amplitude(field):
                entries[VALUE] += basis[VALUE * n_nodes + node] * values[field]
            entries[ALONG_X] += basis[ALONG_X * n_nodes + node] * values[field]
            entries[ALONG_Y] += basis[ALONG_Y * n_nodes + node] * values[field]


@inline
def _write_states(cells: Array, basis: Array, fields: Array, n_fields: int, states: Array) -> None:
    n_points = basis.shape[1]
    n_nodes = cells.shape[1]
    for element in range(len(cells)):
        for point in range(element * n_points, (element + 1) * n_points):
            own_basis = at(basis, point * BASIS_ROWS * n_nodes)
            state = at(states, point * states.shape[2])
            _write_state(own_basis, at(cells, element * n_nodes), n_nodes, at(fields, 0), n_fields, state)


@kernel
def write_states(cells: Array, basis: Array, fields: Array, states: Array) -> None:
    """Write `states` (e, g, k) from the nodal `fields` (n, fields). It is unrolled as `add_stiffness` is."""
    if fields.shape[1] == DIMENSIONS:
        _write_states(cells, basis, fields, np.intp(DIMENSIONS), states)
    else:
        _write_states(cells, basis, fields, fields.shape[1], states)


@kernel
def add_forces(share: Share, cells: Array, basis: Array, weights: Array, stress: Array, forces: Array) -> None:
    """Add to the nodal `forces` (n, fields) those of `stress` (e, g, k)."""
    for element in share.elements:
        for node in range(cells.shape[1]):
            if not share.owns[cells[element, node]]:
                continue
            for field in range(forces.shape[1]):
                offset = _state_offset(field)
                total = 0.0
                for point in range(basis.shape[1]):
                    own_basis = basis[element, point]
                    own_stress = stress[element, point]
                    work = own_basis[ALONG_X, node] * own_stress[offset + ALONG_X]
                    work += own_basis[ALONG_Y, node] * own_stress[offset + ALONG_Y]
                    if _is_amplitude(field):
                        work += own_basis[VALUE, node] * own_stress[offset + VALUE]
                    total += weights[element, point] * work
                forces[cells[element, node], field] += total


@inline
def _add_point(basis: Pointer, tangent: Pointer, weight: Pointer, n_nodes: int, n_fields: int, matrix: Pointer) -> None:
    """Add w B^T tangent B of one point to the element's `matrix`, for the pairs of nodes a >= b."""
    k = _state_size(n_fields)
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
                    entry = matrix + (((a * n_nodes + b) * n_fields + field_a) * n_fields + field_b)
                    entry[0] += on_value * values[a] + on_slope_x * slopes_x[a] + on_slope_y * slopes_y[a]


@inline
def _gather(rows: Array, elements: Array, first: int, buffer: Array) -> None:
    """Copy the `rows` of WIDTH `elements`, from `first` on, into `buffer` (k, WIDTH). Spare lanes repeat the last."""
    for lane in range(WIDTH):
        row = rows[elements[min(first + lane, len(elements) - 1)]]
        for column in range(len(row)):
            buffer[column, lane] = row[column]


@inline
def _add_element(matrix: Pointer, owns: Array, nodes: Array, slots: Pointer, n_fields: int, out: Array) -> None:
    """Add the `matrix` in one lane to the stiffness `out`, in the rows of the nodes that the thread `owns`."""
    n_nodes = len(nodes)
    width = out.shape[1]
    block_size = n_fields * n_fields * WIDTH
    for a in range(n_nodes):
        if not owns[nodes[a]]:
            continue
        for b in range(a + 1):
            source = matrix + (a * n_nodes + b) * block_size
            target = at(out, slots[a * n_nodes + b] * width * width)
            for i in range(n_fields):
                for j in range(n_fields):
                    target[i * width + j] += source[(i * n_fields + j) * WIDTH]
        for b in range(a + 1, n_nodes):  # by symmetry
            source = matrix + (b * n_nodes + a) * block_size
            target = at(out, slots[a * n_nodes + b] * width * width)
            for i in range(n_fields):
                for j in range(n_fields):
                    target[i * width + j] += source[(j * n_fields + i) * WIDTH]


@inline
def _add_elements(share: Share, block: FlatBlock, n_fields: int, stiffness: Array, room: Array) -> None:
    """Add elements to `stiffness` (pairs, f, f), with one in each lane. It may have more fields than they do.

    `room` has lanes for an element's basis, weights and tangent, and for its matrix (nodes, nodes, fields, fields).
    """
    n_nodes = block.cells.shape[1]
    n_points = block.weights.shape[1]
    k = _state_size(n_fields)
    basis = room
    weights = basis[block.basis.shape[1] :]
    tangent = weights[n_points:]
    matrix = tangent[block.tangent.shape[1] :]
    for first in range(0, len(share.elements), WIDTH):
        _gather(block.basis, share.elements, first, basis)
        _gather(block.weights, share.elements, first, weights)
        _gather(block.tangent, share.elements, first, tangent)
        for element in share.elements[first : first + WIDTH]:
            for slot in block.slots[element]:
                prefetch(at(stiffness, slot * stiffness.shape[1] * stiffness.shape[2]))
        clear(lanes(matrix), (n_nodes * n_fields) ** 2)
        for point in range(n_points):
            own_basis = lanes(basis) + point * BASIS_ROWS * n_nodes
            own_tangent = lanes(tangent) + point * k * k
            _add_point(own_basis, own_tangent, lanes(weights) + point, n_nodes, n_fields, lanes(matrix))
        for lane in range(min(WIDTH, len(share.elements) - first)):
            element = share.elements[first + lane]
            slots = at(block.slots, element * n_nodes * n_nodes)
            _add_element(at(matrix, lane), share.owns, block.cells[element], slots, n_fields, stiffness)


@kernel
def add_stiffness(share: Share, block: FlatBlock, n_fields: int, stiffness: Array, room: Array) -> None:
    """`_add_elements`, with its loops unrolled for a solid and for one mode. That saves a third of the time."""
    if n_fields == DIMENSIONS:
        _add_elements(share, block, np.intp(DIMENSIONS), stiffness, room)  # a literal would be compiled for itself
    elif n_fields == DIMENSIONS + 1:
        _add_elements(share, block, DIMENSIONS + 1, stiffness, room)
    else:
        _add_elements(share, block, n_fields, stiffness, room)


@kernel
def add_matrices(starts: Array, neighbours: Array, cells: Array, matrices: Array, stiffness: Array) -> int:
    """Add `matrices` (e, nodes, f, nodes, f) to a `stiffness` on a graph. Returns how many pairs that graph lacks."""
    missing = 0
    for element in range(len(cells)):
        for a in range(cells.shape[1]):
            end = starts[cells[element, a] + 1]
            for b in range(cells.shape[1]):
                slot = starts[cells[element, a]]
                while slot < end and neighbours[slot] != cells[element, b]:
                    slot += 1
                if slot == end:
                    missing += 1
                    continue
                for i in range(matrices.shape[2]):
                    for j in range(matrices.shape[2]):
                        stiffness[slot, i, j] += matrices[element, a, i, b, j]
    return missing
