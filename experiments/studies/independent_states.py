"""Test states for the default cell that owe nothing to the training set's generator.

They lie in boxes of strain, where the sampler steers stresses. The boxes of patterned states follow the mean strain at
which a pattern of their amplitude is about in equilibrium.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import rotated
from morphfe.fullorder.laws.layout import Layout

# How much the boxes are scaled, by where that puts them in the shipped model's region.
SPREADS = {"inside": 1.0, "edge": 1.8, "far": 4.0}

# The centres of the boxes.
_BUCKLING_STRAIN = -0.02
_STRAIN_PER_SQUARED_AMPLITUDE = -5
_UNPATTERNED_STRAIN = 0.01

# Their half widths at a spread of 1, which ordinary structures reach.
_AMPLITUDE = 0.16
_AMPLITUDE_GRADIENT = 0.03
_PATTERNED_MEAN_STRAIN = 0.012
_UNPATTERNED_MEAN_STRAIN = 0.025
_STRAIN_DIFFERENCE = 0.035
_SHEAR = 0.04
_PATTERNED_ROTATION = 0.4
_UNPATTERNED_ROTATION = 0.9


def independent_states(count: int, spread: float, seed: int) -> Array:
    """States (count, 7), half of them patterned. With `spread` = 1 they are those of ordinary structures."""
    random = np.random.default_rng(seed)
    patterned = np.arange(count) % 2 == 0

    def within(half_width: float) -> Array:
        return spread * random.uniform(-half_width, half_width, count)

    amplitude = patterned * within(_AMPLITUDE) / spread**0.5  # the strain that it takes up grows with its square
    in_equilibrium = _STRAIN_PER_SQUARED_AMPLITUDE * amplitude**2 + _BUCKLING_STRAIN
    patterned_mean = in_equilibrium + within(_PATTERNED_MEAN_STRAIN)
    unpatterned_mean = _UNPATTERNED_STRAIN + within(_UNPATTERNED_MEAN_STRAIN)
    mean = np.where(patterned, patterned_mean, unpatterned_mean)
    difference = within(_STRAIN_DIFFERENCE)
    shear = within(_SHEAR)
    dv_dx = patterned * within(_AMPLITUDE_GRADIENT)
    dv_dy = patterned * within(_AMPLITUDE_GRADIENT)
    angle = np.where(patterned, within(_PATTERNED_ROTATION), within(_UNPATTERNED_ROTATION))

    h = np.column_stack([mean + difference, shear, shear, mean - difference])
    grad_v = np.column_stack([dv_dx, dv_dy])
    return rotated(Layout(1).compose(h, amplitude[:, None], grad_v[:, None]), angle)
