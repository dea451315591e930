"""Runs in which the holes close."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe import load_case
from morphfe.experiments.bench.blocks import CONTACT_BLOCK
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.contact.open_holes import for_open_holes
from morphfe.online.contact.walls import WallContact
from morphfe.online.solver.path import PathFollower
from morphfe.online.structure.terms import Unlinked
from morphfe.surrogate.model.model import SHIPPED_CORRECTED_MODEL
from tests.helpers import assert_derivatives, distance, history, rectangle, solved, summary


def small_cushion(**cell):
    """4 x 4 holes, shortened by 30 %."""
    return load_case("cushion").changed(
        cell={"theory": "paper"} | cell,
        structure={"rectangle": {"x": [0, 4], "y": [0, 4]}, "size": 4},
        support=[{"on": "bottom", "ux": 0, "uy": 0, "v": "free"}, {"on": "top", "ux": 0, "uy": -1.2, "v": "free"}],
        probe=[],
        solver={"steps": 4},
    )


def test_contact_stiffens_a_block_and_ends_the_warning():
    free, free_run = solved(small_cushion(contact=False), "exact")
    facts, run = solved(small_cushion(), "exact")
    assert any("contact = true" in warning for warning in free["warnings"])
    assert "contact" not in free
    assert not facts["warnings"]
    assert 0.25 < facts["contact"]["first_touch"] <= 1
    assert facts["contact"]["share"] > 0
    assert run.history["top_fy"][0] == free_run.history["top_fy"][0]
    assert run.history["top_fy"][-1] / free_run.history["top_fy"][-1] > 1.1


def test_an_endless_lattice_has_the_same_contact_forces_homogenized_and_resolved():
    """Without edges, the only difference is between the contact of the RVE kernel and that of a meshed part."""
    case = load_case("cushion").changed(
        structure=rectangle(2, 2, 2),
        periodic=[{"on": ["left", "right"], "jump": [-0.5, 0]}, {"on": ["bottom", "top"], "jump": [0, -0.55]}],
        support=[{"name": "pin", "at": [0, 0], "ux": 0, "uy": 0}],
        probe=[],
        solver={"steps": 10},
    )
    homogenized, resolved = (solved(case, method)[1].history for method in ("exact", "resolved"))
    without = solved(case.changed(cell={"contact": False}), "resolved")[1].history
    for force in ("right_periodic_fx", "top_periodic_fy"):
        assert resolved[force][-1] / without[force][-1] > 3
        assert distance(homogenized[force] - without[force], resolved[force] - without[force]) < 1e-3


def test_the_resolved_parts_contact_has_exact_derivatives():
    job = Job.checked(small_cushion(), "resolved")
    problem = job.method.problem(job.structure, Stopwatch())
    (contact,) = job.method.corrections.terms
    problem.terms = [contact]  # alone, since this shape would turn elements inside out
    nodes = job.structure.mesh.nodes
    from_centre = nodes % 1 - 0.5
    fields = np.zeros(nodes.shape)
    is_on_wall = np.linalg.norm(from_centre, axis=1) < 0.43
    fields[is_on_wall, 1] = -1.003 * from_centre[is_on_wall, 1]
    fields[is_on_wall] += 1e-4 * np.random.default_rng(0).normal(size=(is_on_wall.sum(), 2))
    assert contact.closed_share(problem.evaluate(fields, 0.0)) == 1
    with pytest.raises(Unlinked):
        problem.stiffness(problem.evaluate(fields, 0.0))
    problem.relink()
    assert_derivatives(problem, fields, 0.0, step=1e-8)


def test_meshed_walls_leave_the_amplitudes_of_their_nodes_alone():
    job = Job.checked(small_cushion(), "resolved")
    (contact,) = job.method.corrections.terms
    from_centre = job.structure.mesh.nodes % 1 - 0.5
    flattening = np.where(np.linalg.norm(from_centre, axis=1, keepdims=True) < 0.43, [0, -1.003] * from_centre, 0)
    plain = contact.evaluate(flattening, 0.0)
    with_amplitudes = contact.evaluate(np.pad(flattening, ((0, 0), (0, 2)), constant_values=0.1), 0.0)
    assert with_amplitudes.energy == plain.energy > 0
    assert np.array_equal(with_amplitudes.forces, np.pad(plain.forces, ((0, 0), (0, 2))))


def test_the_resolved_part_has_contact_in_holes_that_its_edges_cut():
    job = Job.checked(small_cushion().changed(structure={"lattice_origin": [0.5, 0]}), "resolved")
    (contact,) = job.method.corrections.terms
    nodes = job.structure.mesh.nodes
    from_centre = nodes - [0, 1.5]
    is_in_notch = np.linalg.norm(from_centre, axis=1) < 0.43
    fields = np.zeros(nodes.shape)
    fields[is_in_notch, 1] = -from_centre[is_in_notch, 1]
    forces = contact.evaluate(fields, 0.0).forces
    assert len(contact.walls.starts) - 1 == 3 * 4 + 2 * 4
    assert forces[from_centre[:, 1] > 0, 1].sum() < -0.1  # the upper wall is pushed up
    assert not forces[~is_in_notch].any()


@pytest.fixture(scope="module")
def slipping(tmp_path_factory):
    """A case whose RVEs are squeezed and sheared one way, and end without shear; and the folder of its run."""
    shear = "0.2 * sin(pi * t)"
    squeezed = {"on": "boundary", "ux": f"-0.3 * t * x + {shear} * y", "uy": f"-0.3 * t * y + {shear} * x"}
    case = small_cushion().changed(
        structure={"element": "Q4G4"}, support=[squeezed | {"v": "0.19 * sqrt(t)"}], solver={"steps": 8}
    )
    folder = tmp_path_factory.mktemp("slipping")
    morphfe.run(case, folder, method="exact")
    return case, folder


def test_a_resumed_run_keeps_the_way_that_its_walls_have_slipped(slipping):
    case, folder = slipping
    shutil.copytree(folder, "run")
    Path("run/steps/step_0008.safetensors").unlink()
    facts = morphfe.run(case, "run", method="exact", resume=True, report=False)
    assert facts["contact"] == summary(folder)["contact"]
    resumed, whole = (morphfe.open_run(each).mesh().cell_data["stress"][0] for each in ("run", folder))
    assert distance(resumed, whole) < 1e-5


def test_the_history_the_report_and_localize_tell_of_contact(slipping):
    _, folder = slipping
    columns = history(folder)
    first_touch = summary(folder)["contact"]["first_touch"]
    assert columns["contact_share"].tolist() == (columns["t"] >= first_touch).tolist()
    assert f"Walls first touch by t = {first_touch:.4g}" in (folder / "report.html").read_text()
    early, late = (morphfe.localize(folder, f"{step}.vtu", (2, 2), step=step)["contact"] for step in (2, 8))
    assert early == {"touches": False, "first_touch": None, "share": 0, "largest_share": 0}
    assert late == {"touches": True, "first_touch": first_touch, "share": 1, "largest_share": 1}


def test_a_corrected_model_without_contact_is_refused():
    with pytest.raises(InputError, match=r"cell\.contact"):
        Job.checked(small_cushion(resolution="fine", theory="corrected"), "hybrid", model=SHIPPED_CORRECTED_MODEL)


def test_the_papers_shipped_model_leaves_closed_holes_to_the_rve():
    case = small_cushion(resolution="fine")
    facts, hybrid = solved(case, "hybrid")
    _, exact = solved(case, "exact")
    assert facts["method"] == "hybrid"
    assert hybrid.history["exact_share"][0] < 1
    assert hybrid.history["contact_share"][-1] > 0
    assert distance(hybrid.history["top_fy"], exact.history["top_fy"]) < 1e-3


def test_a_network_is_not_trusted_where_walls_come_near(fine_solver, shipped):
    states = np.array([[-0.1, 0, 0, -0.1, 0.12, 0, 0], [-0.235, 0, 0, -0.235, 0.192, 0, 0]])
    law = for_open_holes(shipped, RveSolver(replace(fine_solver.cell, contact=True)))
    own = shipped.evaluate(states).estimated_error
    assert np.isfinite(own).all()
    assert law.evaluate(states).estimated_error.tolist() == [own[0], np.inf]


def test_every_state_whose_walls_come_near_is_found_among_many(fine_solver, shipped):
    random = np.random.default_rng(0)
    closed = [-0.24, 0, 0, -0.24, 0.195, 0, 0]
    shares = random.uniform(0, 1, (600, 1))
    states = np.where(np.arange(7) < 4, shares**2, shares) * closed + random.normal(0, 0.004, (600, 7))
    solver = RveSolver(replace(fine_solver.cell, contact=True))
    is_known = np.isfinite(shipped.evaluate(states).estimated_error)
    is_near = solver.contact.has_pairs(states, shipped.guess(solver.plan, states), gap=0.03)
    assert np.count_nonzero(is_known & is_near) > 16
    is_trusted = np.isfinite(for_open_holes(shipped, solver).evaluate(states).estimated_error)
    assert is_trusted.tolist() == (is_known & ~is_near).tolist()


def test_a_crushed_resolved_block_has_the_exact_stiffness_of_contact():
    """Single points on its curved walls lie as deep as those of a rough iterate, whose stiffness is simplified."""
    plates = [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -1.5}]
    job = Job.checked(small_cushion().changed(support=plates), "resolved")
    problem = job.method.problem(job.structure, Stopwatch())
    path = PathFollower(problem)
    for time in (0.25, 0.5, 0.75, 1.0):
        crushed = path.advance(time)
    problem.terms = list(job.method.corrections.terms)
    assert_derivatives(problem, crushed.fields, 1.0, step=1e-8)


def test_steps_that_stop_at_meshed_walls_are_fewer_and_end_on_the_same_force(monkeypatch):
    case = CONTACT_BLOCK._replace(columns=14, rows=10, steps=8).case().changed(cell={"diameter": 0.87})
    stopping = Job.checked(case, "resolved").trace(checked=False)[0][-1]
    monkeypatch.setattr(WallContact, "is_wall", False)
    bending = Job.checked(case, "resolved").trace(checked=False)[0][-1]
    assert stopping.status["macro_iterations"] < 0.8 * bending.status["macro_iterations"]
    assert stopping.row["top_fy"] == pytest.approx(bending.row["top_fy"], rel=1e-6)


def test_meshed_walls_are_linked_only_where_they_are_near():
    job = Job.checked(small_cushion(), "resolved")
    (contact,) = job.method.corrections.terms
    steps, failure = job.trace(checked=False)
    assert failure is None
    assert not len(steps[0].arrays["resume.linked_walls"])
    edges = np.diff(contact.walls.starts)
    assert 0 < len(contact.links()) < 0.2 * (edges * (edges - 1) / 2).sum()
