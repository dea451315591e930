"""Gauss rules on the parent triangle and square."""

import itertools
import math

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.shapes import Shape

_MOST_POINTS_ALONG_SQUARE = 7
_TRIANGLE_AREA = 0.5
_THIRD = 1 / 3

# Dunavant's symmetric rules, by their number of points. An orbit is the set of points whose barycentric coordinates are
# permutations of each other. Each is given by two of the coordinates, and by one point's share of the area.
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
    if shape.is_triangle:
        return list(_TRIANGLE_ORBITS)
    return [side**2 for side in range(1, _MOST_POINTS_ALONG_SQUARE + 1)]


def _square_rule(count: int) -> tuple[Array, Array]:
    line_points, line_weights = np.polynomial.legendre.leggauss(math.isqrt(count))
    points = np.array(list(itertools.product(line_points, line_points)))
    return points, np.outer(line_weights, line_weights).ravel()


def _triangle_rule(count: int) -> tuple[Array, Array]:
    points = []
    weights = []
    for first, second, share in _TRIANGLE_ORBITS[count]:
        # At the centre, rounding in 1 - 1/3 - 1/3 would turn one point into three.
        third = _THIRD if first == _THIRD else 1 - first - second
        orbit = sorted(set(itertools.permutations((first, second, third), 2)))
        points += orbit
        weights += [share * _TRIANGLE_AREA] * len(orbit)
    return np.array(points), np.array(weights)


def gauss_rule(shape: Shape, count: int) -> tuple[Array, Array]:
    """Parent points (count, 2) and weights (count,)."""
    return _triangle_rule(count) if shape.is_triangle else _square_rule(count)


def fine_rule(shape: Shape, per_axis: int) -> tuple[Array, Array]:
    """Parent points (p, 2) and weights (p,) of a Gauss rule on the square, collapsed for a triangle."""
    points, weights = _square_rule(per_axis**2)
    if not shape.is_triangle:
        return points, weights
    xi, eta = points.T
    return np.column_stack([(1 + xi) * (1 - eta) / 4, (1 + eta) / 2]), weights * (1 - eta) / 8
