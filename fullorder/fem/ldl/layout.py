"""How fronts and the factor lie in memory.

The pivots of a front, and its other rows, are each padded to a multiple of four. Its upper triangle is kept in strips
of four columns. A strip is a matrix (rows, 4) that ends with a tile of 4 x 4 on the diagonal, so the kernels read it in
one sweep. The front's panel in the factor holds L^T in the same way, but only in the rows of the pivots.
"""

from typing import Any, NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline
from morphfe.fullorder.compiled.pointers import Pointer, prefetch, vectors_of

QUAD = 4  # the numbers in a vector, on any machine: a front is padded to whole ones, and most are too small for more
TILE = QUAD * QUAD
GROUP = 3  # strips that are worked on together: their 12 sums and 4 operands fill the 16 registers of AVX2
MOST_PIVOTS = 256  # in one front, so that a group of its panel stays in the first cache
NONE = -1
AHEAD = 32 * TILE  # doubles of the factor that are passed while one is fetched from memory

quads = vectors_of(QUAD)  # points at the rows of a matrix (rows, 4)

PAIR, ROW, COLUMN = range(3)  # the columns of `FactorPlan.pairs`

Front = Any  # one record of this type
FRONT = np.dtype(
    [
        (name, np.int64)
        for name in (
            "pivots",  # the number of unknowns that it eliminates
            "pivot_strips",
            "strips",
            "first_row",  # in the arrays that have an entry for each row of each front
            "first_pair",
            "end_pair",
            "parent",
            "last_child",
            "previous_sibling",
            "panel",  # where that starts in the factor
            "place",  # where the front itself starts in its workspace
            "is_shared",  # whether that is the workspace of all threads, or that of one
        )
    ]
)


class FactorPlan(NamedTuple):
    """All that depends only on the pattern and on which unknowns are held."""

    fronts: Array  # (fronts,) of the type FRONT, children before their parents
    unknowns: Array  # (rows,) the number of each row's unknown; NONE if it is held, or padding
    fields: Array  # (rows + 1,) which of its node's fields each is. A zero ends the node before it
    in_parent: Array  # (rows,) where each stands in the parent's front. Padding adds its zeros to the last true row
    pairs: Array  # (pairs of one triangle, 3): a block of the stiffness, and its first row and column in its front
    n_fields: int


class Factor(NamedTuple):
    """L D L^T."""

    panels: Array
    pivots: Array  # (rows,) D, in the rows of the pivots
    inverse_pivots: Array  # (rows,) zero in the other rows


@inline
def prefetch_tile(tile: Pointer) -> None:
    """A tile fills two cache lines."""
    prefetch(tile)
    prefetch(tile + TILE // 2)


@inline
def front_strip(strip: int) -> int:
    """Where a strip starts in a front."""
    return TILE // 2 * strip * (strip + 1)


@inline
def front_column(column: int) -> int:
    """Where the first entry of a column lies in a front. The next is QUAD further."""
    return front_strip(column // QUAD) + column % QUAD


@inline
def panel_strip(front: Front, strip: int) -> int:
    """Where a strip of a front's panel starts in the factor."""
    if strip <= front.pivot_strips:
        return front.panel + front_strip(strip)
    return front.panel + front_strip(front.pivot_strips) + TILE * front.pivot_strips * (strip - front.pivot_strips)
