"""`morphfe modes` finds the period of a pattern, and its file tiles the case's cell."""

from pathlib import Path

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.fullorder.rve.modes import find_modes
from tests.helpers import DATA, solved
from tests.one_hole import SQUARE, around_a_hole, as_block, hexagonal_case, square_case

STORED = DATA / "modes_3"


def test_one_hole_gets_the_modes_of_two_by_two_and_runs_with_them():
    case = square_case(modes="cell.modes")
    (mode,) = morphfe.modes(case, "cell.modes")
    (by_hand,) = find_modes(square_case(repeat=[2, 2]).cell)
    assert mode["repeat"] == [2, 2] and np.allclose(case.cell.modes[0], by_hand.field) and case.cell.units.length == 1
    first = mode["instabilities"][0]
    assert first["kind"] == "pattern" and first["wavelength"] == pytest.approx(np.sqrt(2))
    assert first["critical_strain"] == pytest.approx(by_hand.strain, rel=1e-3)
    facts, _ = solved(as_block(case, 0.08, 4))
    assert facts["bifurcations"] and not facts["warnings"]


def test_a_hexagonal_cell_gets_all_three_modes():
    found = morphfe.modes(hexagonal_case(), "cell.modes")
    assert [mode["repeat"] for mode in found] == 3 * [[2, 2]]
    assert found[0]["instabilities"][2]["wavelength"] == pytest.approx(np.sqrt(3))


def test_a_repeat_that_misses_the_pattern_is_kept_with_a_warning(caplog):
    found = morphfe.modes(square_case(repeat=[1, 2]), "cell.modes")
    assert found[0]["repeat"] == [1, 2]
    assert "spans 2 x 2 cells" in caplog.text and "Remove cell.repeat" in caplog.text


def test_the_command_and_its_report_name_a_long_wave(cli):
    mesh = around_a_hole(SQUARE, lambda angle: 1 / np.hypot(np.cos(angle) / 0.45, np.sin(angle) / 0.33), 4)
    meshio.write("cell.inp", mesh)
    Path("case.toml").write_text((STORED / "case.toml").read_text())
    status, output = cli("modes", "case.toml", "--out", "cell.modes")
    assert status == 0 and "repeat: [2, 2]" in output
    for text in (output, Path("cell.modes.html").read_text()):
        assert text.count("a loss of rank-one convexity") == 3 and "a pattern of 2 x 2 cells follows" in text


def test_a_file_without_modes_runs(monkeypatch):
    monkeypatch.setattr("morphfe.experiments.commands.patterns.find_modes", lambda cell: [])
    case = square_case(per_side=2, modes="cell.modes")
    assert morphfe.modes(case, "cell.modes") == []
    assert not solved(as_block(case, 0.01, 1))[0]["bifurcations"]


def test_a_stored_repeat_tiles_the_cell_unless_the_case_disagrees():
    case = morphfe.load_case(STORED / "case.toml")
    assert case.cell.n_modes == 1 and case.cell.area == pytest.approx(4)
    assert case.changed(cell={"repeat": [2, 2]}).cell is case.cell
    with pytest.raises(morphfe.InputError, match=r"cell.repeat = \[3, 2\], but .* span 2 x 2"):
        _ = case.changed(cell={"repeat": [3, 2]}).cell


def test_a_mesh_that_is_tiled_already_stays_as_it_is():
    case = morphfe.load_case(STORED / "case.toml")
    tiled = meshio.Mesh(case.cell.mesh.nodes, [("quad8", case.cell.mesh.blocks[0].cells)])
    assert case.changed(cell={"mesh": tiled}).cell.area == pytest.approx(4)
