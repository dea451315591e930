"""One Newton iteration of the same RVE in scikit-fem and in FElupe, each with SciPy's sparse solver.

Both get the analytic tangent, the same three-point rule, and all that does not change between iterations for free.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array
from scipy.sparse.linalg import spsolve

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import T6

# Both libraries put a tensor's indices first, and those of elements and points last.
_PERMUTATION = np.array([[0, 1], [-1, 0]])
_IDENTITY = np.einsum("ik,jl->ijkl", np.eye(2), np.eye(2))[..., None, None]  # dF / dF
_COFACTOR_SLOPE = np.einsum("ik,jl->ijkl", _PERMUTATION, _PERMUTATION)[..., None, None]  # d cof F / dF


class Peer(NamedTuple):
    """Another library's model of a mesh."""

    assemble: Callable[[Array], tuple[Any, Array]]  # from displacements (nodes, 2) to stiffness and forces
    numbering: Any  # the matrix that takes our unknowns to its own


def _volume_and_cofactor(f: Array) -> tuple[Array, Array]:
    return f[0, 0] * f[1, 1] - f[0, 1] * f[1, 0], np.array([[f[1, 1], -f[1, 0]], [-f[0, 1], f[0, 0]]])


class _Rubber:
    """The paper's law in plain NumPy, for F (2, 2, e, g). Its stress is  P = shear F + pressure cof F."""

    def __init__(self, cell: Cell) -> None:
        self.a1, self.a2, self.kappa = cell.materials.distinct[0].constants

    def _terms(self, f: Array) -> tuple[Array, Array, Array, Array]:
        volume, cofactor = _volume_and_cofactor(f)
        shear = 2 * self.a1 + 4 * self.a2 * ((f * f).sum(axis=(0, 1)) - 2)
        pressure = self.kappa * (volume - 1) - 2 * self.a1 / volume
        return volume, cofactor, shear, pressure

    def stress(self, f: Array) -> Array:
        _, cofactor, shear, pressure = self._terms(f)
        return shear * f + pressure * cofactor

    def tangent(self, f: Array) -> Array:
        """dP/dF (2, 2, 2, 2, e, g)."""
        volume, cofactor, shear, pressure = self._terms(f)
        by_shear = 8 * self.a2 * f[:, :, None, None] * f
        by_pressure = (self.kappa + 2 * self.a1 / volume**2) * cofactor[:, :, None, None] * cofactor
        return shear * _IDENTITY + pressure * _COFACTOR_SLOPE + by_shear + by_pressure


class NeoHookean(NamedTuple):
    """As `_Rubber`, in plane strain."""

    mu: float
    kappa: float

    def _terms(self, f: Array) -> tuple[Array, Array, Array, Array]:
        volume, cofactor = _volume_and_cofactor(f)
        shear = self.mu * volume ** (-2 / 3)
        return volume, cofactor, shear, shear * ((f * f).sum(axis=(0, 1)) + 1) / (3 * volume)

    def stress(self, f: Array) -> Array:
        volume, cofactor, shear, isochoric = self._terms(f)
        return shear * f + (self.kappa * (volume - 1) - isochoric) * cofactor

    def tangent(self, f: Array) -> Array:
        volume, cofactor, shear, isochoric = self._terms(f)
        pressure = self.kappa * (volume - 1) - isochoric
        mixed = -2 * shear / (3 * volume) * (f[:, :, None, None] * cofactor + cofactor[:, :, None, None] * f)
        by_pressure = (self.kappa + 5 * isochoric / (3 * volume)) * cofactor[:, :, None, None] * cofactor
        return shear * _IDENTITY + pressure * _COFACTOR_SLOPE + mixed + by_pressure


def scikit_fem(cell: Cell) -> Peer:
    return scikit_fem_on(cell.mesh, _Rubber(cell))


def scikit_fem_on(own: Mesh, rubber: _Rubber | NeoHookean) -> Peer:
    import skfem
    from skfem.helpers import ddot, grad

    cells = own.blocks[0].cells
    points, weights = gauss_rule(T6, T6.standard_points)
    mesh = skfem.MeshTri2(own.nodes.T.copy(), cells.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()), quadrature=(points.T, weights))
    its_numbers = np.zeros(own.nodes.shape, int)  # of each of our unknowns
    its_numbers[cells] = basis.element_dofs.T.reshape(*cells.shape, 2)
    numbering = csr_array((np.ones(its_numbers.size), (its_numbers.ravel(), np.arange(its_numbers.size))))
    forces = skfem.LinearForm(lambda v, w: ddot(w.stress, grad(v)))
    stiffness = skfem.BilinearForm(lambda u, v, w: ddot(np.einsum("ijkl...,kl...->ij...", w.tangent, grad(u)), grad(v)))

    def assemble(displacement: Array) -> tuple[Any, Array]:
        f = basis.interpolate(numbering @ displacement.ravel()).grad + np.eye(2)[..., None, None]
        return stiffness.assemble(basis, tangent=rubber.tangent(f)), forces.assemble(basis, stress=rubber.stress(f))

    return Peer(assemble, numbering)


def felupe(cell: Cell) -> Peer:
    import felupe as fem

    rubber = _Rubber(cell)
    mesh = fem.Mesh(cell.mesh.nodes, cell.mesh.blocks[0].cells, T6.meshio_name)
    region = fem.RegionQuadraticTriangle(mesh, fem.TriangleQuadrature(order=2))
    fields = fem.FieldContainer([fem.Field(region, dim=2)])
    # FElupe passes a list of F and the internal variables, and wants the latter back with the stress.
    law = fem.Material(lambda x: [rubber.stress(x[0]), x[-1]], lambda x: [rubber.tangent(x[0])])
    solid = fem.SolidBody(law, fields)

    def assemble(displacement: Array) -> tuple[Any, Array]:
        fields[0].values[:] = displacement
        forces = solid.assemble.vector(fields).toarray().ravel()
        return solid.assemble.matrix(), forces

    return Peer(assemble, eye_array(cell.mesh.nodes.size))


def newton_step(cell: Cell, peer: Peer, ordering: str) -> Callable[[Array], Array]:
    """The step (nodes, 2) of the paper's bordered system from given displacements, up to a translation."""
    to_nodes = cell.periodic_basis()
    nodal_count, periodic_count = to_nodes.shape
    to_peer = csr_array(peer.numbering @ to_nodes)
    constraints = csr_array(cell.constraints(cell.ansatz[cell.layout.modes]).reshape(-1, nodal_count) @ to_nodes)

    def step(displacement: Array) -> Array:
        stiffness, forces = peer.assemble(displacement)
        matrix = block_array([[to_peer.T @ stiffness @ to_peer, constraints.T], [constraints, None]], format="csc")
        right_side = np.r_[-(to_peer.T @ forces), np.zeros(constraints.shape[0])]
        solution = spsolve(matrix, right_side, ordering)
        return (to_nodes @ solution[:periodic_count]).reshape(-1, 2)

    return step
