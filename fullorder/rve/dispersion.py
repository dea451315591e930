"""The critical strain of each Bloch wave, under one loading of the endless lattice."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.rve.bloch import LONG_WAVE_ANGLES, SideStiffness, lattice_of, long_waves, waves_within
from morphfe.fullorder.rve.buckling import SEARCH_TOLERANCE, approach
from morphfe.fullorder.rve.solver import RveSolver

_DIVISIONS = 12  # of a turn: twelfths hold the waves of two, three and four cells
GRID = waves_within((_DIVISIONS, _DIVISIONS))  # (0, 0) comes first

_NEIGHBOURS = np.array([step for step in itertools.product((0, 1, -1), repeat=2) if any(step)])
_FORWARD = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])
_BEYOND_GRID = np.vstack([_FORWARD / (_DIVISIONS * 2**doubling) for doubling in (1, 2, 3)])  # up to 96 cells long

_HALVINGS = 5  # of the distance between the waves that were tried, around the first to buckle
_MOST_SEARCHES = 3


@dataclass(frozen=True)
class Dispersion:
    """Critical strains, from the stiffness shortly before the first. Those far beyond the first are rough."""

    cell: Cell
    strain: float
    stiffness: SideStiffness  # at that strain
    slope: SideStiffness  # its derivative by the strain

    def critical_strain(self, wave: Array) -> float:
        """Infinite if the `wave` does not soften. No more than a bound if it has buckled already."""
        if not self.stiffness.resists(wave[None]):
            return self.strain
        rate_of_loss = -self.slope.share_of(self.stiffness, wave)
        return self.strain + 1 / rate_of_loss if rate_of_loss > 0 else np.inf

    @cached_property
    def on_grid(self) -> Array:
        """The critical strains (w,) of the waves of `GRID`."""
        return np.array([self.critical_strain(wave) for wave in GRID])

    @cached_property
    def first_long_angle(self) -> float:
        """Between X1 and the normal of the first wave with k -> 0 to buckle."""
        angle = min(LONG_WAVE_ANGLES, key=self.long_strain)
        step = LONG_WAVE_ANGLES[1]
        for _ in range(_HALVINGS):
            step /= 2
            angle = min((angle, angle - step, angle + step), key=self.long_strain)
        return float(angle)

    def long_strain(self, angle: float) -> float:
        """The critical strain of the wave with k -> 0 whose normal makes this `angle` with X1."""
        return self.critical_strain(long_waves(self.cell, np.array([angle]))[0])

    @cached_property
    def first_finite_wave(self) -> Array:
        """The first wave (2,) to buckle of those that are neither k = 0 nor k -> 0."""
        wave = min([GRID[1 + self.on_grid[1:].argmin()], *_BEYOND_GRID], key=self.critical_strain)
        step = min(1 / _DIVISIONS, np.abs(wave - np.rint(wave)).max())
        for _ in range(_HALVINGS):
            step /= 2
            wave = min([wave, *(wave + step * _NEIGHBOURS)], key=self.critical_strain)
        return wave

    def valleys(self) -> Array:
        """Which waves (w,) of `GRID` buckle before all their neighbours. Those next to (0, 0) are not counted."""
        steps = np.rint(_DIVISIONS * GRID).astype(int)
        table = np.zeros((_DIVISIONS, _DIVISIONS))
        table[tuple(steps.T)] = self.on_grid
        table[tuple(-steps.T)] = self.on_grid
        table[0, 0] = 0
        around = [table[tuple((steps + neighbour).T % _DIVISIONS)] for neighbour in _NEIGHBOURS]
        return self.on_grid < np.min(around, axis=0)


def _before_first_of(waves: Array, solver: RveSolver, loading: tuple[int, ...]) -> Dispersion | None:
    lattice = lattice_of(solver.cell)

    def stability(strains: Array) -> Array:
        response, displacements = solver.solve(np.outer(strains, loading), SEARCH_TOLERANCE)
        margins = np.full(len(strains), -1.0)
        for row, displacement in enumerate(displacements):
            stiffness = lattice.stiffness(displacement) if response.stable[row] else None
            if stiffness is None or not stiffness.resists(waves):
                break
            margins[row] = 1
        return margins

    near = approach(solver, loading, stability)
    if near is None:
        return None
    earlier, later = map(lattice.stiffness, near.displacements)
    if earlier is None or later is None:
        return None
    earlier_strain, later_strain = near.strains
    slope = SideStiffness(later.offsets, (later.couplings - earlier.couplings) / (later_strain - earlier_strain))
    return Dispersion(solver.cell, float(later_strain), later, slope)


def dispersion_under(solver: RveSolver, loading: tuple[int, ...]) -> Dispersion | None:
    """Along one of `LOADINGS`, with a `solver` for H alone. None if no wave buckles."""
    cell = solver.cell
    waves = np.vstack([GRID, _BEYOND_GRID, long_waves(cell, LONG_WAVE_ANGLES)])
    for _ in range(_MOST_SEARCHES):
        found = _before_first_of(waves, solver, loading)
        if found is None:
            break
        # A wave between those that were tried may have buckled even earlier.
        firsts = np.vstack([found.first_finite_wave, long_waves(cell, np.array([found.first_long_angle]))])
        if found.stiffness.resists(firsts):
            break
        waves = np.vstack([firsts, waves])
    return found
