"""The straight sides of an outline, and whether they follow lines of the lattice. Lengths are in l."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import cross, left_of
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.periodicity import lattice_shifts
from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.fem.mesh import Mesh

# The sine of the angle up to which two directions are the same: coordinates in files often have five digits.
_PARALLEL = 2e-4
_GRAZING = 1e-6
_LONGEST_PERIOD = 4  # in the cell's periods, along a line that still counts as one of the lattice


@dataclass(frozen=True)
class Side:
    """A straight line from `start` to `end`. On an outline, the part lies to its left."""

    start: Array  # (2,)
    end: Array  # (2,)

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.end - self.start))

    @property
    def tangent(self) -> Array:
        return (self.end - self.start) / self.length

    @property
    def inward(self) -> Array:
        return left_of(self.tangent)

    def along(self, places: Array) -> Array:
        """How far (...) from the start `places` (..., 2) lie, measured along the side."""
        return (places - self.start) @ self.tangent

    def depth(self, places: Array) -> Array:
        """How far (...) to the left of the side `places` (..., 2) lie."""
        return (places - self.start) @ self.inward

    def bearings(self, places: Array, margin: float) -> tuple[Array, Array, Array]:
        """For a cut: the depth (p,) of `places` (p, 2), its gradient, and which lie within a `margin` of the ends."""
        along = self.along(places)
        return self.depth(places), self.inward, (along > -margin) & (along < self.length + margin)

    def touches(self, places: Array, tolerance: float) -> Array:
        """Which (...) of `places` (..., 2) lie on the side."""
        along = self.along(places)
        between_ends = (along > -tolerance) & (along < self.length + tolerance)
        return between_ends & (np.abs(self.depth(places)) < tolerance)


def straight_sides(nodes: Array, edges: Array) -> list[tuple[Side, Array]]:
    """The longest sides that `edges` (e, 2 or 3) join into, each with its edges. Curved edges are in none of them."""
    chords = nodes[edges[:, 1]] - nodes[edges[:, 0]]
    lengths = np.linalg.norm(chords, axis=1)
    tangents = chords / lengths[:, None]
    # Rounded coordinates turn a short edge by more than a long one.
    slack = 10 * _PARALLEL * lengths
    straight = np.abs(cross(tangents, nodes[edges[:, -1]] - nodes[edges[:, 0]])) < slack

    starting_at = {start: index for index, start in enumerate(edges[:, 0].tolist())}
    following = np.array([starting_at.get(end, index) for index, end in enumerate(edges[:, 1].tolist())], int)
    in_line = np.abs(cross(tangents[following], chords)) < slack
    in_line &= (tangents[following] * tangents).sum(axis=1) > 0
    joined = np.flatnonzero(in_line & straight & straight[following])
    labels = clusters(np.column_stack([joined, following[joined]]), len(edges))

    sides = []
    for label in np.unique(labels[straight]):
        members = np.flatnonzero(labels == label)
        ends = nodes[edges[members, :2].ravel()]
        along = ends @ tangents[members[0]]
        side = Side(ends[along.argmin()], ends[along.argmax()])
        if np.abs(side.depth(ends)).max() < 10 * _PARALLEL * side.length:
            sides.append((side, edges[members]))
    return sides


def first_hit(segments: Array, start: Array, ray: Array) -> tuple[int, float] | None:
    """Where a `ray` (2,) of unit length first leaves the region to the left of `segments` (e, 2, 2): which, how far."""
    chords = segments[:, 1] - segments[:, 0]
    leaving = np.flatnonzero(cross(ray, chords) > _GRAZING * np.linalg.norm(chords, axis=1))
    offsets = segments[leaving, 0] - start
    distances = cross(offsets, chords[leaving]) / cross(ray, chords[leaving])
    fractions = cross(offsets, ray) / cross(ray, chords[leaving])
    hits = np.flatnonzero((distances > 0) & (np.abs(fractions - 0.5) < 0.5 + _GRAZING))
    if not len(hits):
        return None
    first = hits[distances[hits].argmin()]
    return int(leaving[first]), float(distances[first])


def period_along(cell: Cell, direction: Array) -> Array | None:
    """The shortest vector (2,) in the unit `direction` with which the cell repeats, if there is a short one."""
    shifts = lattice_shifts(cell.periods, _LONGEST_PERIOD)
    ahead = shifts @ direction
    parallel = np.abs(cross(shifts, direction)) < _PARALLEL * ahead
    if not parallel.any():
        return None
    return shifts[parallel][ahead[parallel].argmin()]


def lattice_line(cell: Cell, direction: Array) -> Array | None:
    """The period (2,) along the unit `direction` if lattice lines run that way, else None.

    Lattice lines run along the rows of nearest cells and across them, and along the axes if the cell repeats there.
    """
    shifts = lattice_shifts(cell.periods, _LONGEST_PERIOD)
    lengths = np.linalg.norm(shifts, axis=1)
    across_shortest = np.abs(cross(shifts, shifts[lengths.argmin()])) > _PARALLEL * lengths * lengths.min()
    nearest = lengths < (1 + _PARALLEL) * lengths[across_shortest].min()
    rows = shifts[nearest] / lengths[nearest, None]
    lines = np.vstack([rows, left_of(rows), np.eye(2)])
    if np.abs(cross(lines, direction)).min() > _PARALLEL:
        return None
    return period_along(cell, direction)


def lattice_sides(cell: Cell, mesh: Mesh) -> tuple[list[Side], Array]:
    """The sides of a mesh's outline that follow lattice lines, and its other boundary edges: curved or oblique."""
    edges = mesh.boundary_edges()
    sides = []
    misfits = np.ones(len(edges), bool)
    for side, members in straight_sides(mesh.nodes, edges):
        if lattice_line(cell, side.tangent) is not None:
            sides.append(side)
            misfits &= ~mesh.among(edges, members)
    return sides, edges[misfits]


def rectangular_period(cell: Cell) -> Array | None:
    """The sides (2,) of the smallest upright rectangle that the cell repeats with, if there is one."""
    along_x = period_along(cell, np.array([1.0, 0.0]))
    along_y = period_along(cell, np.array([0.0, 1.0]))
    if along_x is None or along_y is None:
        return None
    return np.array([along_x[0], along_y[1]])


def cell_centre(cell: Cell, origin: Array | None, lower_left: Array) -> Array:
    """Where the centre (2,) of one cell lies in a part.

    `origin` is the place of the lower left corner of the cell's bounding box. Without it, the rectangle that the cell
    repeats with starts at the part's `lower_left` corner. For a rectangular cell that is the same box.
    """
    if origin is not None:
        return origin - cell.corner
    period = rectangular_period(cell)
    if period is None:
        return lower_left - cell.corner
    return lower_left + period / 2
