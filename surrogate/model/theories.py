"""What each theory asks of the RVE, and so what a model for it has to learn.

The paper's theory uses W(F, v, grad v), with all 4 + 3n entries of a state. The corrected theory uses W(U, v, 0) alone:
rotation and grad v are dealt with outside the model, which leaves it 3 + n inputs. Its states keep their full size.
"""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import SINE
from morphfe.fullorder.laws.layout import H12, H21, Layout

_ROUNDING = 1e-12


@dataclass(frozen=True)
class TheoryInputs:
    """A theory, as far as the surrogate is concerned."""

    name: str
    uniform: bool  # whether the RVE sees only a symmetric H and uniform amplitudes

    def variables(self, layout: Layout) -> Array:
        """The indices of the frame variables that the energy depends on, among all k."""
        if not self.uniform:
            return np.arange(layout.size)
        return np.setdiff1d(layout.uniform_entries, SINE)

    def restricted(self, z: Array, layout: Layout) -> Array:
        """Frame variables z (..., k) with zeros in place of those that the theory does not use."""
        used = self.variables(layout)
        result = np.zeros_like(z)
        result[..., used] = z[..., used]
        return result

    def uses(self, states: Array, layout: Layout) -> Array:
        """Which states (m,) are of the kind that the theory gives to an RVE."""
        if not self.uniform:
            return np.ones(len(states), bool)
        symmetric = np.abs(states[:, H12] - states[:, H21]) <= _ROUNDING
        return symmetric & ~layout.amplitude_gradients(states).any(axis=(1, 2))

    def used_stress(self, stress: Array, layout: Layout) -> Array:
        """The part (..., k) of a stress that the theory uses: without Lambda and the torque, if it is uniform."""
        if not self.uniform:
            return stress
        used = stress.copy()
        shear = 0.5 * (stress[..., H12] + stress[..., H21])
        used[..., H12] = shear
        used[..., H21] = shear
        layout.amplitude_gradients(used)[...] = 0
        return used

    def used_tangent(self, tangent: Array, layout: Layout) -> Array:
        """The part (..., k, k) of a tangent that the theory uses."""
        return self.used_stress(self.used_stress(tangent, layout).swapaxes(-1, -2), layout)


PAPER = TheoryInputs("paper", uniform=False)
CORRECTED = TheoryInputs("corrected", uniform=True)
THEORIES = {theory.name: theory for theory in (PAPER, CORRECTED)}
