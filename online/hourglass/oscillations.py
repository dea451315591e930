"""Finding one-point elements that oscillate.

Bending gives an element an hourglass amplitude too, but the same one as its neighbours. A spurious mode changes sign
from each element to the next.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.layout import NODAL_U, NODAL_V
from morphfe.online.hourglass.quads import OnePointQuads

_OPPOSED = -0.5  # cosine between the neighbours' curvatures
_NOTICEABLE = 0.1  # of the field's largest strain or amplitude
_SMALLEST_AMPLITUDE = 0.01  # in l: a pattern that has barely begun has no shape to judge
_FEWEST_OPPOSED = 2  # neighbours; a single one is a kink, which real solutions have


def _alternating(quads: OnePointQuads, amplitudes: Array, scale: Array | float) -> Array:
    """Which elements (e,) have noticeable hourglass `amplitudes` (e, c), opposed to those of half their neighbours."""
    noticeable = np.linalg.norm(amplitudes, axis=1) > _NOTICEABLE * scale
    pairs = quads.neighbours[noticeable[quads.neighbours].all(axis=1)]
    # The second derivative of xi eta does not depend on how an element's nodes are numbered, as h does.
    product = quads.axes[:, 0, :, None] * quads.axes[:, 1, None, :]
    curvatures = amplitudes[:, :, None] * (product + product.swapaxes(1, 2)).reshape(-1, 1, 4)
    sizes = np.linalg.norm(curvatures, axis=(1, 2))
    opposed = curvatures[pairs].prod(axis=1).sum(axis=(1, 2)) < _OPPOSED * sizes[pairs].prod(axis=1)
    opposed_neighbours = np.bincount(pairs[opposed].ravel(), minlength=len(quads))
    all_neighbours = np.bincount(quads.neighbours.ravel(), minlength=len(quads))
    return (opposed_neighbours >= _FEWEST_OPPOSED) & (2 * opposed_neighbours >= all_neighbours)


def oscillating(quads: OnePointQuads, fields: Array, strain: float) -> Array:
    """Which elements (e,) oscillate in the displacements or the amplitudes. `strain` is the largest in the part."""
    hourglass = quads.amplitudes(fields)
    displacement_scale = strain * np.sqrt(quads.areas) / 2
    amplitude_scale = max(np.abs(fields[:, NODAL_V]).max(initial=0), _SMALLEST_AMPLITUDE)
    in_displacements = _alternating(quads, hourglass[:, NODAL_U], displacement_scale)
    return in_displacements | _alternating(quads, hourglass[:, NODAL_V], amplitude_scale)
