"""The gallery's cases, with few steps. Each is checked against what its picture is meant to show."""

import re

import numpy as np
import pytest

from morphfe import load_case
from tests.helpers import distance, solved


def columns_of(name, **structure):
    facts, run = solved(load_case(name).changed(structure=structure, solver={"steps": 3}), "hybrid")
    assert not facts["warnings"] and 0 < facts["pattern_onset"] < 1
    return run.history


def test_the_gripped_specimen_comes_back_to_rest():
    force = columns_of("gripped-specimen", size=4)["top_fy"]
    assert distance(force[[4, 3]], force[:2]) < 1e-3 and abs(force[-1]) < 1e-9


def test_the_bent_beam_softens_once_it_patterns():
    columns = columns_of("bent-beam", size=4)
    moments = -columns["left_moment"]
    assert moments[2] - moments[1] < 0.8 * moments[0]
    assert columns["right_moment"] == pytest.approx(moments)


def test_the_rings_housing_feels_no_net_force():
    columns = columns_of("pressurized-ring")
    assert columns["wall_ux"][-1] > 0.1
    assert max(np.abs(columns[name]).max() for name in ("outside_fx", "outside_fy", "outside_moment")) < 1e-6


def test_the_sagging_sheets_clamp_carries_its_weight():
    rubber = 864 * 144 * (1 - np.pi * 0.85**2 / 4)
    assert columns_of("sagging-sheet", size=48)["left_fy"][-1] == pytest.approx(1.1e-5 * rubber, rel=1e-4)


def test_the_endless_layer_does_not_depend_on_the_length_of_its_piece():
    short = columns_of("endless-layer", rectangle={"x": [0, 2]})
    assert columns_of("endless-layer")["top_fy"] == pytest.approx(4 * short["top_fy"], rel=1e-4)


def test_the_plate_is_meshed_around_its_opening_and_most_stressed_beside_it():
    case = load_case("plate-with-opening").changed(solver={"steps": 1, "path": [0, 0.1]})
    facts, run = solved(case, "hybrid")
    assert np.linalg.norm(run.mesh.centres()[run.is_meshed], axis=1).max() < 10
    assert 3.9 < np.hypot(facts["peak_stress"]["x"], facts["peak_stress"]["y"]) < 6
    assert any(re.search(r"The part is 12(\.\d)? holes across", note) for note in facts["notes"])


def test_the_lattice_alone_turns_auxetic():
    columns = columns_of("lattice-alone")
    assert columns["right_jump_ux"][-1] < 0.4 * columns["top_jump_uy"][-1] < 0


def test_the_confined_block_is_compressed_only_after_it_is_confined():
    case = load_case("confined-block").changed(structure={"size": 4}, solver={"steps": 2})
    facts, run = solved(case, "hybrid")
    assert not facts["warnings"] and facts["pattern_onset"] > 1
    assert run.history["right_fx"][1] < 2 * run.history["top_fy"][1] < 0


def test_the_indented_pad_is_meshed_under_its_punch():
    _, run = solved(load_case("indented-pad").changed(solver={"steps": 1, "path": [0, 0.2]}), "hybrid")
    assert np.abs(run.mesh.centres()[run.is_meshed] - [16, 16]).max() < 9
    assert run.history["punch_fy"] == pytest.approx(-run.history["bottom_fy"]) and run.history["punch_fy"][0] < 0


def test_the_rough_platens_hold_their_specimen_alone():
    columns = columns_of("rough-platens", size=4)
    assert columns["table_fy"] == pytest.approx(-columns["platen_fy"], abs=1e-5)
    assert 0 < columns["platen_work_lost"][-1] < 0.01 * columns["energy"].max()


def test_the_graded_cushion_collapses_from_its_top_and_has_no_plateau():
    case = load_case("graded-cushion").changed(structure={"size": 4}, solver={"steps": 4, "path": [0, 0.4]})
    _, run = solved(case)
    amplitudes = np.abs(run.step().arrays["fields"][:, 2])
    assert amplitudes[run.mesh.nodes[:, 1] > 6].max() > 2 * amplitudes[run.mesh.nodes[:, 1] < 5].max()
    assert (run.history["top_fy"][1:] / run.history["top_fy"][:-1] > 1.03).all()


def test_the_vacuum_actuator_curls_away_from_its_back():
    _, run = solved(load_case("vacuum-actuator").changed(solver={"steps": 1, "path": [0, 0.3]}), "hybrid")
    assert run.history["tip_uy"][0] > 0.1 and run.history["holes_volume_change"][0] < 0
