"""Which edges of a wall press on each other.

Two points of a wall have the places x and y, and the tangents a and b, which are as long as the wall is stretched.
Walls that touch run in opposite directions, so e = (a - b) / 2 is their common tangent. With d = y - x,

    depth  = e x d      how far they have passed through each other
    offset = e . d      how far apart they lie along the walls
    facing = -a . b     about 1 for opposite walls, and -1 for neighbours on one wall
"""

import math
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.contact.folds import folding
from morphfe.fullorder.contact.walls import CENTRAL_POINT, EDGE_NODES, EDGE_POINTS, Unlike, Walls, fit_walls

FACING_FROM = 0.1  # walls at a right angle, or less, do not press on each other
_REACH = 1.1  # of the longer edge: each point then feels about nine of the opposite wall, and slides smoothly

# An edge may have turned by this much more around the solid than at rest, against the one before. The rest of the
# circle is left for turning around the hole, where a crease may even close too far.
_MOST_CONVEX_TURN = 0.6 * math.pi

# In l. Walls begin to press at this distance, very gently. A sudden onset would make the stress rough as they slide.
_SKIN = 0.013
_SKIN_SHARE = 0.25  # of the gap at rest, if that is less: a narrow slit must not press on itself
_ROUNDING = 1e-7  # in l: the depth at rest of a slit without width

# The columns of a table of points.
X, Y, TANGENT_X, TANGENT_Y = range(4)
POINT_SIZE = 4

# The columns of a table of edges: how far their points stray from the central one, and that one's stretch.
_PLACE_SPREAD, _TANGENT_SPREAD, _STRETCH = range(3)
_SPREAD_SIZE = 3

# The columns of a table of touching edges.
ROW, ONE, OTHER = range(3)
_PAIR_COLUMNS = 3


class SearchTables(NamedTuple):
    """What the search keeps of one row of places."""

    points: Array
    at_rest: Array
    spreads: Array  # (e, _SPREAD_SIZE)
    headings: Array  # (e,)


class Measures(NamedTuple):
    depth: float
    offset: float
    facing: float


@inline
def measures(one: Array, other: Array) -> Measures:
    """Of two rows in a table of points."""
    d_x = other[X] - one[X]
    d_y = other[Y] - one[Y]
    e_x = (one[TANGENT_X] - other[TANGENT_X]) / 2
    e_y = (one[TANGENT_Y] - other[TANGENT_Y]) / 2
    facing = -one[TANGENT_X] * other[TANGENT_X] - one[TANGENT_Y] * other[TANGENT_Y]
    return Measures(e_x * d_y - e_y * d_x, e_x * d_x + e_y * d_y, facing)


@inline
def reach(walls: Walls, one: int, other: int) -> float:
    """The offset beyond which points of these two edges do not feel each other."""
    return _REACH * max(walls.lengths[one], walls.lengths[other])


@kernel
def fill_points(walls: Walls, places: Array, points: Array) -> None:
    """Write the table `points` (e, EDGE_POINTS, POINT_SIZE), from the `places` (w, 2) of the wall nodes."""
    for edge in range(len(walls.edges)):
        for g in range(EDGE_POINTS):
            for axis in range(2):
                place = 0.0
                tangent = 0.0
                for a in range(EDGE_NODES):
                    place += walls.values[g, a] * places[walls.edges[edge, a], axis]
                    tangent += walls.slopes[edge, g, a] * places[walls.edges[edge, a], axis]
                points[edge, g, X + axis] = place
                points[edge, g, TANGENT_X + axis] = tangent


@inline
def _distance(one: Array, other: Array, first_column: int) -> float:
    along_x = one[first_column] - other[first_column]
    along_y = one[first_column + 1] - other[first_column + 1]
    return math.sqrt(along_x * along_x + along_y * along_y)


@inline
def skin(one: Array, other: Array) -> float:
    """The distance at which two points begin to press, from their rows in the table of points at rest."""
    at_rest = measures(one, other)
    gap = -at_rest.depth if at_rest.facing > 0 else _distance(one, other, X)
    return min(_SKIN, _SKIN_SHARE * max(gap, 0.0))


@inline
def presses(walls: Walls, points: Array, at_rest: Array, one: int, g: int, other: int, h: int) -> bool:
    """Whether point g of the edge `one` presses on point h of the edge `other`."""
    now = measures(points[one, g], points[other, h])
    if not (now.depth > -_SKIN and now.facing > FACING_FROM and abs(now.offset) < reach(walls, one, other)):
        return False
    before = measures(at_rest[one, g], at_rest[other, h])
    has_solid_between = before.depth > _ROUNDING and before.facing > 0
    if has_solid_between and walls.joined[one] != walls.joined[other]:
        return False
    return now.depth > -skin(at_rest[one, g], at_rest[other, h])


@inline
def fill_spreads(points: Array, spreads: Array) -> None:
    for edge in range(len(points)):
        first = points[edge, 0]
        centre = points[edge, CENTRAL_POINT]
        last = points[edge, EDGE_POINTS - 1]
        spreads[edge, _PLACE_SPREAD] = max(_distance(first, centre, X), _distance(last, centre, X))
        spreads[edge, _TANGENT_SPREAD] = max(_distance(first, centre, TANGENT_X), _distance(last, centre, TANGENT_X))
        spreads[edge, _STRETCH] = math.sqrt(centre[TANGENT_X] ** 2 + centre[TANGENT_Y] ** 2)


@inline
def may_meet(walls: Walls, points: Array, spreads: Array, one: int, other: int) -> bool:
    """False if bounds on the measures, from the edges' central points alone, rule it out."""
    centre = points[one, CENTRAL_POINT]
    other_centre = points[other, CENTRAL_POINT]
    central = measures(centre, other_centre)
    turn = spreads[one, _TANGENT_SPREAD]
    other_turn = spreads[other, _TANGENT_SPREAD]
    longest = spreads[one, _STRETCH] + turn
    other_longest = spreads[other, _STRETCH] + other_turn
    most_facing = central.facing + turn * other_longest + other_turn * longest
    distance_bound = abs(centre[X] - other_centre[X]) + abs(centre[Y] - other_centre[Y])
    shift = spreads[one, _PLACE_SPREAD] + spreads[other, _PLACE_SPREAD]
    slack = ((longest + other_longest) * shift + (turn + other_turn) * distance_bound) / 2  # of depth and offset
    is_near = (central.depth + slack > -_SKIN) & (abs(central.offset) - slack < reach(walls, one, other))
    return (most_facing > FACING_FROM) & is_near


@kernel
def fill_headings(walls: Walls, points: Array, hole: int, headings: Array) -> None:
    """How far the wall of a hole has turned up to each of its edges. Around the whole hole that makes -2 pi."""
    headings[walls.starts[hole]] = 0.0
    for edge in range(walls.starts[hole] + 1, walls.starts[hole + 1]):
        before = points[edge - 1, CENTRAL_POINT]
        own = points[edge, CENTRAL_POINT]
        sine = before[TANGENT_X] * own[TANGENT_Y] - before[TANGENT_Y] * own[TANGENT_X]
        cosine = before[TANGENT_X] * own[TANGENT_X] + before[TANGENT_Y] * own[TANGENT_Y]
        most = walls.turns[edge] + _MOST_CONVEX_TURN
        headings[edge] = headings[edge - 1] + most - (most - math.atan2(sine, cosine)) % (2 * math.pi)


@inline
def _face_across_hole(headings: Array, one: int, other: int) -> bool:
    """The two flanks of a bulge also lie behind each other, but the wall turns around the solid to join them."""
    return -2 * math.pi < headings[other] - headings[one] < 0


@kernel
def are_in_contact(walls: Walls, points: Array, at_rest: Array, one: int, other: int) -> bool:
    for g in range(EDGE_POINTS):
        for h in range(EDGE_POINTS):
            if presses(walls, points, at_rest, one, g, other, h):
                return True
    return False


@inline
def _note(found: Array, count: int, row: int, one: int, other: int) -> int:
    """Write a pair behind the first `count`, if there is room, and return the new count."""
    if count < len(found):
        found[count, ROW] = row
        found[count, ONE] = one
        found[count, OTHER] = other
    return count + 1


@kernel
def _search_hole(
    walls: Walls, places: Array, row: int, hole: int, tables: SearchTables, found: Array, count: int
) -> int:
    """Add to the first `count` pairs, and return the new count."""
    has_headings = False  # most holes need none
    for one in range(walls.starts[hole], walls.starts[hole + 1]):
        if folding(walls, places, one) > 0:
            count = _note(found, count, row, one, one)
        for other in range(one + 1, walls.starts[hole + 1]):
            if not may_meet(walls, tables.points, tables.spreads, one, other):
                continue
            if not has_headings:
                fill_headings(walls, tables.points, hole, tables.headings)
                has_headings = True
            is_across = _face_across_hole(tables.headings, one, other)
            if is_across and are_in_contact(walls, tables.points, tables.at_rest, one, other):
                count = _note(found, count, row, one, other)
    return count


@kernel
def _search(walls: Walls, unlike: Unlike, places: Array, tables: SearchTables, found: Array) -> int:
    """Write as many touching pairs as fit into `found`, and return how many there are."""
    count = 0
    fill_points(walls, walls.rest, tables.at_rest)
    for row in range(len(places)):
        if len(unlike.rests):
            fit_walls(unlike, row, walls)
            fill_points(walls, walls.rest, tables.at_rest)
        fill_points(walls, places[row], tables.points)
        fill_spreads(tables.points, tables.spreads)
        for hole in range(len(walls.starts) - 1):
            count = _search_hole(walls, places[row], row, hole, tables, found, count)
    return count


def new_points(walls: Walls) -> Array:
    """Room for a table of points."""
    return np.empty((len(walls.edges), EDGE_POINTS, POINT_SIZE))


def new_tables(walls: Walls) -> SearchTables:
    edges = len(walls.edges)
    return SearchTables(new_points(walls), new_points(walls), np.empty((edges, _SPREAD_SIZE)), np.empty(edges))


def contact_pairs(walls: Walls, places: Array, rests: Array | None = None) -> Array:
    """The pairs (p, 3) of edges that press on each other, sorted by their row of `places` (m, w, 2).

    An edge that is `folding` is paired with itself. `rests` are as in `Unlike`.
    """
    places = np.ascontiguousarray(places)
    walls, unlike = Unlike.of(walls, rests)
    tables = new_tables(walls)
    room = len(places) * len(walls.edges)  # the search is repeated if there are more pairs
    while True:
        found = np.empty((room, _PAIR_COLUMNS), int)
        count = _search(walls, unlike, places, tables, found)
        if count <= room:
            return found[:count]
        room = count


def without_folds(pairs: Array) -> Array:
    """Those of the `contact_pairs` in which two edges meet."""
    return pairs[pairs[:, ONE] != pairs[:, OTHER]]
