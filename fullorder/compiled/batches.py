"""Memory for vectors, and moving batches of points into and out of their lanes."""

import threading
from collections.abc import Sequence

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import WIDE, WIDTH, inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, at

_CACHE_LINE_BYTES = 64

_of_thread = threading.local()


def lane_array(rows: int, width: int = WIDTH, dtype: type = np.float64) -> Array:
    """Zeros (rows, width), aligned so that no vector straddles two cache lines."""
    size = rows * width * np.dtype(dtype).itemsize
    padded = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -padded.ctypes.data % _CACHE_LINE_BYTES
    return padded[start : start + size].view(dtype).reshape(rows, width)


def lane_arrays(sizes: Sequence[int]) -> list[Array]:
    """Several such arrays, with these numbers of rows, side by side in memory."""
    space = lane_array(sum(sizes))
    arrays = []
    start = 0
    for size in sizes:
        arrays.append(space[start : start + size])
        start += size
    return arrays


def wide_space(rows: int, dtype: type = np.float64, name: str = "main") -> Array:
    """At least `rows` vectors for one call of a kernel. Two spaces that serve the same call need different names.

    Each thread gets the same vectors again, with what they hold.
    """
    spaces = vars(_of_thread)
    key = f"{name} {dtype.__name__}"
    if key not in spaces or len(spaces[key]) < rows:
        spaces[key] = lane_array(rows, WIDE, dtype)
    return spaces[key]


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


@kernel
def gather_wide(rows: Array, first: int, space: Array, start: int) -> None:
    """Copy WIDE of `rows` (m, k), from `first` on, into k vectors of `space`. Spare lanes repeat the last row."""
    numbers = at(space, 0)
    for lane in range(space.shape[1]):  # LLVM would take seconds to unroll a loop up to the constant WIDE
        row = np.uint64(min(first + lane, len(rows) - 1))  # an unsigned index needs no test for a negative one
        for column in range(rows.shape[1]):
            numbers[(start + column) * WIDE + lane] = rows[row, column]


@kernel
def scatter_wide(space: Array, start: int, rows: Array, first: int) -> None:
    """Undo `gather_wide`, and drop the spare lanes."""
    numbers = at(space, 0)
    for lane in range(min(space.shape[1], len(rows) - first)):
        for column in range(rows.shape[1]):
            rows[np.uint64(first + lane), column] = numbers[(start + column) * WIDE + lane]
