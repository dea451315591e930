"""The built-in lattices of circular holes, with l = 1: their periods, modes and fully symmetric meshes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import glue, grid_cells
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import T6
from morphfe.fullorder.laws.kinematics import rotation_matrix

_ROOT3 = np.sqrt(3)
_GLUING_TOLERANCE = 1e-9  # copies of a wedge meet to within rounding

# The mean length of each pattern over one period, holes included. Divided by it, a mode makes its amplitude a length.
_SQUARE_MEAN_LENGTH = 0.677472925
_HEXAGONAL_MEAN_LENGTH = 0.774086382


def _square_modes(points: Array) -> Array:
    x, y = np.pi * points.T
    mode = np.column_stack([-np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)]) / _SQUARE_MEAN_LENGTH
    return mode[None]


def _first_hexagonal_mode(points: Array) -> Array:
    x, y = 2 * np.pi * points.T
    return np.column_stack([np.sin(y / _ROOT3), np.sin(x) / _ROOT3]) / _HEXAGONAL_MEAN_LENGTH


def _hexagonal_modes(points: Array) -> Array:
    """R phi1(R^T X), for the rotations R by 0, 60 and -60 degrees."""
    rotations = rotation_matrix(np.radians([0, 60, -60]))
    return np.array([_first_hexagonal_mode(points @ rotation) @ rotation.T for rotation in rotations])


def _directions(count: int) -> Array:
    """Unit vectors (count, 2) at equal angles, beginning with the X1 axis."""
    return rotation_matrix(2 * np.pi * np.arange(count) / count)[:, :, 0]


class Divisions(NamedTuple):
    """The numbers of pairs of triangles in a wedge."""

    around: int  # the hole
    away: int  # from it


@dataclass(frozen=True)
class Stacking:
    """A lattice in which each hole has `neighbours` nearest ones, at distance 1."""

    periods: Array  # (2, 2), one in each row
    modes: Callable[[Array], Array]  # points (p, 2) to modes (n, p, 2)
    neighbours: int
    holes: Array  # (h, 2) the centres of those that lie in the cell, whole or in part
    divisions: dict[str, Divisions]  # for each resolution

    @property
    def directions(self) -> Array:
        """Unit vectors (neighbours, 2) from a hole to each, beginning with the X1 axis."""
        return _directions(self.neighbours)

    def _wedge(self, diameter: float, divisions: Divisions) -> Mesh:
        """The solid between a hole at the origin and half of the line midway to its neighbour on the X1 axis."""
        angles = np.linspace(0, np.pi / self.neighbours, 2 * divisions.around + 1)
        depths = np.linspace(0, 1, 2 * divisions.away + 1)  # 0 on the midline, and 1 on the hole's wall
        angle, depth = (axis.ravel() for axis in np.meshgrid(angles, depths, indexing="ij"))
        radius = (1 - depth) * 0.5 / np.cos(angle) + depth * diameter / 2
        nodes = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        return Mesh(nodes, (Block(T6, grid_cells(divisions.around, divisions.away, T6)),))

    def mesh(self, diameter: float, resolution: str) -> Mesh:
        """The T6 mesh of the cell: rotated and mirrored copies of one wedge around each hole."""
        wedge = self._wedge(diameter, self.divisions[resolution])
        mirrored = wedge.nodes * [1, -1]
        rotations = rotation_matrix(2 * np.pi * np.arange(self.neighbours) / self.neighbours)
        around_hole = [nodes @ rotation.T for rotation in rotations for nodes in (wedge.nodes, mirrored)]
        copies = [hole + nodes for hole in self.holes for nodes in around_hole]
        # The cell is the polygon whose sides lie at distance 1 from the origin, in the directions of the neighbours.
        inside = [copy for copy in copies if (self.directions @ copy.mean(axis=0)).max() < 1]
        mesh, _ = glue(wedge, inside, _GLUING_TOLERANCE)
        return mesh


STACKINGS = {
    "square": Stacking(
        periods=2 * np.eye(2),
        modes=_square_modes,
        neighbours=4,
        holes=0.5 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]),
        divisions={"coarse": Divisions(3, 1), "fine": Divisions(4, 2), "converged": Divisions(8, 4)},
    ),
    "hexagonal": Stacking(
        periods=np.array([[2, 0], [1, _ROOT3]]),
        modes=_hexagonal_modes,
        neighbours=6,
        holes=np.vstack([[0, 0], _directions(6)]),
        divisions={"coarse": Divisions(3, 1), "fine": Divisions(5, 2), "converged": Divisions(12, 3)},
    ),
}
