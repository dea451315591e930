"""Runs among other programs: long tables, files that a spreadsheet holds, and formats for others to read."""

import os
from pathlib import Path

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.online.results.files import folder
from tests.helpers import read_csv


def solid_block(steps):
    return {
        "material": {"law": "neo-hookean", "mu": 1.0, "nu": 0.3},
        "structure": {"rectangle": {"x": [0, 1], "y": [0, 1]}, "size": 1},
        "support": [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "uy": 0.1}],
        "solver": {"steps": steps},
    }


def test_a_long_table_is_not_written_after_every_step(monkeypatch):
    lengths = []
    write_csv = folder.write_csv
    monkeypatch.setattr(folder, "_PAUSE", 1e9)
    monkeypatch.setattr(
        folder, "write_csv", lambda path, rows, *more: (lengths.append(len(rows)), write_csv(path, rows))
    )
    morphfe.run(solid_block(60), "run", report=False)
    assert lengths == [*range(1, 51), 60]
    assert len(read_csv("run/history.csv")) == 60


def test_a_table_that_a_spreadsheet_holds_does_not_end_the_run(monkeypatch):
    replace = Path.replace

    def as_on_windows(source, target):
        if target.name == "history.csv" and target.exists():
            raise PermissionError(13, "Access is denied", os.fspath(target))
        return replace(source, target)

    with monkeypatch.context() as spreadsheet:
        spreadsheet.setattr(Path, "replace", as_on_windows)
        with pytest.warns(Warning, match="history.new.csv"):
            assert morphfe.run(solid_block(3), "run", report=False)["converged"]
    assert len(read_csv("run/history.new.csv")) == 3
    assert not morphfe.run(solid_block(3), "run", resume=True, report=False)["warnings"]
    assert len(read_csv("run/history.csv")) == 3
    assert not Path("run/history.new.csv").exists()


@pytest.mark.parametrize("name", ["x.xdmf", "x.med"])
def test_a_results_mesh_is_written_in_other_formats(name):
    mesh = morphfe.solve("compressed-block", size=16).mesh()
    mesh.write(name)
    written = meshio.read(name)
    assert np.array_equal(written.cell_data["stress_Theta22"][0].ravel(), mesh.cell_data["stress"][0][:, 3])
    assert np.array_equal(written.cell_data["cauchy_stress_XY"][0].ravel(), mesh.cell_data["cauchy_stress"][0][:, 3])
    assert np.array_equal(written.point_data["displacement"], mesh.point_data["displacement"])
