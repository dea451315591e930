"""Finding one-point elements that oscillate.

Bending gives an element an hourglass amplitude too, but the same one as its neighbours. A spurious mode changes sign
from each element to the next.
"""

import os

import numpy as np

from morphfe.fullorder.support.arrays import Array
from morphfe.online.hourglass.control import OnePointQuads

_OPPOSED = -0.5  # cosine between the neighbours' curvatures
_NOTICEABLE = float(os.environ.get("NOTICE", 0.1))  # of the field's largest strain or amplitude
_SMALLEST_AMPLITUDE = 0.01  # in l: a pattern that has barely begun has no shape to judge


def _neighbours(cells: Array) -> Array:
    """Pairs (p, 2) of elements that share an edge."""
    ends = np.sort(np.stack([cells, np.roll(cells, -1, axis=1)], axis=2)).reshape(-1, 2) @ [cells.max() + 1, 1]
    order = np.argsort(ends, kind="stable")
    shared = np.flatnonzero(np.diff(ends[order]) == 0)
    return np.column_stack([order[shared], order[shared + 1]]) // 4


def oscillating(quads: OnePointQuads, fields: Array, strain: float) -> Array:
    """Which elements (e,) oscillate in the displacements or the amplitudes. `strain` is the largest in the part."""
    amplitudes, pairs = quads.amplitudes(fields), _neighbours(quads.cells)
    # The second derivative of xi eta does not depend on how an element's nodes are numbered, as h does.
    shape = quads.axes[:, 0, :, None] * quads.axes[:, 1, None, :]
    shape = (shape + shape.swapaxes(1, 2)).reshape(-1, 1, 4)
    scales = strain * np.sqrt(quads.areas) / 2, max(np.abs(fields[:, 2:]).max(initial=0), _SMALLEST_AMPLITUDE)
    found, around = np.zeros(len(amplitudes), bool), np.bincount(pairs.ravel(), minlength=len(amplitudes))
    for part, scale in zip((amplitudes[:, :2], amplitudes[:, 2:]), scales):
        curvature, large = part[:, :, None] * shape, np.linalg.norm(part, axis=1) > _NOTICEABLE * scale
        sizes = np.linalg.norm(curvature, axis=(1, 2))
        opposed = curvature[pairs].prod(axis=1).sum(axis=(1, 2)) < _OPPOSED * sizes[pairs].prod(axis=1)
        counts = np.bincount(pairs[opposed & large[pairs].all(axis=1)].ravel(), minlength=len(amplitudes))
        found |= (counts >= 2) & (2 * counts >= around)
    return found
