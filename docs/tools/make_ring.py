"""Write the mesh of the built-in case pressurized-ring, in Gmsh's format."""

from pathlib import Path

import meshio
import numpy as np

INNER_RADIUS = 10.0
OUTER_RADIUS = 24.0
AROUND = 32  # elements
ACROSS = 4

radius, angle = np.meshgrid(
    np.linspace(INNER_RADIUS, OUTER_RADIUS, 2 * ACROSS + 1), np.arange(2 * AROUND) * np.pi / AROUND, indexing="ij"
)
nodes = np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel(), np.zeros(radius.size)])


def numbers(rings: np.ndarray, spokes: np.ndarray) -> np.ndarray:
    return rings * 2 * AROUND + spokes % (2 * AROUND)


first_ring, first_spoke = np.reshape(np.meshgrid(2 * np.arange(ACROSS), 2 * np.arange(AROUND)), (2, -1, 1))
quads = numbers(first_ring + np.array([0, 2, 2, 0, 1, 2, 1, 0]), first_spoke + np.array([0, 0, 2, 2, 0, 1, 2, 1]))
line_spokes = 2 * np.arange(AROUND)[:, None] + [0, 2, 1]
lines = np.vstack([numbers(np.array(0), line_spokes), numbers(np.array(2 * ACROSS), line_spokes)])
tags = [np.full(len(quads), 1), np.repeat([2, 3], AROUND)]
mesh = meshio.Mesh(
    nodes.round(9),
    [("quad8", quads), ("line3", lines)],
    cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
    field_data={"sheet": [1, 2], "bore": [2, 1], "outside": [3, 1]},
)
meshio.write(
    Path(__file__).parents[2] / "experiments/case/built_in/ring.msh", mesh, "gmsh22", binary=False, float_fmt=".11g"
)
