"""Test states for the default cell that owe nothing to the training set's generator.

They are boxes in strain around the sheet  mean strain = -5 v^2 - 0.02,  where the sampler steers stresses.
"""

import numpy as np

from morphfe.fullorder.laws.kinematics import rotated
from morphfe.fullorder.support.arrays import Array

REACH = {"inside": 1.0, "edge": 1.8, "far": 4.0}


def independent_states(count: int, reach: float, seed: int) -> Array:
    """States (count, 7), half of them patterned. With `reach` = 1 they are those of ordinary structures."""
    random, patterned = np.random.default_rng(seed), np.arange(count) % 2 == 0

    def within(limit: float) -> Array:
        return reach * random.uniform(-limit, limit, count)

    amplitude = patterned * within(0.16) / reach**0.5
    mean = np.where(patterned, -5 * amplitude**2 - 0.02 + within(0.012), 0.01 + within(0.025))
    axial, shear = within(0.035), within(0.04)
    states = np.column_stack(
        [mean + axial, shear, shear, mean - axial, amplitude, *(patterned * within(0.03) for _ in "xy")]
    )
    return rotated(states, np.where(patterned, within(0.4), within(0.9)))
