"""Windows around creases, and steps that start from an earlier run."""

import numpy as np
import pytest

from morphfe.experiments.bench.blocks import creasing
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.files.storage import section
from morphfe.online.simulation import Simulation
from morphfe.online.solver import focus
from morphfe.online.solver.precedent import Precedent
from morphfe.online.solver.surroundings import Outside
from morphfe.online.solver.window_problem import WindowProblem
from morphfe.online.structure import memory
from morphfe.online.structure.window import windows_around
from tests.helpers import distance


def traced(case, precedent=None):
    steps, failure = Job.checked(case).trace(checked=False, precedent=precedent)
    assert failure is None
    return steps


def forces(steps):
    return np.array([step.row["top_fy"] for step in steps])


def iterations(steps):
    return steps[-1].status["macro_iterations"]


@pytest.mark.parametrize("place", [(0, 7), (0, 0), (9, 8)], ids=["edge", "corner", "inside"])
@pytest.mark.parametrize("diameter", [0.85, "0.83 + 0.002 * y"], ids=["uniform", "graded"])
def test_a_step_in_a_window_is_that_of_the_whole_part(place, diameter):
    """The rest is condensed exactly, with the supports and the layers at the edges."""
    job = Job.checked(creasing(18, 14, 0.06, "fine").changed(cell={"contact": False, "diameter": diameter}))
    job.method.start(job.choice.model)
    simulation = Simulation(job.structure, job.method, checked=False)
    simulation.advance(1.0)
    whole = simulation.problem
    held = whole.constraints.fixed
    noise = 1e-4 * np.random.default_rng(0).normal(size=held.shape) * ~held
    trial = whole.evaluate(simulation.trial.fields + noise, 1.0)
    assert not whole.factor(whole.stiffness(trial))
    expected = -whole.system.solve(trial.residual)

    distances = np.linalg.norm(job.structure.mesh.centres() - place, axis=1)
    (window,) = windows_around(job.structure.mesh, distances == distances.min(), 1)
    outside = Outside(whole, [window], held)
    assert outside.condense(whole.stiffness(trial), trial.residual)
    problem = WindowProblem(whole, trial, window, outside.borders[0], held)
    start = problem.surround(*outside.on_border(0))
    assert not problem.factor(problem.stiffness(start))
    outside.follow(0, -problem.system.solve(start.residual))
    assert distance(outside.move(), expected) < 1e-6


def test_windows_that_touch_are_one():
    mesh = Job.checked(creasing(40, 4, 0.01, "fine")).structure.mesh
    x = mesh.centres()[:, 0]
    chosen = np.isin(x.round(), [1, 11, 39])
    assert [np.ptp(x[each.inside]).round() for each in windows_around(mesh, chosen, 1)] == [2, 4, 2]
    assert [np.ptp(x[each.inside]).round() for each in windows_around(mesh, chosen, 2)] == [14, 4]


def test_windows_need_short_borders_and_free_memory(monkeypatch):
    job = Job.checked(creasing(96, 96, 0.01, "fine"))
    job.method.start(job.choice.model)
    chooser = focus.Focus(Simulation(job.structure, job.method, checked=False).problem)
    mesh = job.structure.mesh
    x, y = mesh.centres().round().T
    one, many = (windows_around(mesh, (x % gap == 9) & (y % gap == 9), 1) for gap in (96, 16))
    assert chooser._can_afford(one)
    assert not chooser._can_afford(many)
    monkeypatch.setattr(memory, "available_memory", lambda: 1e7)
    assert not chooser._can_afford(one)


def test_windows_spare_steps_of_a_creasing_block_and_leave_its_forces(monkeypatch):
    case = creasing(72, 72, 0.07, "fine")
    plain = traced(case)
    monkeypatch.setattr(focus, "_FEWEST_POINTS", 1)
    monkeypatch.setattr(focus, "_MARGIN", 3)
    focused = traced(case)
    assert iterations(focused) < 0.8 * iterations(plain)
    assert forces(focused) == pytest.approx(forces(plain), rel=2e-3)  # a crease may rest an element further on


def test_a_precedent_spares_iterations_and_leaves_the_forces():
    first, second = (
        creasing(16, 16, 0.06, "fine").changed(cell={"contact": False, "diameter": f"0.84 + {slope} * y"})
        for slope in (0.0011, 0.0012)
    )
    precedent = Precedent.of((section("resume", step.arrays) for step in traced(first)), Precedent())
    cold, warm = traced(second), traced(second, precedent)
    assert iterations(warm) < iterations(cold) - 1
    assert forces(warm) == pytest.approx(forces(cold), rel=1e-6)


def test_a_run_that_has_snapped_is_no_precedent():
    step = {"t": 1.0, "fields": np.ones((2, 3)), "iterations": 20, "limit_load": []}
    assert Precedent.of([step], Precedent()).ends
    assert not Precedent.of([step | {"limit_load": [0.5]}], Precedent()).ends
