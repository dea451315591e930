"""The model that a run with the corrected theory trains for itself."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import morphfe
from morphfe.experiments.commands import models
from morphfe.experiments.commands.validate import compare
from morphfe.fullorder.files.storage import cache_folder
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.model.model import SHIPPED_CORRECTED_MODEL, Model
from morphfe.surrogate.training import recipes

# Other holes and another rubber than those of any shipped model.
CHANGES = {
    "cell": {"theory": "corrected", "resolution": "coarse", "diameter": 0.8},
    "material": {"law": "neo-hookean", "mu": 1.0, "kappa": 30.0, "a1": None, "a2": None},
}
ASK_FOR_A_MODEL = f"""
import json, sys
import morphfe
from morphfe.experiments.commands.models import model_on_the_spot
from morphfe.fullorder.base.progress import listening

labels = set()
with listening(lambda label, done, total: labels.add(label)):
    model, path = model_on_the_spot(morphfe.load_case("compressed-block").changed(**{CHANGES}).cell)
imported = [name for name in ("torch", "mlflow", "sklearn") if name in sys.modules]
print(json.dumps(dict(path=str(path), fingerprint=model.fingerprint, trained="Training" in labels, imported=imported)))
"""


@pytest.fixture(scope="module")
def case():
    return morphfe.load_case("compressed-block").changed(**CHANGES)


@pytest.fixture(scope="module")
def two_at_once(tmp_path_factory):
    """What two processes report that ask for the model at the same time, with a cache that has none."""
    cache = tmp_path_factory.mktemp("cache")
    (cache / "kernels").symlink_to(cache_folder("kernels"))
    command = [sys.executable, "-c", ASK_FOR_A_MODEL]
    environment = os.environ | {"MORPHFE_CACHE": str(cache)}
    processes = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    reports = [json.loads(process.communicate()[0]) for process in processes]
    return sorted(reports, key=lambda report: report["trained"])


@pytest.fixture(scope="module")
def model_file(two_at_once):
    return Path(two_at_once[0]["path"])


@pytest.fixture
def trainings(monkeypatch, model_file, tmp_path):
    """Gives the test a cache of its own, and a training that takes no time. Lists the cells that were trained."""
    cells = []

    def train(cell, others):
        cells.append(cell)
        return Model.load(model_file)

    monkeypatch.setattr(models, "train_on_the_spot", train)
    monkeypatch.setattr(models, "cache_folder", lambda purpose: tmp_path)
    return cells


def test_of_two_runs_at_once_only_one_trains_and_neither_imports_torch(two_at_once):
    waiting, training = two_at_once
    assert training["trained"]
    assert training["imported"] == ["sklearn"]
    assert waiting == training | {"trained": False, "imported": []}


def test_a_run_with_it_is_as_good_as_an_exact_one(case, model_file, solve):
    accuracy = Model.load(model_file).accuracy()
    assert accuracy["trusted_share"] > 0.7
    assert accuracy["median_stress_error_patterned"] < 1e-3
    assert abs(accuracy["buckling_error_H22"]) < 2e-3
    solve(case, "exact")
    summary = solve(case, "hybrid", "hybrid", model=model_file)
    assert summary["exact_share"] < 0.03
    errors = compare(StoredRun.open(Path("hybrid")), StoredRun.open(Path("exact")))
    assert errors["error_v0"] < 1e-3
    assert errors["onset"] == errors["reference_onset"] > 0


def test_train_starts_from_it(case, model_file):
    """From random weights, the first loss would be above 0.03."""
    parent = Model.load(model_file)
    header = morphfe.train(case, "thorough", model=model_file, samples=1200, steps=20)
    assert header["theory"] == "corrected"
    assert header["parent"] == parent.fingerprint
    assert header["mlflow_run"]
    assert header["losses"][0] < 0.01
    assert header["accuracy"]["median_stress_error_patterned"] < 1e-3


@pytest.mark.parametrize("damage", ["cut short", "one bit", "empty", "another cell"])
def test_a_damaged_model_in_the_cache_is_made_again(case, trainings, damage):
    _, path = models.model_on_the_spot(case.cell)
    models.model_on_the_spot(case.cell)
    assert len(trainings) == 1
    sound = path.read_bytes()
    damaged = {
        "cut short": sound[: len(sound) // 2],
        "one bit": sound[:-1] + bytes([sound[-1] ^ 1]),
        "empty": b"",
        "another cell": SHIPPED_CORRECTED_MODEL.read_bytes(),
    }
    path.write_bytes(damaged[damage])
    model, _ = models.model_on_the_spot(case.cell)
    assert len(trainings) == 2
    assert not model.differences(case.cell)
    assert Model.load(path).fingerprint == model.fingerprint


@pytest.mark.parametrize("fault", ["no cache", "file cannot be written"])
def test_a_run_goes_on_without_a_cache(case, trainings, monkeypatch, caplog, fault):
    if fault == "no cache":
        monkeypatch.setattr(models, "cache_folder", lambda purpose: None)
    else:
        _, path = models.model_on_the_spot(case.cell)
        path.unlink()
        path.mkdir()
    model, path = models.model_on_the_spot(case.cell)
    assert path is None
    assert model.theory == "corrected"
    assert "again" in caplog.text


def test_the_default_cell_needs_no_training_in_any_units(trainings):
    cell = morphfe.load_case("cantilever").changed(cell={"size": 2.0, "diameter": 1.7}).cell
    model, path = models.model_on_the_spot(cell)
    assert path == SHIPPED_CORRECTED_MODEL
    assert not trainings
    order, recipe = recipes.on_the_spot(cell.n_modes)
    assert model.header["data"] == order.options()
    assert model.header["recipe"] == {"steps": recipe.steps, "seed": recipe.seed}
