"""A wall of energy around the domain of a model that has learnt contact.

Beyond its data, such a network has wells in which crushed holes cost almost nothing. Newton's method would fall into
them, and the RVE has no solution there. No state beyond the wall is trusted, so it changes no result that is.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import H11, H12, H21, H22, Layout
from morphfe.surrogate.model.gate import Ellipsoids

_STIFFNESS = 300  # times the error's floor, so three times C1111: the wells lie 1.3 radii out, and are 0.1 C1111 deep
_DIFFERENCE = 1e-6


def _radii(domain: Ellipsoids, states: Array) -> Array:
    """The distance (m,) from the nearest centre; 1 on the domain's rim."""
    return np.sqrt(domain.features(states, np.zeros(states.shape)).squared_distance / domain.squared_radius)


def _directions(layout: Layout) -> Array:
    """Orthonormal changes (d, k) of the stretch and of the amplitudes."""
    unit = np.eye(layout.size)
    return np.vstack([unit[[H11, H22]], (unit[H12] + unit[H21]) / np.sqrt(2), unit[layout.v]])


def _slopes(domain: Ellipsoids, states: Array) -> Array:
    """Those (m, k) of the radii, by central differences: symmetric states lie on a ridge between two mirror images."""
    directions = _directions(domain.layout)
    moves = _DIFFERENCE * directions[:, None]
    ahead, behind = (_radii(domain, np.concatenate(states + each)) for each in (moves, -moves))
    return (ahead - behind).reshape(len(directions), len(states)).T / (2 * _DIFFERENCE) @ directions


def add_fence(domain: Ellipsoids, states: Array, response: Response) -> None:
    """To the `response` at `states` (m, k), which have no rotation. The tangent lacks the wall's curvature."""
    unknown = np.flatnonzero(np.isinf(response.estimated_error) & response.solved)
    if not len(unknown):
        return
    radii = _radii(domain, states[unknown])
    rows = unknown[radii > 1]
    radii = radii[radii > 1]
    slopes = _slopes(domain, states[rows])
    stiffness = _STIFFNESS * domain.error_floor
    response.energy[rows] += stiffness / 2 * (radii - 1) ** 2
    response.stress[rows] += stiffness * (radii - 1)[:, None] * slopes
    response.tangent[rows] += stiffness * slopes[:, :, None] * slopes[:, None]
