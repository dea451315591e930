"""The energy of edges that press on each other, with its first two derivatives.

Each pair of points adds  weight * penalty(depth) * nearness(offset) * opposition(facing),  with the measures of
`search.py`. Each factor is twice differentiable, and no point is projected on a wall, so the sum is too.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.contact.folds import resist_folding
from morphfe.fullorder.contact.search import (
    FACING_FROM,
    ONE,
    OTHER,
    ROW,
    TANGENT_X,
    X,
    fill_points,
    measures,
    new_points,
    presses,
    reach,
    skin,
)
from morphfe.fullorder.contact.walls import EDGE_NODES, EDGE_POINTS, Unlike, Walls, fit_walls

# The pressure grows with the fifth power of the way into the skin. That begins softly, and leaves little overlap.
_POWER = 5
_LINEAR_FROM = 1.5  # in units of that way: Newton's method then mends a deep overlap in one step
# In l.
_DEPTH_OF_UNIT_PRESSURE = 7e-4  # where it equals the shear modulus,
_SHORTEST_WAY = 2e-3  # unless the skin is very thin

_FULLY_FACING = 0.4
_AREA_OF_NEARNESS = 32 / 35  # the integral of (1 - x^2)^3 from -1 to 1

PAIR_NODES = 2 * EDGE_NODES
_PAIR_UNKNOWNS = 2 * PAIR_NODES

_DEPTH, _OFFSET, _FACING = range(3)
_MEASURES = 3

# The vectors of `search.py` are sums over the pair's nodes. These are the rows of their coefficients.
_D, _E, _A, _B = range(4)
_VECTORS = 4


class ContactEnergy(NamedTuple):
    """What pairs of edges add. Their unknowns are x and y of each of their nodes in turn."""

    rows: Array  # (p,) of the places, in rising order
    nodes: Array  # (p, PAIR_NODES) wall nodes
    energy: Array  # (p,)
    forces: Array  # (p, unknowns)
    stiffness: Array  # (p, unknowns, unknowns)


class _Factor(NamedTuple):
    value: float
    slope: float
    curvature: float


class _Scratch(NamedTuple):
    points: Array
    at_rest: Array
    coefficients: Array  # (_VECTORS, PAIR_NODES)
    gradients: Array  # (_MEASURES, unknowns) of the measures
    first: Array  # (_MEASURES,) the energy's derivatives by the measures
    second: Array  # (_MEASURES, _MEASURES)


@inline
def _penalty(depth: float, thickness: float) -> _Factor:
    """For a unit shear modulus, and a skin of this `thickness`."""
    unit = max(thickness + _DEPTH_OF_UNIT_PRESSURE, _SHORTEST_WAY)
    way = (depth + thickness) / unit
    x = min(way, _LINEAR_FROM)
    beyond = way - x
    stiffness = _POWER * x ** (_POWER - 1)
    pressure = stiffness * x / _POWER
    energy = pressure * x / (_POWER + 1) + beyond * (pressure + stiffness * beyond / 2)
    return _Factor(unit * energy, pressure + stiffness * beyond, stiffness / unit)


@inline
def _nearness(offset: float, width: float) -> _Factor:
    """A bell with a unit integral, which ends at +-`width`."""
    x = offset / width
    left = 1 - x * x
    height = 1 / (_AREA_OF_NEARNESS * width)
    slope = -6 * x * left * left / width
    curvature = 6 * left * (5 * x * x - 1) / (width * width)
    return _Factor(height * left * left * left, height * slope, height * curvature)


@inline
def _opposition(facing: float) -> _Factor:
    """A smooth step from 0 to 1."""
    width = _FULLY_FACING - FACING_FROM
    x = min((facing - FACING_FROM) / width, 1.0)
    both = x * (1 - x)
    value = x * x * x * (10 - 15 * x + 6 * x * x)
    return _Factor(value, 30 * both * both / width, 60 * both * (1 - 2 * x) / (width * width))


@inline
def _fill_gradients(walls: Walls, one: int, g: int, other: int, h: int, scratch: _Scratch) -> None:
    """The derivatives of the three measures by the pair's unknowns."""
    of = scratch.coefficients
    for a in range(EDGE_NODES):
        of[_D, a] = -walls.values[g, a]
        of[_A, a] = walls.slopes[one, g, a]
        of[_B, a] = 0.0
        of[_D, EDGE_NODES + a] = walls.values[h, a]
        of[_A, EDGE_NODES + a] = 0.0
        of[_B, EDGE_NODES + a] = walls.slopes[other, h, a]
    for n in range(PAIR_NODES):
        of[_E, n] = (of[_A, n] - of[_B, n]) / 2
    for axis in range(2):
        d = scratch.points[other, h, X + axis] - scratch.points[one, g, X + axis]
        tangent = scratch.points[one, g, TANGENT_X + axis]
        other_tangent = scratch.points[other, h, TANGENT_X + axis]
        e = (tangent - other_tangent) / 2
        across = 1 - axis
        sign = across - axis  # of e[axis] d[across] in the cross product
        for n in range(PAIR_NODES):
            scratch.gradients[_DEPTH, 2 * n + across] = sign * (of[_D, n] * e - of[_E, n] * d)
            scratch.gradients[_OFFSET, 2 * n + axis] = of[_D, n] * e + of[_E, n] * d
            scratch.gradients[_FACING, 2 * n + axis] = -of[_A, n] * other_tangent - of[_B, n] * tangent


@inline
def _fill_derivatives(weight: float, penalty: _Factor, near: _Factor, opposed: _Factor, scratch: _Scratch) -> None:
    """The product rule."""
    first = scratch.first
    second = scratch.second
    first[_DEPTH] = weight * penalty.slope * near.value * opposed.value
    first[_OFFSET] = weight * penalty.value * near.slope * opposed.value
    first[_FACING] = weight * penalty.value * near.value * opposed.slope
    second[_DEPTH, _DEPTH] = weight * penalty.curvature * near.value * opposed.value
    second[_OFFSET, _OFFSET] = weight * penalty.value * near.curvature * opposed.value
    second[_FACING, _FACING] = weight * penalty.value * near.value * opposed.curvature
    second[_DEPTH, _OFFSET] = second[_OFFSET, _DEPTH] = weight * penalty.slope * near.slope * opposed.value
    second[_DEPTH, _FACING] = second[_FACING, _DEPTH] = weight * penalty.slope * near.value * opposed.slope
    second[_OFFSET, _FACING] = second[_FACING, _OFFSET] = weight * penalty.value * near.slope * opposed.slope


@inline
def _keep_only_depth(second: Array) -> None:
    for u in range(_MEASURES):
        for v in range(_MEASURES):
            if u != _DEPTH or v != _DEPTH:
                second[u, v] = 0.0


@inline
def _combined(factors: Array, gradients: Array, i: int) -> float:
    """Entry i of the sum of the measures' `gradients`, each times its factor."""
    of_depth = factors[_DEPTH] * gradients[_DEPTH, i]
    return of_depth + factors[_OFFSET] * gradients[_OFFSET, i] + factors[_FACING] * gradients[_FACING, i]


@kernel
def _add_through_measures(scratch: _Scratch, forces: Array, stiffness: Array) -> None:
    """The chain rule through the measures, as if those were linear."""
    gradients = scratch.gradients
    for i in range(_PAIR_UNKNOWNS):
        forces[i] += _combined(scratch.first, gradients, i)
        by_depth = _combined(scratch.second[_DEPTH], gradients, i)
        by_offset = _combined(scratch.second[_OFFSET], gradients, i)
        by_facing = _combined(scratch.second[_FACING], gradients, i)
        for j in range(_PAIR_UNKNOWNS):
            stiffness[i, j] += (
                by_depth * gradients[_DEPTH, j] + by_offset * gradients[_OFFSET, j] + by_facing * gradients[_FACING, j]
            )


@kernel
def _add_geometric_stiffness(scratch: _Scratch, stiffness: Array) -> None:
    """The second derivatives of the measures, which are products of two vectors."""
    of = scratch.coefficients
    for n in range(PAIR_NODES):
        for m in range(PAIR_NODES):
            crossed = scratch.first[_DEPTH] * (of[_E, n] * of[_D, m] - of[_D, n] * of[_E, m])
            aligned = scratch.first[_OFFSET] * (of[_E, n] * of[_D, m] + of[_D, n] * of[_E, m])
            aligned -= scratch.first[_FACING] * (of[_A, n] * of[_B, m] + of[_B, n] * of[_A, m])
            stiffness[2 * n, 2 * m] += aligned
            stiffness[2 * n, 2 * m + 1] += crossed
            stiffness[2 * n + 1, 2 * m] -= crossed
            stiffness[2 * n + 1, 2 * m + 1] += aligned


@kernel
def _write_energy(
    walls: Walls, unlike: Unlike, places: Array, pairs: Array, exact_depth: float, scratch: _Scratch, out: ContactEnergy
) -> None:
    fill_points(walls, walls.rest, scratch.at_rest)
    for p in range(len(pairs)):
        row = pairs[p, ROW]
        one = pairs[p, ONE]
        other = pairs[p, OTHER]
        if p == 0 or row != pairs[p - 1, ROW]:
            if len(unlike.rests):
                fit_walls(unlike, row, walls)
                fill_points(walls, walls.rest, scratch.at_rest)
            fill_points(walls, places[row], scratch.points)
        if one == other:
            out.energy[p] = resist_folding(walls, places[row], one, out.forces[p], out.stiffness[p])
            continue
        modulus = min(walls.moduli[one], walls.moduli[other])
        for g in range(EDGE_POINTS):
            for h in range(EDGE_POINTS):
                if not presses(walls, scratch.points, scratch.at_rest, one, g, other, h):
                    continue
                now = measures(scratch.points[one, g], scratch.points[other, h])
                weight = modulus * walls.weights[one, g] * walls.weights[other, h]
                penalty = _penalty(now.depth, skin(scratch.at_rest[one, g], scratch.at_rest[other, h]))
                near = _nearness(now.offset, reach(walls, one, other))
                opposed = _opposition(now.facing)
                out.energy[p] += weight * penalty.value * near.value * opposed.value
                _fill_gradients(walls, one, g, other, h, scratch)
                _fill_derivatives(weight, penalty, near, opposed, scratch)
                if now.depth < exact_depth:
                    _add_geometric_stiffness(scratch, out.stiffness[p])
                else:
                    _keep_only_depth(scratch.second)
                _add_through_measures(scratch, out.forces[p], out.stiffness[p])


def contact_energy(
    walls: Walls, places: Array, pairs: Array, exact_depth: float, rests: Array | None = None
) -> ContactEnergy:
    """What the `contact_pairs` (p, 3) add, with the wall nodes at `places` (m, w, 2).

    A start at which walls overlap deeply has large false pressures, whose geometric stiffness would send Newton's
    method astray. So points that are deeper than `exact_depth` only resist more depth. `rests` are as in `Unlike`.
    """
    count = len(pairs)
    scratch = _Scratch(
        points=new_points(walls),
        at_rest=new_points(walls),
        coefficients=np.empty((_VECTORS, PAIR_NODES)),
        gradients=np.empty((_MEASURES, _PAIR_UNKNOWNS)),
        first=np.empty(_MEASURES),
        second=np.empty((_MEASURES, _MEASURES)),
    )
    contact = ContactEnergy(
        rows=pairs[:, ROW].copy(),
        nodes=np.hstack([walls.edges[pairs[:, ONE]], walls.edges[pairs[:, OTHER]]]),
        energy=np.zeros(count),
        forces=np.zeros((count, _PAIR_UNKNOWNS)),
        stiffness=np.zeros((count, _PAIR_UNKNOWNS, _PAIR_UNKNOWNS)),
    )
    _write_energy(*Unlike.of(walls, rests), np.ascontiguousarray(places), pairs, exact_depth, scratch, contact)
    return contact


def wall_forces(walls: Walls, contact: ContactEnergy) -> Array:
    """The derivative (w, 2) of the energy by the places of the wall nodes, if there is one row of those."""
    forces = np.zeros(walls.rest.shape)
    np.add.at(forces, contact.nodes, contact.forces.reshape(-1, PAIR_NODES, 2))
    return forces
