"""A pressure p in the holes of an RVE, which adds p (J - 1) to the base material, with J the ratio of areas.

The holes' area is that of the cell less that of the solid, so no integral over their walls is needed. The cell's share,
-p (det F - 1), does not depend on the fluctuation, and is left to the caller: see `laws.hole_pressure`.
"""

from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.fullorder.compiled.vectors import Vec, splat
from morphfe.fullorder.laws.kernel.points import ENERGY, GRADIENT, RECORD_SIZE, STRESS, TANGENT, WEIGHT
from morphfe.fullorder.laws.layout import H11, H12, H21, H22, H_SIZE
from morphfe.fullorder.rve.kernel.blocks import block_at, row_of
from morphfe.fullorder.rve.kernel.tables import NO_JUMP, Destination, ElementShape, ElementTable


@inline
def _weighted_area(record: Pointer) -> tuple[Vec, tuple[Vec, Vec, Vec, Vec]]:
    """J - 1 and its derivative by H, which is cof F, both times the point's weight."""
    h = record + GRADIENT
    weight = record[WEIGHT]
    change = h[H11] + h[H22] + h[H11] * h[H22] - h[H12] * h[H21]
    return weight * change, (weight * (h[H22] + 1.0), -weight * h[H21], -weight * h[H12], weight * (h[H11] + 1.0))


@kernel
def press_points(records: Pointer, points: int, pressure: Pointer, pressure_share: float) -> None:
    """Add to the records that a law has filled. As in `call_law`, the share is that of the geometric stiffness."""
    for g in range(points):
        record = records + RECORD_SIZE * g
        change, cofactor = _weighted_area(record)
        record[ENERGY] += pressure[0] * change
        for i in range(H_SIZE):
            record[STRESS + i] += pressure[0] * cofactor[i]
        geometric = pressure_share * pressure[0] * record[WEIGHT]
        tangent = record + TANGENT
        tangent[H_SIZE * H11 + H22] += geometric
        tangent[H_SIZE * H22 + H11] += geometric
        tangent[H_SIZE * H12 + H21] -= geometric
        tangent[H_SIZE * H21 + H12] -= geometric


@kernel
def add_pressure_row(elements: ElementTable, e: int, shape: ElementShape, records: Pointer, to: Destination) -> None:
    """Add the row of p: the solid's change of area, and its derivatives by the nodes and by the rest of q."""
    entry = elements.pressure_entry
    side = 2 * (entry % 2)  # where its row begins in a block
    in_front = row_of(to.front, to.pressure_row)
    in_root = row_of(to.root, to.first_state_block + entry // 2)
    for g in range(elements.point_counts[e]):
        change, cofactor = _weighted_area(records + RECORD_SIZE * g)
        in_root[side] += change  # the residual's column is the first of each row
        for a in range(elements.node_counts[e]):
            d_dx = shape.gradients[g * shape.stride + 2 * a]
            d_dy = shape.gradients[g * shape.stride + 2 * a + 1]
            block = block_at(in_front, elements.places[e, a])
            block[side] += d_dx * cofactor[H11] + d_dy * cofactor[H12]
            block[side + 1] += d_dx * cofactor[H21] + d_dy * cofactor[H22]
        if elements.jump_rows[e] == NO_JUMP:
            continue
        for j in range(entry):
            total = splat(0.0)
            for i in range(H_SIZE):
                total += shape.jumps[H_SIZE * (g * shape.entries + j) + i] * cofactor[i]
            block_at(in_root, to.first_state_block + j // 2)[side + j % 2] += total
