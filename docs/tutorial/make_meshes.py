"""Write the tutorial's two Gmsh files, in millimetres. Your own would come from Gmsh or Abaqus."""

from collections.abc import Callable

import meshio
import numpy as np


def around_a_hole(name: str, side: float, radius: Callable, around: int, away: int, triangles: bool) -> None:
    """A square from the origin with one hole, in quadratic elements. Its bottom is "base" and its top "punch"."""
    angle, outwards = np.meshgrid(np.arange(2 * around) * np.pi / around, np.linspace(0, 1, 2 * away + 1))
    reach = side / 2 / np.maximum(np.abs(np.cos(angle)), np.abs(np.sin(angle)))
    distance = radius(angle) + outwards * (reach - radius(angle))
    nodes = np.stack([side / 2 + distance * np.cos(angle), side / 2 + distance * np.sin(angle), 0 * angle], axis=2)
    ring, spoke = np.array(np.meshgrid(2 * np.arange(away), 2 * np.arange(around))).reshape(2, -1, 1)
    # Mirroring every other eighth gives the triangles the square's symmetry.
    flipped = spoke // (around // 4) % 2 == 1

    def cells(rings: list[int], spokes: list[int]) -> np.ndarray:
        return (ring + rings) * 2 * around + (spoke + np.where(flipped, 2 - np.array(spokes), spokes)) % (2 * around)

    if triangles:
        halves = cells([0, 2, 0, 1, 1, 0], [0, 0, 2, 0, 1, 1]), cells([2, 2, 0, 2, 1, 1], [0, 2, 2, 1, 2, 1])
        surface = "triangle6", np.vstack(halves)
    else:
        surface = "quad8", cells([0, 2, 2, 0, 1, 2, 1, 0], [0, 0, 2, 2, 0, 1, 2, 1])
    nodes = nodes.reshape(-1, 3)
    outer = cells([2, 2, 2], [0, 2, 1])[ring[:, 0] == 2 * away - 2]
    plates = outer[np.ptp(nodes[outer, 1], axis=1) < 1e-9 * side]
    tags = [np.full(len(surface[1]), 1), np.where(nodes[plates[:, 0], 1] < side / 2, 2, 3)]
    data, groups = (
        {"gmsh:physical": tags, "gmsh:geometrical": tags},
        {"rubber": [1, 2], "base": [2, 1], "punch": [3, 1]},
    )
    meshio.write(name, meshio.Mesh(nodes, [surface, ("line3", plates)], {}, data, groups), "gmsh22", binary=False)


around_a_hole("cell.msh", 4.0, lambda angle: 1.62 + 0.06 * np.cos(4 * angle), 24, 1, triangles=True)
around_a_hole("plate.msh", 160.0, lambda angle: 30 + 0 * angle, 32, 5, triangles=False)
