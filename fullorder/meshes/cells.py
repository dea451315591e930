"""The kinds of cell that files hold, and how each maps to ours. Nodes run: corners, middles of edges, centre."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.shapes import Q4, Q8, SHAPES, T3, T6

POINT = "point"  # any number of nodes
LINE = "line"  # two or three nodes, in any order
POLYLINE = "polyline"  # a chain of straight lines
STRIP = "strip"  # each node after the second adds a triangle
T7 = "T7"
Q9 = "Q9"

WITHOUT_CENTRE = {T7: T6.name, Q9: Q8.name}
_SIZES = {T7: 7, Q9: 9} | {name: len(shape.nodes) for name, shape in SHAPES.items()}
_PLANE_KIND_OF_SIZE = {size: kind for kind, size in _SIZES.items()}


class FileCell(NamedTuple):
    kind: str
    nodes: Sequence[Hashable]  # under the labels of the file

    @property
    def dimension(self) -> int:
        if self.kind == POINT:
            return 0
        return 1 if self.kind in (LINE, POLYLINE) else 2


def plane_kind(size: int) -> str:
    """The triangle or quadrilateral with so many nodes. Callers must know that it is of order 1 or 2."""
    if size not in _PLANE_KIND_OF_SIZE:
        raise unsupported(f"{size}-node")
    return _PLANE_KIND_OF_SIZE[size]


def solid(name: str) -> InputError:
    """The error for cells that have a volume."""
    return InputError(f"this is a 3D mesh ({name}). morphfe computes in a plane: mesh the cross-section.")


def unsupported(name: str) -> InputError:
    """The error for plane cells that map to none of ours."""
    return InputError(f"{name} cells are not supported. Mesh with triangles or quadrilaterals of order 1 or 2.")


def simplified(cell: FileCell) -> list[FileCell]:
    """The same as single points, lines, and the shapes T3, T6, Q4 and Q8."""
    kind, nodes = cell
    if kind == POINT:
        return [FileCell(POINT, [node]) for node in nodes]
    if kind == POLYLINE:
        return [FileCell(LINE, ends) for ends in pairwise(nodes)]
    if kind == STRIP:
        triples = zip(nodes, nodes[1:], nodes[2:])
        return [
            FileCell(T3.name, triple) for triple in triples if len(set(triple)) == 3
        ]  # a strip turns on a repeated node
    if kind == LINE and len(nodes) > 3:
        raise unsupported(f"{len(nodes)}-node line")
    sizes = (2, 3) if kind == LINE else (_SIZES[kind],)
    if len(nodes) not in sizes:
        raise ValueError(f"a {kind} cell has the nodes {list(nodes)}")
    if kind in WITHOUT_CENTRE:
        return simplified(FileCell(WITHOUT_CENTRE[kind], nodes[:-1]))
    if kind in (Q4.name, Q8.name) and len(set(nodes)) < len(nodes):
        return [_collapsed(cell)]
    return [cell]


def _collapsed(quadrilateral: FileCell) -> FileCell:
    """The triangle that is written as a quadrilateral with one edge of no length."""
    kind, nodes = quadrilateral
    edges = [[nodes[local] for local in edge] for edge in SHAPES[kind].edges]
    proper = [edge for edge in edges if len(set(edge)) > 1]
    if len(proper) != 3:
        return quadrilateral  # the checks refuse it, and say where it is
    corners = [edge[0] for edge in proper]
    middles = [middle for edge in proper for middle in edge[2:]]
    if kind == Q4.name:
        return FileCell(T3.name, list(dict.fromkeys(nodes)))
    return FileCell(T6.name, corners + middles)
