from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q4, T3
from morphfe.online.methods.resolved import Resolved
from tests.helpers import DATA, case_of, distance, read_csv, rectangle, solved
from tests.outlines import element_areas, in_memory, meshed

CLAMPED = {"ux": 0, "uy": 0, "v": 0}
SOLID_SHARE = 1 - np.pi * 0.425**2


def l_shape(shape=Q4, divisions=4):
    """8 x 8, less the upper right quarter."""
    square = rectangle_mesh(np.array([[0.0, 0], [8, 8]]), divisions, divisions, shape)
    return square.with_elements(~(square.centres() > 4).all(axis=1)).without_unused_nodes()


def write_abaqus(mesh, node_sets):
    lines = ["*Node", *(f"{number}, {x}, {y}" for number, (x, y) in enumerate(mesh.nodes, 1)), "*Element, type=CPE4"]
    lines += [", ".join(map(str, [number, *(cell + 1)])) for number, cell in enumerate(mesh.blocks[0].cells, 1)]
    for name, members in node_sets.items():
        lines += [f"*Nset, nset={name}", ", ".join(map(str, np.flatnonzero(members) + 1))]
    Path("part.inp").write_text("\n".join(lines) + "\n")
    return "part.inp"


def test_resolved_cantilever_matches_the_reference():
    """Its first step. The whole history takes minutes: see docs/models.md."""
    load = [{"on": "right", "traction": [0, "-0.0002 * (1 - y**2 / 64)"]}]
    facts, run = solved(morphfe.load_case("paper").changed(load=load, solver={"steps": 1}), "resolved")
    assert facts["unknowns"] == 490_882
    reference = read_csv(DATA / "resolved_cantilever.csv")[0]
    for name in ("edge_mean_ux", "edge_mean_uy", "energy", "left_moment"):
        assert run.history[name.replace("edge", "right")][0] == pytest.approx(float(reference[name]), rel=1e-3)


def test_a_patterned_block_matches_the_reference():
    support = [{"on": "bottom", **CLAMPED}, {"on": "top", **CLAMPED, "uy": -0.42}]
    _, run = solved(case_of(True, structure=rectangle(6, 6, 1), support=support, solver={"steps": 14}), "resolved")
    reference = [float(row["resolved_force"]) for row in read_csv(DATA / "corrected.csv") if row["part"] == "6x6"]
    assert run.history["top_fy"] == pytest.approx(reference, rel=1e-6)
    assert run.history["max_amplitude"][-1] == pytest.approx(0.090, abs=1e-3)


@pytest.mark.parametrize(
    ("cell", "height", "origin", "tolerance"),
    [
        ({"stacking": "hexagonal"}, 2 * 3**0.5, None, 1e-6),
        ({}, 4, [0.5, 0.5], 1e-6),
        # Cut elements are a finer mesh, and so a little softer.
        ({}, 4, [0.3, 0.62], 0.01),
    ],
)
def test_a_periodic_patch_is_the_rve_wherever_it_is_cut(cell, height, origin, tolerance):
    periodic = [{"on": ["left", "right"], "jump": [0.04, 0]}, {"on": ["bottom", "top"], "jump": [0, 0.005 * height]}]
    junction = [1.5, 0.5 / 3**0.5] if origin is None else [origin[0] + 1, origin[1] + 1]
    case = case_of(
        True,
        cell=cell,
        structure=rectangle(4, height, 4, lattice_origin=origin),
        support=[{"at": junction, "name": "pin", "ux": 0, "uy": 0}],
        periodic=periodic,
    )
    _, resolved = solved(case, "resolved")
    _, homogenized = solved(case)
    assert resolved.history["energy"] == pytest.approx(homogenized.history["energy"], rel=tolerance)


@pytest.mark.parametrize(("origin", "holes"), [([0, 0], 48), ([0.5, 0.5], 33), ([0.3, 0.62], 33)])
def test_an_l_has_its_holes_and_its_solid(origin, holes):
    mesh = meshed(structure={"mesh": in_memory(l_shape(T3)), "lattice_origin": origin})
    assert len(Holes(mesh).loops) == holes
    assert element_areas(mesh).sum() == pytest.approx(48 * SOLID_SHARE, rel=2e-3)


def test_periodic_sides_match_where_a_fold_is_mended_on_one_of_them():
    mesh = meshed(cell={"diameter": 0.824}, structure=rectangle(2, 3.8, 2), periodic=[{"on": ["left", "right"]}])
    x, y = mesh.nodes.T
    assert np.sort(y[abs(x) < 1e-9]) == pytest.approx(np.sort(y[abs(x - 2) < 1e-9]), abs=1e-9)


def test_a_side_that_grazes_holes_leaves_them_whole():
    """The side touches the last column's walls in single nodes, where four edges of the boundary meet."""
    loops = Holes(meshed(cell={"diameter": 0.804}, structure=rectangle(3.9, 4, 2))).loops
    assert len(loops) == 16
    assert all(np.array_equal(loop[:, 1], np.roll(loop[:, 0], -1)) for loop in loops)


@pytest.mark.parametrize(
    ("load", "force"),
    [
        ({"traction": [0, "1e-6 * y * (3.5 - y)"]}, [0, 1e-6 * 3.5**3 / 6]),
        ({"pressure": "1e-6 * y", "follow": False}, [-1e-6 * 3.5**2 / 2, 0]),
    ],
)
def test_an_edge_with_opened_holes_carries_the_resultant_and_the_moment_of_its_load(load, force):
    case = case_of(
        True,
        structure=rectangle(4, 3.5, 2, lattice_origin=[0.5, 0]),
        support=[{"on": "left", **CLAMPED}],
        load=[{"on": "right", **load}],
    )
    resolved, homogenized = (solved(case, method)[1].history for method in ("resolved", "exact"))
    assert [resolved["left_fx"][-1], resolved["left_fy"][-1]] == pytest.approx(-np.array(force), abs=1e-9)
    assert resolved["left_moment"][-1] == pytest.approx(homogenized["left_moment"][-1], rel=1e-3)


def test_groups_and_solid_regions_are_carried_over():
    part = l_shape()
    x, y = part.nodes.T
    foot = np.flatnonzero(part.centres()[:, 1] < 2)
    node_groups = {"step": np.flatnonzero((y == 4) & (x >= 4)), "corner": np.flatnonzero((x == 0) & (y == 8))}
    part = replace(part, node_groups=node_groups, element_groups={"foot": foot})
    mesh = meshed(structure={"mesh": in_memory(part), "lattice_origin": [0, 0.3]}, region=[{"on": "foot"}])

    x, y = mesh.nodes.T
    assert mesh.node_groups["step"].tolist() == np.flatnonzero((abs(y - 4) < 1e-9) & (x > 4 - 1e-9)).tolist()
    assert mesh.nodes[mesh.node_groups["corner"]] == pytest.approx(np.array([[0, 8]]))
    areas = element_areas(mesh)
    assert areas[mesh.element_groups["foot"]].sum() == pytest.approx(16)
    assert areas.sum() == pytest.approx(16 + 32 * SOLID_SHARE, rel=2e-3)


def test_recovery_returns_the_fields_of_the_ansatz_on_the_parts_own_mesh():
    part = l_shape(divisions=20)
    case = case_of(True, structure={"mesh": write_abaqus(part, {})}, support=[{"on": "left", **CLAMPED}])
    method, _ = case.discretized(Resolved)
    mesh = method.part.mesh

    def fields(at):
        return np.column_stack([at @ [[0.02, 0.01], [-0.03, 0.01]] + 0.4, 0.05 + at @ [0.01, -0.005]])

    nodal = fields(mesh.nodes)
    displacement = nodal[:, :2] + nodal[:, 2:] * STACKINGS["square"].modes(mesh.nodes - 1)[0]
    recovered = method.recovery.fields(displacement)
    assert len(recovered) == len(part.nodes)
    assert distance(recovered, fields(method.macro_mesh.nodes)) < 1e-3


def test_a_load_on_a_named_edge_that_cuts_holes_keeps_its_total():
    part = l_shape()
    x, y = part.nodes.T
    structure = {"mesh": write_abaqus(part, {"step": (y == 4) & (x >= 4)}), "lattice_origin": [0.5, 0.5]}
    load = [{"on": "step", "traction": [0, -1e-3]}]
    _, run = solved(case_of(True, structure=structure, support=[{"on": "left", **CLAMPED}], load=load), "resolved")
    assert run.history["left_fy"] == pytest.approx(4e-3, rel=1e-6)


def test_validate_against_a_resolved_block():
    """The paper's theory would have 0.057, 0.11 and 0.056."""
    support = [{"on": "bottom", **CLAMPED}, {"on": "top", **CLAMPED, "uy": -0.6}]
    case = case_of(
        True, cell={"theory": "corrected"}, structure=rectangle(8, 8, 2), support=support, solver={"steps": 4}
    )
    result = morphfe.validate(case, "out", against="resolved", method="exact")
    assert result["converged"]
    assert result["error_v0"] < 0.03
    assert result["error_v1"] < 0.065
    assert result["error_energy"] < 0.003


def test_a_part_that_its_holes_sever_is_refused():
    structure = {"rectangle": {"x": [0, 8], "y": [0, 0.5]}, "lattice_origin": [0, -0.25]}
    with pytest.raises(morphfe.InputError, match="into pieces"):
        morphfe.run(case_of(True, structure=structure, support=[{"on": "left", **CLAMPED}]), "run", method="resolved")
