"""One RVE element in all lanes, added straight into the front that eliminates it.

The stiffness B^T C B is built one block of two columns at a time. Those two unknowns are a node's displacement, or two
entries of q. First C B is formed for them at each point: it is how the stress changes with each, the *stress rates*.
"""

from typing import NamedTuple

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.fullorder.compiled.vectors import Vec, splat
from morphfe.fullorder.laws.kernel.points import ENERGY, GRADIENT, RECORD_SIZE, STRESS, TANGENT, WEIGHT, call_law
from morphfe.fullorder.laws.layout import H11, H12, H21, H22, H_SIZE
from morphfe.fullorder.rve.kernel.blocks import (
    XX,
    XY,
    Block,
    add_to,
    block_at,
    load,
    plus_outer,
    row_of,
    store,
    transposed,
    zero_block,
)
from morphfe.fullorder.rve.kernel.hole_pressure import add_pressure_row, press_points
from morphfe.fullorder.rve.kernel.tables import NO_JUMP, NO_PRESSURE, Destination, ElementShape, ElementTable

RATES_SIZE = 2 * H_SIZE  # at one point: a pair for each entry of the stress

# The usual element. It has code of its own, whose loops the compiler unrolls.
T6_NODES = 6
_T6_POINTS = 3


class Scratch(NamedTuple):
    """What an element keeps for each of its integration points."""

    records: Pointer  # see `laws.kernel.points`
    rates: Pointer
    state: Pointer  # q, which all points share


@inline
def _respond_at_points(
    elements: ElementTable,
    e: int,
    shape: ElementShape,
    nodes: int,
    points: int,
    displacement: Pointer,
    pressure_share: float,
    scratch: Scratch,
) -> Vec:
    """Fill the points' records with weighted stresses and tangents. Returns the element's energy."""
    records = scratch.records
    for g in range(points):
        gradients = shape.gradients + g * shape.stride
        h = zero_block()
        for a in range(nodes):
            u = displacement + 2 * elements.nodes[e, a]
            h = plus_outer(h, u[0], u[1], gradients[2 * a], gradients[2 * a + 1])
        record = records + RECORD_SIZE * g
        store(record + GRADIENT, 0, h)
        record[WEIGHT] = shape.weights[g]
    call_law(elements.laws[e], records, points, elements.constants[e], pressure_share)
    if elements.pressure_entry != NO_PRESSURE:
        press_points(records, points, scratch.state + elements.pressure_entry, pressure_share)
    energy = splat(0.0)
    for g in range(points):
        energy += records[RECORD_SIZE * g + ENERGY]
    return energy


@inline
def _rates_of_node(shape: ElementShape, points: int, b: int, scratch: Scratch) -> tuple[Vec, Vec]:
    """Write the stress rates for the displacement of node b. Returns the force on it."""
    force_x = splat(0.0)
    force_y = splat(0.0)
    for g in range(points):
        record = scratch.records + RECORD_SIZE * g
        stress = record + STRESS
        d_dx = shape.gradients[g * shape.stride + 2 * b]
        d_dy = shape.gradients[g * shape.stride + 2 * b + 1]
        force_x = force_x + d_dx * stress[H11] + d_dy * stress[H12]
        force_y = force_y + d_dx * stress[H21] + d_dy * stress[H22]
        for i in range(H_SIZE):
            tangent_row = load(record + TANGENT, i)
            rate = scratch.rates + (RATES_SIZE * g + 2 * i)
            rate[0] = d_dx * tangent_row[H11] + d_dy * tangent_row[H12]
            rate[1] = d_dx * tangent_row[H21] + d_dy * tangent_row[H22]
    return force_x, force_y


@inline
def _stiffness_of_node(shape: ElementShape, points: int, a: int, rates: Pointer, total: Block) -> Block:
    """`total`, plus how the force on node a changes with the two unknowns whose stress `rates` are given."""
    xx, xy, yx, yy = total
    for g in range(points):
        rate = rates + RATES_SIZE * g
        d_dx = shape.gradients[g * shape.stride + 2 * a]
        d_dy = shape.gradients[g * shape.stride + 2 * a + 1]
        xx = xx + d_dx * rate[2 * H11] + d_dy * rate[2 * H12]
        xy = xy + d_dx * rate[2 * H11 + 1] + d_dy * rate[2 * H12 + 1]
        yx = yx + d_dx * rate[2 * H21] + d_dy * rate[2 * H22]
        yy = yy + d_dx * rate[2 * H21 + 1] + d_dy * rate[2 * H22 + 1]
    return xx, xy, yx, yy


@inline
def _add_nodes(places: Array, shape: ElementShape, nodes: int, points: int, scratch: Scratch, to: Destination) -> None:
    """Add the forces on the nodes, and the lower triangle of the stiffness between them."""
    for b in range(nodes):
        force_x, force_y = _rates_of_node(shape, points, b, scratch)
        column = places[b]
        residual = block_at(row_of(to.front, to.border), column)
        residual[XX] += force_x
        residual[XY] += force_y
        # An element of a very coarse cell can hold two images of one node, which share a place.
        first = b
        while first > 0 and places[first - 1] == column:
            first -= 1
        for a in range(first, nodes):
            row = row_of(to.front, places[a])
            store(row, column, _stiffness_of_node(shape, points, a, scratch.rates, load(row, column)))


@inline
def _contract(dh_dq: Pointer, tensor: Pointer) -> Vec:
    return dh_dq[H11] * tensor[H11] + dh_dq[H12] * tensor[H12] + dh_dq[H21] * tensor[H21] + dh_dq[H22] * tensor[H22]


@inline
def _rates_of_state(shape: ElementShape, points: int, block: int, scratch: Scratch, to: Destination) -> None:
    """Write the stress rates for one block of q, and add the forces on its two entries to the root."""
    forces = row_of(to.root, to.first_state_block + block)  # the residual's column is the first of each row
    for g in range(points):
        record = scratch.records + RECORD_SIZE * g
        for side in range(2):
            dh_dq = shape.jumps + H_SIZE * (g * shape.entries + 2 * block + side)
            forces[2 * side] += _contract(dh_dq, record + STRESS)
            for i in range(H_SIZE):
                scratch.rates[RATES_SIZE * g + 2 * i + side] = _contract(dh_dq, record + (TANGENT + H_SIZE * i))


@inline
def _stiffness_of_state(shape: ElementShape, points: int, block: int, rates: Pointer, total: Block) -> Block:
    """`total`, plus how the forces on one block of q change with the two unknowns whose stress `rates` are given."""
    for g in range(points):
        dh_dq = shape.jumps + H_SIZE * (g * shape.entries + 2 * block)
        for i in range(H_SIZE):
            rate = rates + (RATES_SIZE * g + 2 * i)
            total = plus_outer(total, dh_dq[i], dh_dq[H_SIZE + i], rate[0], rate[1])
    return total


@inline
def _add_state(elements: ElementTable, e: int, shape: ElementShape, scratch: Scratch, to: Destination) -> None:
    """Add the rows of q: its forces, and its stiffness against itself and against the nodes."""
    points = elements.point_counts[e]
    state_blocks = shape.entries // 2
    for block in range(state_blocks):
        in_border = to.first_state_block + block
        _rates_of_state(shape, points, block, scratch, to)
        for other in range(block, state_blocks):
            row = row_of(to.root, to.first_state_block + other)
            store(row, in_border, _stiffness_of_state(shape, points, other, scratch.rates, load(row, in_border)))
        for a in range(elements.node_counts[e]):
            stiffness = _stiffness_of_node(shape, points, a, scratch.rates, zero_block())
            add_to(row_of(to.front, to.border + in_border), elements.places[e, a], transposed(stiffness))


@inline
def add_element(
    elements: ElementTable,
    e: int,
    shape: ElementShape,
    displacement: Pointer,
    pressure_share: float,
    scratch: Scratch,
    to: Destination,
) -> Vec:
    """Add the forces and the stiffness of element e. Returns its energy."""
    nodes = elements.node_counts[e]
    points = elements.point_counts[e]
    if nodes == T6_NODES and points == _T6_POINTS:
        energy = _respond_at_points(elements, e, shape, T6_NODES, _T6_POINTS, displacement, pressure_share, scratch)
        _add_nodes(elements.places[e], shape, T6_NODES, _T6_POINTS, scratch, to)
    else:
        energy = _respond_at_points(elements, e, shape, nodes, points, displacement, pressure_share, scratch)
        _add_nodes(elements.places[e], shape, nodes, points, scratch, to)
    if elements.jump_rows[e] != NO_JUMP:
        _add_state(elements, e, shape, scratch, to)
    if elements.pressure_entry != NO_PRESSURE:
        add_pressure_row(elements, e, shape, scratch.records, to)
    return energy
