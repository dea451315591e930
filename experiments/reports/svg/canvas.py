"""A rectangle of the plane as an SVG drawing, and outlines on it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from morphfe.experiments.reports.html.markup import Markup, tag
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.contact.holes import boundary_loops
from morphfe.fullorder.fem.mesh import Mesh

SIZE = 4000  # of the longer side. Whole numbers are then finer than a pixel, and short to write.
_TALLEST = "34rem"


def bounds_of(places: Array, margin: float = 0.01) -> Array:
    """The corners (2, 2) around `places` (..., 2), with a `margin` that is a share of the longer side."""
    points = places.reshape(-1, 2)
    room = margin * np.ptp(points, axis=0).max()
    return np.array([points.min(axis=0) - room, points.max(axis=0) + room])


class Canvas:
    """Shows the rectangle between two corners, the `bounds` (2, 2). Its own y points down."""

    def __init__(self, bounds: Array) -> None:
        lower, upper = bounds
        self.scale = SIZE / (upper - lower).max()
        self.size = np.ceil((upper - lower) * self.scale).astype(int)
        self._top_left = np.array([lower[0], upper[1]])

    def vectors(self, vectors: Array) -> Array:
        return vectors * [self.scale, -self.scale]

    def points(self, places: Array) -> Array:
        return self.vectors(places - self._top_left)

    def path(self, outlines: Iterable[Array]) -> str:
        """The `d` of closed outlines (corners, 2), without those that lie off the canvas."""
        outlines = list(outlines)
        if not outlines:
            return ""
        # All at once, as there may be thousands.
        points = np.rint(self.points(np.concatenate(outlines))).astype(int)
        lengths = np.array([len(outline) for outline in outlines])
        starts = np.cumsum(lengths) - lengths
        reaches_in = (np.maximum.reduceat(points, starts) > 0) & (np.minimum.reduceat(points, starts) < self.size)
        is_visible = reaches_in.all(axis=1)
        moves = np.diff(points, axis=0)
        return "".join(
            _closed(points[start], moves[start : start + length - 1])
            for start, length in zip(starts[is_visible].tolist(), lengths[is_visible].tolist())
        )

    def outline(self, mesh: Mesh, positions: Array | None = None) -> str:
        """The `d` of a mesh's boundary: at rest, or with its nodes at `positions` (nodes, 2)."""
        places = mesh.nodes if positions is None else positions
        return self.path(places[loop[:, 1]] for loop in boundary_loops(mesh))

    def svg(self, description: str, *parts: Markup, **attributes: Any) -> Markup:
        width, height = self.size
        style = f"display: block; margin: auto; width: min(100%, {_TALLEST} * {width / height:.3f})"
        box = f"0 0 {width} {height}"
        return tag("svg", *parts, viewBox=box, role="img", aria_label=description, style=style, **attributes)


def _closed(start: Array, moves: Array) -> str:
    x, y = start.tolist()
    return f"M{x} {y}l{' '.join(map(str, moves.ravel().tolist()))}z"


def polygon(points: Array) -> str:
    """The `d` of one closed outline (corners, 2) that is in a canvas's own coordinates."""
    rounded = np.rint(points).astype(int)
    return _closed(rounded[0], np.diff(rounded, axis=0))
