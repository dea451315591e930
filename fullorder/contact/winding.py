"""How often an outline winds around points."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import kernel


@kernel
def _count_windings(starts: Array, ends: Array, points: Array, windings: Array) -> None:
    """Add to `windings` (p,) how often the pieces (s, 2) wind around each of the `points` (p, 2), sorted by x."""
    for piece in range(len(starts)):
        start_x, start_y = starts[piece, 0], starts[piece, 1]
        end_x, end_y = ends[piece, 0], ends[piece, 1]
        first = _first_from(points, min(start_x, end_x))
        last = _first_from(points, max(start_x, end_x))
        for point in range(first, last):
            height = start_y + (end_y - start_y) * (points[point, 0] - start_x) / (end_x - start_x)
            if height < points[point, 1]:
                windings[point] += 1 if end_x > start_x else -1


@kernel
def _first_from(points: Array, x: float) -> int:
    """The first of the sorted `points` that is not to the left of x."""
    low = 0
    high = len(points)
    while low < high:
        middle = (low + high) // 2
        if points[middle, 0] < x:
            low = middle + 1
        else:
            high = middle
    return low


def winding_numbers(starts: Array, ends: Array, points: Array) -> Array:
    """How often (p,) the straight pieces from `starts` to `ends` (s, 2) run anticlockwise around `points` (p, 2)."""
    order = np.argsort(points[:, 0])
    in_order = np.zeros(len(points), np.int64)
    _count_windings(np.array(starts, float), np.array(ends, float), np.array(points[order], float), in_order)
    windings = np.empty_like(in_order)
    windings[order] = in_order
    return windings
