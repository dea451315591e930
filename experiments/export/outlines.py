"""The boundary of a mesh as closed loops of lines and arcs, as a cutter follows them."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import cross
from morphfe.fullorder.contact.holes import closed_chains
from morphfe.fullorder.fem.mesh import Mesh

_SAME_CURVE = 1e-6  # a kink in radians, and a change of curvature times the length of an edge
_LONGEST_ARC = 3.0  # in radians. A longer one is ill-defined by its ends
_DRAWN_ANGLE = 0.15  # of one side of a polygon that stands for an arc


class Loop(NamedTuple):
    """With the solid on its left. Points are complex numbers."""

    points: Array  # (p,)
    angles: Array  # (p,) by which the arc from each to the next turns left
    circle: tuple[complex, float] | None = None  # its centre and radius, if it is one

    @property
    def is_hole(self) -> bool:
        return bool((np.conj(self.points) * np.roll(self.points, -1)).imag.sum() < 0)

    def polygon(self) -> Array:
        """(q, 2), to draw."""
        shares = np.linspace(0, 1, 1 + int(np.abs(self.angles).max() / _DRAWN_ANGLE), endpoint=False)
        angles = np.where(self.angles, self.angles, _SAME_CURVE)[:, None]
        chords = np.roll(self.points, -1) - self.points
        points = (
            self.points[:, None] + chords[:, None] * np.expm1(1j * angles * shares) / np.expm1(1j * angles)
        ).ravel()
        return np.column_stack([points.real, points.imag])


def _angles(mesh: Mesh, edges: Array) -> Array:
    """Those (e,) of the arcs through the three nodes of each edge."""
    if edges.shape[1] == 2:
        return np.zeros(len(edges))
    start, end, middle = mesh.nodes[edges.T]
    angles = 2 * np.arctan2(cross(middle - start, end - middle), ((middle - start) * (end - middle)).sum(axis=1))
    return np.where(np.abs(angles) > _SAME_CURVE, angles, 0)


def _joined(points: Array, angles: Array) -> Loop:
    """With each run of edges on one line or circle as a single piece."""
    chords = np.roll(points, -1) - points
    curvatures = 2 * np.sin(angles / 2) / np.abs(chords)
    kinks = np.angle(chords / np.roll(chords, 1)) - (angles + np.roll(angles, 1)) / 2
    is_corner = np.maximum(np.abs(kinks), np.abs((curvatures - np.roll(curvatures, 1)) * chords)) > _SAME_CURVE
    if not is_corner.any():
        centres = points + chords * (0.5 + 0.5j / np.tan(angles / 2))
        return Loop(points, angles, (complex(centres.mean()), float(1 / np.abs(curvatures).mean())))
    first = is_corner.argmax()
    points, angles, is_corner = (np.roll(each, -first) for each in (points, angles, is_corner))
    half_turns = np.cumsum(np.abs(angles)) // _LONGEST_ARC
    starts = np.flatnonzero(is_corner | (half_turns != np.roll(half_turns, 1)))
    return Loop(points[starts], np.add.reduceat(angles, starts))


def loops_of(mesh: Mesh) -> list[Loop]:
    """The holes come first: a sheet that has been cut free would move."""
    edges = mesh.boundary_edges()
    points = mesh.nodes[edges[:, 0]] @ [1, 1j]
    angles = _angles(mesh, edges)
    loops = [_joined(points[chain], angles[chain]) for chain in closed_chains(mesh.nodes, edges[:, :2])]
    return sorted(loops, key=lambda loop: not loop.is_hole)
