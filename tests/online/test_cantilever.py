from pathlib import Path

import numpy as np
import pytest

from morphfe import load_case
from morphfe.experiments.studies.efficiency import PAPER
from morphfe.online.results.stored import StoredRun
from tests.helpers import DATA, distance, history, read_csv, solved

REFERENCE = read_csv(DATA / "cantilever.csv")
CONVERGED_TIP = -77.36
ALPHA_ZERO = {"alpha1": 0.0, "beta": 80.0}


def beam(**structure):
    return load_case("paper").changed(structure=structure)


@pytest.mark.parametrize(("element", "size"), [*((name, 4) for name in PAPER), ("Q8G4", 8)])
def test_history_matches_the_reference(solve, element, size):
    assert solve(beam(element=element, size=size, hourglass="paper"), "run")["converged"]
    own, rows = history("run"), [row for row in REFERENCE if (row["element"], row["size"]) == (element, str(size))]
    for name in ("t", "tip_ux", "tip_uy", "energy", "left_moment"):
        assert own[name] == pytest.approx([float(row[name]) for row in rows], rel=1e-4)
    assert distance(own["max_amplitude"], [float(row["max_amplitude"]) for row in rows]) < 1e-3
    assert own["left_fy"] == pytest.approx(own["t"] * 0.004 * 32 / 3, rel=1e-4)


@pytest.mark.parametrize("element", PAPER)
def test_counts_equal_the_papers_table(element):
    structure = beam(element=element, size=2).structure()
    assert (structure.mesh.element_count, structure.point_count, len(structure.mesh.nodes)) == PAPER[element][1:]


def tip(case):
    return solved(case)[1].history["tip_uy"][-1]


def test_the_default_one_point_element_beats_four_points_and_the_tangent_at_rest():
    """The prototype's values at size 4 are -72.4 with Q4G4, and -71.9 with the condensed tangent at rest."""
    error = tip(beam(element="Q4G1", size=4).changed(solver={"steps": 4})) - CONVERGED_TIP
    assert 0 < error < 0.7 * (-72.4 - CONVERGED_TIP)


def test_the_default_one_point_element_does_not_depend_on_the_steps():
    few, many = (tip(beam(element="Q4G1", size=8).changed(solver={"steps": steps})) for steps in (6, 40))
    assert few == pytest.approx(many, rel=2e-3)


def test_the_local_switch_removes_oscillations(solve):
    def roughness(folder):
        """The part of the lower edge's displacement that alternates from node to node."""
        import meshio

        result = meshio.read(f"{folder}/steps/step_0005.vtu")
        edge = result.point_data["displacement"][result.points[:, 1] == -8]
        return np.abs(np.diff(edge, 4, axis=0)).max() / 16

    bare = solve(
        beam(element="Q4G1", hourglass=ALPHA_ZERO).changed(
            load=[{"on": "right", "traction": [0, "-0.001 * (1 - y**2 / 64)"]}], solver={"steps": 5}
        ),
        "bare",
    )
    switched = solve(beam(element="Q4G1", hourglass=ALPHA_ZERO, local_switch=True), "switched")
    assert not bare["switched_elements"] and switched["switched_elements"] and switched["converged"]
    assert roughness("switched") < 0.1 * roughness("bare")
    assert history("switched")["tip_uy"][-1] == pytest.approx(CONVERGED_TIP, rel=0.02)


def test_corotated_modes_end_at_the_reference(solve):
    solve(load_case("paper").changed(cell={"kinematics": "corotational"}), "run")
    end = [history("run")[name][-1] for name in ("tip_ux", "tip_uy", "max_amplitude", "energy")]
    assert end == pytest.approx([-30.662, -77.397, 0.1855, 1.6205], abs=5e-4)


def test_one_step_finds_the_branch_that_twenty_do(solve):
    solve(beam(size=8).changed(solver={"steps": 1}), "run")
    assert history("run")["tip_uy"] == pytest.approx([-76.37126], rel=1e-5)


def test_first_order_agrees_until_a_point_buckles(solve):
    solve(beam(size=8), "run", "first-order")
    own, rows = history("run"), [row for row in REFERENCE if row["size"] == "8"]
    flat = own["max_amplitude"] < 1e-8
    assert 5 < flat.sum() < 12 and len(flat) == 20
    assert own["tip_uy"][flat] == pytest.approx([float(row["tip_uy"]) for row in rows[: flat.sum()]], rel=1e-5)
    assert own["tip_uy"][12] < float(rows[12]["tip_uy"])  # nothing resists a gradient of the pattern


def test_a_slender_column_buckles_at_eulers_load(solve, solver):
    case = load_case("paper").changed(
        structure={"rectangle": {"x": [0, 120], "y": [-1, 1]}, "size": 2},
        load=[{"on": "right", "traction": [-1e-4, 0]}],
        probe=[{"name": "tip", "at": [120, 0]}],
    )
    stiffness = 0.55 * solver.rest_tangent
    euler = np.pi**2 * (stiffness[0, 0] - stiffness[0, 3] ** 2 / stiffness[3, 3]) * (8 / 12) / 240**2
    (onset,) = solve(case, "run")["bifurcations"]
    assert 0 < onset - euler / 2e-4 <= 0.05 and history("run")["tip_uy"][-1] > 50


@pytest.mark.parametrize(("element", "method"), [("T6G3", "exact"), ("Q4G1", "exact"), ("Q4G1", "first-order")])
def test_equal_compression_gives_the_hexagonal_cell_its_flower(solve, element, method):
    """All three modes buckle at once, and together they have less energy than any one alone."""
    case = load_case("hexagonal-block").changed(
        structure={"rectangle": {"x": [0, 4], "y": [0, 4]}, "element": element, "hourglass": "paper"},
        support=[{"on": "boundary", "ux": "-0.02 * x", "uy": "-0.02 * y", "v": "free"}],
        probe=[],
        solver={"steps": 4},
    )
    summary = solve(case, "run", method)
    assert summary["converged"] and not summary["warnings"]
    states = StoredRun.open(Path("run")).step().arrays["rve_states"]
    amplitudes = np.abs(states[:, 4 :: 3 if method == "exact" else 1])
    assert amplitudes.min() > 0.015 and np.ptp(amplitudes) < 0.1 * amplitudes.max()
