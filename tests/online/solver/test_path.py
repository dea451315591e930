"""Unloading, cut-backs and restarts."""

from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.fullorder.laws.law import Response, Wrapper
from morphfe.online.solver.path import PathFollower, PathLost
from morphfe.online.structure.loading import LoadPath
from tests.helpers import case_of, distance, history, problem_of, rectangle, solved

PLATES = [{"on": "bottom", "ux": 0, "uy": 0, "v": 0}, {"on": "top", "ux": 0, "uy": -0.8, "v": 0}]


def block(**tables):
    return case_of(perforated=True, structure=rectangle(8, 8, 4), support=PLATES, **tables)


@pytest.mark.parametrize(
    ("method", "cell"),
    [("exact", {}), ("hybrid", {"resolution": "fine"}), ("first-order", {}), ("exact", {"theory": "corrected"})],
)
def test_unloading_comes_back_along_the_stable_branch_to_rest(method, cell):
    _, run = solved(block(cell=cell, solver={"path": [0, 1, 0], "steps": 4}), method)
    columns = run.history
    assert columns["t"].tolist() == [0.25, 0.5, 0.75, 1, 0.75, 0.5, 0.25, 0]
    assert columns["max_amplitude"][3] > 0.1 and columns["max_amplitude"][6] < 1e-6
    for name in ("energy", "top_fy", "max_amplitude"):
        # On the way back, other points of a hybrid run may be exact.
        assert distance(columns[name][6:3:-1], columns[name][:3]) < (1e-3 if method == "hybrid" else 1e-5)
    assert abs(columns["energy"][-1]) < 1e-12 and abs(columns["top_fy"][-1]) < 1e-9


@pytest.mark.parametrize("kept", [3, 4])
def test_a_run_resumes_on_any_leg(solve, kept):
    case = block(solver={"path": [0, 1, -0.5], "steps": 3})
    solve(case, "run")
    whole = history("run")
    assert 'timestep="6"' in Path("run/series.pvd").read_text()
    for number in range(kept + 1, 7):
        Path(f"run/steps/step_{number:04}.safetensors").unlink()
    with pytest.raises(morphfe.InputError, match="steps"):
        morphfe.run(case.changed(solver={"path": [0, 1, 0]}), "run", method="exact", resume=True)
    morphfe.run(case, "run", method="exact", resume=True, report=False)
    for name in ("t", "energy", "top_fy", "max_amplitude"):
        assert distance(history("run")[name], whole[name]) < 1e-7


class Cautious(Wrapper):
    """Has no answer further than `radius` from its committed states, nor beyond the strain `limit`."""

    def __init__(self, inner, radius, limit=np.inf):
        super().__init__(inner)
        self.radius, self.limit, self.committed = radius, limit, 0

    def evaluate(self, states):
        self.states = states
        if np.abs(states - self.committed)[:, :4].max() > self.radius or np.abs(states[:, :4]).max() > self.limit:
            return Response.unsolved(*states.shape)
        return self.inner.evaluate(states)

    def commit(self):
        self.committed = self.states
        super().commit()


def test_cut_backs_end_at_the_same_equilibrium():
    direct = PathFollower(problem_of(block())).advance(1.0)
    problem = problem_of(block())
    problem.domains[0].law = Cautious(problem.domains[0].law, radius=0.04)
    path = PathFollower(problem)
    cut = path.advance(1.0)
    assert path.cut_backs >= 2 and np.abs(direct.fields[:, 2]).max() > 0.1
    assert distance(cut.fields, direct.fields) < 1e-5


def test_a_lost_path_stays_at_its_last_equilibrium():
    problem = problem_of(block())
    problem.domains[0].law = Cautious(problem.domains[0].law, radius=1, limit=0.02)
    path = PathFollower(problem)
    with pytest.raises(PathLost) as lost:
        path.advance(1.0)
    assert 0.1 < path.time < lost.value.t <= path.time + 1 / 32
    assert np.abs(problem.system.free_forces(problem.evaluate(path.fields, path.time).residual)).max() < 1e-7


@pytest.mark.parametrize(("method", "steps"), [("exact", 1), ("exact", 5), ("first-order", 3), ("resolved", 2)])
def test_the_onset_of_a_uniform_pattern_is_the_cells_buckling_strain(method, steps):
    """The coarse cell buckles at H22 = -0.029147, by an independent prototype."""
    case = case_of(
        perforated=True,
        structure=rectangle(2, 2, 2),
        periodic=[{"on": ["left", "right"]}, {"on": ["bottom", "top"], "jump": [0, -0.2]}],
        support=[{"at": [0, 0], "name": "pin", "ux": 0, "uy": 0}],
        solver={"steps": steps},
    )
    facts, _ = solved(case, method)
    assert facts["pattern_onset"] == pytest.approx(0.29147, rel=5e-3)
    assert facts["pattern_onset_from"] == "instability"


def test_a_part_that_buckles_as_a_whole_has_a_critical_load_but_no_onset():
    clamp = {"on": "left", "ux": 0, "uy": 0, "v": 0}
    load = {"on": "right", "traction": [-1.5e-4, 0]}
    case = case_of(perforated=True, structure=rectangle(80, 2, 2), support=[clamp], load=[load], solver={"steps": 2})
    facts, _ = solved(case)
    modulus = 1.15756 - 0.32641**2 / 1.15756
    euler = np.pi**2 * modulus * (8 / 12) / 160**2 / 2
    assert facts["critical_loads"] == pytest.approx([euler / 1.5e-4], rel=0.01) and facts["pattern_onset"] is None


def test_what_is_not_zero_at_the_start_is_brought_in_during_the_first_step_only():
    weight = LoadPath((0, 1, 0), steps=4).schedule(lambda t: np.array(3 + t))
    assert [weight(time) for time in (0, 0.125, 0.25, 2)] == [0, 1.625, 3.25, 3]
