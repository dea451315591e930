"""The states that contact adds to the region: those in contact, and open holes under the stresses beside them."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import AXIAL, SHEAR, STRETCH, VOLUMETRIC
from morphfe.fullorder.laws.layout import Layout

_LARGEST_DRAW = 3  # in standard deviations

# Depths are volumetric strains, as shares of the way from first contact to a cell without any void. A pattern closes
# sooner under shear or uniaxial load than under the equal compression of the survey. At the deepest, walls slip.
_MEAN_DEPTH = 0.05
_DEPTH_SCATTER = 0.14
TYPICAL_DEPTH = 0.2  # about that of a block which is shortened to twice the force of its plateau

# Of closed holes, over the pressure at `TYPICAL_DEPTH`.
_AXIAL_STRESS = 0.85  # the largest difference of the normal stresses
_SHEAR_STRESS = 0.1  # standard deviations
_AMPLITUDE_FORCE = 0.25  # per l
_LARGEST_DISTORTION = 0.5  # of the strain at the first contact: it limits cells with thick ligaments, which buckle late

# Of open holes, such as those along a clamp. Amplitudes are over that at the first contact.
_SMALLEST_AMPLITUDE = 0.2
_LARGEST_AMPLITUDE = 0.95
_HIGHEST_PRESSURE = 4.0  # over the buckling pressure: an open pattern gives way under more
_OPEN_AXIAL_STRESS = 1.05  # the largest, over the pressure. Uniaxial stress has 1
_OPEN_SHEAR_STRESS = 0.2  # standard deviations, over the pressure

# A stored region has other keys for these two.
_STORED_AS = {"first_contact": "first_touch", "contact_pressure": "locked_pressure"}


@dataclass(frozen=True)
class ContactScales:
    """Scales in reduced units. Strains are frame variables."""

    first_contact: float  # the volumetric strain at which walls meet under equal compression
    amplitude: float  # of the pattern then
    dense: float  # the volumetric strain at which an incompressible solid would fill the cell
    buckling_pressure: float
    contact_pressure: float  # at `TYPICAL_DEPTH`
    axial_stiffness: float  # at rest, from which they hardly differ
    shear_stiffness: float

    def record(self) -> dict[str, float]:
        return {_STORED_AS.get(name, name): value for name, value in asdict(self).items()}

    @classmethod
    def from_record(cls, record: dict[str, float]) -> Self:
        names = {key: name for name, key in _STORED_AS.items()}
        return cls(**{names.get(key, key): value for key, value in record.items()})

    @staticmethod
    def draw_count(n_modes: int) -> int:
        """The standard normal numbers that make one target: three for the stretch, and one for each mode."""
        return STRETCH.stop + n_modes

    def contact_targets(self, numbers: Array, spread: float, layout: Layout) -> Array:
        """Targets (m, k) for `Walkers` whose stretch is prescribed, from standard normal `numbers` (m, draw_count)."""
        scattered = spread * np.clip(numbers, -_LARGEST_DRAW, _LARGEST_DRAW)
        forces = scattered[:, STRETCH.stop :]
        depth = _MEAN_DEPTH + _DEPTH_SCATTER * scattered[:, VOLUMETRIC]
        largest = _LARGEST_DISTORTION * abs(self.first_contact)
        axial = min(_AXIAL_STRESS * self.contact_pressure / self.axial_stiffness, largest)
        shear = min(_SHEAR_STRESS * self.contact_pressure / self.shear_stiffness, largest / 2)

        targets = np.zeros((len(numbers), layout.size))
        targets[:, VOLUMETRIC] = self.first_contact + depth * (self.dense - self.first_contact)
        targets[:, AXIAL] = spread * axial * (2 * ndtr(numbers[:, AXIAL]) - 1)
        targets[:, SHEAR] = shear * scattered[:, SHEAR]
        targets[:, layout.v] = _AMPLITUDE_FORCE * self.contact_pressure * forces
        return targets

    def stressed_targets(self, numbers: Array, patterns: Array, spread: float, layout: Layout) -> Array:
        """Targets (m, k) with open `patterns` (m, n) under high stresses, from `numbers` (m, draw_count)."""
        uniform = ndtr(numbers)
        highest = spread * min(self.contact_pressure, _HIGHEST_PRESSURE * self.buckling_pressure)
        pressure = self.buckling_pressure + uniform[:, VOLUMETRIC] * (highest - self.buckling_pressure)
        # The sine favours the two ends, since most parts are loaded along one axis.
        axial = _OPEN_AXIAL_STRESS * np.sin(np.pi * (uniform[:, AXIAL] - 0.5))
        shear = _OPEN_SHEAR_STRESS * np.clip(numbers[:, SHEAR], -_LARGEST_DRAW, _LARGEST_DRAW)
        sizes = _SMALLEST_AMPLITUDE + (_LARGEST_AMPLITUDE - _SMALLEST_AMPLITUDE) * uniform[:, STRETCH.stop :]

        targets = np.zeros((len(numbers), layout.size))
        targets[:, VOLUMETRIC] = -pressure
        targets[:, AXIAL] = pressure * axial
        targets[:, SHEAR] = pressure * shear
        targets[:, layout.v] = self.amplitude * sizes * patterns
        return targets
