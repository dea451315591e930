from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.integration import integration_points, interpolation
from morphfe.fullorder.fem.ldl import SparseLDL
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import SHAPES, T3
from morphfe.fullorder.laws.layout import NODAL_U, NODAL_V, Layout
from tests.helpers import distance

BOUNDS = np.array([[0, 0], [3, 2]])


@pytest.mark.parametrize(("count", "degree"), [(1, 1), (3, 2), (4, 3), (6, 4), (7, 5), (12, 6), (13, 7)])
def test_triangle_rules_have_their_degree(count, degree):
    points, weights = gauss_rule(T3, count)
    assert len(weights) == count
    for a, b in ((i, j) for i in range(degree + 1) for j in range(degree + 1 - i)):
        exact = factorial(a) * factorial(b) / factorial(a + b + 2)
        assert weights @ (points[:, 0] ** a * points[:, 1] ** b) == pytest.approx(exact, abs=1e-13)


@given(
    st.sampled_from(list(SHAPES.values())), st.integers(1, 7), st.integers(1, 7), st.integers(0, 3), st.integers(0, 99)
)
def test_ldl_solves_and_counts_negative_eigenvalues(shape, columns, rows, n_modes, seed):
    random = np.random.default_rng(seed)
    mesh = rectangle_mesh(BOUNDS, columns, rows, shape)
    assembler = Assembler([integration_points(mesh.nodes, mesh.blocks[0])], len(mesh.nodes), Layout(n_modes))
    size = assembler.layout.size
    roots = random.normal(size=(len(assembler.weights), size, size))
    tangent = roots @ roots.swapaxes(1, 2) - 3 * np.eye(size)
    load = random.normal(size=(len(mesh.nodes), assembler.n_fields))
    stiffness = assembler.stiffness(tangent)
    dense = assembler.matrix(stiffness).toarray()
    forces = assembler.forces(np.einsum("mij,mj->mi", tangent, assembler.states(load)))
    assert distance(dense @ load.ravel(), forces.ravel()) < 1e-12

    fixed = np.repeat(mesh.nodes[:, :1] == 0, assembler.n_fields, axis=1)
    free = ~fixed.ravel()
    ldl = SparseLDL(assembler.graph, fixed)
    assert ldl.factor(stiffness) == (np.linalg.eigvalsh(dense[free][:, free]) < 0).sum()
    assert distance(ldl.solve(load).ravel()[free], np.linalg.solve(dense[free][:, free], load.ravel()[free])) < 1e-6


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_states_of_linear_fields_follow_the_layout(shape):
    mesh = rectangle_mesh(BOUNDS, 2, 3, shape)
    points = integration_points(mesh.nodes, mesh.blocks[0])
    gradients = np.arange(1.0, 9.0).reshape(4, 2)  # of u1, u2, v1 and v2
    states = Assembler([points], len(mesh.nodes), Layout(2)).states(mesh.nodes @ gradients.T)
    amplitudes = points.interpolate(mesh.nodes) @ gradients[NODAL_V].T
    expected = Layout(2).compose(gradients[NODAL_U].ravel(), amplitudes, gradients[NODAL_V])
    assert states == pytest.approx(expected)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_interpolation_is_exact_for_linear_fields(shape):
    mesh = rectangle_mesh(BOUNDS, 4, 3, shape)
    targets = np.array([[0.1, 0.2], [3, 2], [1.7, 0.9], [4, 1]])
    (values, by_x, _), outside = interpolation(mesh, targets)
    assert (values @ mesh.nodes)[:3] == pytest.approx(targets[:3])
    assert (by_x @ mesh.nodes)[0] == pytest.approx([1, 0])
    assert (outside > 1e-9).tolist() == [False, False, False, True]
