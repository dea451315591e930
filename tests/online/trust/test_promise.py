"""What a run says of its distance from the real part."""

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.experiments.reports.sections.verdict import verdict
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.online.trust import survey
from morphfe.online.trust.extent import edge_element_depths, narrowest_width
from tests.helpers import case_of, distance, rectangle, solved

BOTTOM = {"on": "bottom", "ux": 0, "uy": 0}
GRIP = {"rectangle": {"x": [0, 8], "y": [6, 8]}}


def block(width=8, height=8, size=2, strain=0.06, cell=None, **tables):
    return case_of(
        True,
        cell={"theory": "corrected"} | (cell or {}),
        structure=rectangle(width, height, size),
        support=[BOTTOM, {"on": "top", "ux": 0, "uy": -strain * height}],
        solver={"steps": 3},
    ).changed(**tables)


def expect_of_all_kinds(monkeypatch, error):
    for kind in survey.surveyed()["theories"]["corrected"]["kinds"].values():
        monkeypatch.setitem(kind, "expected_error", error)


def with_mesh(structure, mesh):
    return replace(structure, part=replace(structure.part, mesh=mesh))


def punched_grip():
    mesh = rectangle_mesh(np.array([[0.0, 0], [8, 10]]), 8, 10, Q4)
    x, y = mesh.nodes.T
    punch = np.flatnonzero((y == 10) & (abs(x - 4) <= 2))
    source = meshio.Mesh(mesh.nodes, [("quad", mesh.blocks[0].cells)], point_sets={"punch": punch})
    return case_of(
        True,
        cell={"theory": "corrected"},
        structure={"mesh": source, "element": "Q4G4"},
        region=[{"rectangle": {"x": [0, 8], "y": [8, 10]}}],
        support=[BOTTOM, {"on": "punch", "ux": 0, "uy": -0.1}],
        solver={"steps": 1},
    )


@pytest.mark.parametrize(
    "turn", [{"uy": "0.004 * (x - 4)"}, {"ux": "(cos(0.03 * t) - 1) * x", "uy": "sin(0.03 * t) * x"}]
)
def test_a_clamp_that_turns_is_not_stretched(turn):
    facts, _ = solved(block(support=[BOTTOM, {"on": "top", "ux": 0} | turn]))
    assert facts["expected_error"] is not None


def test_the_narrowest_width():
    plate = block(24, 20).structure()
    centres = plate.mesh.centres()
    slit = (centres[:, 0] > 6) & (abs(centres[:, 1] - 11) < 1)
    assert narrowest_width(plate) == pytest.approx(20)
    assert narrowest_width(with_mesh(plate, plate.mesh.with_elements(~slit))) == pytest.approx(6)
    assert narrowest_width(block(2, 20, periodic=[{"on": ["left", "right"]}]).structure()) == pytest.approx(20)
    grip = {"rectangle": {"x": [0, 24], "y": [0, 8]}, "solid": True}
    assert narrowest_width(block(24, 20, region=[grip]).structure()) == pytest.approx(12)


@pytest.mark.parametrize(("element", "depth"), [("Q8G4", 2), ("T6G3", 2), ("Q4G4", 4)])
def test_the_depth_of_elements_at_the_edges(element, depth):
    assert edge_element_depths(block(structure={"element": element}).structure()).max() == pytest.approx(depth)


def test_an_ordinary_block_keeps_its_promise_in_any_units():
    facts, run = solved(block())
    _, resolved = solved(block(), "resolved")
    assert distance(run.history["top_fy"], resolved.history["top_fy"]) < facts["expected_error"] <= 0.03
    assert verdict(run, facts).grade == "good"
    (note,) = [note for note in facts["notes"] if "narrowest" in note]
    assert "is 8 holes across" in note
    assert f"{100 * facts['expected_error']:.2g} %" in note
    assert not any("{" in note for note in facts["notes"])

    in_si = block(8e-3, 8e-3, 2e-3, cell={"size": 1e-3, "diameter": 0.85e-3})
    in_si = in_si.changed(material={"a1": 0.55e6, "a2": 0.3e6, "kappa": 55e6})
    assert solved(in_si)[0]["expected_error"] == facts["expected_error"]


def test_the_figure_comes_from_the_data_file(monkeypatch):
    expect_of_all_kinds(monkeypatch, 0.0777)
    assert solved(block(strain=0.01))[0]["expected_error"] == 0.0777
    expect_of_all_kinds(monkeypatch, 0.4)
    assert solved(block(strain=0.01))[0]["expected_error"] is None


def test_a_pattern_on_a_coarse_mesh_has_no_promise_and_is_told_to_refine():
    _, resolved = solved(block(12, 12), "resolved")
    fine, run = solved(block(12, 12))
    coarse, _ = solved(block(12, 12, size=4))
    assert distance(run.history["top_fy"], resolved.history["top_fy"]) < fine["expected_error"]
    assert coarse["expected_error"] is None
    assert any("smaller elements" in note for note in coarse["notes"])


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (lambda: block(16, 16, 8, 0.01), "elements at the edges are 8 holes deep"),
        (lambda: block(2, 8, 1, 0.01), "only 2 holes across"),
        (lambda: block(strain=0.01, structure={"edges": False}), "without edge terms"),
        (lambda: block(strain=0.01, cell={"diameter": 0.4}), "of the cell is solid"),
        (lambda: block(6, 6, strain=0.17), "its warnings"),
        (lambda: block(support=[BOTTOM, {"at": [4, 8], "name": "needle", "uy": -0.05}]), "at a point"),
        (lambda: block(support=[{"on": side, "ux": "0.02 * x", "uy": 0} for side in ("bottom", "top")]), "stretched"),
        (
            lambda: block(region=[GRIP], support=[BOTTOM], load=[{"at": [4, 8], "name": "f", "force": [0, -0.1]}]),
            "point",
        ),
        (lambda: block(region=[GRIP], support=[BOTTOM, {"at": [4, 8], "name": "needle", "uy": -0.05}]), "at a point"),
        (lambda: block(6, 6, strain=0.15, cell={"diameter": 0.7}), "hold the pattern back"),
        (punched_grip, "like a punch"),
    ],
)
def test_outside_the_survey_a_run_does_not_know_and_is_not_green(case, reason):
    facts, run = solved(case())
    assert facts["expected_error"] is None
    assert any("not known, because" in note and reason in note for note in facts["notes"])
    assert verdict(run, facts).grade == "doubtful"


def test_a_resumed_run_expects_what_the_whole_one_does(solve):
    whole = solve(block(), "out")
    for path in [Path("out/summary.json"), *Path("out/steps").glob("step_0003*")]:
        path.unlink()
    resumed = morphfe.run(block(), "out", method="exact", resume=True, report=False)
    assert resumed["expected_error"] == whole["expected_error"]


def test_the_cells_own_mesh_is_named_with_its_error():
    """An independent prototype has the shear stiffnesses 0.09649 and 0.08601."""
    facts, _ = solved(block(4, 4, strain=0.01), "resolved")
    assert facts["expected_error"] == 0
    assert facts["cell_mesh_error"]["shear"] == pytest.approx(0.09649 / 0.08601 - 1, abs=1e-3)
    assert any("coarse cell's own mesh" in note and "12 %" in note for note in facts["notes"])


def test_a_validation_against_resolved_passes_only_within_the_expected_error(monkeypatch):
    result = morphfe.validate(block(6, 6), "close", against="resolved", method="exact")
    own, resolved = (morphfe.open_run(f"close/{name}").history["top_fy"] for name in ("exact", "resolved"))
    assert result["error_curve"] == pytest.approx(distance(own, resolved))
    assert result["passed"]
    assert "Tolerance" not in Path("close/report.html").read_text()

    expect_of_all_kinds(monkeypatch, 1e-5)
    assert not morphfe.validate(block(6, 6), "close", against="resolved", method="exact", resume=True)["passed"]


def test_a_validation_with_no_expected_error_does_not_pass():
    case = block(6, 6, support=[BOTTOM], load=[{"on": "top", "traction": [0, -0.01]}], solver={"steps": 1})
    result = morphfe.validate(case, "far", against="resolved", method="exact")
    assert result["converged"]
    assert not result["passed"]
    assert "Not passed: the run has no expected error" in Path("far/report.html").read_text()
