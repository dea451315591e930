"""Going downhill where an RVE's branch ends.

Walls without friction can slip along each other, and the RVE then snaps to another shape, which Newton's method does
not find. Springs that hold the touching nodes where they are make each step a short one downhill. They are weakened
from step to step, and are gone before an RVE counts as solved.
"""

import numpy as np

from morphfe.fullorder.support.arrays import Array

MOST_DESCENDING_ITERATIONS = 150

# The stiffness of a spring, for a unit area of the cell.
FIRST_SPRING = 1e-3
_WEAKEST_SPRING = 5e-5
_STIFFEST_SPRING = 1e3  # if that does not make the RVE stable, contact is not the cause
_STIFFENING = 4
_WEAKENING = 2.5

# In l.
LONGEST_DESCENDING_STEP = 0.02
_NUDGE = 1e-3  # by which the first springs pull aside, since nothing else leads off a symmetric saddle
_NUDGED_ITERATIONS = 8


def next_springs(springs: Array, is_accepted: Array) -> Array:
    """The stiffness (r,) after a step; infinite where the descent has failed."""
    weaker = np.where(springs > _WEAKEST_SPRING, springs / _WEAKENING, 0.0)
    stiffer = _STIFFENING * np.maximum(springs, _WEAKEST_SPRING)
    return np.where(is_accepted, weaker, np.where(stiffer < _STIFFEST_SPRING, stiffer, np.inf))


def nudges(nodes: Array, iteration: int) -> Array:
    """How far (n, 2) the springs on these wall `nodes` are stretched: by amounts that have no symmetry."""
    size = _NUDGE if iteration < _NUDGED_ITERATIONS else 0.0
    return size * np.sin((2 * nodes[:, None] + np.arange(2)) ** 2)
