"""What release 2 stored opens whole, and what it computed is computed again."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.surrogate.training.pipeline import Training
from tests.helpers import distance, history
from tests.releases.pinned import (
    FORMAT_2,
    STATES,
    assert_history_is,
    assert_outputs_are_kept,
    assert_response_is,
    stored_losses,
)
from tests.releases.surface import folder_outputs

KILLED = FORMAT_2 / "killed"
TRAINING = FORMAT_2 / "training"
CLOSED_HOLES = [0, 0, 0, -0.3, 0.3, 0, 0]


def stored_steps(folder):
    return {file.name: file.read_bytes() for file in Path(folder).glob("steps/*")}


def resume(name, **options):
    """Finish a killed run in the folder `run`. It keeps its steps, and has all outputs of its whole twin."""
    shutil.copytree(KILLED / name, "run")
    summary = morphfe.run(KILLED / f"{name}.toml", "run", resume=True, report=False, **options)
    assert summary["converged"]
    assert summary["steps"] == 4
    assert stored_steps(KILLED / name).items() <= stored_steps("run").items()
    assert_outputs_are_kept(folder_outputs("run"), json.loads((KILLED / f"{name}.json").read_text()))
    return summary


@pytest.fixture
def training():
    shutil.copytree(TRAINING, ".", dirs_exist_ok=True)


@pytest.fixture
def store(monkeypatch):
    """MLflow's database names its files by absolute addresses, so it is made from its dump where they now lie."""
    folder = Path(shutil.copytree(FORMAT_2 / "store", "store")).resolve()
    dump = (folder / "mlflow.sql").read_text().replace("{folder}", folder.as_uri())
    with closing(sqlite3.connect(folder / "mlflow.db")) as database:
        database.executescript(dump)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder.as_posix()}/mlflow.db")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper", {"method": "exact"}),
        ("corrected", {"method": "hybrid", "model": KILLED / "on_the_spot.safetensors"}),
        ("resolved", {"method": "resolved"}),
        ("solid", {}),
    ],
)
def test_a_killed_run_resumes(name, options):
    """Each is on the second leg of its path. The lattices have contact and a solid region, but no edge terms."""
    resume(name, **options)
    # Release 2 gave the support all of the force on the corners that it shares with the periodic sides.
    corrected = ("right_periodic_fy", "bottom_moment") if name == "solid" else ()
    assert_history_is("run", KILLED / f"{name}.csv", corrected)


@pytest.mark.filterwarnings("ignore:This run was begun")
def test_a_killed_corrected_run_whose_supports_leave_out_v_resumes():
    """It has edge terms and the shipped model. The values of its new step are those of today's theory."""
    summary = resume("without-v")
    assert any("begun by an earlier release" in warning for warning in summary["warnings"])
    assert summary["expected_error"] is None


@pytest.mark.parametrize(
    ("folder", "steps", "finished"),
    [(KILLED / "paper", 3, False), (KILLED / "resolved", 3, False), (TRAINING / "validation/hybrid", 2, True)],
)
@pytest.mark.filterwarnings("ignore:The results are incomplete")
def test_a_run_opens(folder, steps, finished):
    result = morphfe.open_run(folder)
    assert result.summary["steps"] == steps
    assert result.summary.get("finished", True) == finished
    for name, column in history(folder).items():
        assert result.history[name] == pytest.approx(column)
    assert result.mesh().point_data["amplitude"].any()


def test_a_finished_run_is_localized():
    folder = TRAINING / "validation/exact"
    result = morphfe.open_run(folder)
    (pinned,) = result.summary["micro"]
    found = morphfe.localize(folder, "rve.vtu", (pinned["x"], pinned["y"]))
    assert found["largest_principal_stress"] == pytest.approx(pinned["largest_principal_stress"], rel=1e-5)


def test_a_validation_resumes(training):
    pinned = json.loads(Path("validation/validation.json").read_text())
    found = morphfe.validate("case.toml", "validation", model="model.safetensors", resume=True)
    assert pinned.keys() <= found.keys()
    for name in ("error_v0", "error_v1", "error_energy", "onset", "reference_onset", "passed", "model_fingerprint"):
        assert found[name] == pytest.approx(pinned[name]), name


def test_a_model_gives_the_same_response(training):
    """Its case reads the cell's modes from a file."""
    response = morphfe.point("case.toml", STATES, method="surrogate", model="model.safetensors")
    assert_response_is(response, "model_response.npz")


def test_a_model_that_learnt_closed_holes_on_the_spot_gives_the_same_response():
    model = KILLED / "on_the_spot.safetensors"
    response = morphfe.point(KILLED / "corrected.toml", [*STATES, CLOSED_HOLES], method="surrogate", model=model)
    assert_response_is(response, KILLED / "on_the_spot_response.npz")


@pytest.mark.parametrize("address", ["models:/pinned@best", "models:/pinned/1"])
def test_a_registered_model_gives_the_same_response(store, address):
    response = morphfe.point(TRAINING / "case.toml", STATES, method="surrogate", model=address)
    assert_response_is(response, TRAINING / "model_response.npz")

    import mlflow.pyfunc  # morphfe has imported MLflow first, with its telemetry off

    assert distance(mlflow.pyfunc.load_model(address).predict(np.array(STATES)), response["stress"]) < 1e-9


def test_a_data_set_is_kept_whole(training):
    kept = Path("data/chunk_00000.safetensors").read_bytes()
    assert morphfe.sample("case.toml", "data", samples=400)["all"] == 400
    assert Path("data/chunk_00000.safetensors").read_bytes() == kept


def test_interrupted_training_goes_on_from_its_checkpoint(training, monkeypatch):
    """It is interrupted again before the gate, which takes long and reads nothing more of the stored work."""

    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Training, "_fit_domain", interrupt)
    stored = stored_losses("unfinished.safetensors.work")
    with pytest.raises(KeyboardInterrupt):
        morphfe.train("case.toml", "unfinished.safetensors", data="data", steps=20)
    losses = stored_losses("unfinished.safetensors.work")
    assert losses[: len(stored)] == stored
    assert len(losses) == 20
    assert losses[-1] < stored[-1]
