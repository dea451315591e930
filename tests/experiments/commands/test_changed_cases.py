"""`Case.changed`, and the advice that a changed case gets."""

import shutil
from pathlib import Path

import pytest

import morphfe
from tests.helpers import CANTILEVER, DATA

OWN_CELL = {"mesh": "cell.msh", "diameter": None, "resolution": None}


def test_a_path_in_a_change_is_found_from_the_working_folder(monkeypatch):
    shutil.copy(DATA / "square_192.msh", "cell.msh")
    case = morphfe.load_case("cantilever").changed(cell=OWN_CELL)
    monkeypatch.chdir("..")
    assert case.cell.mesh.element_count == 192


def test_a_path_beside_the_case_file_is_still_found_and_a_double_one_warns(monkeypatch):
    Path("cases").mkdir()
    Path("cases/beam.toml").write_text(CANTILEVER)
    shutil.copy(DATA / "square_192.msh", "cases/cell.msh")
    case = morphfe.load_case("cases/beam.toml")
    assert case.changed(cell=OWN_CELL).cell.mesh.element_count == 192
    assert not case.changed(cell=OWN_CELL).warnings
    shutil.copy(DATA / "square_192.msh", "cell.msh")
    assert "Give the whole path" in case.changed(cell=OWN_CELL).structure().warnings[0]


def test_the_advice_to_train_names_the_cell_that_was_run():
    def advice(case):
        with pytest.raises(morphfe.InputError) as refusal:
            morphfe.run(case, "run", method="surrogate")
        return str(refusal.value)

    assert "morphfe train paper --out" in advice(morphfe.load_case("paper").changed(structure={"size": 8}))
    changed = advice(morphfe.load_case("cantilever").changed(cell={"diameter": 0.8}))
    assert "morphfe.train(case" in changed and "morphfe train" not in changed
