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
from tests.helpers import distance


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
    random, mesh = np.random.default_rng(seed), rectangle_mesh(np.array([[0, 0], [3, 2]]), columns, rows, shape)
    assembler = Assembler([integration_points(mesh.nodes, mesh.blocks[0])], len(mesh.nodes), n_modes)
    roots = random.normal(size=(len(assembler.weights), 4 + 3 * n_modes, 4 + 3 * n_modes))
    tangent = roots @ roots.swapaxes(1, 2) - 3 * np.eye(4 + 3 * n_modes)
    fixed, load = (
        np.repeat(mesh.nodes[:, :1] == 0, 2 + n_modes, axis=1),
        random.normal(size=(len(mesh.nodes), 2 + n_modes)),
    )
    stiffness, ldl, free = assembler.stiffness(tangent), SparseLDL(assembler.graph, fixed), ~fixed.ravel()
    dense = assembler.matrix(stiffness).toarray()
    forces = assembler.forces(np.einsum("mij,mj->mi", tangent, assembler.states(load)))
    assert distance(dense @ load.ravel(), forces.ravel()) < 1e-12
    assert ldl.factor(stiffness) == (np.linalg.eigvalsh(dense[free][:, free]) < 0).sum()
    assert distance(ldl.solve(load).ravel()[free], np.linalg.solve(dense[free][:, free], load.ravel()[free])) < 1e-6


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_interpolation_is_exact_for_linear_fields(shape):
    mesh, targets = (
        rectangle_mesh(np.array([[0, 0], [3, 2]]), 4, 3, shape),
        np.array([[0.1, 0.2], [3, 2], [1.7, 0.9], [4, 1]]),
    )
    (values, by_x, _), outside = interpolation(mesh, targets)
    assert (values @ mesh.nodes)[:3] == pytest.approx(targets[:3]) and (by_x @ mesh.nodes)[0] == pytest.approx([1, 0])
    assert (outside > 1e-9).tolist() == [False, False, False, True]
