"""Against real Dask schedulers and workers, which these tests start on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import morphfe
from morphfe.fullorder.base.errors import ServiceError
from morphfe.fullorder.base.progress import listening
from morphfe.fullorder.cluster import connected, roster, run_tasks
from morphfe.surrogate.data.sampling import read_data_set
from tests.helpers import distance, free_port, history
from tests.online.zones.cases import block

ROOT = Path(__file__).parents[2]
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
RUN = ("run", "paper", "--method", "exact", "--size", "8", "--out", "run")


class Cluster(ExitStack):
    """A scheduler and its workers, each in a process that ends with the block."""

    def __init__(self, folder, modules=ROOT):
        super().__init__()
        self.folder = folder
        for name in ("surrogate", "online", "experiments", "fullorder"):  # a user's own, where the workers start
            (folder / f"{name}.py").write_text("raise ImportError('this is not morphfe')")
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start(modules, "scheduler", "--port", str(port))
        while self.scheduler.poll() is None:
            with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.1)

    def _start(self, modules, *words):
        command = [sys.executable, "-m", "dask", *words, *ON_LOOPBACK]
        environment = os.environ | {"PYTHONPATH": str(modules)}
        process = subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def ask(self, question):
        with Client(self.address, set_as_default=False) as client:
            return question(client)

    def add_worker(self, modules=ROOT):
        before = len(self.ask(Client.nthreads))
        worker = self._start(modules, "worker", self.address, "--nthreads", "1", "--no-nanny", "--memory-limit", "0")
        self.ask(lambda client: client.wait_for_workers(before + 1, timeout=120))
        return worker

    def add_ready_worker(self):
        """On a busy machine, a run would begin without a worker that is still importing morphfe."""
        worker = self.add_worker()
        count = len(self.ask(Client.nthreads))
        with connected(self.address) as client:
            while len(client.workers()) < count and worker.poll() is None:
                time.sleep(0.1)
        return worker

    def set_status(self, name):
        """Pause or resume the workers, as their memory monitor would."""

        def change(dask_worker):
            dask_worker.status = type(dask_worker.status)[name]

        self.ask(lambda client: client.run(change))


def at_step(number, action):
    """Call `action` once, when a run has finished so many steps."""
    waiting = [action]

    def listener(label, done, total):
        if label.startswith("Solving") and done == number and waiting:
            waiting.pop()()

    return listening(listener)


def assert_same_history(folder, reference):
    for name in ("tip_uy", "max_amplitude", "energy"):
        assert distance(history(folder)[name], history(reference)[name]) < 1e-7


def run(folder, **options):
    return morphfe.run("paper", folder, method="exact", size=8, report=False, **options)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return folder, run(folder)


@pytest.fixture(scope="module")
def lone_worker(tmp_path_factory):
    """A cluster with one worker, which has loaded its kernels. Tests leave it as they found it."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.worker = cluster.add_worker()
        run(cluster.folder / "warm-up", scheduler=cluster.address)
        yield cluster


def test_a_cluster_gives_the_local_results_and_survives_a_lost_worker(lone_worker, local, cell):
    reference, summary = local
    address = lone_worker.address
    second = lone_worker.add_ready_worker()
    remote = run("remote", scheduler=address)
    assert remote["rve_iterations"] == pytest.approx(summary["rve_iterations"], rel=0.01)  # so its states stayed warm
    assert_same_history("remote", reference)

    morphfe.sample("paper", "local_data", samples=400)
    morphfe.sample("paper", "remote_data", samples=400, scheduler=address)
    local_states = read_data_set(cell, Path("local_data"))[0].states
    assert np.array_equal(read_data_set(cell, Path("remote_data"))[0].states, local_states)

    with at_step(13, second.kill):
        assert run("bereft", scheduler=address)["converged"]
    assert second.poll() is not None
    assert_same_history("bereft", reference)


def test_a_part_with_a_zone_has_its_rves_on_a_cluster(lone_worker):
    case = block(4, 6, 0.02, steps=1)
    remote = morphfe.solve(case, method="exact", scheduler=lone_worker.address)
    assert remote.history["top_fy"] == pytest.approx(morphfe.solve(case, method="exact").history["top_fy"], rel=1e-8)


def test_the_starts_of_a_design_run_on_a_cluster(lone_worker):
    case = morphfe.load_case("fitted-rubber").changed(solver={"steps": 3}, design={"starts": 2})
    found = morphfe.design(case, "fit", scheduler=lone_worker.address)
    assert found["met"] and len(found["distances"]) == 2


def test_workers_are_found_while_the_clients_own_list_is_cut_short(lone_worker, monkeypatch):
    """As Dask before 2026.11 leaves it after its periodic poll."""
    monkeypatch.setenv("MORPHFE_CLUSTER_WAIT", "20")
    monkeypatch.setattr(Client, "scheduler_info", lambda *_, **__: {"workers": {}})
    with connected(lone_worker.address) as client:
        assert len(client.workers()) == 1


def test_tasks_move_from_a_frozen_worker_to_another(lone_worker, monkeypatch):
    second = lone_worker.add_ready_worker()
    with connected(lone_worker.address) as client:
        assert len(client.workers()) == 2
        monkeypatch.setattr(roster, "_GRACE_SECONDS", 2)
        second.send_signal(signal.SIGSTOP)
        results = dict(run_tasks(client, os.getpid, [()] * 4))
    second.kill()
    second.wait()
    assert results == dict.fromkeys(range(4), lone_worker.worker.pid)


@pytest.mark.parametrize("fault", ["paused", "not answering", "does not answer"])
def test_a_stalled_cluster_stops_the_run_resumably(fault, lone_worker, local, monkeypatch, caplog):
    def stall():
        monkeypatch.setenv("MORPHFE_CLUSTER_WAIT", "2")
        monkeypatch.setattr(roster, "_GRACE_SECONDS", 2)
        if fault == "paused":
            lone_worker.set_status("paused")
        elif fault == "not answering":
            lone_worker.worker.send_signal(signal.SIGSTOP)
        else:
            lone_worker.scheduler.send_signal(signal.SIGSTOP)

    try:
        with at_step(13, stall), pytest.raises(ServiceError, match=f"after waiting 2 s.*{fault}.*--resume"):
            run("run", scheduler=lone_worker.address)
    finally:
        lone_worker.scheduler.send_signal(signal.SIGCONT)
        lone_worker.worker.send_signal(signal.SIGCONT)
        lone_worker.set_status("running")
    assert "Waiting up to 2 s" in caplog.text
    assert fault in caplog.text
    assert len(history("run")["energy"]) == 13
    assert run("run", resume=True)["converged"]
    assert_same_history("run", local[0])


def test_a_pause_that_ends_in_time_only_delays_the_run(lone_worker, local, monkeypatch):
    def pause_until_told():
        monkeypatch.setattr(roster, "_GRACE_SECONDS", 2)
        monkeypatch.setattr(roster._log, "warning", lambda *message: lone_worker.set_status("running"))
        lone_worker.set_status("paused")

    with at_step(13, pause_until_told):
        summary = run("run", scheduler=lone_worker.address)
    assert summary["rve_iterations"] == pytest.approx(local[1]["rve_iterations"], rel=0.01)
    assert_same_history("run", local[0])


def test_a_dead_only_worker_is_waited_for_and_named(tmp_path_factory, monkeypatch, caplog):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        worker = cluster.add_worker()
        with connected(cluster.address) as client:
            assert list(run_tasks(client, os.getpid, [()])) == [(0, worker.pid)]
            monkeypatch.setenv("MORPHFE_CLUSTER_WAIT", "1")
            with pytest.raises(ServiceError, match=r"no workers.*dask worker"):
                list(run_tasks(client, os.kill, [(worker.pid, signal.SIGKILL)]))
    assert "has no workers" in caplog.text


def test_a_scheduler_that_dies_gives_a_message_and_exit_1(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker()
        command = [sys.executable, "-m", "morphfe", *RUN, "--scheduler", cluster.address]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        cluster.callback(process.kill)
        while process.poll() is None and not Path("run/history.csv").exists():
            time.sleep(0.005)
        cluster.scheduler.kill()
        _, messages = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "Lost the connection to the Dask scheduler" in messages
    assert "Traceback" not in messages
    assert run("run", resume=True)["converged"]


def test_an_unreachable_scheduler_exits_1(cli, monkeypatch):
    monkeypatch.setattr("morphfe.fullorder.cluster.client._CONNECT_SECONDS", 0.3)
    address = f"tcp://127.0.0.1:{free_port()}"
    status, output = cli(*RUN, "--scheduler", address)
    assert status == 1
    assert "Cannot reach" in output
    assert not Path("run").exists()
    with pytest.raises(morphfe.InputError):  # which programs for release 1 catch
        run("run", scheduler=address)


def _edited_copy(folder):
    for name in ("morphfe", "fullorder", "surrogate", "online", "experiments"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    with (folder / "fullorder/rve/remote.py").open("a") as file:
        file.write("# edited\n")


def _no_morphfe(folder):
    folder.mkdir()
    (folder / "morphfe.py").write_text("raise ModuleNotFoundError(\"No module named 'morphfe'\")")


@pytest.mark.parametrize(("install", "cause"), [(_edited_copy, "another version"), (_no_morphfe, "has no morphfe")])
def test_a_worker_with_other_code_is_refused(install, cause, lone_worker, cli, tmp_path):
    install(tmp_path / "modules")
    stranger = lone_worker.add_worker(tmp_path / "modules")
    try:
        status, output = cli(*RUN, "--scheduler", lone_worker.address)
    finally:
        stranger.kill()
        stranger.wait()
    assert status == 1
    assert cause in output
    assert not Path("run").exists()


def test_a_scheduler_without_morphfe_is_named(tmp_path):
    _no_morphfe(tmp_path / "modules")
    with Cluster(tmp_path, tmp_path / "modules") as cluster:
        cluster.add_worker()
        with connected(cluster.address) as client, pytest.raises(ServiceError, match="cannot read morphfe's tasks"):
            list(run_tasks(client, os.getpid, [()]))
