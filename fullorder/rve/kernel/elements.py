"""One RVE element in all lanes, added straight into the front that eliminates it."""

from morphfe.fullorder.laws.solid import respond
from morphfe.fullorder.rve.kernel.blocks import add_to, load, plus_outer, row_of, store, zero_block
from morphfe.fullorder.rve.kernel.plan import Elements
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import inline
from morphfe.fullorder.support.compiled.lanes import Pointer, Vec, splat

# The scratch space of an element: for each point its stress (4) and tangent (16), then each point's tangent times the
# gradient operator of one column block (4 x 2).
_POINT, _MOST_POINTS = 20, 9
SCRATCH = (_POINT + 8) * _MOST_POINTS


@inline
def _respond_at_points(
    elements: Elements, e: int, size: int, points: int, displacement: Pointer, trust: float, scratch: Pointer
) -> Vec:
    """Weighted stresses and tangents; returns the element's energy."""
    energy, moduli = splat(0.0), elements.moduli
    for g in range(points):
        h, slopes, weight = zero_block(), elements.gradients[e, g], elements.weights[e, g]
        for a in range(size):
            u = displacement + 2 * elements.nodes[e, a]
            h = plus_outer(h, u[0], u[1], slopes[a, 0], slopes[a, 1])
        point = scratch + _POINT * g
        energy += respond(
            h, (weight * moduli[e, 0], weight * moduli[e, 1], weight * moduli[e, 2]), trust, point, point + 4
        )
    return energy


@inline
def _against_node(slopes: Array, points: int, a: int, columns: Pointer) -> tuple[Vec, Vec, Vec, Vec]:
    """The stiffness block of node a and the current column block."""
    k0, k1, k2, k3 = zero_block()
    for g in range(points):
        c, x, y = columns + 8 * g, slopes[g, a, 0], slopes[g, a, 1]
        k0, k1 = k0 + x * c[0] + y * c[2], k1 + x * c[1] + y * c[3]
        k2, k3 = k2 + x * c[4] + y * c[6], k3 + x * c[5] + y * c[7]
    return k0, k1, k2, k3


@inline
def _add_nodes(
    elements: Elements, e: int, size: int, points: int, scratch: Pointer, front: Pointer, border: int
) -> None:
    slopes, places = elements.gradients[e], elements.places[e]
    columns = scratch + _POINT * _MOST_POINTS
    for b in range(size):
        force_x, force_y = splat(0.0), splat(0.0)
        for g in range(points):
            point, x, y = scratch + _POINT * g, slopes[g, b, 0], slopes[g, b, 1]
            force_x, force_y = force_x + x * point[0] + y * point[1], force_y + x * point[2] + y * point[3]
            for i in range(4):
                c = load(point + (4 + 4 * i))
                columns[8 * g + 2 * i], columns[8 * g + 2 * i + 1] = x * c[0] + y * c[1], x * c[2] + y * c[3]
        residual = row_of(front, border) + 4 * places[b]
        residual[0], residual[1] = residual[0] + force_x, residual[1] + force_y
        # An element of a very coarse cell can hold two images of one node, which share a place.
        first = b
        while first > 0 and places[first - 1] == places[b]:
            first -= 1
        for a in range(first, size):
            add_to(row_of(front, places[a]) + 4 * places[b], _against_node(slopes, points, a, columns))


@inline
def _add_state_block(jumps: Array, points: int, block: int, scratch: Pointer, root: Pointer, dense: int) -> None:
    """Fill the column block for two entries of q, and add their forces and their stiffness against q to the root."""
    columns, force = scratch + _POINT * _MOST_POINTS, row_of(root, dense + block)
    for g in range(points):
        point = scratch + _POINT * g
        for side in range(2):
            d = jumps[g, 2 * block + side]
            force[2 * side] += d[0] * point[0] + d[1] * point[1] + d[2] * point[2] + d[3] * point[3]
            for i in range(4):
                c = load(point + (4 + 4 * i))
                columns[8 * g + 2 * i + side] = d[0] * c[0] + d[1] * c[1] + d[2] * c[2] + d[3] * c[3]
    for other in range(block, jumps.shape[1] // 2):
        target = row_of(root, dense + other) + 4 * (dense + block)
        total = load(target)
        for g in range(points):
            for i in range(4):
                c = columns + (8 * g + 2 * i)
                total = plus_outer(total, jumps[g, 2 * other, i], jumps[g, 2 * other + 1, i], c[0], c[1])
        store(target, total)


@inline
def add_element(
    elements: Elements,
    e: int,
    u: Pointer,
    trust: float,
    scratch: Pointer,
    front: Pointer,
    border: int,
    root: Pointer,
    dense: int,
) -> Vec:
    """Add forces and stiffness to `front`, whose `dense` border blocks begin at `border`. Returns the energy."""
    size, points = elements.sizes[e, 0], elements.sizes[e, 1]
    if size == 6 and points == 3:  # the usual T6, with constants so that the compiler unrolls its loops
        energy = _respond_at_points(elements, e, 6, 3, u, trust, scratch)
        _add_nodes(elements, e, 6, 3, scratch, front, border)
    else:
        energy = _respond_at_points(elements, e, size, points, u, trust, scratch)
        _add_nodes(elements, e, size, points, scratch, front, border)
    if elements.sizes[e, 2] >= 0:
        jumps = elements.jump_gradients[elements.sizes[e, 2]]
        for block in range(jumps.shape[1] // 2):
            _add_state_block(jumps, points, block, scratch, root, dense)
            for a in range(size):
                k = _against_node(elements.gradients[e], points, a, scratch + _POINT * _MOST_POINTS)
                add_to(row_of(front, border + dense + block) + 4 * elements.places[e, a], (k[0], k[2], k[1], k[3]))
    return energy
