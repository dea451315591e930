"""Supports at points, periodic sides, and what holds a part."""

import numpy as np
import pytest

import morphfe
from morphfe import InputError
from tests.helpers import assert_derivatives, case_of, distance, problem_of, rectangle, solved

BLOCK = rectangle(4, 4, 2)
PIN = {"at": [1.3, 0.4], "name": "pin", "ux": 0, "uy": 0}
BULK = [{"on": ["left", "right"], "jump": [-0.16, 0.02]}, {"on": ["bottom", "top"], "jump": [0.04, -0.2]}]


@pytest.mark.parametrize("cell", [None, {"theory": "corrected"}, {"theory": "paper"}])
def test_a_rigid_rotation_costs_no_energy(cell):
    rotation = {"on": "left", "ux": "-y * sin(1.2 * t)", "uy": "y * (cos(1.2 * t) - 1)"}
    case = case_of(
        perforated=True,
        cell=cell,
        structure=rectangle(8, 4, 2),
        support=[rotation],
        probe=[{"name": "far", "at": [8, 0]}],
        solver={"steps": 2},
    )
    facts, run = solved(case)
    assert np.abs(run.history["energy"]).max() < 1e-12 and facts["cut_backs"] == 0
    assert [run.history["far_ux"][-1], run.history["far_uy"][-1]] == pytest.approx(
        [8 * np.cos(1.2) - 8, 8 * np.sin(1.2)]
    )


def test_supports_between_nodes_share_a_load_by_the_lever_rule():
    roller = {"at": [1.8, 0.6], "name": "roller", "uy": 1e-7}  # in the pin's element
    probes = [{"name": name, "at": at} for name, at in (("a", PIN["at"]), ("b", roller["at"]))]
    load = {"at": [3.8, 2], "name": "load", "force": [0, -1e-8]}
    _, run = solved(case_of(structure=BLOCK, support=[PIN, roller], load=[load], probe=probes))
    row = run.step().row
    assert [row["a_ux"], row["a_uy"], row["b_uy"]] == pytest.approx([0, 0, 1e-7], abs=1e-16)
    assert [row["pin_fy"], row["roller_fy"]] == pytest.approx([-4e-8, 5e-8], rel=1e-4)
    assert row["roller_moment"] == pytest.approx(1.8 * 5e-8, rel=1e-4)


@pytest.mark.parametrize("method", ["exact", "first-order", "resolved"])
def test_a_periodic_bulk_is_one_rve(method):
    corner = PIN | {"at": [4, 4]}
    case = case_of(perforated=True, structure=BLOCK, periodic=BULK, support=[corner], solver={"steps": 3})
    _, run = solved(case, method)
    row = run.step().row
    # The RVE's own amplitude is the one with the least energy.
    amplitudes = np.linspace(0.05, 0.12, 29)
    for _ in range(3):
        states = [[-0.04, 0.01, 0.005, -0.05, v, 0, 0] for v in amplitudes]
        rve = morphfe.point(case, states)
        best = rve["energy"].argmin()
        amplitudes = amplitudes[best] + np.linspace(-1, 1, 29) * (amplitudes[1] - amplitudes[0])
    assert row["energy"] == pytest.approx(16 * rve["energy"][best], rel=1e-6)
    assert row["max_amplitude"] == pytest.approx(amplitudes.mean(), rel=1e-2)
    forces = [row[name] for name in ("right_periodic_fx", "top_periodic_fx", "right_periodic_fy", "top_periodic_fy")]
    assert distance(forces, 4 * rve["stress"][best, :4]) < 1e-3
    assert abs(row["pin_fx"]) < 1e-8


def test_a_periodic_layer_on_a_plate_is_in_simple_shear():
    plates = [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0.2, "uy": 0}]
    case = case_of(perforated=True, structure=BLOCK, periodic=[{"on": ["left", "right"]}], support=plates)
    _, run = solved(case)
    rve = morphfe.point(case, [[0, 0.05, 0, 0, 0, 0, 0]])
    assert run.history["energy"] == pytest.approx(16 * rve["energy"], rel=1e-7)
    assert run.history["top_fx"] == pytest.approx(4 * rve["stress"][:, 1], rel=1e-5)


def test_tied_unknowns_have_exact_derivatives_and_an_exact_newton_step():
    problem = problem_of(case_of(perforated=True, structure=BLOCK, periodic=BULK, support=[PIN | {"v": 0.01}]))
    problem.domains[0].law.inner.bank.tolerance = 1e-10
    fields = np.zeros(problem.constraints.shape)
    fields[:, :2] = problem.structure.mesh.nodes @ [[-0.004, 0.0005], [0.001, -0.005]]
    assert_derivatives(problem, fields, time=0.1)
    system = problem.system
    move = system.fields_of(np.random.default_rng(0).normal(size=system.size))
    assert system.factor(problem.metric) == 0
    assert distance(system.solve(problem.pattern.multiply(problem.metric, move)), move) < 1e-8


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"support": [PIN]}, r"turn about \(1.3, 0.4\)"),
        ({"support": [{"on": "left", "uy": 0}, {"on": "bottom", "ux": 0}]}, r"turn about \(0, 0\)"),
        ({"support": [{"on": "bottom", "uy": 0}]}, "move along x"),
        ({"periodic": BULK}, "move along x"),
        ({"support": [PIN, PIN | {"name": "other", "ux": 1}]}, r"support\[2\].ux contradicts"),
        ({"support": [{"on": "bottom", "ux": 0, "uy": 0}], "periodic": BULK[:1]}, r"periodic\[1\] contradicts"),
        ({"support": [{"on": "left", "ux": "t"}, {"on": "top", "ux": "t**2"}], "solver": {"steps": 2}}, "contradicts"),
        ({"support": [PIN], "periodic": [{"on": ["left", "top"]}]}, "share nodes"),
        ({"support": [{"at": [0, 0], "ux": 0}]}, "name"),
        ({"support": [{"ux": 0}]}, r"support\[1\].on is missing"),
    ],
)
def test_supports_that_cannot_work_are_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        solved(case_of(structure=BLOCK, **tables))


def test_a_moment_does_not_depend_on_how_the_supports_are_written(short_beam):
    """The paper's modes do not rotate, so a rotated pattern leaves a couple in the material."""
    beam = short_beam.changed(probe=[])
    split = [{"on": "left", "ux": 0}, {"on": "left", "name": "other", "uy": 0}, {"on": "left", "name": "flat", "v": 0}]
    lone, several = (solved(case, "surrogate")[1].step().row for case in (beam, beam.changed(support=split)))
    assert several["left_moment"] + several["other_moment"] == pytest.approx(lone["left_moment"], rel=1e-9)
    assert several["flat_moment"] == 0

    # With the force at one point, statics gives the moment.
    force = {"at": [32, 0], "name": "tip", "force": [0, -0.032]}
    row = solved(beam.changed(support=split, load=[force]), "surrogate")[1].step().row
    assert row["max_amplitude"] > 0.05
    assert row["left_moment"] + row["other_moment"] == pytest.approx(0.032 * (32 + row["tip_mean_ux"]), rel=1e-6)
