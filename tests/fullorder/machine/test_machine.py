"""Control groups as SLURM and containers lay them out, and file systems and platforms that lack something."""

import errno
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from morphfe.fullorder.fem.assembly import node_graph
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.ldl.ordering import cheapest_order
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.files.turns import turn_at
from morphfe.fullorder.machine import resources as machine
from morphfe.fullorder.rve.solver import RveSolver

MB = 10**6


@pytest.fixture
def system(monkeypatch):
    """Lays out files by their paths. {top} stands for the folder in which the groups are mounted."""
    monkeypatch.setattr(machine, "_PROCESS", Path("process").absolute())
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    machine._quota.cache_clear()

    def lay_out(files):
        for name, content in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(str(content).replace("{top}", f"{Path.cwd()}/c\\040groups") + "\n")

    yield lay_out
    machine._quota.cache_clear()


def test_version_2_is_limited_by_the_job_above_the_process(system):
    system(
        {
            "process/cgroup": "0::/slurm/job_7/step_0",
            "process/mountinfo": "30 24 0:26 / {top} rw shared:4 - cgroup2 cgroup2 rw",
            "c groups/slurm/job_7/memory.max": 100 * MB,
            "c groups/slurm/job_7/memory.current": 70 * MB,
            "c groups/slurm/job_7/memory.stat": f"anon {50 * MB}\nactive_file {5 * MB}\ninactive_file {15 * MB}",
            "c groups/slurm/job_7/cpu.max": "250000 100000",
            "c groups/slurm/job_7/step_0/memory.max": "max",
            "c groups/slurm/job_7/step_0/cpu.max": "max 100000",
        }
    )
    assert machine.available_memory() == 50 * MB
    assert machine.core_count() == 3


def test_version_1_in_a_container_that_sees_only_its_own_group(system):
    system(
        {
            "process/cgroup": "5:cpu,cpuacct:/docker/a1\n4:memory:/docker/a1\n1:name=systemd:/docker/a1",
            "process/mountinfo": "31 24 0:27 /docker/a1 {top}/memory ro - cgroup cgroup rw,memory\n"
            "32 24 0:28 /docker/a1 {top}/cpu ro - cgroup cgroup rw,cpu,cpuacct",
            "c groups/memory/memory.limit_in_bytes": 80 * MB,
            "c groups/memory/memory.usage_in_bytes": 30 * MB,
            "c groups/memory/memory.stat": f"total_inactive_file {10 * MB}",
            "c groups/cpu/cpu.cfs_quota_us": 400000,
            "c groups/cpu/cpu.cfs_period_us": 100000,
        }
    )
    assert machine.available_memory() == 60 * MB
    assert machine.core_count() == 4


def test_without_control_groups_the_machine_counts(system):
    assert machine.available_memory() > 100 * MB
    assert machine.core_count() == 64


def test_without_flock_a_killed_jobs_file_keeps_nobody_waiting(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waits"))
    Path("model.lock").write_text("4711\nanother-node\n")
    with turn_at(Path("model.lock"), 900, "Waiting"), turn_at(Path("other.lock"), 900):
        assert not Path("other.lock").exists() or not Path("other.lock").read_text()


def test_without_metis_an_rve_gives_the_same_stress_and_a_wide_mesh_is_ordered(monkeypatch, cell, solver):
    state = np.array([[-0.02, 0.01, 0, -0.05, 0.08, 0.01, 0]])
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert np.allclose(RveSolver(cell).respond(state).stress, solver.respond(state).stress, rtol=1e-8, atol=1e-12)
    mesh = rectangle_mesh(np.array([[0, 0], [1, 1]]), 40, 40, SHAPES["Q8"])
    assert sorted(cheapest_order(node_graph([mesh.blocks[0].cells], len(mesh.nodes)), 5)) == list(
        range(len(mesh.nodes))
    )
