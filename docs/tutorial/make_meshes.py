"""Write the tutorial's two Gmsh files, in millimetres. Your own would come from Gmsh or Abaqus."""

from collections.abc import Callable

import meshio
import numpy as np

# The nodes of an element, as steps outwards and steps round the hole from its first node.
QUADRILATERAL = [0, 2, 2, 0, 1, 2, 1, 0], [0, 0, 2, 2, 0, 1, 2, 1]
INNER_TRIANGLE = [0, 2, 0, 1, 1, 0], [0, 0, 2, 0, 1, 1]
OUTER_TRIANGLE = [2, 2, 0, 2, 1, 1], [0, 2, 2, 1, 2, 1]
OUTER_EDGE = [2, 2, 2], [0, 2, 1]

# Each group has a number and a dimension.
GROUPS = {"rubber": [1, 2], "base": [2, 1], "punch": [3, 1]}


def nodes_around_a_hole(side: float, radius: Callable, around: int, away: int) -> np.ndarray:
    """Rings of nodes (n, 3) that lead from a hole with the `radius(angle)` to a square from the origin."""
    angle, outwards = np.meshgrid(np.arange(2 * around) * np.pi / around, np.linspace(0, 1, 2 * away + 1))
    to_square = side / 2 / np.maximum(np.abs(np.cos(angle)), np.abs(np.sin(angle)))
    distance = radius(angle) + outwards * (to_square - radius(angle))
    x = side / 2 + distance * np.cos(angle)
    y = side / 2 + distance * np.sin(angle)
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])


def write_square_with_hole(name: str, side: float, radius: Callable, around: int, away: int, triangles: bool) -> None:
    """Quadratic elements, `around` the hole and `away` from it. The bottom is "base" and the top "punch"."""
    nodes = nodes_around_a_hole(side, radius, around, away)
    ring, spoke = np.reshape(np.meshgrid(2 * np.arange(away), 2 * np.arange(around)), (2, -1, 1))
    # Mirroring every other eighth gives the triangles the square's symmetry.
    mirrored = spoke // (around // 4) % 2 == 1

    def cells(outwards: list[int], onwards: list[int]) -> np.ndarray:
        spokes = spoke + np.where(mirrored, 2 - np.array(onwards), onwards)
        return (ring + outwards) * 2 * around + spokes % (2 * around)

    if triangles:
        surface = meshio.CellBlock("triangle6", np.vstack([cells(*INNER_TRIANGLE), cells(*OUTER_TRIANGLE)]))
    else:
        surface = meshio.CellBlock("quad8", cells(*QUADRILATERAL))
    outline = cells(*OUTER_EDGE)[ring[:, 0] == 2 * away - 2]
    level = outline[np.ptp(nodes[outline, 1], axis=1) < 1e-9 * side]
    is_bottom = nodes[level[:, 0], 1] < side / 2
    tags = [np.full(len(surface), GROUPS["rubber"][0]), np.where(is_bottom, GROUPS["base"][0], GROUPS["punch"][0])]
    cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(nodes, [surface, ("line3", level)], cell_data=cell_data, field_data=GROUPS)
    meshio.write(name, mesh, "gmsh22", binary=False)


write_square_with_hole("cell.msh", 4.0, lambda angle: 1.62 + 0.06 * np.cos(4 * angle), 24, 1, triangles=True)
write_square_with_hole("plate.msh", 160.0, lambda angle: 30 + 0 * angle, 32, 5, triangles=False)
