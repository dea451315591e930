"""Against real MLflow and Dask servers, which these tests start on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.experiments import tracking
from morphfe.fullorder.support.progress import listening
from morphfe.surrogate.data.sampling import read_data_set
from morphfe.surrogate.model.model import SHIPPED_MODEL
from tests.helpers import distance, free_port, history


@contextmanager
def service(*words, port=None):
    process = subprocess.Popen(
        [sys.executable, "-m", *map(str, words)], start_new_session=True, stderr=subprocess.DEVNULL
    )
    try:
        for _ in range(900 if port else 0):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0 or process.poll() is not None:
                    break
            time.sleep(0.1)
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_validate_logs_to_the_default_store(monkeypatch, short_beam):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    result = morphfe.validate(short_beam, "out")
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{Path('mlflow.db').resolve()}")
    (run,) = client.search_runs([client.get_experiment_by_name("morphfe").experiment_id])
    assert run.data.metrics["error_v0"] == result["error_v0"] and run.data.params["method"] == "hybrid"
    assert len(client.get_metric_history(run.info.run_id, "exact energy")) == 6
    assert {"report.html", "validation_history.png"} < {file.path for file in client.list_artifacts(run.info.run_id)}


def test_a_server_takes_and_gives_back_a_model(monkeypatch, shipped):
    port = free_port()
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    options = "--host", "127.0.0.1", "--port", port, "--workers", 1, "--backend-store-uri", "sqlite:///server.db"
    with service("mlflow", "server", *options, port=port):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        assert tracking.log(tracking.Record("test", {"a": 1}, {"b": 2.0}, [SHIPPED_MODEL]), "square@best")
        assert tracking.fetch_model("models:/square@best").fingerprint == shipped.fingerprint


def test_a_dead_server_is_only_a_warning(monkeypatch, caplog):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
    assert morphfe.study("modes", "out")[0].exists() and "logging to MLflow failed" in caplog.text


def test_a_cluster_gives_the_local_results_and_survives_a_lost_worker(solve, cell):
    from distributed import Client

    case, port = morphfe.load_case("paper").changed(structure={"size": 8}), free_port()
    address = f"tcp://127.0.0.1:{port}"
    scheduler = (
        "dask",
        "scheduler",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    worker = (
        "dask",
        "worker",
        address,
        "--host",
        "127.0.0.1",
        "--nthreads",
        1,
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    local = solve(case, "local")
    morphfe.sample(case, "local_data", samples=400)
    with service(*scheduler, port=port), service(*worker) as first, service(*worker):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        remote = morphfe.run(case, "remote", method="exact", scheduler=address)
        morphfe.sample(case, "remote_data", samples=400, scheduler=address)
        with listening(lambda label, done, total: first.kill() if done == 13 else None):
            assert morphfe.run(case, "bereft", method="exact", scheduler=address)["converged"]
        assert first.poll() is not None
    assert remote["rve_iterations"] == pytest.approx(local["rve_iterations"], rel=0.01)  # so its states stayed warm
    for folder in ("remote", "bereft"):
        for name in ("tip_uy", "max_amplitude", "energy"):
            assert distance(history(folder)[name], history("local")[name]) < 1e-7
    assert np.array_equal(*(read_data_set(cell, Path(name))[0].states for name in ("local_data", "remote_data")))


def test_an_unreachable_scheduler_exits_2(cli):
    status, output = cli("run", "cantilever", "--out", "run", "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert status == 2 and "Cannot reach" in output and not Path("run").exists()
