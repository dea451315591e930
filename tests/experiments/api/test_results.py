"""`solve`, `Result` and `open_run`."""

import json
import pickle
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.fullorder.rve.kernel.plan import Plan
from tests.helpers import DATA, history, summary

FORMAT_1 = DATA / "format_1"
TIMES = {"solve_seconds": None, "phase_seconds": None}


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file())


def assert_history_is(result, folder):
    written = history(folder)
    assert list(result.history) == list(written)
    for name, column in written.items():
        assert result.history[name] == pytest.approx(column, rel=1e-11)


def assert_mesh_is(mesh, file):
    written = meshio.read(file)
    assert np.array_equal(mesh.points, written.points)
    for name, values in written.point_data.items():
        assert np.allclose(mesh.point_data[name], values, rtol=1e-12, atol=1e-15)
    for name, values in written.cell_data.items():
        assert np.allclose(mesh.cell_data[name][0], values[0], rtol=1e-12, atol=1e-15)


def test_solving_is_silent_and_saving_writes_what_run_writes(block, capfd):
    block["probe"] = [{"name": "middle", "at": [4, 4]}]
    result = morphfe.solve(block, certify=np.array([2]))
    assert not list(Path().iterdir())
    assert capfd.readouterr() == ("", "")

    morphfe.run(block, "run", certify=[2])
    assert_history_is(result, "run")
    assert_mesh_is(result.mesh(), "run/final.vtu")
    assert_mesh_is(result.mesh(1), "run/steps/step_0002.vtu")

    # What the user does to a result, or to its mesh, does not reach the files.
    result.history["energy"] *= 2
    result.summary["notes"].append("mine")
    result.mesh().cells[0].data[:] = 0
    result.mesh().cell_data["exact_share"][0][:] = 7
    result.save("saved")
    assert files_in("saved") == files_in("run")
    for name in ("morphfe.json", "history.csv", "series.pvd", "final.vtu", "micro/rve_probe_1.vtu"):
        assert Path("saved", name).read_bytes() == Path("run", name).read_bytes(), name
    assert summary("saved") | TIMES == summary("run") | TIMES


def test_a_saved_result_is_localized_and_resumed(block):
    result = morphfe.solve(block)
    result.save("saved", report=False)
    assert morphfe.localize("saved", "rve.vtu", at=(4, 4))["largest_principal_stress"] > 0
    Path("saved/steps/step_0004.safetensors").unlink()
    morphfe.run(block, "saved", resume=True, report=False)
    assert history("saved")["top_fy"] == pytest.approx(result.history["top_fy"], rel=1e-6)


def test_saving_replaces_only_a_run_and_only_if_asked(block):
    result = morphfe.solve(block)
    result.save("saved", report=False)
    Path("saved/mine.txt").write_text("mine")
    with pytest.raises(morphfe.InputError, match="another run"):
        result.save("saved")
    morphfe.solve(block | {"solver": {"steps": 2}}).save("saved", overwrite=True, report=False)
    assert morphfe.open_run("saved").summary["steps"] == 2
    assert Path("saved/mine.txt").exists()

    Path("history.csv").write_text("mine")
    with pytest.raises(morphfe.InputError, match="would replace"):
        result.save(".", overwrite=True)
    assert Path("history.csv").read_text() == "mine"


def test_a_second_solve_reuses_the_analysis_of_the_cell(block, monkeypatch):
    first = morphfe.solve(block)
    monkeypatch.setattr(Plan, "__init__", lambda *_: pytest.fail("the cell was analysed again"))
    second = morphfe.solve(block)
    assert np.array_equal(second.history["top_fy"], first.history["top_fy"])
    assert second.summary | TIMES == first.summary | TIMES


def test_an_interrupted_solve_leaves_the_next_one_as_it_was(block, monkeypatch, capsys):
    expected = morphfe.solve(block)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr("morphfe.fullorder.rve.newton.solve_batch", interrupt)
        morphfe.solve(block, progress=True)
    capsys.readouterr()
    assert np.array_equal(morphfe.solve(block, progress=True).history["top_fy"], expected.history["top_fy"])
    assert "4/4" in capsys.readouterr().err


def test_a_result_passes_between_processes(block):
    """As `multiprocessing` sends it."""
    result = morphfe.solve(block)
    pickle.loads(pickle.dumps(result)).save("saved", report=False)
    assert_history_is(result, "saved")


def test_a_result_shows_itself(block):
    result = morphfe.solve(block)
    assert f"converged in 4 steps, pattern from t = {result.summary['pattern_onset']:.3g}" in repr(result)
    assert "<html" not in result._repr_html_()
    axes = result.plot(label="first")
    assert result.plot(axes, label="second", color="red") is axes
    assert [line.get_label() for line in axes.lines] == ["first", "second"]
    assert axes.lines[0].get_xdata() == pytest.approx([0, 0.15, 0.3, 0.45, 0.6])
    assert axes.lines[0].get_ydata()[1:] == pytest.approx(-result.history["top_fy"])
    with pytest.raises(morphfe.InputError, match="no step 4"):
        result.mesh(4)


def test_a_run_that_stops_early_does_not_pass_unnoticed(crushed):
    with pytest.warns(morphfe.RunWarning, match="incomplete") as caught:
        result = morphfe.solve(crushed)
    assert {warning.filename for warning in caught} == {__file__}
    assert "NOT CONVERGED after 1 step" in repr(result)
    with pytest.warns(morphfe.RunWarning, match="incomplete"):
        morphfe.run(crushed, "run", report=False)
    with pytest.warns(morphfe.RunWarning, match="incomplete"):
        assert morphfe.open_run("run").summary == summary("run")


def test_each_run_of_a_script_warns_and_nothing_heavy_is_imported(crushed):
    program = f"""
import sys, morphfe
for _ in range(2):
    morphfe.solve({crushed})
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stderr.count("RunWarning: The results are incomplete") == 2
    assert not {"torch", "mlflow", "sklearn", "matplotlib", "meshio", "IPython", "rich"} & set(done.stdout.split())


def test_the_warnings_of_a_converged_run_are_issued(crushed):
    crushed["material"]["kappa"] = 1e4
    crushed["support"][1]["uy"] = -0.001
    with pytest.warns(morphfe.RunWarning, match="lock"):
        assert "1 warning" in repr(morphfe.solve(crushed))


@pytest.mark.parametrize("method", ["hybrid", "first-order", "resolved"])
def test_a_killed_run_of_release_1_opens(method):
    shutil.copytree(FORMAT_1 / "killed" / method, "run")
    before = files_in("run")
    with pytest.warns(morphfe.RunWarning, match="has not ended"):
        result = morphfe.open_run("run")
    assert (result.summary["finished"], result.summary["converged"], result.summary["steps"]) == (False, False, 3)
    assert f"by {method}: UNFINISHED after 3 steps" in repr(result)
    assert "has not ended" in result._repr_html_()
    assert len(result.plot().lines[0].get_xdata()) == 4
    assert_history_is(result, "run")
    assert_mesh_is(result.mesh(), "run/steps/step_0003.vtu")
    assert files_in(result.save("copy")) == files_in("run") == before
    assert json.loads(Path("copy/morphfe.json").read_text()) == json.loads(Path("run/morphfe.json").read_text())


def test_a_finished_run_of_release_1_opens():
    folder = FORMAT_1 / "finished"
    with warnings.catch_warnings(action="error", category=morphfe.RunWarning):
        result = morphfe.open_run(folder)
    assert result.summary == summary(folder) | {"theory": "paper", "notes": []}
    assert "converged" in repr(result)
    assert result._repr_html_()
    assert_history_is(result, folder)
    assert_mesh_is(result.mesh(), folder / "final.vtu")


def test_a_folder_in_any_state_opens_or_says_why_not(block):
    morphfe.run(block, "run", report=False)
    opened = morphfe.open_run("run")
    with pytest.raises(morphfe.InputError, match="is there already"):
        opened.save("run", overwrite=True)

    morphfe.run(block, "run", size=8, overwrite=True, report=False)
    with pytest.raises(morphfe.InputError, match="has been replaced"):
        opened.mesh()

    # Stopped early, resumed, and killed: the summary is that of the first end.
    Path("run/summary.json").write_text(json.dumps(summary("run") | {"steps": 2, "converged": False}))
    with pytest.warns(morphfe.RunWarning, match="after step 4"):
        morphfe.open_run("run")

    shutil.rmtree("run/steps")
    with pytest.raises(morphfe.InputError, match="step_0001"):
        morphfe.open_run("run")

    Path("run/summary.json").unlink()
    with pytest.warns(morphfe.RunWarning, match="has not ended"):
        empty = morphfe.open_run("run")
    assert len(empty.history["t"]) == 0
    assert "has not ended" in empty._repr_html_()

    Path("run/setup.safetensors").unlink()
    with pytest.raises(morphfe.InputError, match="before it stored anything"):
        morphfe.open_run("run")
