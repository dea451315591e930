"""How the holes of a graded part change from place to place. Lengths are in l."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.raster import Raster, raster_places
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.cell.pores import harmonics

_POINTS_IN_L = 2
_MOST_STORED = 257  # points along an axis
_MOST_EXAMINED = 2001
_JUST_INSIDE = 0.01
_THINNEST = 0.01  # of a ligament, where the field leaves its family outside the part


@dataclass(frozen=True, eq=False)
class HoleField:
    family: Family
    values_at: Callable[[Array], Array]  # places (p, 2) to the values (p, 4) of `pores.py`
    bounds: Array  # (2, 2) of the part

    def at(self, places: Array) -> Array:
        """The offsets (p, parameters) at `places` (p, 2). Outside the lattice a formula may mean nothing."""
        offsets = self.family.offsets(self.values_at(places.clip(*self.bounds)))
        return self.family.clipped(np.nan_to_num(offsets))

    def nudged(self, parameter: int, change: float) -> "HoleField":
        """With one of its offsets changed everywhere."""
        shift = change * self.family.directions[parameter]
        return replace(self, values_at=lambda places: self.values_at(places) + shift)

    def _places(self, most: int) -> Array:
        counts = np.ceil(_POINTS_IN_L * np.ptp(self.bounds, axis=0) - 1e-6).astype(int) + 1
        return raster_places(self.bounds, np.minimum(counts, most))

    @cached_property
    def raster(self) -> Raster:
        """Of the offsets, for a stored run."""
        places = self._places(_MOST_STORED)
        return Raster(self.bounds, self.at(places.reshape(-1, 2)).reshape(*places.shape[:2], -1))

    def _radii(self, places: Array) -> Array:
        return harmonics(self.family.values(self.at(places)))

    def _difference(self, one: Array, other: Array) -> Array:
        """Of the holes' widths (p,) at two sets of places (p, 2)."""
        return 2 * np.abs(self._radii(one) - self._radii(other)).sum(axis=2).max(axis=1)

    def _ligaments(self, places: Array) -> Array:
        return np.maximum(self.family.pores.distances.min() - self._radii(places).sum(axis=(1, 2)), _THINNEST)

    def steepness_at(self, places: Array) -> Array:
        """By how much (p,) a hole's width differs from the next one's, over the ligament."""
        changes = [self._difference(places + half, places - half) for half in np.eye(2) / 2]
        return np.hypot(*changes) / self._ligaments(places)

    @cached_property
    def steepness(self) -> tuple[Array, Array]:
        """Places (p, 2) all over the part, and `steepness_at` those."""
        places = self._places(_MOST_EXAMINED).reshape(-1, 2)
        return places, self.steepness_at(places)

    def across(self, side: Array, shift: Array) -> tuple[Array, Array]:
        """The same just inside a periodic `side` (p, 2) and its image, whose holes are neighbours too."""
        inward = _JUST_INSIDE * shift / np.linalg.norm(shift)
        places = np.vstack([side + inward, side + shift - inward])
        return places, np.tile(self._difference(side, side + shift), 2) / self._ligaments(places)
