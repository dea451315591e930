from dataclasses import replace

import meshio
import numpy as np
import pytest

from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.shapes import Q4, Q8, T6
from morphfe.fullorder.laws.kinematics import rotation_matrix
from morphfe.fullorder.rve.constants import Hold
from morphfe.fullorder.rve.constants.layers import Layer
from morphfe.online.results.curves import force_curves
from morphfe.online.structure.elements import ELEMENTS
from morphfe.online.theories.edges.finding import find_outline
from morphfe.online.theories.edges.hindrance import Hindrance
from morphfe.online.theories.edges.layer_term import LayerTerm
from morphfe.online.theories.edges.shares import EdgeLayer
from tests.helpers import assert_derivatives, case_of, distorted, problem_of, rectangle, solved

CLAMPED = {"ux": 0, "uy": 0, "v": 0}
PLATES = [{"on": "bottom", **CLAMPED}, {"on": "top", **CLAMPED, "uy": -0.01}]


def corrected(structure, support=PLATES, cell=None, **tables):
    return case_of(True, cell={"theory": "corrected"} | (cell or {}), structure=structure, support=support, **tables)


def bent_fields(problem):
    """Strains on both sides of zero and of the buckling strain, with a pattern, turned as a whole."""
    x, y = problem.structure.mesh.nodes.T
    fields = problem.structure.at_rest()
    fields[:, 0] = 0.02 * y + 0.002 * x * y
    fields[:, 1] = y * (0.02 - 0.02 * x) * (1 - y / 8)
    fields[:, 2:] = np.outer(0.03 * np.sin(0.5 * y) * (1 + 0.1 * x), 1 / np.arange(1, fields.shape[1] - 1))
    return fields


def edge_terms(problem):
    return [term for term in problem.terms if isinstance(term, LayerTerm | Hindrance)]


def assert_exact_edge_terms(problem):
    """The bulk is left out: its RVEs are solved only to a tolerance."""
    problem.terms = edge_terms(problem)
    assert problem.terms
    assert_derivatives(problem, bent_fields(problem))


@pytest.mark.parametrize("element", ELEMENTS)
def test_forces_and_stiffness_are_exact(element):
    assert_exact_edge_terms(
        problem_of(corrected(rectangle(4, 4, 2, element=element, lattice_origin=[0, 0.5]), PLATES[:1]))
    )


def test_forces_and_stiffness_are_exact_with_three_modes():
    cell = {"stacking": "hexagonal", "diameter": 0.9235}
    problem = problem_of(corrected(rectangle(4, 2 * 3**0.5, 2), PLATES[:1], cell))
    assert any(isinstance(term, Hindrance) for term in problem.terms)
    assert_exact_edge_terms(problem)


def test_the_edge_terms_are_objective():
    problem = problem_of(corrected(rectangle(4, 4, 2)))
    nodes = problem.structure.mesh.nodes
    fields = bent_fields(problem)
    turned = fields.copy()
    turned[:, :2] = (nodes + fields[:, :2]) @ rotation_matrix(0.8).T - nodes
    for term in edge_terms(problem):
        assert term.evaluate(turned, 1).energy == pytest.approx(term.evaluate(fields, 1).energy, rel=1e-10)


@pytest.mark.parametrize(("shape", "count"), [(T6, 3), (T6, 6), (Q4, 4), (Q8, 4), (Q8, 9)])
@pytest.mark.parametrize("divisions", [2, 7, 40])
def test_any_mesh_feels_a_layers_width_and_moment(shape, count, divisions):
    mesh = distorted(shape, divisions)
    nodes = 16 * mesh.nodes
    points = integration_points(nodes, mesh.blocks[0], count)
    layer = EdgeLayer(Side(np.zeros(2), np.array([16.0, 0])), Layer.with_moment(0.1, 0.07))
    lacking = (layer.shares(nodes, points) * points.weights).ravel() / 16
    assert lacking.sum() == pytest.approx(0.1, rel=0.01)
    assert lacking @ points.interpolate(nodes)[:, 1] == pytest.approx(0.07, rel=0.02)


def test_a_very_fine_mesh_stays_stable():
    """Its elements are thinner than what the edge lacks."""
    strip = {"rectangle": {"x": [0, 4], "y": [0, 0.25]}, "size": 0.125, "lattice_origin": [0.25, 0]}
    case = corrected(strip, [{"at": [2, 0], "name": "pin", "ux": 0, "uy": 0}], periodic=[{"on": ["bottom", "top"]}])
    problem = problem_of(case)
    assert problem.domains[0].integration.weights.min() > 0
    assert problem.system.factor(problem.metric) == 0


@pytest.mark.parametrize(("width", "height"), [(16.8, 8.8), (16.7, 8.8), (16.8, 8.6), (16.6, 8.7)])
@pytest.mark.parametrize(("element", "size"), [("Q8G4", 2), ("Q8G4", 1), ("T6G3", 0.5), ("Q4G1", 1), ("Q8G9", 0.7)])
def test_an_unloaded_cantilever_with_stubs_is_stable(width, height, element, size):
    """At its free corners, the layers of two edges take from the same points."""
    problem = problem_of(corrected(rectangle(width, height, size, element=element), [{"on": "left", **CLAMPED}]))
    assert problem.system.factor(problem.metric) == 0


@pytest.mark.parametrize("edge_size", [1, 0.25])
def test_an_unloaded_pad_of_long_thin_elements_is_stable(edge_size):
    problem = problem_of(corrected(rectangle(160, 100, 32, edge_size=edge_size, growth=2), PLATES[:1]))
    assert problem.system.factor(problem.metric) == 0


def lengths(edges):
    return sorted(round(edge.side.length, 6) for edge in edges)


def test_supports_decide_which_edges_are_free():
    def outline(support, **tables):
        case = corrected(rectangle(6, 10, 2), support, **tables)
        found = find_outline(case.structure(), case.cell)
        return tuple(lengths(edge for edge in found.edges if edge.kind.hold is hold) for hold in Hold)

    grip = {"rectangle": {"x": [0, 6], "y": [0, 2]}, "solid": True}
    assert outline(PLATES) == ([10, 10], [], [6, 6])
    assert outline([{"on": "bottom", "uy": 0}, {"on": "left", "ux": 0}]) == ([6, 10], [6, 10], [])
    assert outline(PLATES, periodic=[{"on": ["left", "right"]}]) == ([], [], [6, 6])
    assert outline(PLATES[:1], region=[grip]) == ([6, 8, 8], [], [6])
    assert outline(PLATES[:1], load=[{"on": "top", "traction": [0, 1e-3]}]) == ([6, 10, 10], [], [6])


def from_mesh(mesh):
    meshio.write("part.vtu", meshio.Mesh(np.pad(mesh.nodes, ((0, 0), (0, 1))), [("quad8", mesh.blocks[0].cells)]))
    return {"mesh": "part.vtu"}


def test_rims_have_their_own_cuts_and_curved_edges_a_note():
    mesh = distorted(Q8, 4, amount=0)
    frame = mesh.with_elements(np.abs(mesh.centres() - 0.5).max(axis=1) > 0.25).without_unused_nodes()
    nodes = 10 * frame.nodes
    on_right = nodes[:, 0] > 9.99
    nodes[on_right, 0] += 0.3 * np.sin(np.pi * nodes[on_right, 1] / 10)
    facts, _ = solved(corrected(from_mesh(replace(frame, nodes=nodes))))
    # The rim lies at 2.5 and 7.5, where it halves holes; the left side runs through ligaments.
    assert sorted(facts["constants"]["robin"]) == pytest.approx([0.088] + [0.226] * 4, abs=2e-3)
    assert facts["expected_error"] is None
    assert any("curved or oblique" in note for note in facts["notes"])


def test_stubs_get_a_note():
    facts, _ = solved(corrected(rectangle(6, 6, 2, lattice_origin=[0.25, 0])))
    (note,) = [note for note in facts["notes"] if "stubs" in note]
    assert "from (6, 0) to (6, 6)" in note


def stiffness_error(case, column):
    """Against every hole meshed."""
    (_, run), (_, resolved) = solved(case), solved(case, "resolved")
    return abs(run.history[column][-1] / resolved.history[column][-1] - 1)


def test_opened_holes_keep_some_of_their_shear_stiffness():
    sheared = [PLATES[0], {"on": "top", **CLAMPED, "ux": 1e-3}]
    assert stiffness_error(corrected(rectangle(6, 6, 1, lattice_origin=[0.5, 0]), sheared), "top_fx") < 0.02


def beam_with_stubs(cut, traction, *other_loads):
    load = [{"on": "right", "traction": traction}, *other_loads]
    return corrected(rectangle(10, 6, 1, lattice_origin=[cut, 0]), [{"on": "left", **CLAMPED}], load=load)


def test_loaded_stubs_bend():
    case = beam_with_stubs(0.27, [0, -1e-5])
    assert stiffness_error(case, "right_mean_uy") < 0.015
    assert stiffness_error(case, "energy") < 0.015
    _, run = solved(case)
    assert force_curves(run)[0].work == pytest.approx(run.history["energy"], rel=1e-3)


def test_neither_a_pull_nor_a_weight_bends_the_stubs():
    problem = problem_of(beam_with_stubs(0.27, [1e-5, 0], {"body": [0, -1e-5]}))
    assert not problem.evaluate(problem.structure.at_rest(), 1.0).loaded_fields.any()


def test_a_run_whose_stubs_bend_much_promises_nothing():
    facts, _ = solved(beam_with_stubs(0.12, [0, -1e-5]))
    assert facts["expected_error"] is None
    assert any("bending of loose stubs" in note for note in facts["notes"])


def test_without_edges_a_uniform_strain_has_the_energy_of_the_rve(solver):
    support = [{"on": "boundary", "ux": "0.01 * x", "uy": "0.02 * x"}]
    facts, run = solved(corrected(rectangle(4, 4, 2, edges=False), support))
    expected = solver.respond(np.array([[0.01, 0, 0.02, 0, 0, 0, 0]])).energy[0] * 16 * 0.55
    assert run.history["energy"][0] == pytest.approx(expected, rel=1e-6)
    assert list(facts["constants"]) == ["G"]
