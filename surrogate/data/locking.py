"""The states that contact adds to the region: those with closed holes, and the open ones that a locked part presses."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.kinematics import AXIAL, SHEAR, STRETCH, VOLUMETRIC
from morphfe.fullorder.support.arrays import Array

_LARGEST_DRAW = 3  # in standard deviations

# Depths are volumetric strains, as shares of the way from the first touch to a cell without any void. A pattern closes
# sooner under shear or uniaxial load than under the equal compression of the survey. At the deepest, walls slip.
_MEAN_DEPTH = 0.05
_DEPTH_SCATTER = 0.14
LOCKED_DEPTH = 0.2  # about that of a block which is shortened to twice the force of its plateau

# Of closed holes, over the pressure at `LOCKED_DEPTH`.
_AXIAL_STRESS = 0.85  # the largest difference of the normal stresses
_SHEAR_STRESS = 0.1  # standard deviations
_AMPLITUDE_FORCE = 0.25  # per l
_LARGEST_DISTORTION = 0.5  # of the strain at the first touch: it limits cells with thick ligaments, which buckle late

# Of open holes, such as those along a clamp. Amplitudes are over that at the first touch.
_SMALLEST_AMPLITUDE = 0.2
_LARGEST_AMPLITUDE = 0.95
_HIGHEST_PRESSURE = 4.0  # over the buckling pressure: an open pattern gives way under more
_PRESSED_AXIAL_STRESS = 1.05  # the largest, over the pressure. Uniaxial stress has 1
_PRESSED_SHEAR_STRESS = 0.2  # standard deviations, over the pressure


@dataclass(frozen=True)
class Locking:
    """Scales in reduced units. Strains are frame variables."""

    first_touch: float  # the volumetric strain at which walls meet under equal compression
    amplitude: float  # of the pattern then
    dense: float  # the volumetric strain at which an incompressible solid would fill the cell
    buckling_pressure: float
    locked_pressure: float  # at `LOCKED_DEPTH`
    axial_stiffness: float  # at rest, from which they hardly differ
    shear_stiffness: float

    @staticmethod
    def draw_count(n_modes: int) -> int:
        """The standard normal numbers that make one target: three for the stretch, and one for each mode."""
        return STRETCH.stop + n_modes

    def closed_targets(self, numbers: Array, spread: float) -> Array:
        """Targets (m, k) for locked `Walkers`, from standard normal `numbers` (m, draw_count)."""
        scattered = spread * np.clip(numbers, -_LARGEST_DRAW, _LARGEST_DRAW)
        forces = scattered[:, STRETCH.stop :]
        depth = _MEAN_DEPTH + _DEPTH_SCATTER * scattered[:, VOLUMETRIC]
        largest = _LARGEST_DISTORTION * abs(self.first_touch)
        axial = min(_AXIAL_STRESS * self.locked_pressure / self.axial_stiffness, largest)
        shear = min(_SHEAR_STRESS * self.locked_pressure / self.shear_stiffness, largest / 2)

        targets = np.zeros((len(numbers), layout.state_size(forces.shape[1])))
        targets[:, VOLUMETRIC] = self.first_touch + depth * (self.dense - self.first_touch)
        targets[:, AXIAL] = spread * axial * (2 * ndtr(numbers[:, AXIAL]) - 1)
        targets[:, SHEAR] = shear * scattered[:, SHEAR]
        targets[:, layout.V] = _AMPLITUDE_FORCE * self.locked_pressure * forces
        return targets

    def pressed_targets(self, numbers: Array, patterns: Array, spread: float) -> Array:
        """Targets (m, k) with open `patterns` (m, n) under high stresses, from `numbers` (m, draw_count)."""
        uniform = ndtr(numbers)
        highest = spread * min(self.locked_pressure, _HIGHEST_PRESSURE * self.buckling_pressure)
        pressure = self.buckling_pressure + uniform[:, VOLUMETRIC] * (highest - self.buckling_pressure)
        # The sine favours the two ends, since most parts are loaded along one axis.
        axial = _PRESSED_AXIAL_STRESS * np.sin(np.pi * (uniform[:, AXIAL] - 0.5))
        shear = _PRESSED_SHEAR_STRESS * np.clip(numbers[:, SHEAR], -_LARGEST_DRAW, _LARGEST_DRAW)
        sizes = _SMALLEST_AMPLITUDE + (_LARGEST_AMPLITUDE - _SMALLEST_AMPLITUDE) * uniform[:, STRETCH.stop :]

        targets = np.zeros((len(numbers), layout.state_size(patterns.shape[1])))
        targets[:, VOLUMETRIC] = -pressure
        targets[:, AXIAL] = pressure * axial
        targets[:, SHEAR] = pressure * shear
        targets[:, layout.V] = self.amplitude * sizes * patterns
        return targets
