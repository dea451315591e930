"""The border of the matrix once the nodes are eliminated: a small full matrix, stored row by row."""

from typing import NamedTuple

from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.fullorder.compiled.vectors import Vec, if_less, splat
from morphfe.fullorder.rve.kernel.blocks import block_at, row_of
from morphfe.fullorder.rve.kernel.tables import FIRST_MULTIPLIER, RESIDUAL, Coupling


class BorderLayout(NamedTuple):
    """In single rows, not in blocks."""

    multipliers: int  # their number
    first_state: int  # the row in which q begins
    size: int


@inline
def border_layout(coupling: Coupling) -> BorderLayout:
    multipliers, k = coupling.on_state.shape
    first_state = coupling.on_periodic.shape[1]
    padding = k % 2
    return BorderLayout(multipliers, first_state, first_state + k + padding)


@inline
def _set_symmetric(matrix: Pointer, size: int, i: int, j: int, entry: Vec) -> None:
    matrix[i * size + j] = entry
    matrix[j * size + i] = entry


@kernel
def complete_border(
    coupling: Coupling,
    on_periodic: Pointer,
    on_state: Pointer,
    root: Pointer,
    state: Pointer,
    periodic: Pointer,
    matrix: Pointer,
) -> None:
    """Unpack the root into `matrix`, and add the constraints' residuals A periodic - B q and their coupling -B.

    `on_periodic` and `on_state` point at those of the `coupling`, or at each lane's own.
    """
    state_size = coupling.on_state.shape[1]
    multipliers, first_state, size = border_layout(coupling)
    for i in range(size):
        for j in range(i + 1):
            block = block_at(row_of(root, i // 2), j // 2)
            _set_symmetric(matrix, size, i, j, block[2 * (i % 2) + j % 2])
    for constraint in range(multipliers):
        row = FIRST_MULTIPLIER + constraint
        # Two sums in place of one, so that neither waits for the other.
        from_x = splat(0.0)
        from_y = splat(0.0)
        for i in range(0, len(coupling.on_periodic), 2):
            from_x += on_periodic[i * first_state + row] * periodic[i]
            from_y += on_periodic[(i + 1) * first_state + row] * periodic[i + 1]
        residual = matrix[row * size + RESIDUAL] + from_x + from_y
        for j in range(state_size):
            coefficient = on_state[constraint * state_size + j]
            residual -= coefficient * state[j]
            column = first_state + j
            _set_symmetric(matrix, size, row, column, matrix[row * size + column] - coefficient)
        _set_symmetric(matrix, size, row, RESIDUAL, residual)


@kernel
def eliminate_multipliers(matrix: Pointer, size: int, multipliers: int) -> Vec:
    """Gauss-Jordan on the multipliers, whose rows then hold minus their solutions. Counts the negative pivots."""
    negative = splat(0.0)
    for pivot in range(FIRST_MULTIPLIER, FIRST_MULTIPLIER + multipliers):
        pivot_row = matrix + pivot * size
        negative += if_less(pivot_row[pivot], 0.0, 1.0, 0.0)
        inverse = 1.0 / pivot_row[pivot]
        for j in range(size):
            pivot_row[j] *= inverse
        for i in range(size):
            if i == pivot:
                continue
            row = matrix + i * size
            factor = row[pivot]
            for j in range(size):
                row[j] -= factor * pivot_row[j]
    return negative
