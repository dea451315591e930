"""What kind of wave is the first to buckle in the endless lattice, and how many cells its pattern spans."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.layout import SOLID
from morphfe.fullorder.rve.bloch import ONE_CELL, Repeat, in_words, smallest_repeat, wavelength
from morphfe.fullorder.rve.buckling import LARGEST_STRAIN, LOADINGS, TOGETHER
from morphfe.fullorder.rve.dispersion import GRID, Dispersion, dispersion_under
from morphfe.fullorder.rve.solver import RveSolver

_MOST_CELLS = 4  # of a small block, along each period: the modes of a larger one crowd together, and its RVE is slow

_REPEATS = [smallest_repeat(wave) for wave in GRID]
_IS_SMALL = np.max(_REPEATS, axis=1) <= _MOST_CELLS
_CELL_COUNTS = np.prod(_REPEATS, axis=1)

# Shares of a critical strain.
_ALIKE = 0.02  # an unsymmetric mesh parts waves by up to this that buckle together in the lattice itself
_SAME = 1e-3  # ten times the error of a long wave's
_SOON_AFTER = 0.5  # a part's supports can delay a long wave by this much, so that a later pattern forms after all


class WaveKind(StrEnum):
    """The values are public."""

    PATTERN = "pattern"  # a small block of cells holds it
    LONG_WAVE = "long wave"  # k -> 0, and not k = 0
    LONG_PERIOD = "long period"  # finite, but no small block holds it
    NONE = "none"


@dataclass(frozen=True)
class Instability:
    """The first one under a loading."""

    loading: str
    kind: WaveKind
    description: str
    strain: float | None = None
    wavelength: float | None = None  # in the user's units; a long wave has none
    repeat: Repeat = ONE_CELL  # the block that holds it, or else the pattern that comes nearest or next

    def record(self) -> dict[str, Any]:
        """The keys are public: see docs/python.md."""
        return {
            "loading": self.loading,
            "kind": self.kind.value,
            "critical_strain": self.strain,
            "wavelength": self.wavelength,
            "description": self.description,
        }


def holds(block: Repeat, repeat: Repeat) -> bool:
    """Whether a pattern with this `repeat` fits into a `block` of cells."""
    return not np.remainder(block, repeat).any()


def common_repeat(repeats: list[Repeat]) -> Repeat:
    """The smallest block that holds all `repeats`; or, if that is not small, as many as it can, the earlier first."""
    block = ONE_CELL
    for repeat in repeats:
        columns, rows = np.lcm(block, repeat).tolist()
        if max(columns, rows) <= _MOST_CELLS:
            block = (columns, rows)
    return block


def _simplest_wave(dispersion: Dispersion, latest_strain: float) -> int | None:
    """The row of `GRID` with the smallest block, among the waves of small blocks that buckle by the `latest_strain`."""
    strains = dispersion.on_grid
    rows = np.flatnonzero(_IS_SMALL & (strains <= latest_strain))
    return min(rows.tolist(), key=lambda row: (_CELL_COUNTS[row], strains[row]), default=None)


def _repeat_with_twins(dispersion: Dispersion, row: int) -> Repeat:
    """The block for a wave of `GRID`, and for those of the same length that a symmetry makes buckle with it."""
    lengths = np.array([wavelength(dispersion.cell, wave) for wave in GRID])
    is_twin = np.isclose(lengths, lengths[row], rtol=_SAME)
    is_twin &= np.isclose(dispersion.on_grid, dispersion.on_grid[row], rtol=_ALIKE)
    return common_repeat([_REPEATS[each] for each in (row, *np.flatnonzero(is_twin))])


def _pattern(loading: str, dispersion: Dispersion, row: int) -> Instability:
    strain = float(dispersion.on_grid[row])
    length = wavelength(dispersion.cell, GRID[row]) * dispersion.cell.units.length
    repeat = _repeat_with_twins(dispersion, row)
    span = "that repeats with the cell (k = 0)" if repeat == ONE_CELL else f"of {in_words(repeat)} cells"
    description = f"a pattern {span}, at a strain of {strain:.4g}, with a wavelength of {length:.3g}"
    return Instability(loading, WaveKind.PATTERN, description, strain, length, repeat)


def _long_wave(loading: str, dispersion: Dispersion, strain: float) -> Instability:
    degrees = round(np.degrees(dispersion.first_long_angle)) % 180
    description = (
        f"a long wave (k -> 0, a loss of rank-one convexity), at a strain of {strain:.4g}, with its normal at "
        f"{degrees} degrees to X1"
    )
    strains = dispersion.on_grid
    is_soon = strains < min((1 + _SOON_AFTER) * strain, (1 - _ALIKE) * strains[0])
    patterns = np.flatnonzero(_IS_SMALL & is_soon & dispersion.valleys())
    if not len(patterns):
        return Instability(loading, WaveKind.LONG_WAVE, description, strain)
    row = patterns[strains[patterns].argmin()]
    repeat = _repeat_with_twins(dispersion, row)
    description += f"; a pattern of {in_words(repeat)} cells follows at about {strains[row]:.2g}"
    return Instability(loading, WaveKind.LONG_WAVE, description, strain, repeat=repeat)


def _long_period(loading: str, dispersion: Dispersion, strain: float) -> Instability:
    length = wavelength(dispersion.cell, dispersion.first_finite_wave) * dispersion.cell.units.length
    description = (
        f"a wave that no block of up to {_MOST_CELLS} x {_MOST_CELLS} cells holds, at a strain of {strain:.4g}, with a "
        f"wavelength of {length:.3g}"
    )
    row = _simplest_wave(dispersion, (1 + TOGETHER) * strain)
    if row is None:
        return Instability(loading, WaveKind.LONG_PERIOD, description, strain, length)
    repeat = _repeat_with_twins(dispersion, row)
    description += f"; a pattern of {in_words(repeat)} cells comes near it, at {dispersion.on_grid[row]:.3g}"
    return Instability(loading, WaveKind.LONG_PERIOD, description, strain, length, repeat)


def _first_instability(loading: str, dispersion: Dispersion | None) -> Instability:
    if dispersion is None:
        return Instability(loading, WaveKind.NONE, f"none up to a strain of {LARGEST_STRAIN}")
    periodic_strain = dispersion.on_grid[0]
    long_strain = dispersion.long_strain(dispersion.first_long_angle)
    first_strain = float(min(periodic_strain, long_strain, dispersion.critical_strain(dispersion.first_finite_wave)))
    if first_strain > (1 + TOGETHER) * dispersion.strain:
        description = f"none up to a strain of {dispersion.strain:.2g}, beyond which the cell has no solution"
        return Instability(loading, WaveKind.NONE, description)
    # As k -> 0, some waves turn into the periodic ones. Only one that buckles before those is a long wave.
    if long_strain < (1 + _SAME) * first_strain and (1 + _SAME) * long_strain < periodic_strain:
        return _long_wave(loading, dispersion, long_strain)
    row = _simplest_wave(dispersion, (1 + _ALIKE) * first_strain)
    if row is None:
        return _long_period(loading, dispersion, first_strain)
    return _pattern(loading, dispersion, row)


def first_instabilities(cell: Cell) -> list[Instability]:
    """One for each of `LOADINGS`. The cell's modes play no part."""
    solver = RveSolver(cell, SOLID)
    found: list[Instability] = []
    for name, loading in LOADINGS.items():
        found.append(_first_instability(name, dispersion_under(solver, loading)))
        report_progress("Following Bloch waves", len(found), len(LOADINGS))
    return found
