"""Two patches of pattern with opposite signs, and the stiff wall in which they meet.

Mirrored corners drive such a state from the start. A single patch mostly buckles a little earlier, but a long stride
passes that bifurcation unseen, and ends on the two patches, which are stable by then.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.layout import NODAL_V, PATTERNED_FROM

_WALL_WIDTH = 4.0  # in l
# Of the largest amplitude.
_SECOND_PATCH = 0.3
_BETWEEN_PATCHES = 0.01
_STEEP = 0.5  # the rise across that width


def has_wall(mesh: Mesh, fields: Array) -> bool:
    """Whether patches of a single mode with opposite signs meet. Nodal `fields` are (nodes, 2 + n)."""
    amplitudes = fields[:, NODAL_V]
    if amplitudes.shape[1] != 1 or min(amplitudes.max(), -amplitudes.min()) < PATTERNED_FROM:
        return False
    start, end = mesh.edges()[:, :2].T
    first, second = amplitudes[start, 0], amplitudes[end, 0]
    widths = np.minimum(np.linalg.norm(mesh.nodes[end] - mesh.nodes[start], axis=1), _WALL_WIDTH)
    rises = np.abs(second - first) * _WALL_WIDTH / widths
    largest = np.abs(amplitudes).max()
    changes_sign = (first * second < 0) | (np.minimum(np.abs(first), np.abs(second)) < _BETWEEN_PATCHES * largest)
    is_inside = (first != 0) & (second != 0)  # a support holds it at zero exactly
    has_both = min(amplitudes.max(), -amplitudes.min()) > _SECOND_PATCH * largest
    return bool(has_both and (changes_sign & is_inside & (rises > _STEEP * largest)).any())
