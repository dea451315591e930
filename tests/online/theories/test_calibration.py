"""Edge constants beyond buckling, and their check."""

from dataclasses import replace

import meshio
import numpy as np
import pytest

from morphfe.fullorder.fem.building import grid_mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.fullorder.rve.constants import cache
from morphfe.online.theories.edges import calibration
from tests.helpers import assert_derivatives, case_of, distance, problem_of, solved


def endless_strip(width, strain, diameter, skin=0.0):
    """Narrower than the strips from which the constants come."""
    whole = width + 2 * skin
    skins = [{"rectangle": {"x": x, "y": [0, 2]}} for x in ([0, skin], [whole - skin, whole])] if skin else []
    x = np.linspace(skin, skin + width, 2 * width + 1)
    if skin:
        x = np.concatenate([[0, skin / 2], x, [whole - skin / 2, whole]])
    mesh = grid_mesh(x, np.linspace(0, 2, 3), Q8)
    return case_of(
        True,
        cell={"theory": "corrected", "diameter": diameter},
        structure={"mesh": meshio.Mesh(mesh.nodes, [("quad8", mesh.blocks[0].cells)]), "lattice_origin": [skin, 0]},
        region=skins,
        support=[{"at": [skin + width // 2, 1], "name": "pin", "ux": 0, "uy": 0}],
        periodic=[{"on": ["bottom", "top"], "jump": [0, -2 * strain]}],
        solver={"steps": 5},
    )


def error_of(case):
    facts, run = solved(case)
    _, resolved = solved(case, "resolved")
    assert resolved.history["max_amplitude"][-1] > 0.05
    return facts, distance(run.history["top_periodic_fy"], resolved.history["top_periodic_fy"])


def test_thick_ligaments_far_past_buckling():
    _, error = error_of(endless_strip(8, 0.19, 0.72))
    assert error < 0.015


def test_a_thin_skin_hinders_the_pattern_but_does_not_hold_it():
    facts, error = error_of(endless_strip(8, 0.08, 0.85, skin=0.25))
    assert error < 0.015
    assert all(edge["robin"] < 0 for edge in facts["constants"]["free_edges"])


@pytest.mark.parametrize(("diameter", "skin", "constant"), [(0.72, 0.0, "late"), (0.85, 0.25, "wrinkling")])
def test_the_terms_beyond_buckling_have_exact_derivatives(diameter, skin, constant):
    case = endless_strip(8, 0.08, diameter, skin)
    assert solved(case.changed(solver={"path": [0, 0.01], "steps": 1}))[0]["constants"]["free_edges"][0][constant]
    problem = problem_of(case)
    problem.terms = [term for term in problem.terms if type(term).__name__ == "LayerTerm"]
    x, y = problem.structure.mesh.nodes.T
    assert_derivatives(problem, np.column_stack([0.02 * x * np.sin(np.pi * y), -0.08 * y, 0.1 * np.cos(0.3 * x)]))


def test_constants_that_do_not_give_back_their_strip_are_not_used(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "cache_folder", lambda purpose: tmp_path)
    monkeypatch.setattr(cache, "_in_memory", {})
    right = calibration.free_edge
    monkeypatch.setattr(calibration, "free_edge", lambda *inputs: replace(right(*inputs), thin=2.3))
    case = endless_strip(8, 0.02, 0.85)
    facts, run = solved(case)
    _, without_edges = solved(case.changed(structure={"edges": False}))
    assert run.history["top_periodic_fy"] == pytest.approx(without_edges.history["top_periodic_fy"])
    assert any("do not give back" in warning for warning in facts["warnings"])
    assert facts["expected_error"] is None
