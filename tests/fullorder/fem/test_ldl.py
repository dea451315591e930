import numpy as np
import pytest
from scipy.sparse import block_diag, csr_array, eye_array, random_array

from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.fem import assembly
from morphfe.fullorder.fem.assembly import Assembler, node_graph
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.ldl import SparseLDL, schedule
from morphfe.fullorder.fem.ldl.layout import MOST_PIVOTS
from morphfe.fullorder.fem.product import block_product
from morphfe.fullorder.fem.shapes import Q4, Q8
from morphfe.fullorder.laws.layout import Layout
from tests.helpers import distance

BOUNDS = np.array([[0, 0], [1, 1]])


def grid(columns, rows):
    mesh = rectangle_mesh(BOUNDS, columns, rows, Q4)
    return node_graph([mesh.blocks[0].cells], len(mesh.nodes))


def scattered():
    links = random_array((200, 200), density=0.01, rng=0)
    return links + links.T + eye_array(200)


GRAPHS = {
    "grid": lambda: grid(16, 13),
    "pieces": lambda: block_diag([grid(7, 9), eye_array(3), grid(30, 1)]),
    "scattered": scattered,
    "more pivots than a front takes": lambda: np.ones((MOST_PIVOTS // 2, MOST_PIVOTS // 2)),
}


@pytest.mark.parametrize("n_fields", [2, 3, 5])
@pytest.mark.parametrize("name", GRAPHS)
def test_any_graph_is_solved_with_the_same_bits_on_any_number_of_threads(name, n_fields, monkeypatch):
    monkeypatch.setattr(schedule, "_LEAST_SHARED_OPERATIONS", 2e4)
    monkeypatch.setattr(schedule, "_LEAST_SHARED_ENTRIES", 100)
    graph = csr_array(GRAPHS[name]())
    count = graph.shape[0]
    random = np.random.default_rng(1)
    rows, columns = graph.nonzero()
    dense = random.normal(size=(count * n_fields,) * 2) * np.kron(graph.toarray() != 0, np.ones((n_fields, n_fields)))
    dense += dense.T
    diagonal = np.diag(np.abs(dense).sum(axis=1) * random.choice([-1, 1], len(dense), p=[0.1, 0.9]))
    stiffness, metric = (
        matrix.reshape(count, n_fields, count, n_fields)[rows, :, columns] for matrix in (dense, diagonal)
    )
    fixed = random.random((count, n_fields)) < 0.1
    free = ~fixed.ravel()
    load = random.normal(size=fixed.shape)
    shifted = (dense + 2 * diagonal)[free][:, free]
    expected = np.zeros(fixed.size)
    expected[free] = np.linalg.solve(shifted, load.ravel()[free])

    solutions = []
    for threads in (1, 2, 5):
        with limit_threads(threads):
            ldl = SparseLDL(graph, fixed)
            assert ldl.factor(np.full_like(stiffness, np.nan)) > 0  # which must leave no trace
            # The diagonal dominates, so its signs are those of the eigenvalues.
            assert ldl.factor(stiffness, 2, metric) == (shifted.diagonal() < 0).sum()
            solutions.append(ldl.solve(load))
    assert distance(solutions[0].ravel(), expected) < 1e-12
    assert all(np.array_equal(solution, solutions[0]) for solution in solutions)


def test_threads_assemble_and_multiply_what_one_does(monkeypatch):
    monkeypatch.setattr(assembly, "_LEAST_SHARED_ELEMENTS", 10)
    mesh = rectangle_mesh(BOUNDS, 45, 31, Q8)  # enough nodes to share the product
    points = [integration_points(mesh.nodes, mesh.blocks[0], 4)]
    random = np.random.default_rng(0)
    fields = random.normal(size=(len(mesh.nodes), 3))
    tangent = random.normal(size=(points[0].weights.size, 7, 7))
    tangent += tangent.swapaxes(1, 2)
    results = []
    for threads in (1, 3):
        with limit_threads(threads):
            assembler = Assembler(points, len(mesh.nodes), Layout(1))
            stiffness = assembler.stiffness(tangent)
            forces = assembler.forces(np.einsum("mij,mj->mi", tangent, assembler.states(fields)))
            product = block_product(assembler.graph, stiffness, fields)
        assert distance(product.ravel(), assembler.matrix(stiffness) @ fields.ravel()) < 1e-13
        assert distance(product, forces) < 1e-12
        results.append((stiffness, forces))
    assert all(map(np.array_equal, *results))


@pytest.mark.parametrize("threads", [1, 3])
def test_a_factor_that_must_be_definite_is_given_up_at_any_negative_pivot(threads, monkeypatch):
    monkeypatch.setattr(schedule, "_LEAST_SHARED_OPERATIONS", 2e4)
    graph = grid(16, 13)
    rows, columns = graph.nonzero()
    stiffness = np.where(rows == columns, 9.0, -1.0)[:, None, None] * np.eye(2)
    with limit_threads(threads):
        ldl = SparseLDL(graph, np.zeros((graph.shape[0], 2), bool))
        for node in ldl.order[[0, 100, -1]]:
            weakened = stiffness.copy()
            weakened[(rows == node) & (columns == node), 1, 1] = -1
            assert ldl.factor(weakened, only_if_definite=True)
            assert not ldl.factor(stiffness, only_if_definite=True)


def test_an_analysis_is_kept_only_for_the_same_supports():
    graph = grid(5, 4)
    rows, columns = graph.nonzero()
    stiffness = np.where(rows == columns, 9.0, -1.0)[:, None, None] * np.eye(2)
    fixed = np.zeros((graph.shape[0], 2), bool)
    for node in (3, 7):
        fixed[node] = True
        ldl = SparseLDL(graph, fixed)
        assert SparseLDL(graph.copy(), fixed.copy()).order is ldl.order
        ldl.factor(stiffness)
        assert np.array_equal(ldl.solve(np.ones(fixed.shape)) == 0, fixed)
