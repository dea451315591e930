"""The states that a cell with contact adds to the region: those with closed holes, and the higher stresses around them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.kinematics import AXIAL, SHEAR, STRETCH, VOLUMETRIC
from morphfe.fullorder.support.arrays import Array

_LARGEST_DRAW = 3  # in standard deviations

# Volumetric strains, as shares of the way from first touch to a cell without any void. A pattern closes sooner under
# shear or uniaxial load than under the equal compression of the survey.
_SHALLOWEST = -0.3
_DEEPEST = 0.65
_DEPTH_SKEW = 1.4  # a power of the uniform draw: structures spend most of their steps near the first touch

# Stresses over the buckling pressure. The largest difference of the normal stresses is that of a locked cushion.
_AXIAL_STRESS = 3.6
_SHEAR_STRESS = 0.5  # standard deviations
_AMPLITUDE_FORCE = 1.1  # per l
_LARGEST_DISTORTION = 0.55  # of the strain at first touch: it limits cells with thick ligaments, which buckle late

# A locked part presses on its points that are still open, such as those along a clamp. For each standard deviation of
# a positive draw, their pressure, axial stress and shear stress grow by these shares.
_OVERLOAD = np.array([1.0, 0.3, 0.8])


@dataclass(frozen=True)
class Locking:
    """Scales in reduced units. Strains are frame variables."""

    first_touch: float  # the volumetric strain at which walls meet under equal compression
    dense: float  # that at which an incompressible solid would fill the cell
    pressure: float  # that of buckling
    axial_stiffness: float  # at rest, which they hardly differ from
    shear_stiffness: float

    @staticmethod
    def draw_count(n_modes: int) -> int:
        """The standard normal numbers that make one target."""
        return STRETCH.stop + n_modes

    def targets(self, numbers: Array, spread: float) -> Array:
        """Targets (m, k) for locked `Walkers`, from standard normal `numbers` (m, draw_count)."""
        scattered = spread * np.clip(numbers, -_LARGEST_DRAW, _LARGEST_DRAW)
        forces = scattered[:, STRETCH.stop :]
        depth = _SHALLOWEST + (_DEEPEST - _SHALLOWEST) * ndtr(numbers[:, VOLUMETRIC]) ** _DEPTH_SKEW
        largest = _LARGEST_DISTORTION * abs(self.first_touch)
        axial = min(_AXIAL_STRESS * self.pressure / self.axial_stiffness, largest)
        shear = min(_SHEAR_STRESS * self.pressure / self.shear_stiffness, largest / 2)

        targets = np.zeros((len(numbers), layout.state_size(forces.shape[1])))
        targets[:, VOLUMETRIC] = self.first_touch + depth * (self.dense - self.first_touch)
        targets[:, AXIAL] = spread * axial * (2 * ndtr(numbers[:, AXIAL]) - 1)
        targets[:, SHEAR] = shear * scattered[:, SHEAR]
        targets[:, layout.V] = _AMPLITUDE_FORCE * self.pressure * forces
        return targets


def overloaded(targets: Array, draws: Array) -> Array:
    """The `targets` (m, k) of open holes, with higher stresses where the standard normal `draws` (m,) are positive."""
    raised = targets.copy()
    raised[:, STRETCH] *= 1 + np.outer(np.clip(draws, 0, _LARGEST_DRAW), _OVERLOAD)
    return raised
