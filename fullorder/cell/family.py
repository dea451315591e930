"""Built-in cells whose holes range between bounds. A uniform cell is the family in which nothing varies.

A state holds each value that varies as its *offset* from the middle of the range, where the *reference* cell lies.
"""

import itertools
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.interpolant import Interpolant
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell.pores import Pores, Rays
from morphfe.fullorder.fem.building import sorting_order
from morphfe.fullorder.laws.layout import GEOMETRY, Layout

# In l.
LEAST_RADIUS = 0.025
LEAST_CLEARANCE = 0.0025  # between a wall and its border: half a ligament. With less, the elements degenerate
_GRID = 0.01  # that ranges are rounded to, so that like fields share their constants
# Values may lie so far beyond the bounds. The constants jump a little where a bound moves on, which is then at no round
# value, where a user might take a difference.
_OVERHANG = 0.0037
_ROUNDING = 1e-7

_CANDIDATES = {1: 25, 2: 13, 3: 9, 4: 7}  # along each axis, by their number
_SPAN_FOR_A_DEGREE = 0.06  # of a single value, in `Family.interpolant`
_HIGHEST_DEGREE = 4


def _rounded(bound: Array) -> tuple[float, ...]:
    return tuple(bound.round(12).tolist())


@dataclass(frozen=True)
class Family:
    """`lowest` and `highest` are values as in `pores.py`."""

    pores: Pores
    lowest: tuple[float, ...]
    highest: tuple[float, ...]
    is_biholar: bool = False  # otherwise the second diameter follows the first
    clearance: float = LEAST_CLEARANCE  # holes that come nearer to their border do not belong, even within the bounds

    @classmethod
    def around(cls, pores: Pores, values: Array, is_biholar: bool) -> Self:
        """The least one with round bounds that holds all `values` (p, 4)."""
        lowest, highest = values.min(axis=0), values.max(axis=0)
        varies = highest - lowest > _ROUNDING
        if not varies.any():
            return cls(pores, tuple(lowest.tolist()), tuple(lowest.tolist()), is_biholar)
        top = np.ceil((highest - _OVERHANG) / _GRID)
        bottom = np.floor((lowest + _OVERHANG) / _GRID)
        is_narrow = varies & (top == bottom)
        highest = np.where(varies, _GRID * (top + is_narrow), lowest)
        lowest = np.where(varies, _GRID * (bottom - is_narrow), lowest)
        steps = np.floor((2 * pores.extents(values)[1].min() + _OVERHANG) / _GRID) - 1 - is_narrow.any()
        clearance = max(round(float(steps * _GRID / 2), 12), LEAST_CLEARANCE)
        return cls(pores, _rounded(lowest), _rounded(highest), is_biholar, clearance)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Undo `record`."""
        pores, lowest, highest = Pores(**record["pores"]), tuple(record["lowest"]), tuple(record["highest"])
        return cls(pores, lowest, highest, record["is_biholar"], record["clearance"])

    def record(self) -> dict[str, Any]:
        return asdict(self)

    def widened(self) -> "Family":
        """By one step of the grid, in all that varies."""
        margins = _GRID * np.not_equal(self.lowest, self.highest)
        lowest = _rounded(self.lowest - margins)
        highest = _rounded(self.highest + margins)
        return replace(self, lowest=lowest, highest=highest, clearance=max(self.clearance - _GRID / 2, LEAST_CLEARANCE))

    @cached_property
    def reference(self) -> Array:
        """Its values (4,)."""
        return np.mean([self.lowest, self.highest], axis=0)

    @cached_property
    def varying(self) -> Array:
        """Which of the values (p,) have an offset."""
        varies = np.not_equal(self.lowest, self.highest)
        varies[GEOMETRY.index("second_diameter")] &= self.is_biholar
        return np.flatnonzero(varies)

    @property
    def is_round(self) -> bool:
        """Whether its holes are round, equal and equally far apart, as the stacking's own."""
        first, second, *shape = zip(self.lowest, self.highest)
        is_equal = first == second and "second_diameter" not in self.names
        return is_equal and self.pores.stretch == 1 and not np.any(shape)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(GEOMETRY[each] for each in self.varying)

    @cached_property
    def directions(self) -> Array:
        """The change (p, 4) of the values with each offset."""
        directions = np.eye(len(GEOMETRY))
        directions[GEOMETRY.index("diameter"), GEOMETRY.index("second_diameter")] = not self.is_biholar
        return directions[self.varying]

    @property
    def reach(self) -> Array:
        """The offsets (p,) of the upper bounds."""
        return (self.highest - self.reference)[self.varying]

    def values(self, offsets: Array) -> Array:
        """(..., 4) from `offsets` (..., p)."""
        return self.reference + offsets @ self.directions

    def offsets(self, values: Array) -> Array:
        """(..., p) from `values` (..., 4)."""
        return (values - self.reference)[..., self.varying]

    def clipped(self, offsets: Array) -> Array:
        return offsets.clip(-self.reach - _OVERHANG, self.reach + _OVERHANG)

    def is_within_bounds(self, offsets: Array) -> Array:
        """(...) for `offsets` (..., p)."""
        return np.asarray((np.abs(offsets - self.clipped(offsets)) <= _ROUNDING).all(axis=-1))

    def holds(self, values: Array) -> Array:
        """Which `values` (..., 4) are those of members."""
        offsets = self.offsets(values)
        is_near = self.is_within_bounds(offsets) & (np.abs(self.values(offsets) - values).max(axis=-1) <= _ROUNDING)
        radii, clearances = self.pores.extents(values)
        return is_near & (radii > LEAST_RADIUS - _ROUNDING) & (clearances > self.clearance - _ROUNDING)

    def covers(self, other: "Family") -> bool:
        return self.pores == other.pores and bool(self.holds(other.values(other.grid)).all())

    def member(self, offsets: Array) -> "Family":
        values = tuple(self.values(offsets).tolist())
        return Family(self.pores, values, values, self.is_biholar)

    @cached_property
    def box(self) -> Array:
        """Offsets (c, p) on a grid between the bounds, members or not."""
        shares = np.linspace(-1, 1, _CANDIDATES.get(len(self.varying), 1))
        return np.array(list(itertools.product(shares, repeat=len(self.varying))), ndmin=2) * self.reach

    @cached_property
    def grid(self) -> Array:
        """Those (c, p) of them that are members."""
        return self.box[self.holds(self.values(self.box))]

    @cached_property
    def interpolant(self) -> Interpolant:
        """Between the few members whose constants are computed."""
        degree = 2
        if len(self.varying) == 1:
            degree = min(2 + int(2 * self.reach[0] / _SPAN_FOR_A_DEGREE - _ROUNDING), _HIGHEST_DEGREE)
        return Interpolant.among(self.grid, degree)

    def drawn(self, count: int, random: np.random.Generator) -> Array:
        """The offsets (count, p) of random members."""
        found = np.zeros((0, len(self.varying)))
        while len(found) < count:
            offsets = random.uniform(-self.reach, self.reach, (count, len(self.varying)))
            found = np.vstack([found, offsets[self.holds(self.values(offsets))]])
        return found[:count]

    @cached_property
    def order(self) -> Array:
        """For each node of the reference cell, its number in `pores.rays`."""
        return sorting_order(self.pores.rays.nodes(self.reference))

    @cached_property
    def rays(self) -> Rays:
        """In the order of the reference cell's nodes."""
        rays = self.pores.rays
        of_nodes = {name: getattr(rays, name)[self.order] for name in ("holes", "kinds", "to_border", "depths")}
        return rays._replace(mesh=rays.mesh.renumbered(self.order), **of_nodes)


def reduced_states(states: Array, layout: Layout, units: Units, family: Family | None) -> Array:
    """From a user's `states` (m, k), which hold the values of the geometry themselves."""
    of_entries = layout.units(units)
    reduced = states / of_entries
    if family is None or not family.names:
        return reduced
    offsets = reduced[:, layout.geometry]
    offsets -= family.reference[family.varying]
    if not (is_within := family.is_within_bounds(offsets)).all():
        bounds = np.array([family.lowest, family.highest])[:, family.varying] * of_entries[layout.geometry]
        ranges = " and ".join(f"{name} from {low:.6g} to {high:.6g}" for name, low, high in zip(family.names, *bounds))
        raise InputError(
            f"State {is_within.argmin() + 1} lies outside the holes that are provided for: {ranges}. "
            "Widen the field in [cell]."
        )
    return reduced
