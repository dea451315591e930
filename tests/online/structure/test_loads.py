"""Each kind of load against a closed form."""

import meshio
import numpy as np
import pytest

from morphfe import InputError
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.online.methods import WITHOUT_CELL
from morphfe.online.solver.path import PathFollower
from tests.helpers import assert_derivatives, case_of, distance, problem_of, rectangle, solved

LINEAR = {"a1": None, "a2": None, "kappa": None, "law": "neo-hookean", "E": 3.0, "nu": 0.3}
CLAMP = {"on": "left", "ux": 0, "uy": 0, "v": 0}
ROLLERS = [{"on": "left", "ux": 0}, {"on": "bottom", "uy": 0}]
SOLID_SHARE = 1 - np.pi * 0.85**2 / 4


def quarter_ring(inner, outer):
    """Write a mesh whose inner edge is the group "bore"."""
    mesh = rectangle_mesh(np.array([[inner, 0], [outer, np.pi / 2]]), 8, 10, Q8)
    radius, angle = mesh.nodes.T
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 0 * angle])
    sets = {"bore": np.flatnonzero(radius == inner)}
    ring = meshio.Mesh(points, [("quad8", mesh.blocks[0].cells)], point_sets=sets)
    meshio.write("ring.inp", ring)
    return {"mesh": "ring.inp"}


def ring_case(pressure, material, steps=1, **keys):
    return case_of(
        material=material,
        structure=quarter_ring(2, 4),
        support=ROLLERS,
        load=[{"on": "bore", "pressure": pressure} | keys],
        probe=[{"name": "bore", "at": [2, 0]}],
        solver={"steps": steps},
    )


@pytest.mark.parametrize("follow", [True, False])
def test_a_thick_ring_under_a_slight_pressure_is_lames(follow):
    _, run = solved(ring_case(1e-6, LINEAR, follow=follow))
    lame = 1e-6 * (1 + 0.3) / 3.0 * 2**2 / (4**2 - 2**2) * ((1 - 2 * 0.3) * 2 + 4**2 / 2)
    assert run.history["bore_ux"] == pytest.approx([lame], rel=1e-4)


def test_a_follower_pressure_inflates_an_incompressible_ring_as_rivlin_found():
    stretch = 1.5
    outer_stretch = np.sqrt(1 + (stretch**2 - 1) * (2 / 4) ** 2)
    pressure = np.log(stretch / outer_stretch) + (outer_stretch**-2 - stretch**-2) / 2  # for mu = 1
    _, run = solved(ring_case(float(pressure), LINEAR | {"E": None, "mu": 1, "nu": 0.49999}, steps=3))
    assert run.history["bore_ux"][-1] == pytest.approx(2 * (stretch - 1), rel=1e-3)
    # The pressure acts on the deformed bore.
    assert run.history["bottom_fy"][-1] == pytest.approx(-pressure * 2 * stretch, rel=1e-3)


@pytest.mark.parametrize(
    "tables",
    [
        {"support": [{"on": "left", "ux": 0.2}, {"on": "right", "ux": 0.1}, {"on": "bottom", "uy": 0}]},
        {
            "support": [{"on": "bottom", "ux": "0.1 * x", "uy": 0}],
            "periodic": [{"on": ["left", "right"], "jump": [0.3, 0]}],
        },
        {"support": [{"on": "bottom", "ux": 0, "uy": "0.1 * x"}], "sides": ["left", "top", "right"]},
    ],
    ids=["moving rollers", "periodic", "round corners"],
)
def test_a_follower_pressure_has_a_potential(tables):
    loads = [{"on": side, "pressure": 0.7} for side in tables.get("sides", ["top"])]
    held = {name: table for name, table in tables.items() if name != "sides"}
    problem = problem_of(case_of(material=LINEAR, structure=rectangle(3, 2, 1), load=loads, **held), WITHOUT_CELL)
    assert_derivatives(problem, np.random.default_rng(1).normal(0, 0.003, problem.constraints.shape))


@pytest.mark.parametrize(
    "loads",
    [
        [{"on": "top", "pressure": 0.1}],
        [{"on": "top", "pressure": 0.1}, {"on": "right", "pressure": 0.1}, {"on": "bottom", "pressure": "0.1 * t**2"}],
        [{"on": "boundary", "pressure": "0.1 * y"}],
    ],
)
def test_a_pressure_without_a_potential_ends_in_equilibrium_with_its_true_forces(loads):
    case = case_of(material=LINEAR, structure=rectangle(3, 2, 1), support=[CLAMP], load=loads, solver={"steps": 2})
    problem = problem_of(case, WITHOUT_CELL)
    assert_derivatives(problem, np.random.default_rng(1).normal(0, 0.003, problem.constraints.shape))
    trial = PathFollower(problem).advance(1.0)
    external = problem.external_forces(trial.fields, 1.0)
    unbalanced = (problem.domains[0].at(trial).forces - external)[~problem.constraints.fixed]
    assert np.abs(unbalanced).max() < 1e-5 * np.abs(external).max()


def test_a_pressure_all_round_is_the_cauchy_stress():
    pins = [{"at": [0, 0], "name": "pin", "ux": 0, "uy": 0}, {"at": [3, 0], "name": "roller", "uy": 0}]
    loads = [{"on": "boundary", "pressure": 0.5}]
    _, run = solved(case_of(material=LINEAR, structure=rectangle(3, 2, 1), support=pins, load=loads))
    arrays = run.step().arrays
    stretch = 1 + arrays["fields"][:, 0].min() * run.units.length / 3
    assert distance(arrays["cell.stress"] * run.units.stress / stretch, [-0.5, 0, 0, -0.5]) < 1e-7
    assert abs(run.history["pin_fy"][0]) < 1e-9


@pytest.mark.parametrize("method", ["exact", "first-order", "resolved"])
def test_reactions_equal_the_weight_and_holes_weigh_nothing(method):
    case = case_of(
        perforated=True,
        cell={"size": 2, "diameter": 1.7},
        structure=rectangle(12, 4, 4),
        region=[{"rectangle": {"x": [8, 12], "y": [0, 4]}}],
        support=[CLAMP],
        load=[{"body": [0, -1e-7]}],
    )
    _, run = solved(case, method)
    assert run.history["left_fy"] == pytest.approx([1e-7 * (32 * SOLID_SHARE + 16)], rel=2e-4)
    assert run.history["left_moment"] == pytest.approx([1e-7 * (32 * SOLID_SHARE * 4 + 16 * 10)], rel=2e-4)


def test_a_force_between_nodes_has_its_moment_and_obeys_reciprocity():
    def loaded_at(point, probed_at):
        load = {"at": point, "name": "weight", "force": [0, -1e-8]}
        probes = [{"name": "other", "at": probed_at}, {"name": "own", "at": point}]
        _, run = solved(case_of(structure=rectangle(8, 2, 1), support=[CLAMP], load=[load], probe=probes))
        return run.history

    first = loaded_at([3.3, 0.7], [6.85, 1.6])
    assert first["left_moment"] == pytest.approx([3.3e-8], rel=1e-5)
    assert first["weight_mean_uy"] == pytest.approx(first["own_uy"], rel=1e-9)
    assert first["other_uy"] == pytest.approx(loaded_at([6.85, 1.6], [3.3, 0.7])["other_uy"], rel=1e-5)


def test_a_traction_has_its_resultant_and_moment():
    load = {"on": "right", "traction": ["1e-8 * y**2", "1e-8 * x**2"]}
    _, run = solved(case_of(structure=rectangle(3, 2, 1), support=[CLAMP], load=[load]))
    reactions = [run.history[f"left_{name}"][0] for name in ("fx", "fy", "moment")]
    assert reactions == pytest.approx([-8e-8 / 3, -18e-8, 4e-8 - 3 * 18e-8], rel=1e-5)


def test_a_formula_in_t_is_not_multiplied_by_t():
    loads = [{"on": "right", "traction": ["1e-3 * sin(pi * t)", 0]}, {"on": "top", "traction": [0, "1e-3 + 0 * t"]}]
    _, run = solved(case_of(structure=rectangle(3, 2, 1), support=ROLLERS, load=loads, solver={"steps": 4}))
    assert run.history["left_fx"] == pytest.approx(-2e-3 * np.sin(np.pi * run.history["t"]), abs=1e-9)
    assert run.history["bottom_fy"] == pytest.approx([-3e-3] * 4)


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        ({"on": "top"}, "one of traction, force, pressure, body"),
        ({"on": "top", "traction": [0, 1], "pressure": 1}, "traction and pressure"),
        ({"at": [1, 1], "force": [0, 1]}, "name"),
        ({"at": [9, 1], "name": "f", "force": [0, 1]}, "outside the part"),
        ({"on": "top", "force": [0, 1]}, "at is missing"),
        ({"on": "top", "body": [0, 1]}, "no group of elements"),
        ({"on": "top", "presure": 1}, "pressure"),
        ({"on": "top", "traction": [0, "1 / (t - 1)"]}, "t = 1"),
    ],
)
def test_a_wrong_load_is_refused_with_its_cause(load, cause):
    with pytest.raises(InputError, match=rf"load\[1\].*{cause}"):
        solved(case_of(structure=rectangle(3, 2, 1), support=[CLAMP], load=[load]))
