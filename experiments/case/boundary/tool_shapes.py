"""From the shape of a [[tool]] to a `RigidShape` in reduced units."""

import numpy as np

from morphfe.experiments.case.schema.rig import ToolTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.plane import cross
from morphfe.fullorder.contact.rigid import Circle, Plane, Polygon, RigidShape
from morphfe.fullorder.fem.mesh import place

_SAME_PLACE = 1e-9  # of an outline's size


def _first_crossing(vertices: Array) -> int | None:
    """A side of the polygon that another one crosses."""
    chords = np.roll(vertices, -1, axis=0) - vertices
    sides = cross(chords[:, None], vertices - vertices[:, None])
    separates = sides * np.roll(sides, -1, axis=1) < -((_SAME_PLACE * np.ptp(vertices, axis=0).max() ** 2) ** 2)
    crossed = np.flatnonzero((separates & separates.T).any(axis=1))
    return int(crossed[0]) if len(crossed) else None


def _anticlockwise(outline: list[list[float]], key: str) -> Array:
    """Its vertices (c, 2), each once."""
    vertices = np.array(outline)
    size = np.ptp(vertices, axis=0).max()
    vertices = vertices[np.linalg.norm(vertices - np.roll(vertices, 1, axis=0), axis=1) > _SAME_PLACE * size]
    if len(vertices) and (side := _first_crossing(vertices)) is not None:
        raise InputError(f"{key} crosses itself after {place(vertices[side])}. List its corners in turn around it.")
    arms = vertices - vertices[:1]
    area = cross(arms, np.roll(arms, -1, axis=0)).sum()
    if not abs(area) > _SAME_PLACE * size**2:
        raise InputError(f"{key} encloses no area. Give three or more corners that do not lie on one line.")
    return vertices if area > 0 else vertices[::-1]


def tool_shape(table: ToolTable, key: str, length: float) -> tuple[RigidShape, Array]:
    """Also returns the place (2,), in the user's units, that x and y stand for in the tool's formulas."""
    if table.plane:
        point, normal = np.array([table.plane.point, table.plane.normal], float)
        if not np.linalg.norm(normal):
            raise InputError(f"{key}.plane.normal has no length. Give the direction towards the part, such as [0, -1].")
        return Plane(point / length, normal / np.linalg.norm(normal)), point
    if table.circle:
        centre = np.array(table.circle.centre, float)
        return Circle(centre / length, table.circle.radius / length), centre
    vertices = _anticlockwise(table.outline or [], f"{key}.outline")
    return Polygon(vertices / length), vertices.mean(axis=0)
