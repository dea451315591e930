"""One Newton iteration of the same RVE in scikit-fem and in FElupe, each with SciPy's sparse solver.

Both get the analytic tangent, the same three-point rule, and all that does not change between iterations for free.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array
from scipy.sparse.linalg import spsolve

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import T6
from morphfe.fullorder.support.arrays import Array

Assemble = Callable[[Array], tuple[Any, Array]]  # displacements (nodes, 2) to stiffness and forces
Peer = tuple[Assemble, Any]  # with the matrix that takes our unknowns to its own
_IDENTITY = np.einsum("ik,jl->ijkl", np.eye(2), np.eye(2))[..., None, None]
_CROSS = np.einsum("ik,jl->ijkl", *[np.array([[0, 1], [-1, 0]])] * 2)[..., None, None]


def _material(f: Array, moduli: Array, tangent: bool) -> Array:
    """P (2, 2, ...) or dP/dF (2, 2, 2, 2, ...) for F (2, 2, ...), in plain NumPy."""
    (a1, a2, kappa), volume = moduli, f[0, 0] * f[1, 1] - f[0, 1] * f[1, 0]
    cofactor = np.array([[f[1, 1], -f[1, 0]], [-f[0, 1], f[0, 0]]])
    shear, pressure = 2 * a1 + 4 * a2 * ((f * f).sum(axis=(0, 1)) - 2), kappa * (volume - 1) - 2 * a1 / volume
    if not tangent:
        return shear * f + pressure * cofactor
    outer = 8 * a2 * f[:, :, None, None] * f + (kappa + 2 * a1 / volume**2) * cofactor[:, :, None, None] * cofactor
    return shear * _IDENTITY + pressure * _CROSS + outer


def scikit_fem(cell: Cell) -> Peer:
    import skfem
    from skfem.helpers import ddot, grad

    cells, (points, weights) = cell.mesh.blocks[0].cells, gauss_rule(T6, 3)
    mesh = skfem.MeshTri2(cell.mesh.nodes.T.copy(), cells.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()), quadrature=(points.T, weights))
    own = np.zeros((len(cell.mesh.nodes), 2), int)  # scikit-fem's number of each of our unknowns
    own[cells] = basis.element_dofs.T.reshape(len(cells), 6, 2)
    to_own = csr_array((np.ones(own.size), (own.ravel(), np.arange(own.size))))
    forces = skfem.LinearForm(lambda v, w: ddot(w.stress, grad(v)))
    stiffness = skfem.BilinearForm(lambda u, v, w: ddot(np.einsum("ijkl...,kl...->ij...", w.tangent, grad(u)), grad(v)))

    def assemble(displacement: Array) -> tuple[Any, Array]:
        f = basis.interpolate(to_own @ displacement.ravel()).grad + np.eye(2)[..., None, None]
        stress, tangent = (_material(f, cell.moduli[0], flag) for flag in (False, True))
        return stiffness.assemble(basis, tangent=tangent), forces.assemble(basis, stress=stress)

    return assemble, to_own


def felupe(cell: Cell) -> Peer:
    import felupe as fem

    mesh = fem.Mesh(cell.mesh.nodes, cell.mesh.blocks[0].cells, "triangle6")
    field = fem.FieldContainer([fem.Field(fem.RegionQuadraticTriangle(mesh, fem.TriangleQuadrature(order=2)), dim=2)])
    moduli = cell.moduli[0]
    law = fem.Material(lambda x: [_material(x[0], moduli, False), x[-1]], lambda x: [_material(x[0], moduli, True)])
    solid = fem.SolidBody(law, field)

    def assemble(displacement: Array) -> tuple[Any, Array]:
        field[0].values[:] = displacement
        forces = solid.assemble.vector(field).toarray().ravel()
        return solid.assemble.matrix(), forces

    return assemble, eye_array(cell.mesh.nodes.size)


def newton_step(cell: Cell, peer: Peer, ordering: str) -> Callable[[Array], Array]:
    """The step (nodes, 2) of the paper's bordered system from given displacements, up to a translation."""
    (assemble, numbering), spread = peer, cell.periodic_basis()
    constraints = csr_array(cell.constraints(cell.ansatz[4:]).reshape(-1, spread.shape[0]) @ spread)
    periodic = csr_array(numbering @ spread)

    def step(displacement: Array) -> Array:
        stiffness, forces = assemble(displacement)
        matrix = block_array([[periodic.T @ stiffness @ periodic, constraints.T], [constraints, None]], format="csc")
        solution = spsolve(matrix, np.r_[-(periodic.T @ forces), np.zeros(constraints.shape[0])], ordering)
        return (spread @ solution[: spread.shape[1]]).reshape(-1, 2)

    return step
