import re

from morphfe import load_case
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.online.methods import Exact
from morphfe.online.results.monitor import Monitor
from morphfe.online.solver.path import PathFollower
from tests.helpers import DATA, case_of, rectangle, solved

PLACE_AND_LOAD = r"at \(.+, .+\), load t = [\d.]+"


def only(summary, word):
    (warning,) = [text for text in summary["warnings"] if word in text]
    assert re.search(PLACE_AND_LOAD, warning)
    return warning


def test_holes_close_at_the_papers_full_load(solve):
    case = load_case("cantilever").changed(
        load=[{"on": "right", "traction": [0, "-0.004 * (1 - y**2 / 64)"]}], solver={"steps": 20}
    )
    assert "t = 1:" in only(solve(case, "run", "hybrid"), "Holes close")


def test_a_cell_without_modes_warns_when_it_buckles(solve):
    cell = dict.fromkeys(("stacking", "diameter", "resolution")) | {"mesh": str(DATA / "square_192.msh")}
    case = load_case("compressed-block").changed(cell=cell, structure={"size": 16}, solver={"steps": 2})
    only(solve(case, "run"), "modes do not describe")


def test_a_turned_pattern_warns_unless_its_modes_turn(solve):
    turn = {
        "on": "boundary",
        "v": "free",
        "ux": "0.9 * (cos(0.8) * x - sin(0.8) * y) - x",
        "uy": "0.9 * (sin(0.8) * x + cos(0.8) * y) - y",
    }
    case = load_case("paper").changed(
        structure={"rectangle": {"x": [0, 4], "y": [0, 4]}, "size": 2},
        support=[turn],
        load=[],
        probe=[],
        solver={"steps": 2},
    )
    only(solve(case, "fixed"), "corotational")
    assert not solve(case.changed(cell={"kinematics": "corotational"}), "turning")["warnings"]


def test_large_hourglass_energy_warns(solve):
    only(
        solve(load_case("paper").changed(structure={"element": "Q4G1", "size": 16}, solver={"steps": 2}), "run"),
        "hourglass",
    )


def test_an_element_that_folds_between_its_points_warns():
    sides = [{"on": "left", "ux": 0, "uy": 0}, {"on": "right", "ux": -3}]
    only(solved(case_of(structure=rectangle(2, 2, 2), support=sides))[0], "inside out")


def test_a_sound_solid_region_does_not_hide_an_element_of_the_lattice_that_folds():
    case = case_of(
        True,
        structure=rectangle(4, 2, 2),
        region=[{"rectangle": {"x": [2, 4], "y": [0, 2]}}],
        support=[{"on": "right", "ux": 0, "uy": 0}],
    )
    method, structure = case.discretized(Exact)
    method.start()
    problem = method.problem(structure, Stopwatch())
    trial = problem.evaluate(structure.at_rest(), 1.0)
    trial.fields[(structure.mesh.nodes == [0, 0]).all(axis=1), NODAL_U] = 1
    monitor = Monitor(problem, method)
    monitor.check(trial, PathFollower(problem))
    assert "at (1, 1)" in monitor.warnings["inverted"]
