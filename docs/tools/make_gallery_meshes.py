"""Write the meshes of the built-in cases pressurized-ring and plate-with-opening, in Gmsh's format."""

from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

FOLDER = Path(__file__).parents[2] / "experiments/case/built_in"


def write_around_a_bore(name: str, bore: float, outline: Callable, around: int, across: int) -> None:
    """Q8 elements from a circle with the radius `bore` to the distance `outline(angle)` from the origin."""
    outwards, angle = np.meshgrid(
        np.linspace(0, 1, 2 * across + 1), np.arange(2 * around) * np.pi / around, indexing="ij"
    )
    radius = bore + outwards * (outline(angle) - bore)
    nodes = np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel(), np.zeros(radius.size)])

    def numbers(rings: np.ndarray, spokes: np.ndarray) -> np.ndarray:
        return rings * 2 * around + spokes % (2 * around)

    first_ring, first_spoke = np.reshape(np.meshgrid(2 * np.arange(across), 2 * np.arange(around)), (2, -1, 1))
    quads = numbers(first_ring + np.array([0, 2, 2, 0, 1, 2, 1, 0]), first_spoke + np.array([0, 0, 2, 2, 0, 1, 2, 1]))
    line_spokes = 2 * np.arange(around)[:, None] + [0, 2, 1]
    lines = np.vstack([numbers(np.array(0), line_spokes), numbers(np.array(2 * across), line_spokes)])
    tags = [np.full(len(quads), 1), np.repeat([2, 3], around)]
    mesh = meshio.Mesh(
        nodes.round(9),
        [("quad8", quads), ("line3", lines)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"sheet": [1, 2], "bore": [2, 1], "outside": [3, 1]},
    )
    meshio.write(FOLDER / name, mesh, "gmsh22", binary=False, float_fmt=".11g")


def square(angle: np.ndarray) -> np.ndarray:
    return 16 / np.maximum(np.abs(np.cos(angle)), np.abs(np.sin(angle)))


write_around_a_bore("ring.msh", 10.0, lambda angle: 24.0, around=32, across=4)
write_around_a_bore("plate.msh", 4.0, square, around=48, across=6)
