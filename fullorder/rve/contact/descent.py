"""Two ways to go from one iterate of an RVE to the next: along its branch, or downhill.

Walls without friction can slip along each other, and the RVE then snaps to another shape, which Newton's method does
not find. Springs that hold every node where it is make each step a short one downhill. They are weakened from step to
step, and are gone before an RVE counts as solved.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.rve.contact.sweep import Outcomes

# In l.
_LONGEST_NEWTON_STEP = 0.25  # a longer one would leave the branch
_LONGEST_STEP_DOWNHILL = 0.04
_ROUGH_STEP = 0.015
_AT_SADDLE = 1e-3  # the step of an unstable RVE

# The stiffness of all springs together, for a unit area of the cell.
_FIRST_SPRINGS = 1.0
_WEAK_SPRINGS = 0.1
_NO_SPRINGS = 1e-4
_STIFFEST_SPRINGS = 1e7
_STIFFENING = 4
_WEAKENING = 3
_SHRINKING = 0.7  # of a step against the one before

# A straight step stretches the ligaments that it turns, and drives walls into each other. So a good one may raise the
# energy, and gets this many more to make up for it.
_CORRECTIONS = 2
_BACKTRACKING = 0.3
_ROUNDING = 1e-12  # of the energy


class AlongBranch:
    """Newton's method for `count` RVEs, from their `shapes` (count, unknowns). It may end at a saddle."""

    most_iterations = 16  # more than without contact, since the touching zone has to be found
    must_be_stable = False

    def __init__(self, shapes: Array, is_rough: Array) -> None:
        self.shapes = shapes
        self.is_rough = is_rough  # whether the next iteration leaves out the geometric stiffness of the pressure
        self.springs = np.zeros(len(shapes))

    def go_on(self, members: Array, outcomes: Outcomes) -> Array:
        """Choose the next attempts of these `members` (r,). Returns for which (r,) there is hope."""
        self.shapes[members] = outcomes.shapes
        self.is_rough[members] = False
        return np.isfinite(outcomes.energies) & (outcomes.lengths < _LONGEST_NEWTON_STEP)


class Downhill(AlongBranch):
    """Newton's method for as long as that lowers the energy of a stable RVE. It ends only at a minimum."""

    most_iterations = 150
    must_be_stable = True

    def __init__(self, shapes: Array, is_rough: Array, nudge: Array) -> None:
        """The `nudge` (unknowns,) pushes an RVE off a saddle. It keeps the constraints, and the shapes meet them."""
        super().__init__(shapes, is_rough)
        self._nudge = nudge
        self._spare_springs = np.full(len(shapes), _FIRST_SPRINGS)  # for an RVE that has none, if it needs them
        self._is_nudged = np.zeros(len(shapes), bool)
        self._lowest_shapes = shapes.copy()
        self._lowest_energies = np.full(len(shapes), np.inf)
        self._steps_from_lowest = np.zeros(shapes.shape)
        self._chances = np.zeros(len(shapes), int)  # steps that are left to get below the lowest

    def go_on(self, members: Array, outcomes: Outcomes) -> Array:
        is_finite = np.isfinite(outcomes.energies) & np.isfinite(outcomes.lengths)
        is_lowest = is_finite & (outcomes.energies <= self._lowest_energies[members] * (1 + _ROUNDING))
        self._chances[members] = np.where(is_lowest, _CORRECTIONS + 1, self._chances[members] - 1)
        steps = is_finite & outcomes.stable & (self._chances[members] > 0)
        waits = is_lowest & ~steps
        retreats = ~steps & ~waits
        has_hope = is_finite | np.isfinite(self._lowest_energies[members])

        eases = steps & is_lowest & (outcomes.lengths < _LONGEST_STEP_DOWNHILL)
        self._weaken(members[eases], outcomes.lengths[eases])
        self._stiffen(members[~steps])
        self._step(members[steps], Outcomes._make(array[steps] for array in outcomes), is_lowest[steps])
        self._retreat(members[retreats])
        self._push_off_saddles(members[waits & (outcomes.lengths < _AT_SADDLE)])
        return has_hope & (self.springs[members] < _STIFFEST_SPRINGS)

    def _weaken(self, members: Array, lengths: Array) -> None:
        """Springs go only once the steps shrink. Steps that grow are still leaving a saddle."""
        is_closing_in = lengths < _SHRINKING * np.abs(self._steps_from_lowest[members]).max(axis=1, initial=0)
        is_held = self.springs[members] > 0
        held = members[is_held]
        weaker = self.springs[held] / np.where(is_closing_in[is_held], _WEAKENING**2, _WEAKENING)
        self._spare_springs[held] = weaker
        self.springs[held] = np.where(weaker < np.where(is_closing_in[is_held], _WEAK_SPRINGS, _NO_SPRINGS), 0, weaker)

    def _stiffen(self, members: Array) -> None:
        springs = self.springs[members]
        self.springs[members] = np.where(springs > 0, _STIFFENING * springs, self._spare_springs[members])

    def _step(self, members: Array, outcomes: Outcomes, is_lowest: Array) -> None:
        shapes = self.shapes[members]
        shares = _LONGEST_STEP_DOWNHILL / np.maximum(outcomes.lengths, _LONGEST_STEP_DOWNHILL)
        steps = shares[:, None] * (outcomes.shapes - shapes)
        lowest = members[is_lowest]
        self._lowest_shapes[lowest] = shapes[is_lowest]
        self._lowest_energies[lowest] = outcomes.energies[is_lowest]
        self._steps_from_lowest[lowest] = steps[is_lowest]
        self.shapes[members] = shapes + steps
        is_mended = self.is_rough[members] & is_lowest  # rough steps alone could go to and fro for ever
        self.is_rough[members] = (outcomes.lengths > _ROUGH_STEP) & ~is_mended

    def _retreat(self, members: Array) -> None:
        """Try a shorter step from the lowest shape, which has to gain at once."""
        self._steps_from_lowest[members] *= _BACKTRACKING
        self.shapes[members] = self._lowest_shapes[members] + self._steps_from_lowest[members]
        self._chances[members] = 0
        self.is_rough[members] = False

    def _push_off_saddles(self, members: Array) -> None:
        """Each only once. Its descent then starts afresh."""
        members = members[~self._is_nudged[members]]
        self._is_nudged[members] = True
        self.shapes[members] += self._nudge
        self.is_rough[members] = True
        self._lowest_energies[members] = np.inf
