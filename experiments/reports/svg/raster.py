"""Nodal fields as small images, in which each pixel is the number of a colour.

A slider has up to 75 of them, for which Matplotlib's `tripcolor` is too slow: `morphfe bench` has `field_ms_own` beside
`field_ms_matplotlib`.
"""

import base64
import io
import math

import numpy as np
from PIL import Image

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import kernel
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import VALUE, Shape

EMPTY = 0  # the number of a pixel off the mesh
COLOUR_COUNT = 127  # numbered from 1. The eye sees no steps between so many, and one of them is the middle.
_ENOUGH_TRIANGLES = 8000  # for a field to look smooth
_MOST_DIVISIONS = 8


@kernel
def _fill(triangles: Array, points: Array, levels: Array, overlap: float, images: Array) -> None:
    """Interpolate `levels` (p, fields) over `triangles` (t, 3) of `points` (p, 2), into `images`.

    These are (fields, rows, columns). Pixels that would stay empty are filled up to `overlap` beyond a triangle.
    """
    fields, rows, columns = images.shape
    for triangle in range(len(triangles)):
        a = triangles[triangle, 0]
        b = triangles[triangle, 1]
        c = triangles[triangle, 2]
        # The sides from the corner a.
        bx = points[b, 0] - points[a, 0]
        by = points[b, 1] - points[a, 1]
        cx = points[c, 0] - points[a, 0]
        cy = points[c, 1] - points[a, 1]
        twice_area = bx * cy - by * cx
        if not abs(twice_area) > 0:
            continue
        # A corner's weight falls by 1 / height for each pixel beyond the opposite side.
        slack_a = overlap * math.hypot(cx - bx, cy - by) / abs(twice_area)
        slack_b = overlap * math.hypot(cx, cy) / abs(twice_area)
        slack_c = overlap * math.hypot(bx, by) / abs(twice_area)
        left = max(int(points[a, 0] + min(0.0, bx, cx) - overlap), 0)
        right = min(int(points[a, 0] + max(0.0, bx, cx) + overlap) + 1, columns)
        top = max(int(points[a, 1] + min(0.0, by, cy) - overlap), 0)
        bottom = min(int(points[a, 1] + max(0.0, by, cy) + overlap) + 1, rows)
        for row in range(top, bottom):
            y = row + 0.5 - points[a, 1]
            for column in range(left, right):
                x = column + 0.5 - points[a, 0]
                of_b = (x * cy - y * cx) / twice_area
                of_c = (y * bx - x * by) / twice_area
                of_a = 1.0 - of_b - of_c
                is_near = of_a >= -slack_a and of_b >= -slack_b and of_c >= -slack_c
                if is_near and (images[0, row, column] == EMPTY or min(of_a, of_b, of_c) >= 0):
                    for field in range(fields):
                        level = of_a * levels[a, field] + of_b * levels[b, field] + of_c * levels[c, field]
                        images[field, row, column] = 1 + int(min(max(level, 0.0), 1.0) * (COLOUR_COUNT - 1) + 0.5)


def _divided(shape: Shape, divisions: int) -> tuple[Array, Array]:
    """A grid of parent points (p, 2), and its triangles (t, 3)."""
    along = np.linspace(0, 1, divisions + 1)
    xi, eta = np.meshgrid(along, along)
    numbers = np.arange(xi.size).reshape(xi.shape)
    lower = np.stack([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, :-1]], axis=-1)
    upper = np.stack([numbers[1:, 1:], numbers[1:, :-1], numbers[:-1, 1:]], axis=-1)
    triangles = np.concatenate([lower, upper]).reshape(-1, 3)
    points = np.column_stack([xi.ravel(), eta.ravel()])
    if not shape.is_triangle:
        return 2 * points - 1, triangles
    is_inside = points.sum(axis=1) < 1 + 1e-9
    new_numbers = np.cumsum(is_inside) - 1
    return points[is_inside], new_numbers[triangles[is_inside[triangles].all(axis=1)]]


class Triangles:
    """A mesh in triangles that are small enough to follow its shape functions."""

    def __init__(self, mesh: Mesh) -> None:
        wanted = min(round(math.sqrt(_ENOUGH_TRIANGLES / mesh.element_count / 2)), _MOST_DIVISIONS)
        self._blocks = []
        for block in mesh.blocks:
            points, triangles = _divided(block.shape, max(wanted, 2 if block.shape.quadratic else 1))
            firsts = len(points) * np.arange(len(block.cells))
            of_block = (firsts[:, None, None] + triangles).reshape(-1, 3)
            self._blocks.append((block.cells, block.shape.functions(points)[:, VALUE], of_block))

    def paint(self, pixels: Array, levels: Array, size: Array, overlap: float) -> Array:
        """Images (fields, rows, columns) of `levels` (nodes, fields) from 0 to 1, at the `pixels` (nodes, 2)."""
        columns, rows = size
        images = np.full((levels.shape[1], rows, columns), EMPTY, np.uint8)
        for cells, functions, triangles in self._blocks:
            points = (functions @ pixels[cells]).reshape(-1, 2)
            at_points = (functions @ levels[cells]).reshape(len(points), -1)
            _fill(triangles, points, at_points, float(overlap), images)
        return images


def data_address(image: Array, colours: Array) -> str:
    """An `image` (rows, columns) as a PNG with the `colours` (COLOUR_COUNT, 3), and clear where it is empty."""
    picture = Image.fromarray(image)
    picture.putpalette(bytes([255, 255, 255]) + colours.tobytes())
    buffer = io.BytesIO()
    picture.save(buffer, "png", transparency=EMPTY, compress_level=3)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
