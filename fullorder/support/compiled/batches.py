"""Moving batches of points into and out of SIMD lanes."""

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import WIDTH, inline
from morphfe.fullorder.support.compiled.lanes import Pointer


@inline
def clear(target: Pointer, count: int) -> None:
    """Zero `count` vectors."""
    for i in range(count):
        target[i] = 0.0


@inline
def gather(rows: Array, first: int, buffer: Array) -> None:
    """Copy WIDTH of `rows` (m, k), from `first` on, into `buffer` (k, WIDTH). Spare lanes repeat the last row."""
    for lane in range(WIDTH):
        row = min(first + lane, len(rows) - 1)
        for i in range(rows.shape[1]):
            buffer[i, lane] = rows[row, i]


@inline
def scatter(buffer: Array, rows: Array, first: int) -> None:
    """Undo `gather`."""
    for lane in range(min(WIDTH, len(rows) - first)):
        for i in range(rows.shape[1]):
            rows[first + lane, i] = buffer[i, lane]
