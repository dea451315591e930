"""Commands on a cell that the constraints on phi X stiffen, and the files that release 2 made with them."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.experiments.commands import models, offline
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.laws.layout import H
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.data.sampling import Order, read_data_set
from morphfe.surrogate.model.model import SHIPPED_CORRECTED_MODEL, SHIPPED_MODEL, Model
from morphfe.surrogate.model.theories import CORRECTED
from morphfe.surrogate.training import recipes
from morphfe.surrogate.training.pipeline import Training
from morphfe.surrogate.training.start import Start
from tests.helpers import DATA, history, solved

STORED = DATA / "constrained"
OLD_MODEL = STORED / "model.safetensors"
ORDER = Order(CORRECTED, 400, seed=0, spread=1.0)  # of the stored data set


@pytest.fixture(scope="module")
def case():
    return morphfe.load_case(STORED / "case.toml")


def assert_unconstrained(cell, samples):
    """The solver of first-order runs never had the constraints: its states have no grad v."""
    samples = samples.take(np.flatnonzero(samples.stable)[:8])
    entries = cell.layout.uniform_entries
    truth = RveSolver(cell, cell.layout.without_gradients()).respond(samples.states[:, entries])
    assert samples.energy == pytest.approx(truth.energy, rel=1e-6)


def test_point_and_law_have_the_stiffness_of_the_cell_with_no_modes(case):
    cell = case.cell
    truth = RveSolver(replace(cell, modes=cell.modes[:0])).rest_tangent * cell.units.stress
    rest = np.zeros((1, cell.layout.size))
    for (tangent,) in (morphfe.point(case, rest)["tangent"], morphfe.law(case, "exact")(rest).tangent):
        coupling = tangent[case.cell.layout.v, H]
        relaxed = tangent[H, H] - coupling.T @ coupling / tangent[case.cell.layout.v, case.cell.layout.v]
        assert relaxed == pytest.approx(truth, abs=1e-9)


def test_a_run_and_its_localization_have_no_constraints_and_no_warning(case):
    facts, run = solved(case)
    assert not facts["warnings"]
    assert_unconstrained(case.cell, run.exact_solves()[-1])
    assert not Microscope(run).solver.constrains_phi_x


def test_the_papers_theory_warns_and_a_first_order_run_does_not(case):
    paper = case.changed(cell={"theory": "paper"})
    (warning,) = solved(paper)[0]["warnings"]
    assert "times as stiff at rest" in warning
    assert 'theory = "corrected"' in warning
    assert not solved(paper, "first-order")[0]["warnings"]


def test_an_old_model_opens_with_a_warning(case, caplog):
    facts, _ = solved(case, "hybrid", model=OLD_MODEL)
    assert "Train again" in facts["warnings"][0]
    rest = np.zeros((1, case.cell.layout.size))
    morphfe.point(case, rest, method="surrogate", model=OLD_MODEL)
    morphfe.law(case, model=OLD_MODEL)
    assert caplog.text.count("Train again") == 2


def test_a_model_of_the_papers_theory_is_too_stiff_only_for_the_corrected_one(case):
    model = Model.load(OLD_MODEL)
    papers = replace(model, header=model.header | {"theory": "paper"})
    assert papers.is_too_stiff(case.cell, "corrected")
    assert not papers.is_too_stiff(case.cell, "paper")


@pytest.mark.parametrize("file", [SHIPPED_MODEL, SHIPPED_CORRECTED_MODEL])
def test_old_models_of_round_holes_stay_valid(file):
    assert not Job.checked(morphfe.load_case("gripped-specimen"), model=file).choice.warnings


def test_an_old_model_in_the_cache_is_trained_anew_and_once(case, monkeypatch, tmp_path):
    old = Model.load(OLD_MODEL)
    cells = []

    def train(cell, others):
        cells.append(cell)
        return replace(old, header=old.header | {"uniform_rves": True})

    monkeypatch.setattr(models, "train_on_the_spot", train)
    monkeypatch.setattr(models, "cache_folder", lambda purpose: tmp_path)
    old.save(tmp_path / f"{case.cell.fingerprint()}-{recipes.ON_THE_SPOT_VERSION}.safetensors")
    models.model_on_the_spot(case.cell)
    models.model_on_the_spot(case.cell)
    assert len(cells) == 1


def test_an_old_data_set_warns_until_it_is_overwritten(case, caplog):
    folder = Path(shutil.copytree(STORED / "data", "data"))
    morphfe.sample(case, folder, samples=ORDER.sample_count)
    assert "Sample again" in caplog.text
    caplog.clear()
    data = offline._own_data(case, folder, ORDER, Start(), overwrite=True)
    assert not caplog.text
    assert data.uniform_rves
    assert_unconstrained(case.cell, data.samples)


@pytest.mark.parametrize("uniform_rves", [False, True])
def test_a_model_is_as_stiff_as_its_data(case, uniform_rves):
    data = read_data_set(case.cell, STORED / "data")._replace(uniform_rves=uniform_rves)
    training = Training(RveSolver(case.cell), data, recipes.thorough(data, 20, 0), Start(), folder=None)
    old = Model.load(OLD_MODEL)
    model = replace(old, header=old.header | training._description(old))
    assert not training.solver.constrains_phi_x
    assert model.is_too_stiff(case.cell, "corrected") != uniform_rves


def test_refining_solves_an_old_run_again_and_leaves_the_old_model(case, caplog):
    _, start = offline._start(case, OLD_MODEL, [STORED / "killed"])
    assert start.parent is None
    assert "random weights" in caplog.text
    assert_unconstrained(case.cell, start.run_solves)


def test_an_old_run_resumes_with_a_warning_that_stays(case):
    folder = Path(shutil.copytree(STORED / "killed", "run"))
    for _ in range(2):
        facts = Job.checked(case, "exact").execute(folder, resume=True, report=False)
        (warning,) = facts["warnings"]
        assert "begun by an earlier release" in warning
    assert len(history(folder)["t"]) == 2
    assert not StoredRun.open(folder).has_uniform_rves


def test_a_new_run_resumes_without_one(case, solve):
    solve(case, "run")
    assert not Job.checked(case, "exact").execute(Path("run"), resume=True, report=False)["warnings"]
