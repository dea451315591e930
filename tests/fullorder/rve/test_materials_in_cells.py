from dataclasses import replace

import numpy as np
import pytest

from morphfe.fullorder.laws.material import PLANES, Materials
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.rve.localization import micro_field
from morphfe.fullorder.rve.solver import RveSolver
from tests.fullorder.laws import reference
from tests.fullorder.laws.reference import MATERIALS, NAMES
from tests.helpers import DATA, assert_consistent, distance

STATES = np.loadtxt(DATA / "square_192_states.csv", delimiter=",", skiprows=1)
STRETCHED = np.array([[0.2, 0.15, -0.05, 0.1]])


def made_of(cell, choices):
    """The cell in vertical stripes of the materials `choices`."""
    stripes = ((cell.mesh.centres()[:, 0] + 1) / 2 * len(choices)).astype(int)
    return replace(cell, materials=Materials.of(choices, stripes))


def solve_by_scikit_fem(cell, start, held):
    """The displacement (nodes, 2) in equilibrium, with the nodes `held` at `start`; and the mean stress (2, 2)."""
    skfem = pytest.importorskip("skfem")
    from skfem.helpers import ddot, grad

    mesh = skfem.MeshTri2(cell.mesh.nodes.T, cell.mesh.blocks[0].cells.T)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()), intorder=2)
    node_at = np.linalg.norm(mesh.doflocs.T[:, None] - cell.mesh.nodes, axis=2).argmin(axis=1)

    def stress_at(gradients):
        stress = np.empty(gradients.shape)
        for number, material in enumerate(cell.materials.distinct):
            own = cell.materials.index == number
            _, stress[own], _ = reference.respond(material, gradients[own])
        return np.moveaxis(stress, (-2, -1), (0, 1))

    forces = skfem.LinearForm(lambda v, w: ddot(w.stress, grad(v)))
    stiffness = skfem.BilinearForm(lambda u, v, w: ddot(np.einsum("klij...,kl...->ij...", w.tangent, grad(u)), grad(v)))
    displacement = start[node_at].ravel()
    for _ in range(10):
        gradients = np.moveaxis(basis.interpolate(displacement).grad, (0, 1), (-2, -1)) + np.eye(2)
        stress = stress_at(gradients)
        changes = [(stress_at(gradients + 1e-7 * unit) - stress) / 1e-7 for unit in np.eye(4).reshape(4, 2, 2)]
        matrix = stiffness.assemble(basis, tangent=np.reshape(changes, (2, 2, *stress.shape)))
        fixed = np.flatnonzero(np.repeat(held[node_at], 2))
        step = skfem.solve(*skfem.condense(matrix, -forces.assemble(basis, stress=stress), D=fixed))
        displacement += step
        if np.abs(step).max() < 1e-10:
            break
    return displacement.reshape(-1, 2)[np.argsort(node_at)], (stress * basis.dx).sum(axis=(2, 3)) / cell.area


def assert_agrees_with_scikit_fem(cell):
    """The other solver gets the displacement of the cell's sides, and a start that is off by 2 % inside."""
    cell = replace(cell, modes=cell.modes[:0])
    response, (displacement,) = RveSolver(cell).solve(STRETCHED)
    on_sides = np.abs(cell.mesh.nodes).max(axis=1) > 1 - 1e-9
    affine = cell.mesh.nodes @ STRETCHED.reshape(2, 2).T
    start = np.where(on_sides[:, None], displacement, displacement + 0.02 * (affine - displacement))
    theirs, mean_stress = solve_by_scikit_fem(cell, start, on_sides)
    assert distance(displacement, theirs) < 1e-9
    assert distance(response.stress[0], mean_stress.ravel()) < 1e-8


@pytest.mark.parametrize("material", MATERIALS, ids=NAMES)
def test_a_stretched_cell_agrees_with_scikit_fem(cell, material):
    assert_agrees_with_scikit_fem(made_of(cell, [material]))


@pytest.mark.parametrize("plane", PLANES)
def test_a_cell_of_all_laws_agrees_with_scikit_fem_and_is_consistent(cell, plane):
    choices = [material.scaled(1 + number / 4) for number, material in enumerate(MATERIALS) if material.plane == plane]
    mixed = made_of(cell, choices)
    assert_agrees_with_scikit_fem(mixed)
    assert_consistent(RveSolver(mixed).respond, STATES[[6, 13]])


@pytest.mark.parametrize("material", MATERIALS, ids=NAMES)
def test_each_law_reaches_the_cantilevers_states_from_rest(cell, material):
    assert RveSolver(made_of(cell, [material.with_kappa(110)])).respond(STATES).solved.all()


def test_the_micro_fields_cauchy_stress_counts_the_thinning(cell):
    """An incompressible neo-Hookean sheet that is stretched to l in all directions carries mu (l^2 - l^-4)."""
    rubber = replace(MATERIALS[NAMES.index("neo-hookean, plane stress")], constants=(2.0, 1e8))
    field = micro_field(made_of(cell, [rubber]), 0.5 * cell.mesh.nodes)
    assert field.principal == pytest.approx(2 * (1.5**2 - 1.5**-4), rel=1e-6)
    assert SolidLaw(rubber).thickness_stretch(np.array([[0.5, 0, 0, 0.5]])) == pytest.approx(1.5**-2, rel=1e-6)
