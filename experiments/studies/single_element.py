"""One element, a cell size wide, for the studies of quadrature and of spurious modes."""

import numpy as np

from morphfe.experiments.case.boundary.loads.on_edges import rigid_motions
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Shape
from morphfe.fullorder.laws.layout import NODAL_U, Layout
from morphfe.online.hourglass.energy import HourglassEnergy
from morphfe.online.hourglass.quads import OnePointQuads

_NO_ENERGY = 1e-10  # an eigenvalue below this share of the largest is rounding


def single_element(shape: Shape) -> Mesh:
    """The square [-0.5, 0.5]^2, or its lower right half."""
    mesh = rectangle_mesh(np.array([[-0.5, -0.5], [0.5, 0.5]]), 1, 1, shape)
    is_first = np.arange(mesh.element_count) == 0
    return mesh.with_elements(is_first).without_unused_nodes()


def assembler_for(mesh: Mesh, count: int, layout: Layout) -> Assembler:
    """With the rule of `count` points."""
    return Assembler([integration_points(mesh.nodes, mesh.blocks[0], count)], len(mesh.nodes), layout)


def _stabilization(mesh: Mesh, assembler: Assembler, tangent: Array) -> Array:
    """The hourglass control's blocks (4, 4, fields, fields) at rest, for the element's pairs of nodes."""
    quads = OnePointQuads.of(mesh.nodes, assembler.points[0])
    at_rest = np.zeros((len(mesh.nodes), assembler.n_fields))
    (stiffness,) = HourglassEnergy(
        quads, quads.matrices(tangent, assembler.layout), at_rest, corotational=False
    ).stiffness()
    return stiffness.swapaxes(1, 2)


def spurious_modes(mesh: Mesh, count: int, layout: Layout, tangent: Array, stabilizing: Array | None = None) -> Array:
    """The modes (s, nodes, fields) without energy at rest that are no rigid motions.

    `tangent` (k, k) is the law's, and `stabilizing` the one that hourglass control is made from.
    """
    assembler = assembler_for(mesh, count, layout)
    stiffness = assembler.stiffness(np.tile(tangent, (len(assembler.weights), 1, 1)))
    if stabilizing is not None:
        (slots,) = assembler.slots[0]
        stiffness[slots] += _stabilization(mesh, assembler, stabilizing)
    fields = np.zeros((3, len(mesh.nodes), assembler.n_fields))
    fields[..., NODAL_U] = rigid_motions(mesh.nodes)
    motions = fields.reshape(len(fields), -1)
    held = assembler.matrix(stiffness).toarray() + motions.T @ motions
    values, vectors = np.linalg.eigh(held)
    null_space = vectors[:, values < _NO_ENERGY * values.max()]
    # Any basis of the null space would do. This one keeps the fields apart, where the element does.
    field_of_unknown = np.tile(np.arange(assembler.n_fields), len(mesh.nodes))
    _, separating = np.linalg.eigh(null_space.T @ (field_of_unknown[:, None] * null_space))
    return (null_space @ separating).T.reshape(-1, len(mesh.nodes), assembler.n_fields)
