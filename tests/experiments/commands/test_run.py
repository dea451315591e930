import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.files.folders import locked
from morphfe.online.results.files import folder as results
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.data.sampling import read_data_set
from tests.helpers import CANTILEVER, COMMAND, DATA, distance, history, read_csv, summary

SMALL = "run", "cantilever", "--size", 8, "--out", "run"


def assert_same_history(folder, other):
    own, theirs = history(folder), history(other)
    for name in ("t", "tip_uy", "energy", "max_amplitude", "left_moment"):
        assert distance(own[name], theirs[name]) < 1e-7


def test_a_run_writes_all_its_outputs_and_keeps_names_as_text(cli):
    probes = '[[probe]]\nname = "=1+1"\nat = [8, -6]\n[[probe]]\nname = "<b>$\\\\x$"\nat = [64, 0]\n[solver]'
    Path("<i>.toml").write_text(CANTILEVER.replace("[solver]", probes))
    assert cli("run", "<i>.toml", "--size", 8, "--out", "run")[0] == 0
    assert {"hourglass_energy", "exact_share", "left_fx", "'=1+1_ux", "<b>$\\x$_uy"} < set(
        read_csv("run/history.csv")[0]
    )
    facts = summary("run")
    final = meshio.read("run/final.vtu")
    assert (facts["method"], facts["converged"], facts["points"], facts["warnings"]) == ("hybrid", True, 128, [])
    assert final.point_data["amplitude"].max() == pytest.approx(history("run")["max_amplitude"][-1])
    assert facts["groups"][0] == {"role": "support", "name": "left", "found_as": "side of the bounding box", "nodes": 5}
    assert {"stress", "exact_share", "estimated_error"} < set(final.cell_data)
    assert all(Path("run", name).exists() for name in re.findall(r'file="(.+?)"', Path("run/series.pvd").read_text()))

    inside = morphfe.localize("run", "rve.vtu", (8, -6), step=18)
    assert inside["largest_principal_stress"] == pytest.approx(facts["micro"][2]["largest_principal_stress"], rel=1e-6)
    stored = StoredRun.open(Path("run"))
    state = stored.states_at(stored.step(), np.array([[8.0, -6]]))[1]
    assert distance(inside["mean_stress"], morphfe.point("cantilever", state)["stress"][0, :4]) < 1e-8
    assert meshio.read("rve.vtu").cell_data["principal_stress"][0].max() == pytest.approx(
        inside["largest_principal_stress"]
    )
    assert cli("localize", "run", "--at", 0, 99, "--out", "other.vtu")[0] == 2


def test_an_online_run_imports_no_heavy_library_and_ignores_stray_variables():
    script = (
        "import sys, morphfe; morphfe.run('cantilever', 'run', size=16);"
        "sys.exit(len({'torch', 'mlflow', 'sklearn', 'dask'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", script], env=os.environ | {"NOTICE": "none"}).returncode == 0


def test_point_writes_its_arrays(cli):
    Path("states.csv").write_text(
        "H11,H12,H21,H22,v1,dv1_dx,dv1_dy\n0,0,0,-0.05,0.05,0,0\n0.7,0,0,0,0,0,0\n-2,0,0,0,0,0,0"
    )
    for method in ("exact", "hybrid"):
        status, output = cli("point", "cantilever", "--states", "states.csv", "--out", method, "--method", method)
        assert status == 0 and "1 states have no solution" in output
    exact, hybrid = np.load("exact"), np.load("hybrid")
    assert exact["solved"].tolist() == [True, True, False] and np.isnan(hybrid["stress"][2]).all()
    assert (
        hybrid["trusted"].tolist() == [True, False, False] and distance(hybrid["stress"][1], exact["stress"][1]) < 1e-9
    )


def test_a_lost_path_exits_1_says_why_and_keeps_its_steps(cli):
    case = (
        (Path(morphfe.load_case("compressed-block").path).read_text())
        .replace("-2.56", "-32")
        .replace('"fine"', '"coarse"')
    )
    Path("case.toml").write_text(case.replace("steps = 16", "steps = 8").replace("v = 0\n", ""))
    status, output = cli("run", "case.toml", "--method", "exact", "--size", 32, "--element", "Q4G4", "--out", "run")
    facts = summary("run")
    assert (
        status == 1 and not facts["converged"] and re.search(r"No stable equilibrium at load t = [\d.]+: \w+", output)
    )
    assert len(history("run")["t"]) == facts["steps"] > 0 and Path("run/report.html").exists()


def test_nothing_is_overwritten_unasked(cli):
    Path("run/steps").mkdir(parents=True)
    Path("run/steps/step_by_step.txt").write_text("mine")
    Path("run/notes.txt").write_text("mine")
    for flag in ([], ["--resume"]):
        status, output = cli(*SMALL, *flag)
        assert status == 2 and "--overwrite" in output
    assert cli(*SMALL, "--overwrite")[0] == 0 and Path("run/notes.txt").read_text() == "mine"
    assert cli(*SMALL, "--overwrite")[0] == 0 and Path("run/steps/step_by_step.txt").exists()
    assert cli(*SMALL)[0] == 2
    Path("rve.vtu.html").write_text("mine")
    assert cli("localize", "run", "--at", 8, 0, "--out", "rve.vtu")[0] == 2 and not Path("rve.vtu").exists()
    status, output = cli(*SMALL, "--resume", "--element", "Q8G9")
    assert status == 2 and "mesh or element" in output


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_run_that_is_killed_resumes_to_the_same_history(solve, ending):
    solve(morphfe.load_case("paper").changed(structure={"size": 8}), "whole")
    command = [*COMMAND, "run", "paper", "--size", "8", "--method", "exact", "--out", "run"]
    draw = random.Random(int(ending))
    awaited = Path(f"run/steps/step_{draw.randint(2, 13):04}.safetensors")
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        while not awaited.exists() and process.poll() is None:
            time.sleep(0.005)
        time.sleep(draw.uniform(0, 0.05))
        process.send_signal(ending)
    assert process.returncode in (-signal.SIGKILL, 130) and not Path("run/report.html").exists()
    assert subprocess.run([*command, "--resume"]).returncode == 0
    assert_same_history("run", "whole")


@pytest.mark.parametrize(
    "options", [("--element", "Q8G4"), ("--element", "Q4G1", "--size", 4), ("--method", "first-order", "--size", 16)]
)
def test_a_full_disk_loses_nothing(cli, monkeypatch, options):
    assert cli(*SMALL[:-1], "whole", *options)[0] == 0
    write = results.write_mesh

    def until_full(path, *arguments):
        if "0015" in path.name:
            raise OSError(28, "No space left on device")
        write(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(results, "write_mesh", until_full)
        status, output = cli(*SMALL, *options)
    assert status == 1 and "--resume" in output and len(history("run")["t"]) == 14
    assert cli(*SMALL, *options, "--resume")[0] == 0
    assert_same_history("run", "whole")


def test_kernels_work_without_a_writable_cache_and_say_that_they_compile():
    Path("file").write_text("")
    Path("states.csv").write_text("H11,H12,H21,H22,v1,dv1_dx,dv1_dy\n0,0,0,-0.01,0,0,0")
    command = [*COMMAND, "point", "cantilever", "--states", "states.csv", "--out", "out.npz", "--method", "surrogate"]
    done = subprocess.run(command, env=os.environ | {"MORPHFE_CACHE": "file/cache"}, capture_output=True, text=True)
    assert done.returncode == 0 and "Compiling" in done.stderr
    assert not list(Path(morphfe.__file__).parents[1].glob("[fsoe]*/**/*.nbi"))


def test_files_of_format_1_open():
    folder = DATA / "format_1"
    case, run = morphfe.load_case(folder / "case.toml"), StoredRun.open(folder / "run")
    assert case.cell.n_modes == 1 and len(read_data_set(case.cell, folder / "data")[0]) == 400
    assert run.history["energy"] == pytest.approx(history(folder / "run")["energy"])
    assert json.loads((folder / "run/morphfe.json").read_text())["version"] == 1
    shutil.copytree(folder / "run", "run")
    assert morphfe.run(case, "run", method="exact", resume=True)["steps"] == 3
    morphfe.run(case, "fresh", method="exact")
    assert history("run")["energy"] == pytest.approx(history("fresh")["energy"], rel=1e-6)


def test_a_folder_in_use_is_refused_even_with_overwrite():
    Path("run").mkdir()
    with locked(Path("run")):
        second = subprocess.run([*COMMAND, *map(str, SMALL), "--overwrite"], capture_output=True, text=True)
    assert second.returncode == 2 and "in use" in second.stderr and not list(Path("run").iterdir())


def test_certify_adds_the_last_step_to_the_listed_ones_and_survives_a_restart(cli):
    options = "--size", 16, "--certify", "--certify-steps", "9,15"
    assert cli("run", "cantilever", "--out", "run", *options)[0] == 0
    shutil.copytree("run", "whole")
    assert [certificate["t"] for certificate in summary("whole")["certificates"]] == [0.5, 15 / 18, 1]
    for number in (16, 17, 18):
        Path(f"run/steps/step_{number:04}.safetensors").unlink()
    assert cli("run", "cantilever", "--out", "run", *options, "--resume")[0] == 0
    assert_same_history("run", "whole")
    for resumed, whole in zip(summary("run")["certificates"], summary("whole")["certificates"], strict=True):
        assert resumed == pytest.approx(whole, rel=1e-2)


def test_a_probe_on_the_rim_of_a_cut_out_is_noted_when_the_case_is_read(caplog):
    ring = morphfe.load_case("pressurized-ring")
    Job.checked(ring)
    assert not caplog.messages
    Job.checked(ring.changed(probe=[{"name": "bore", "at": [10, 0]}]))
    assert "'bore' at (10, 0)" in caplog.text and "rim" in caplog.text
    with pytest.raises(morphfe.InputError, match="cut-out"):
        Job.checked(ring.changed(probe=[{"name": "centre", "at": [0, 0]}]))
