"""The walls of the holes, and whether they have crossed. Without contact, results are wrong from there on."""

import cmath
import functools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.fem.mesh import Mesh

# Of a product of two areas. Segments that lie on one line give rounding errors below this, of either sign.
_ROUNDING = 1e-30
_JUST_BEHIND = 1e-9  # in l
_NO_WIDTH = 1e-7  # of a wall's length
_CUT_CROSSED = 1e-5  # in l


@inline
def _side(start: Array, end: Array, point: Array) -> float:
    """Twice the area of the triangle; positive if `point` is to the left of the line."""
    return (end[0] - start[0]) * (point[1] - start[1]) - (end[1] - start[1]) * (point[0] - start[0])


@inline
def _separates(corners: Array, i: int, j: int) -> bool:
    """Whether the line through segment i has the two ends of segment j on opposite sides."""
    of_start = _side(corners[i], corners[i + 1], corners[j])
    of_end = _side(corners[i], corners[i + 1], corners[j + 1])
    return of_start * of_end < -_ROUNDING


@kernel
def _mark_self_crossing(polygons: Array, crossed: Array) -> None:
    """Set `crossed` (m,) for those of the closed polygons (m, corners + 1, 2) in which two segments cross."""
    segments = polygons.shape[1] - 1
    for m in range(len(polygons)):
        corners = polygons[m]
        for i in range(segments):
            # Neighbours share a corner, and the last segment is a neighbour of the first.
            end = segments - 1 if i == 0 else segments
            for j in range(i + 2, end):
                if _separates(corners, i, j) and _separates(corners, j, i):
                    crossed[m] = True


def straight_pieces(edges: Array) -> Array:
    """Straight pieces (s, 2) from edges (e, 2 or 3). An edge with a middle node gives two."""
    if edges.shape[1] == 2:
        return edges
    start, end, middle = edges.T
    return np.vstack([np.column_stack([start, middle]), np.column_stack([middle, end])])


def _steps(nodes: Array, segments: Array) -> Array:
    """The vectors (s, 2) along the `segments` (s, 2)."""
    return nodes[segments[:, 1]] - nodes[segments[:, 0]]


def _successors(segments: Array, steps: Array) -> dict[int, int]:
    """The row that follows each of the `segments` (s, 2), whose vectors are `steps` (s, 2).

    A cut may graze a hole, so that two walls share a node. The sharpest turn to the right stays with the same void.
    Each row follows only one, so loops close even where a wall doubles back, and rounding picks the side of that turn.
    """
    starting_at = defaultdict(list)
    for row, start in enumerate(segments[:, 0].tolist()):
        starting_at[start].append(row)
    directions = (steps @ [1, 1j]).tolist()

    def take_rightmost(row: int, choices: list[int]) -> int:
        if len(choices) > 1:
            choices.sort(key=lambda choice: cmath.phase(directions[choice] * directions[row].conjugate()))
        return choices.pop(0)

    return {row: take_rightmost(row, starting_at[end]) for row, end in enumerate(segments[:, 1].tolist())}


def closed_chains(nodes: Array, segments: Array, identity: Array | None = None) -> list[list[int]]:
    """The rows of the `segments` (s, 2) of each loop, in turn. With `identity`, loops go on across periodic sides."""
    successors = _successors(segments if identity is None else identity[segments], _steps(nodes, segments))
    chains = []
    for row in range(len(segments)):
        chain = []
        while row in successors:
            chain.append(row)
            row = successors.pop(row)
        if chain:
            chains.append(chain)
    return chains


def boundary_loops(mesh: Mesh, identity: Array | None = None) -> list[Array]:
    """Straight pieces (s, 2) in `closed_chains`: around the mesh, and around each of its holes."""
    segments = straight_pieces(mesh.boundary_edges(identity))
    return [segments[chain] for chain in closed_chains(mesh.nodes, segments, identity)]


def open_chains(edges: Array) -> list[Array]:
    """The nodes along each chain of `edges` (e, 2 or 3) that has two ends. Closed loops are left out."""
    following = dict(straight_pieces(edges).tolist())
    chains = []
    for head in sorted(following.keys() - following.values()):
        chain = [head]
        while chain[-1] in following:
            chain.append(following.pop(chain[-1]))
        chains.append(np.array(chain))
    return chains


def _is_hole(steps: Array) -> bool:
    """Whether a loop that is made of the vectors `steps` (s, 2) runs clockwise, or is a cut with no area."""
    x, y = np.cumsum(steps, axis=0).T
    return bool(np.sum(x[:-1] * y[1:] - y[:-1] * x[1:]) < _NO_WIDTH * np.abs(steps).sum() ** 2)


def _has_cut(steps: Array) -> bool:
    """Whether two pieces of a loop lie on each other."""
    middles = np.cumsum(steps, axis=0) - steps / 2
    return len(np.unique(np.rint(middles / (_NO_WIDTH * np.abs(steps).sum())), axis=0)) < len(steps)


def _squared_chords(polygons: Array) -> Array:
    """The squared distances (m, pairs) between all corners of closed polygons (m, corners + 1, 2)."""
    one, other = _corner_pairs(polygons.shape[1] - 1)
    coordinates = polygons.T.copy()  # taking whole rows is several times faster
    along_x, along_y = coordinates.take(one, axis=1) - coordinates.take(other, axis=1)
    return (along_x * along_x + along_y * along_y).T


@functools.cache
def _corner_pairs(corners: int) -> tuple[Array, ...]:
    return np.triu_indices(corners, 1)


def _overlap(polygon: Array) -> float:
    """How far the walls of a closed polygon (corners + 1, 2), which runs clockwise, have passed through each other."""
    corners = polygon[:, 0] + 1j * polygon[:, 1]
    steps = np.diff(corners)
    into_solid = 1j * steps / np.abs(steps)
    # Row i has the corners as seen from just behind the middle of segment i, with the real axis into the solid.
    seen = (corners - (corners[:-1] + steps / 2)[:, None]) / into_solid[:, None] - _JUST_BEHIND
    starts = seen[:, :-1]
    ends = seen[:, 1:]
    # The polygon winds counter-clockwise around the places where the solid lies twice.
    is_twice = np.angle(ends / starts).sum(axis=1) > np.pi
    along = ends - starts
    closest = starts + along * np.clip(-(starts / along).real, 0, 1)
    is_opposite = along.imag > 0  # a segment's own points down
    nearest = np.where(is_opposite, np.abs(closest), np.inf).min(axis=1)
    return float(nearest[is_twice].max(initial=0))


class Holes:
    """The walls of a mesh's holes, as loops of segments. With `identity`, loops go on across periodic sides."""

    def __init__(self, mesh: Mesh, identity: Array | None = None) -> None:
        # The solid is on the left, so a hole runs clockwise and the outline of a part does not.
        self.loops = [loop for loop in boundary_loops(mesh, identity) if _is_hole(_steps(mesh.nodes, loop))]
        self._nodes = mesh.nodes

    @functools.cached_property
    def _with_cuts(self) -> list[int]:
        return [hole for hole, loop in enumerate(self.loops) if _has_cut(_steps(self._nodes, loop))]

    def outlines(self, positions: Array) -> list[Array]:
        """Closed polygons (m, corners + 1, 2), one array for each hole, from deformed nodes (m, nodes, 2)."""
        polygons = {hole: each for holes, alike in self._alike_outlines(positions) for hole, each in zip(holes, alike)}
        return [polygons[hole] for hole in range(len(self.loops))]

    def _alike_outlines(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        """The holes (h,) that have equally many corners, and their `outlines` (h, m, corners + 1, 2)."""
        sizes = np.array([len(loop) for loop in self.loops], int)
        for size in np.unique(sizes):
            holes = np.flatnonzero(sizes == size)
            starts, ends = np.array([self.loops[hole] for hole in holes]).transpose(2, 0, 1)
            corners = positions.take(starts, axis=1)
            steps = positions.take(ends, axis=1) - corners
            # Under grad v, the parts of a hole that lie on opposite sides do not quite join.
            steps -= steps.mean(axis=2, keepdims=True)
            polygons = np.cumsum(np.concatenate([corners[:, :, :1], steps], axis=2), axis=2)
            yield holes, polygons.swapaxes(0, 1)

    def narrowing(self, rest: Array, positions: Array) -> Array:
        """The smallest ratio (m,) of deformed to undeformed distance between two points on the wall of one hole."""
        if self._with_cuts:
            return np.zeros(len(positions))
        smallest = np.full(len(positions), np.inf)
        for before, after in zip(self.outlines(rest[None]), self.outlines(positions)):
            squared_ratios = _squared_chords(after) / _squared_chords(before)
            smallest = np.minimum(smallest, np.sqrt(squared_ratios.min(axis=1)))
        return smallest

    def crossed(self, positions: Array) -> Array:
        """Which holes (m, holes) have crossing walls, given the deformed nodes (m, nodes, 2)."""
        crossed = np.zeros((len(self.loops), len(positions)), bool)
        outlines = self.outlines(positions)
        for polygons, of_hole in zip(outlines, crossed):
            _mark_self_crossing(np.ascontiguousarray(polygons), of_hole)
        for hole in self._with_cuts:  # whose faces pass through each other as a whole
            crossed[hole] = [_overlap(polygon) > _CUT_CROSSED for polygon in outlines[hole]]
        return crossed.T

    def overlaps(self, positions: Array) -> Array:
        """How deeply the walls of each hole (m, holes) overlap, given the deformed nodes (m, nodes, 2)."""
        crossed = self.crossed(positions)
        outlines = self.outlines(positions) if crossed.any() else []
        overlaps = np.zeros(crossed.shape)
        for row, hole in np.argwhere(crossed):
            overlaps[row, hole] = _overlap(outlines[hole][row])
        return overlaps
