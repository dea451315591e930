"""Going downhill where an RVE's branch ends.

Walls without friction can slip along each other, and the RVE then snaps to another shape, which Newton's method does
not find. Springs that hold the touching nodes where they are make each step a short one downhill. They are weakened
from step to step, and are gone before an RVE counts as solved.
"""

import numpy as np

from morphfe.fullorder.support.arrays import Array

MOST_DESCENDING_ITERATIONS = 200

# The stiffness of a spring, for a unit area of the cell.
_FIRST_SPRING = 1e-3
_WEAKEST_SPRING = 1e-4
_STIFFEST_SPRING = 1e3  # if that does not make the RVE stable, contact is not the cause
_STIFFENING = 4
_WEAKENING = 3

# In l.
_LONGEST_STEP = 0.015
_NUDGE = 1e-3  # by which the first springs pull aside, since nothing else leads off a symmetric saddle
_NUDGED_ITERATIONS = 6

# A straight step stretches the ligaments that it turns, so a good one may raise the energy a little. That is
# forgiven less at each iteration, so that the descent cannot go round in circles.
_FIRST_SLACK = 3e-3  # of the energy
_SLACK_DECAY = 0.9
_SMALLEST_SLACK = 1e-11  # rounding
_BACKTRACKING = 0.35


def nudges(nodes: Array, iteration: int) -> Array:
    """How far (n, 2) the springs on these wall `nodes` are stretched: by amounts that have no symmetry."""
    size = _NUDGE if iteration < _NUDGED_ITERATIONS else 0.0
    return size * np.sin((2 * nodes[:, None] + np.arange(2)) ** 2)


class Descent:
    """The springs and the last accepted shape of each of `count` RVEs."""

    def __init__(self, count: int, unknowns: int) -> None:
        self.springs = np.full(count, _FIRST_SPRING)
        self._shapes = np.zeros((count, unknowns))
        self._energies = np.full(count, np.inf)

    def has_failed(self, rows: Array) -> Array:
        return self.springs[rows] > _STIFFEST_SPRING

    def next_shapes(
        self, rows: Array, iteration: int, shapes: Array, energies: Array, is_stable: Array, steps: Array
    ) -> tuple[Array, Array]:
        """Where to go on (r, unknowns) from `shapes` with these `energies` and Newton `steps`, and which (r,) step."""
        slack = max(_FIRST_SLACK * _SLACK_DECAY**iteration, _SMALLEST_SLACK)
        is_lower = energies < self._energies[rows] * (1 + slack)
        self._shapes[rows[is_lower]] = shapes[is_lower]
        self._energies[rows[is_lower]] = energies[is_lower]
        is_stepping = is_lower & is_stable

        springs = self.springs[rows]
        weaker = np.where(springs > _WEAKEST_SPRING, springs / _WEAKENING, 0.0)
        stiffer = _STIFFENING * np.maximum(springs, _WEAKEST_SPRING)
        self.springs[rows] = np.where(is_stepping, weaker, stiffer)

        lengths = np.abs(steps).max(axis=1, keepdims=True)
        onward = shapes + steps * _LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP)
        back = self._shapes[rows] + _BACKTRACKING * (shapes - self._shapes[rows])
        return np.where(is_stepping[:, None], onward, back), is_stepping
