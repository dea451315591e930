"""The stiffness of the endless lattice against Bloch waves, from that of one cell.

From one cell to the next, a Bloch wave changes only by a phase. Here a *wave* is a pair (2,) of such phases, one for
each of the cell's periods, in whole turns: (1/2, 0) alternates along the first period, and (0, 0) repeats with the
cell. Only the nodes on the cell's sides feel the phases. So all others are eliminated once, and each wave is left with
a small dense matrix.
"""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh, lapack

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.periodicity import lattice_shifts
from morphfe.fullorder.fem.ldl.condensation import Condensation
from morphfe.fullorder.laws.layout import DIMENSIONS, H_SIZE, deformation_gradient

Repeat = tuple[int, int]  # numbers of cells along the two periods
ONE_CELL: Repeat = (1, 1)

PERIODIC = np.zeros(2)  # the wave k = 0
LONG_WAVE_ANGLES = np.radians(np.arange(0, 180, 5))  # those that are tried

# The phase from cell to cell, in turns, that stands for k -> 0. Terms in k^2 are then below 1e-4 of the stiffness, and
# so is rounding.
_LONG = 1e-3
_SAME_LOSS = 0.02  # of the stiffness that a wave has lost: waves that a symmetry makes equal are not told apart
_KEPT_CELLS = 8


def waves_within(repeat: Repeat) -> Array:
    """The waves (w, 2) that repeat with so many cells, (0, 0) first. Of a wave and its opposite, only one is given."""
    steps = itertools.product(*map(range, repeat))
    kept = [(i, j) for i, j in steps if (i, j) <= (-i % repeat[0], -j % repeat[1])]
    return np.array(kept) / repeat


def long_waves(cell: Cell, angles: Array) -> Array:
    """Waves (w, 2) with k -> 0, whose normals make the `angles` (w,) with X1."""
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    return _LONG * normals @ cell.periods.T / np.sqrt(cell.area)


def wavelength(cell: Cell, wave: Array) -> float:
    """The longest, in l, that has the phases of a `wave`. For (0, 0) it is the longest that is finite."""
    same_phases = wave + np.vstack([PERIODIC, lattice_shifts(np.eye(2))])
    turns_per_length = np.linalg.norm(np.linalg.solve(cell.periods, same_phases.T), axis=0)
    return float(1 / turns_per_length[turns_per_length > 0].min())


def smallest_repeat(wave: Array) -> Repeat:
    """After how many cells, along each period, a `wave` of simple fractions repeats."""
    columns, rows = (Fraction(turns).limit_denominator().denominator for turns in wave)
    return columns, rows


def in_words(repeat: Repeat) -> str:
    return f"{repeat[0]} x {repeat[1]}"


def _unknowns_of(nodes: Array) -> Array:
    return (DIMENSIONS * nodes[:, None] + np.arange(DIMENSIONS)).ravel()


@dataclass(frozen=True)
class SideStiffness:
    """The stiffness of a cell against its s independent unknowns on the sides, with all others in equilibrium."""

    offsets: Array  # (d, 2) from a cell to those that it shares nodes with, in periods
    couplings: Array  # (d, s, s) with each of those

    def against(self, wave: Array) -> Array:
        """The Hermitian matrix of a `wave`. That of (0, 0) holds one node, since a translation is no wave."""
        phases = np.exp(2j * np.pi * self.offsets @ wave)
        by_offset = self.couplings.reshape(len(phases), -1)
        real_and_imaginary = by_offset.T @ phases.view(float).reshape(-1, 2)
        matrix = real_and_imaginary.view(complex).reshape(self.couplings.shape[1:])
        return matrix if wave.any() else matrix[DIMENSIONS:, DIMENSIONS:]

    def resists(self, waves: Array) -> bool:
        """Whether the lattice is stable against all `waves` (w, 2)."""
        return all(_is_positive(self.against(wave)) for wave in waves)

    def less(self, share: float, other: "SideStiffness") -> "SideStiffness":
        return SideStiffness(self.offsets, self.couplings - share * other.couplings)

    def share_of(self, stiffer: "SideStiffness", wave: Array) -> float:
        """The least ratio of this stiffness to a positive one, over all shapes of a `wave`."""
        return float(eigh(self.against(wave), stiffer.against(wave), eigvals_only=True, subset_by_index=[0, 0])[0])

    def softest(self, stiffer: "SideStiffness", waves: Array) -> tuple[Array, float]:
        """That of the `waves` (w, 2) with about the least `share_of`, and its share."""
        margin = None
        for wave in waves:
            if margin is None or not margin.resists(wave[None]):
                softest = wave
                least = self.share_of(stiffer, wave)
                margin = self.less(least - _SAME_LOSS * abs(1 - least), stiffer)
        return softest, least


def _is_positive(matrix: Array) -> bool:
    """Overwrites the Hermitian `matrix`."""
    _, failed_pivot = lapack.zpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    return not failed_pivot


class EndlessLattice:
    """The endless lattice of a cell, in states that repeat with the cell."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        sides = np.flatnonzero(np.bincount(cell.identity)[cell.identity] > 1)
        self._condensation = Condensation(cell.assembler.graph, sides, DIMENSIONS)
        self._pair_sides(sides)
        self._rest_tangent = self._tangent(np.zeros((len(cell.assembler.weights), H_SIZE)))

    def _pair_sides(self, sides: Array) -> None:
        """Find where each pair of unknowns of the nodes `sides` goes in the couplings of a `SideStiffness`."""
        cell = self._cell
        masters = cell.masters[cell.identity[sides]]
        shifts = np.rint((cell.mesh.nodes[sides] - cell.mesh.nodes[masters]) @ np.linalg.inv(cell.periods))
        distinct, shift_of_node = np.unique(shifts, axis=0, return_inverse=True)
        self._offsets, offset_of_pair = np.unique(
            (distinct - distinct[:, None]).reshape(-1, 2), axis=0, return_inverse=True
        )
        shift_of_unknown = np.repeat(shift_of_node, DIMENSIONS)
        offsets = offset_of_pair.reshape(len(distinct), -1)[np.ix_(shift_of_unknown, shift_of_unknown)]
        independent = _unknowns_of(np.unique(masters, return_inverse=True)[1])
        size = independent.max() + 1
        self._coupling_shape = (len(self._offsets), size, size)
        self._slots = np.ravel_multi_index((offsets, independent[:, None], independent), self._coupling_shape).ravel()

    def _tangent(self, gradients: Array) -> Array:
        return self._cell.law.evaluate(gradients).tangent

    def _gradients(self, displacement: Array) -> Array:
        return self._cell.assembler.states(np.ascontiguousarray(displacement))

    def stiffness(self, displacement: Array) -> SideStiffness | None:
        """At a nodal `displacement` (nodes, 2). None if the cell is unstable even with its sides held."""
        return self._condensed(self._tangent(self._gradients(displacement)))

    def unstressed_stiffness(self, displacement: Array) -> SideStiffness | None:
        """What `stiffness` would be if the lattice had been cast in its deformed shape."""
        inverses = np.linalg.inv(deformation_gradient(self._gradients(displacement)))
        to_deformed = np.zeros(self._rest_tangent.shape)  # takes grad u to grad u F^-1, row by row
        to_deformed[:, :2, :2] = inverses.swapaxes(1, 2)
        to_deformed[:, 2:, 2:] = inverses.swapaxes(1, 2)
        return self._condensed(to_deformed.swapaxes(1, 2) @ self._rest_tangent @ to_deformed)

    def _condensed(self, tangent: Array) -> SideStiffness | None:
        of_sides = self._condensation.condensed(self._cell.assembler.stiffness(tangent))
        if of_sides is None:
            return None
        couplings = np.bincount(self._slots, of_sides.ravel(), int(np.prod(self._coupling_shape)))
        return SideStiffness(self._offsets, couplings.reshape(self._coupling_shape))


@lru_cache(maxsize=_KEPT_CELLS)
def lattice_of(cell: Cell) -> EndlessLattice:
    """The runs of one cell share it."""
    return EndlessLattice(cell)
