"""The mesh of each lane, for RVEs whose states say how large their holes are."""

from typing import NamedTuple

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, at, lanes
from morphfe.fullorder.compiled.vectors import splat
from morphfe.fullorder.laws.layout import H_SIZE
from morphfe.fullorder.rve.kernel.blocks import plus_outer, store, zero_block
from morphfe.fullorder.rve.kernel.tables import NO_JUMP, ElementShape, ElementTable, FamilyTable


class LaneMesh(NamedTuple):
    """A part of one thread's memory. Every array is (rows, WIDTH), and has no rows for a uniform cell."""

    monomials: Array
    positions: Array  # of the nodes
    on_periodic: Array  # as in `Coupling`, row after row
    on_state: Array  # likewise
    gradients: Array  # of one element, as in `ElementShape`
    weights: Array  # likewise
    jumps: Array  # likewise


def lane_mesh_sizes(family: FamilyTable | None, elements: ElementTable) -> list[int]:
    """The rows of each array of a `LaneMesh`."""
    if family is None:
        return [0] * len(LaneMesh._fields)
    of_cell = family.exponents, family.positions, family.on_periodic, family.on_state
    of_element = elements.gradients[0], elements.weights[0], elements.jump_gradients[0]
    return [len(each) for each in of_cell] + [each.size for each in of_element]


@kernel
def _evaluate(polynomials: Array, monomials: Pointer, values: Pointer) -> None:
    for row in range(len(polynomials)):
        total = splat(0.0)
        for term in range(polynomials.shape[1]):
            total += polynomials[row, term] * monomials[term]
        values[row] = total


@kernel
def shape_lanes(family: FamilyTable | None, state: Array, mesh: LaneMesh) -> None:
    """Write the nodes and the constraints that go with the `state` (k, WIDTH)."""
    if family is not None:
        offsets = lanes(state) + (len(state) - len(family.scales))
        monomials = lanes(mesh.monomials)
        for term in range(len(family.exponents)):
            monomial = splat(1.0)
            for parameter in range(len(family.scales)):
                for _ in range(family.exponents[term, parameter]):
                    monomial = monomial * offsets[parameter] / family.scales[parameter]
            monomials[term] = monomial
        _evaluate(family.positions, monomials, lanes(mesh.positions))
        _evaluate(family.on_periodic, monomials, lanes(mesh.on_periodic))
        _evaluate(family.on_state, monomials, lanes(mesh.on_state))


@inline
def fixed_shape(elements: ElementTable, e: int) -> ElementShape:
    """That of element e of a uniform cell."""
    _, points, nodes, _ = elements.gradients.shape
    entries = elements.jump_gradients.shape[2]
    return ElementShape(
        at(elements.gradients, e * points * nodes * 2),
        at(elements.weights, e * points),
        at(elements.jump_gradients, elements.jump_rows[e] * points * entries * H_SIZE),
        2 * nodes,
        entries,
    )


@kernel
def _write_jumps(jumps: Array, points: int, shape: ElementShape) -> None:
    """From the `jumps` (padded k, nodes, 2) of an element's nodes. Most of those are zero."""
    for g in range(points):
        gradients = shape.gradients + g * shape.stride
        for entry in range(shape.entries):
            total = zero_block()
            for a in range(jumps.shape[1]):
                along_x, along_y = jumps[entry, a, 0], jumps[entry, a, 1]
                if along_x != 0 or along_y != 0:
                    total = plus_outer(total, along_x, along_y, gradients[2 * a], gradients[2 * a + 1])
            store(shape.jumps, g * shape.entries + entry, total)


@inline
def lane_shape(family: FamilyTable, elements: ElementTable, e: int, nodes: int, mesh: LaneMesh) -> ElementShape:
    """That of element e in each lane. All elements of a family have so many `nodes`."""
    points = family.rule.shape[0]
    shape = ElementShape(
        lanes(mesh.gradients), lanes(mesh.weights), lanes(mesh.jumps), 2 * nodes, elements.jump_gradients.shape[2]
    )
    for g in range(points):
        slopes = at(family.slopes, (e * points + g) * shape.stride)
        jacobian = zero_block()
        for a in range(nodes):
            position = lanes(mesh.positions) + 2 * elements.nodes[e, a]
            jacobian = plus_outer(jacobian, position[0], position[1], slopes[2 * a], slopes[2 * a + 1])
        dx_dxi, dx_deta, dy_dxi, dy_deta = jacobian
        determinant = dx_dxi * dy_deta - dx_deta * dy_dxi
        shape.weights[g] = family.rule[g] * determinant
        inverse = 1.0 / determinant
        gradients = shape.gradients + g * shape.stride
        for a in range(nodes):
            gradients[2 * a] = inverse * (slopes[2 * a] * dy_deta - slopes[2 * a + 1] * dy_dxi)
            gradients[2 * a + 1] = inverse * (slopes[2 * a + 1] * dx_dxi - slopes[2 * a] * dx_deta)
    if elements.jump_rows[e] != NO_JUMP:
        _write_jumps(family.jumps[elements.jump_rows[e]], points, shape)
    return shape
