"""An edge of a wall that would fold onto itself.

At the tip of a closed hole the wall is shortened by half. A quadratic edge there can snap into a hairpin, because its
element has no integration point where that strains it. The hairpin stays on unloading, and makes the cell far too soft.
So an edge resists once its two ends face each other:  facing = -a . b,  with the tangents a and b of `search.py`.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.contact.walls import EDGE_NODES, Walls

_FOLDING_FROM = 0.2  # edges snap at a facing of 0.5 to 1.3, and end at about 5
_STIFFNESS = 0.3  # over the shear modulus and the square of the edge's length

# The tangents at an edge's start and end, times its length, are these sums over its nodes.
_AT_START = np.array([-3.0, -1.0, 4.0])
_AT_END = np.array([1.0, 3.0, -4.0])


@inline
def _tangent(walls: Walls, places: Array, edge: int, coefficients: Array, axis: int) -> float:
    total = 0.0
    for a in range(EDGE_NODES):
        total += coefficients[a] * places[walls.edges[edge, a], axis]
    return total / walls.lengths[edge]


@inline
def _facing(walls: Walls, places: Array, edge: int) -> float:
    facing = 0.0
    for axis in range(2):
        facing -= _tangent(walls, places, edge, _AT_START, axis) * _tangent(walls, places, edge, _AT_END, axis)
    return facing


@kernel
def folding(walls: Walls, places: Array, edge: int) -> float:
    """By how much the ends of an edge face each other too much, with the wall nodes at `places` (w, 2)."""
    start, _, middle = walls.edges[edge]
    if middle == start:  # a straight edge
        return 0.0
    return _facing(walls, places, edge) - max(_facing(walls, walls.rest, edge), 0.0) - _FOLDING_FROM


@kernel
def resist_folding(walls: Walls, places: Array, edge: int, forces: Array, stiffness: Array) -> float:
    """The energy of an edge that is `folding`. Its derivatives go to the first unknowns of `forces` and `stiffness`."""
    length = walls.lengths[edge]
    scale = _STIFFNESS * walls.moduli[edge] * length * length
    excess = folding(walls, places, edge)
    slope = scale * excess * excess
    unknowns = 2 * EDGE_NODES
    for i in range(unknowns):  # for now, the gradient of the facing
        at_start = _tangent(walls, places, edge, _AT_START, i % 2)
        at_end = _tangent(walls, places, edge, _AT_END, i % 2)
        forces[i] = -(_AT_START[i // 2] * at_end + _AT_END[i // 2] * at_start) / length
    for i in range(unknowns):
        for j in range(unknowns):
            stiffness[i, j] = 2 * scale * excess * forces[i] * forces[j]
            if i % 2 == j % 2:
                crossed = _AT_START[i // 2] * _AT_END[j // 2] + _AT_END[i // 2] * _AT_START[j // 2]
                stiffness[i, j] -= slope * crossed / (length * length)
    for i in range(unknowns):
        forces[i] *= slope
    return slope * excess / 3
