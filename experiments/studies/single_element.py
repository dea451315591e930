"""One element, a cell size wide, for the studies of quadrature and of spurious modes."""

import numpy as np

from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Shape
from morphfe.fullorder.support.arrays import Array
from morphfe.online.hourglass.control import Hourglass, OnePointQuads

_RIGID_BODY_MODES = 3


def single_element(shape: Shape) -> Mesh:
    """The square [-0.5, 0.5]^2, or its lower right half."""
    mesh = rectangle_mesh(0.5 * np.array([[-1, -1], [1, 1]]), 1, 1, shape)
    return mesh.with_elements(np.arange(mesh.element_count) == 0).without_unused_nodes()


def assembler_for(mesh: Mesh, count: int, n_modes: int) -> Assembler:
    return Assembler([integration_points(mesh.nodes, mesh.blocks[0], count)], len(mesh.nodes), n_modes)


def spurious_modes(mesh: Mesh, count: int, tangent: Array, stabilizing: Array | None = None) -> Array:
    """The modes (s, nodes, fields) without energy at rest that are no rigid motions.

    `tangent` (k, k) is the law's, and `stabilizing` the one that hourglass control is made from.
    """
    assembler = assembler_for(mesh, count, (len(tangent) - 4) // 3)
    stiffness = assembler.stiffness(np.tile(tangent, (len(assembler.weights), 1, 1)))
    shape = len(mesh.nodes), assembler.n_fields
    if stabilizing is not None:
        control = Hourglass(OnePointQuads.of(mesh.nodes, assembler.points[0]), stabilizing, False)
        control.add_stiffness(np.zeros(shape), np.zeros((1, len(tangent))), assembler.slots[0], stiffness)
    rigid = np.zeros((_RIGID_BODY_MODES, *shape))
    rigid[0, :, 0], rigid[1, :, 1], rigid[2, :, :2] = 1, 1, mesh.nodes[:, ::-1] * [-1, 1]
    motions = rigid.reshape(_RIGID_BODY_MODES, -1)
    matrix = assembler.matrix(stiffness).toarray() + motions.T @ motions
    values, vectors = np.linalg.eigh(matrix)
    null = vectors[:, values < 1e-10 * values[-1]]
    # Any basis of the null space would do. This one keeps the fields apart, where the element does.
    separating = np.linalg.eigh(null.T @ (np.tile(np.arange(shape[1]), shape[0])[:, None] * null))[1]
    return (null @ separating).T.reshape(-1, *shape)
