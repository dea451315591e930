"""Against MLflow's default store, and against a real server that these tests start on loopback."""

import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.experiments import tracking
from morphfe.experiments.tracking.registry import ModelName
from morphfe.fullorder.laws.layout import Layout
from morphfe.surrogate.model.model import SHIPPED_CORRECTED_MODEL, SHIPPED_MODEL, Model
from tests.experiments.test_docs import EXAMPLE, ROOT
from tests.helpers import distance, free_port

RECORD = tracking.Record("test", {"a": 1}, {"b": 2.0}, [])
# For a cell of size 2. The second is rotated.
STATES = np.array([[-0.05, 0.01, 0.0, -0.06, 0.16, 0.01, -0.02], [-0.02, -0.2, 0.2, -0.03, 0.0, 0.0, 0.0]])


def wait_until_listening(port, process):
    for _ in range(3000):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        assert process.poll() is None, "the server has ended"
        time.sleep(0.1)
    pytest.fail("the server does not listen")


@pytest.fixture(scope="module")
def server_address(tmp_path_factory):
    port = free_port()
    options = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1", "--backend-store-uri", "sqlite:///own.db"]
    process = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options],
        cwd=tmp_path_factory.mktemp("server"),
        env=os.environ | {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    )
    try:
        wait_until_listening(port, process)
        yield f"http://127.0.0.1:{port}"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture(params=["server", "database"])
def client(request, monkeypatch):
    """A client of the store that morphfe logs to."""
    if request.param == "server":
        monkeypatch.setenv("MLFLOW_TRACKING_URI", request.getfixturevalue("server_address"))
    assert tracking.log(RECORD)
    from mlflow import MlflowClient

    return MlflowClient()


def register(model, name, case=None):
    registration = tracking.Registration(model, case or morphfe.load_case("cantilever"), ModelName.parse(name))
    assert tracking.log(RECORD, registration)


def test_validate_logs_to_the_default_store(monkeypatch, short_beam):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    with pytest.raises(morphfe.InputError, match="there is no store"):
        tracking.fetch_model("models:/any@best")
    result = morphfe.validate(short_beam, "out")
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{Path('mlflow.db').resolve()}")
    (run,) = client.search_runs([client.get_experiment_by_name("morphfe").experiment_id])
    assert run.data.metrics["error_v0"] == result["error_v0"]
    assert run.data.params["method"] == "hybrid"
    assert len(client.get_metric_history(run.info.run_id, "exact energy")) == 6
    assert {"report.html", "validation_history.png"} < {file.path for file in client.list_artifacts(run.info.run_id)}


def test_a_registered_model_and_its_copies_can_be_fetched(client, shipped):
    register(shipped, "square cell@best")
    client.copy_model_version("models:/square cell@best", "copy")
    client.copy_model_version("models:/copy/1", "copy-of-copy")
    for address in ("models:/square cell@best", "models:/square cell/1", "models:/copy/1", "models:/copy-of-copy/1"):
        assert tracking.fetch_model(address).fingerprint == shipped.fingerprint
    with pytest.raises(morphfe.InputError, match="Cannot get"):
        tracking.fetch_model("models:/square cell@absent")


def test_a_version_that_release_1_registered_can_be_fetched(client, shipped):
    """Its source is the model's file alone."""
    run = client.get_run(tracking.log(tracking.Record("bare-file", {}, {}, [SHIPPED_MODEL]))).info
    client.create_registered_model("bare-file")
    client.create_model_version("bare-file", f"{run.artifact_uri}/{SHIPPED_MODEL.name}", run.run_id)
    client.copy_model_version("models:/bare-file/1", "bare-copy")
    for address in ("models:/bare-file/1", "models:/bare-copy/1"):
        assert tracking.fetch_model(address).fingerprint == shipped.fingerprint


@pytest.mark.parametrize(("theory", "path"), [("paper", SHIPPED_MODEL), ("corrected", SHIPPED_CORRECTED_MODEL)])
def test_pyfunc_gives_the_stresses_of_the_exact_rve(client, theory, path, caplog):
    import mlflow.pyfunc
    import pandas

    case = morphfe.load_case("cantilever").changed(cell={"size": 2.0, "diameter": 1.7, "theory": theory})
    register(Model.load(path), f"{theory}@best", case)
    folder = Path(mlflow.artifacts.download_artifacts(f"models:/{theory}@best", dst_path="downloaded"))
    assert {file.suffix for file in folder.rglob("*")} <= {"", ".yaml", ".txt", ".json", ".safetensors"}
    example = EXAMPLE.search((ROOT / "docs/training.md").read_text())[1]
    names = {"states": STATES}
    exec(example.replace("NAME@ALIAS", f"{theory}@best"), names)
    predictor = names["model"]
    stress = names["stresses"]
    assert distance(stress, morphfe.point(case, STATES)["stress"]) < 0.01
    table = pandas.DataFrame(STATES, columns=Layout(1).names)
    assert np.array_equal(predictor.predict(table.iloc[:, ::-1]), stress)
    assert "does not trust" not in caplog.text
    predictor.predict(10 * STATES[:1])
    assert "does not trust 1 of these 1 states" in caplog.text


def test_a_deleted_experiment_takes_new_runs_and_its_old_ones_stay_deleted(client, caplog):
    experiment = client.get_experiment_by_name("morphfe").experiment_id
    client.delete_experiment(experiment)
    with caplog.at_level(logging.WARNING):
        run_id = tracking.log(RECORD)
    assert [run.info.run_id for run in client.search_runs([experiment])] == [run_id]
    assert "had been deleted" in caplog.text


@pytest.mark.parametrize("name", ["", "a/b", "a:b", "..", "a#b", "@best", "a@", "a@b c", "a@b@c", "a@Latest", "a@v2"])
def test_a_bad_name_is_refused_before_any_work(cli, name):
    status, output = cli("train", "paper", "--out", "model", "--samples", 400, "--steps", 100, "--register", name)
    assert status == 2
    assert "--register" in output
    assert not list(Path().iterdir())


def test_any_file_gives_a_name_that_can_be_fetched(client, shipped):
    name = ModelName.of_file(Path("d=0.8: größer @home #2.safetensors")).name
    register(shipped, name)
    assert tracking.fetch_model(f"models:/{name}@newest").fingerprint == shipped.fingerprint


def test_a_dead_server_is_only_a_warning(monkeypatch, caplog):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
    assert tracking.log(RECORD) is None
    assert "logging to MLflow failed" in caplog.text


@pytest.mark.parametrize("change", [shutil.move, shutil.copytree])
def test_a_project_with_any_name_keeps_its_models_when_it_is_moved_or_copied(change, monkeypatch, shipped, tmp_path):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    old, new = tmp_path / "why? 50%20 #1", tmp_path / "größer?%41"
    old.mkdir()
    monkeypatch.chdir(old)
    register(shipped, "cell@first")
    assert list(tmp_path.iterdir()) == [old]
    assert (old / "mlflow.db").is_file()
    change(old, new)
    files = set(old.rglob("*"))

    monkeypatch.chdir(new)
    assert tracking.fetch_model("models:/cell@first").fingerprint == shipped.fingerprint
    assert tracking.log(tracking.Record("later", {}, {}, [SHIPPED_MODEL]))
    assert len(list(new.glob(f"mlartifacts/*/artifacts/{SHIPPED_MODEL.name}"))) == 1
    assert set(old.rglob("*")) == files


def test_models_go_to_the_users_registry_and_require_no_strangers_package(monkeypatch, shipped, tmp_path):
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", f"sqlite:///{tmp_path}/registry.db")
    for name in ("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "MLFLOW_HTTP_REQUEST_TIMEOUT"):
        monkeypatch.delenv(name, raising=False)
    register(shipped, "apart@best")
    assert not [name for name in os.environ if name.startswith("MLFLOW_HTTP")]
    assert tracking.fetch_model("models:/apart@best").fingerprint == shipped.fingerprint
    import mlflow

    source = mlflow.MlflowClient().get_model_version_by_alias("apart", "best").source
    folder = Path(mlflow.artifacts.download_artifacts(source, dst_path="downloaded"))
    assert "morphfe" not in (folder / "requirements.txt").read_text() + (folder / "conda.yaml").read_text()
    monkeypatch.delenv("MLFLOW_REGISTRY_URI")
    with pytest.raises(morphfe.InputError, match="Cannot get"):
        tracking.fetch_model("models:/apart@best")
