"""Moving batches of points into and out of SIMD lanes."""

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import WIDTH, inline
from morphfe.fullorder.compiled.lanes import Pointer


@inline
def clear(target: Pointer, count: int) -> None:
    """Zero `count` vectors."""
    for i in range(count):
        target[i] = 0.0


@inline
def gather(rows: Array, first: int, buffer: Array) -> None:
    """Copy WIDTH of `rows` (m, k), from `first` on, into `buffer` (k, WIDTH).

    Spare lanes repeat the last row, so that they too compute with sound numbers.
    """
    last_row = len(rows) - 1
    for lane in range(WIDTH):
        row = min(first + lane, last_row)
        for column in range(rows.shape[1]):
            buffer[column, lane] = rows[row, column]


@inline
def scatter(buffer: Array, rows: Array, first: int) -> None:
    """Undo `gather`: copy `buffer` (k, WIDTH) into `rows` (m, k) from `first` on, and drop the spare lanes."""
    used_lanes = min(WIDTH, len(rows) - first)
    for lane in range(used_lanes):
        for column in range(rows.shape[1]):
            rows[first + lane, column] = buffer[column, lane]
