"""A closed surface for a printer: the mesh as top and bottom, with walls along its boundary."""

from pathlib import Path

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import T3
from morphfe.fullorder.files.storage import atomic_path

# The flat triangles of each shape.
_PIECES = {
    "T3": [[0, 1, 2]],
    "Q4": [[0, 1, 2], [0, 2, 3]],
    "T6": [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]],
    "Q8": [[0, 4, 7], [1, 5, 4], [2, 6, 5], [3, 7, 6], [4, 5, 6], [4, 6, 7]],
}


def _triangles(mesh: Mesh) -> Array:
    return np.vstack([block.cells[:, _PIECES[block.shape.name]].reshape(-1, 3) for block in mesh.blocks])


def write_stl(path: Path, mesh: Mesh, thickness: float) -> None:
    """All faces look outwards."""
    import meshio

    count = len(mesh.nodes)
    triangles = _triangles(mesh)
    start, end = Mesh(mesh.nodes, (Block(T3, triangles),)).boundary_edges().T
    walls = [np.column_stack([start, end, end + count]), np.column_stack([start, end + count, start + count])]
    points = np.column_stack([np.tile(mesh.nodes, (2, 1)), np.repeat([0, thickness], count)])
    faces = np.vstack([triangles[:, ::-1], triangles + count, *walls])
    with atomic_path(path) as temporary:
        meshio.Mesh(points, [("triangle", faces)]).write(temporary, "stl", binary=True)
