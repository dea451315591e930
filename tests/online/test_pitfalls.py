"""Mechanics that other solvers' users have tripped over: the cases in data/pitfalls, and others of their kinds."""

import re

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq

import morphfe
from morphfe.experiments.commands.job import Job
from morphfe.experiments.studies.survey.parts import draw_part
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q8
from tests.helpers import DATA

PITFALLS = DATA / "pitfalls"
RUBBER = {"law": "neo-hookean", "mu": 1.0, "kappa": 10.0}
NECKING = {"law": "ogden", "mu": 1.0, "alpha": 0.5, "nu": 0.45, "plane": "stress"}


def case_of(name):
    return morphfe.load_case(PITFALLS / name / "case.toml")


def run(case, method="exact"):
    """The summary, and the last row."""
    steps = []
    summary = Job.checked(morphfe.load_case(case), method).solve([], steps.append)
    return summary, steps[-1].row if steps else None


def warnings_of(case, method="exact"):
    return " ".join(run(case, method)[0]["warnings"])


def squares(columns, rows, without=lambda x, y: False, size=1.0):
    mesh = rectangle_mesh(np.array([[0, 0], [columns, rows]]) * size, columns, rows, Q8)
    mesh = mesh.with_elements(~np.array([without(*centre) for centre in mesh.centres()])).without_unused_nodes()
    return meshio.Mesh(mesh.nodes, [("quad8", mesh.blocks[0].cells)])


@pytest.mark.parametrize(
    ("name", "tolerance"),
    # Walls that press on each other give a little.
    [("refused-pressure-wall", 3e-4), ("silent-periodic-force-stretch", 1e-5), ("silent-slit-contact-across", 0.02)],
)
def test_values(name, tolerance):
    expected = re.findall(r"^(\w+) = (-?[\d.]+)$", (PITFALLS / name / "expect.txt").read_text(), re.MULTILINE)
    _, row = run(case_of(name))
    assert len(expected) == 2
    assert [row[column] for column, _ in expected] == pytest.approx([float(each) for _, each in expected], tolerance)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("silent-crossing-arms", "pass through each other"),
        ("silent-crossing-quarter-ring", "plane of the support 'xaxis'"),
        ("silent-locking-t6g6-cook", "T6G6 elements, which begin to lock"),
        ("silent-periodic-odd-holes", "no whole number"),
    ],
)
def test_warnings(name, words):
    assert words in warnings_of(case_of(name))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("message-periodic-corner-driven", r"jump of periodic\[1\] \(left and right\)"),
        ("traceback-far-probe", r"probe\[1\].at.* less than 1e\+100\. Check it and its unit"),
        ("traceback-kappa", "material.kappa"),
        ("traceback-sliver", "structure.rectangle"),
    ],
)
def test_refusals(name, words):
    with pytest.raises(morphfe.InputError, match=words):
        run(case_of(name))


@pytest.mark.parametrize("name", ["refused-resolved-cut", "refused-thin-ligaments"])
def test_documented_input_runs(name):
    assert run(case_of(name), "resolved")[0]["converged"]


@pytest.mark.parametrize("number", [353, 369, 430])
def test_awkward_cuts_and_periodic_sides_are_meshed(number):
    """Two nodes on one corner; and corners and stubs that differ between a periodic side and its image."""
    assert Job.checked(morphfe.load_case(draw_part(1, number).content), "resolved").structure.mesh.element_count


@pytest.mark.parametrize("steps", [1, 20])
def test_a_snap_is_named_with_its_limit_load(steps):
    summary, row = run(case_of("silent-snap-roof").changed(solver={"steps": steps}))
    assert summary["critical_loads"] == pytest.approx([0.563], abs=0.003)
    assert "snaps through" in summary["warnings"][0]
    assert row["c_mean_uy"] == pytest.approx(-28.26, abs=0.01)


def test_an_arch_that_stays_below_its_limit_does_not_snap():
    assert not warnings_of(case_of("silent-snap-roof").changed(solver={"steps": 1, "path": [0, 0.55]}))


def pulled_bar(material, **tables):
    supports = [{"on": "left", "ux": 0}, {"on": "bottom", "uy": 0}, *tables.pop("support", [])]
    return {"material": material, "structure": {"mesh": squares(1, 1)}, "support": supports, **tables}


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (lambda: case_of("message-unstable-law-uniaxial"), "law loses its stability"),
        (lambda: pulled_bar(RUBBER, load=[{"on": "right", "traction": [-1e6, 0]}]), "loads and their units"),
        (lambda: pulled_bar(RUBBER, support=[{"on": "right", "ux": -1.2}], solver={"steps": 3}), "element folds"),
        (lambda: pulled_bar(NECKING, load=[{"on": "right", "traction": [2, 0]}]), "at a limit load"),
    ],
)
def test_a_failure_says_what_was_found(case, cause):
    assert cause in run(case())[0]["failure"]


GRADIENT = np.array([[0.1, 0.05], [-0.03, -0.04]])
AFFINE = {axis: f"{row[0]} * x + {row[1]} * y" for axis, row in zip(("ux", "uy"), GRADIENT)}


def piola():
    """Of the neo-Hookean law in plane strain, by differences of its energy."""

    def energy(gradient):
        f = np.eye(2) + gradient
        j = np.linalg.det(f)
        return (j ** (-2 / 3) * ((f**2).sum() + 1) - 3) / 2 + 5 * (j - 1) ** 2

    changes = 1e-6 * np.eye(4).reshape(4, 2, 2)
    return np.reshape([energy(GRADIENT + each) - energy(GRADIENT - each) for each in changes], (2, 2)) / 2e-6


@pytest.mark.parametrize("element", ["Q8G4", "T3G1"])
@pytest.mark.parametrize("rig", ["four sides", "layer", "corners"])
def test_forces_are_those_of_a_cut_wherever_constraints_meet(rig, element):
    width, height = 3, 2
    across = {"on": ["left", "right"], "jump": (GRADIENT[:, 0] * width).tolist()}
    upwards = {"on": ["bottom", "top"], "jump": (GRADIENT[:, 1] * height).tolist()}
    sides = [{"on": side, **AFFINE} for side in ("bottom", "top", "left", "right")]
    corners = [{"name": f"pin{x}{y}", "at": [x, y], **AFFINE} for x, y in ((0, 0), (width, 0), (0, height))]
    tables, right, top = {
        "four sides": ({"support": sides}, "right", "top"),
        "layer": ({"support": sides[:2], "periodic": [across]}, "right_periodic", "top"),
        "corners": ({"support": corners, "periodic": [across, upwards]}, "right_periodic", "top_periodic"),
    }[rig]
    structure = {"rectangle": {"x": [0, width], "y": [0, height]}, "size": 1, "element": element}
    _, row = run({"material": RUBBER, "structure": structure, "solver": {"steps": 1}, **tables})
    assert [row[f"{right}_fx"], row[f"{right}_fy"]] == pytest.approx(piola()[:, 0] * height, 1e-6)
    assert [row[f"{top}_fx"], row[f"{top}_fy"]] == pytest.approx(piola()[:, 1] * width, 1e-6)


def test_a_strip_under_a_following_pressure_bends_as_the_elastica_does():
    from scipy.integrate import solve_ivp

    length, pressure, stiffness = 40, 3.0, 1e6 / 12  # the thickness is 1

    def from_tip(tip_angle):
        """Its angle, curvature, shear and normal force over the stiffness, and its place, at the clamp."""

        def rates(_, state):
            angle, curvature, shear, normal, _, _ = state
            load = pressure / stiffness
            return [curvature, -shear, load - curvature * normal, curvature * shear, np.cos(angle), np.sin(angle)]

        return solve_ivp(rates, [length, 0], [tip_angle, 0, 0, 0, 0, 0], rtol=1e-9, atol=1e-12).y[:, -1]

    *_, x, y = from_tip(brentq(lambda angle: from_tip(angle)[0], -2, 2))
    _, row = run(
        {
            "material": {"law": "neo-hookean", "E": 1e6, "nu": 0.0, "plane": "stress"},
            "structure": {"rectangle": {"x": [0, length], "y": [0, 1]}, "size": 1},
            "support": [{"on": "left", "ux": 0, "uy": 0}],
            "load": [{"on": "top", "pressure": pressure}],
            "probe": [{"name": "tip", "at": [length, 0.5]}],
            "solver": {"steps": 3},
        }
    )
    assert [row["tip_ux"], row["tip_uy"]] == pytest.approx([-x - length, -abs(y)], 0.02)


@pytest.mark.parametrize(("push", "crosses"), [(0.1, False), (0.9, True)])
def test_a_slot_that_a_periodic_side_cuts_is_watched(push, crosses):
    mesh = squares(12, 5, lambda x, y: 1 < y < 1.5 and not 2.5 < x < 3.5, size=0.5)
    supports = [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -push}]
    case = {"material": RUBBER | {"kappa": 1.0}, "structure": {"mesh": mesh}, "support": supports}
    assert ("pass through" in warnings_of(case | {"periodic": [{"on": ["left", "right"]}]})) == crosses


@pytest.mark.parametrize(("move", "crosses"), [(0.05, False), (-0.05, True)])
def test_a_cut_of_no_width_is_watched_in_a_cell_and_in_a_part(move, crosses):
    cell = case_of("silent-slit-contact-across")
    supports = [*cell.content["support"][:3], {"on": "top", "uy": move}]
    assert ("walls cross" in warnings_of(cell.changed(cell={"contact": False}, support=supports))) == crosses
    part = {"mesh": str(PITFALLS / "silent-slit-contact-across/cell.msh")}
    assert ("walls cross" in warnings_of({"material": RUBBER, "structure": part, "support": supports})) == crosses


def test_a_resolved_probe_at_an_inner_corner_turns_with_the_part():
    lattice = case_of("silent-false-onset").content

    def probed(turn):
        mesh = squares(3, 3, lambda x, y: x > 4 and y > 4, size=2.0)
        mesh.points = (mesh.points - 3) @ turn.T
        mesh.point_sets = {
            name: np.flatnonzero(np.isclose((mesh.points @ turn)[:, 1], y)) for name, y in (("foot", -3), ("head", 3))
        }
        ux, uy = turn @ [0.1, -0.02]
        case = lattice | {
            "structure": {"mesh": mesh},
            "support": [{"on": "foot", "ux": 0, "uy": 0}, {"on": "head", "ux": ux, "uy": uy}],
            "probe": [{"name": "p", "at": turn @ [0.9, 0.9]}],
            "solver": {"steps": 1},
        }
        _, row = run(case, "resolved")
        return [row["p_ux"], row["p_uy"]] @ turn

    assert probed(np.array([[0, -1], [1, 0]])) == pytest.approx(probed(np.eye(2)), 1e-5)
