"""The built-in lattices of circular holes, with l = 1: their periods, modes and fully symmetric meshes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.fem.building import glue, grid_cells
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import T6
from morphfe.fullorder.laws.kinematics import rotation_matrix
from morphfe.fullorder.support.arrays import Array

_ROOT3 = np.sqrt(3)


def _square_modes(points: Array) -> Array:
    x, y = np.pi * points.T
    return np.column_stack([-np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)])[None] / 0.677472925


def _hexagonal_modes(points: Array) -> Array:
    def first(at: Array) -> Array:
        x, y = 2 * np.pi * at.T
        return np.column_stack([np.sin(y / _ROOT3), np.sin(x) / _ROOT3]) / 0.774086382

    return np.array([first(points @ turn) @ turn.T for turn in rotation_matrix(np.radians([0, 60, -60]))])


@dataclass(frozen=True)
class Stacking:
    """A lattice in which each hole has `neighbours` nearest ones, at distance 1."""

    periods: Array  # (2, 2), one in each row
    modes: Callable[[Array], Array]  # points (p, 2) to modes (n, p, 2)
    neighbours: int
    holes: Array  # (h, 2) the centres of those that lie in the cell, whole or in part
    divisions: dict[str, tuple[int, int]]  # of a wedge, around the hole and away from it

    def mesh(self, diameter: float, resolution: str) -> Mesh:
        """The T6 mesh of the cell: mirror images of one wedge between a hole and the middle of its ligament."""
        around, away = self.divisions[resolution]
        grid = np.linspace(0, np.pi / self.neighbours, 2 * around + 1), np.linspace(0, 1, 2 * away + 1)
        angle, inward = (axis.ravel() for axis in np.meshgrid(*grid, indexing="ij"))
        radius = (1 - inward) * 0.5 / np.cos(angle) + inward * diameter / 2
        nodes = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        wedge = Mesh(nodes, (Block(T6, grid_cells(around, away, T6)),))
        turns = rotation_matrix(2 * np.pi * np.arange(self.neighbours) / self.neighbours)
        copies = [hole + nodes * [1, side] @ turn.T for hole in self.holes for turn in turns for side in (1, -1)]
        inside = [copy for copy in copies if (turns[:, :, 0] @ copy.mean(axis=0)).max() < 1]
        return glue(wedge, inside, 1e-9)[0]


STACKINGS = {
    "square": Stacking(
        2 * np.eye(2),
        _square_modes,
        4,
        0.5 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]),
        {"coarse": (3, 1), "fine": (4, 2), "converged": (8, 4)},
    ),
    "hexagonal": Stacking(
        np.array([[2, 0], [1, _ROOT3]]),
        _hexagonal_modes,
        6,
        np.vstack([[0, 0], rotation_matrix(np.pi / 3 * np.arange(6))[:, :, 0]]),
        {"coarse": (3, 1), "fine": (5, 2), "converged": (12, 3)},
    ),
}
