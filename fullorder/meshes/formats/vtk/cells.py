"""VTK's types of cell."""

from itertools import pairwise

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.meshes.cells import LINE, POINT, POLYLINE, Q9, STRIP, T7, FileCell, solid, unsupported

POLY_VERTEX = 2
POLY_LINE = 4
TRIANGLE_STRIP = 6
POLYGON = 7
_EMPTY = 0
_PIXEL = 8

_KINDS = {
    1: POINT,
    POLY_VERTEX: POINT,
    3: LINE,
    POLY_LINE: POLYLINE,
    5: "T3",
    TRIANGLE_STRIP: STRIP,
    9: "Q4",
    21: LINE,
    22: "T6",
    23: "Q8",
    28: Q9,
    34: T7,
}
# Types whose size varies: their name, and our kind for each size that has one. The control points of a curved Bezier
# cell do not lie on it, so only straight ones map to ours.
_FAMILIES = {
    POLYGON: ("polygon", {3: "T3", 4: "Q4"}),
    30: ("quadratic-linear quadrilateral", {}),
    35: ("cubic line", {}),
    36: ("quadratic polygon", {6: "T6", 8: "Q8"}),
    68: ("Lagrange curve", {2: LINE, 3: LINE}),
    69: ("Lagrange triangle", {3: "T3", 6: "T6", 7: T7}),
    70: ("Lagrange quadrilateral", {4: "Q4", 9: Q9}),
    75: ("Bezier curve", {2: LINE}),
    76: ("Bezier triangle", {3: "T3"}),
    77: ("Bezier quadrilateral", {4: "Q4"}),
}
_SOLIDS = {*range(10, 17), *range(24, 28), 29, *range(31, 34), 37, 41, 42, *range(71, 75), *range(78, 82)}


def vtk_cell(type_number: int, nodes: list[int]) -> FileCell:
    if type_number in _KINDS:
        return FileCell(_KINDS[type_number], nodes)
    if type_number == _EMPTY and not nodes:
        return FileCell(POINT, [])
    if type_number == _PIXEL:
        return FileCell("Q4", [*nodes[:2], *reversed(nodes[2:])])  # a pixel lists its nodes row by row
    if type_number in _SOLIDS:
        raise solid(f"VTK type {type_number}")
    name, kinds = _FAMILIES.get(type_number, (f"VTK type {type_number}", {}))
    if len(nodes) not in kinds:
        raise unsupported(f"{len(nodes)}-node {name}")
    return FileCell(kinds[len(nodes)], nodes)


def split_at(connectivity: Array, bounds: list[int]) -> list[list[int]]:
    """The nodes of each cell. `bounds` runs from 0 to the length of `connectivity`."""
    nodes = connectivity.ravel().tolist()
    if bounds[0] != 0 or bounds[-1] != len(nodes) or bounds != sorted(bounds):
        raise ValueError("the offsets do not fit the connectivity")
    return [nodes[start:end] for start, end in pairwise(bounds)]


def typed_cells(types: list[int], rows: list[list[int]]) -> list[FileCell]:
    if len(types) != len(rows):
        raise ValueError(f"there are {len(types)} types for {len(rows)} cells")
    return [vtk_cell(type_number, nodes) for type_number, nodes in zip(types, rows)]
