"""Gauss rules on the parent triangle and square."""

import itertools
import math

import numpy as np

from morphfe.fullorder.fem.shapes import Shape
from morphfe.fullorder.support.arrays import Array

# Dunavant's symmetric rules: for each orbit, two barycentric coordinates and the weight of one point.
_THIRD = 1 / 3
_TRIANGLE_ORBITS = {
    1: [(_THIRD, _THIRD, 1.0)],
    3: [(1 / 6, 1 / 6, _THIRD)],
    4: [(_THIRD, _THIRD, -27 / 48), (0.2, 0.2, 25 / 48)],
    6: [
        (0.445948490915965, 0.445948490915965, 0.223381589678011),
        (0.091576213509771, 0.091576213509771, 0.109951743655322),
    ],
    7: [
        (_THIRD, _THIRD, 0.225),
        (0.470142064105115, 0.470142064105115, 0.132394152788506),
        (0.101286507323456, 0.101286507323456, 0.125939180544827),
    ],
    12: [
        (0.249286745170910, 0.249286745170910, 0.116786275726379),
        (0.063089014491502, 0.063089014491502, 0.050844906370207),
        (0.053145049844817, 0.310352451033784, 0.082851075618374),
    ],
    13: [
        (_THIRD, _THIRD, -0.149570044467682),
        (0.260345966079040, 0.260345966079040, 0.175615257433208),
        (0.065130102902216, 0.065130102902216, 0.053347235608838),
        (0.048690315425316, 0.312865496004874, 0.077113760890257),
    ],
}


def rule_sizes(shape: Shape) -> list[int]:
    """The numbers of points for which there is a rule."""
    return list(_TRIANGLE_ORBITS) if shape.corners == 3 else [side**2 for side in range(1, 8)]


def gauss_rule(shape: Shape, count: int) -> tuple[Array, Array]:
    """Parent points (count, 2) and weights (count,)."""
    if shape.corners == 4:
        line, weights = np.polynomial.legendre.leggauss(math.isqrt(count))
        return np.array(list(itertools.product(line, line))), np.outer(weights, weights).ravel()
    rows = []
    for a, b, weight in _TRIANGLE_ORBITS[count]:
        third = a if a == _THIRD else 1 - a - b
        rows += [(*point, weight / 2) for point in sorted(set(itertools.permutations((a, b, third), 2)))]
    table = np.array(rows)
    return table[:, :2], table[:, 2]
