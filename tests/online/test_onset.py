"""The onset of a pattern whose amplitudes grow from the start. `solver/test_path.py` has that of a perfect lattice."""

from pathlib import Path

import numpy as np
import pytest

from morphfe.experiments.commands.validate import onset
from morphfe.experiments.reports.sections.response import onset_in_words
from morphfe.online.results.stored import StoredRun
from tests.helpers import SHARED, case_of, needs_shared, rectangle, solved


def block(width, height, ux=0.0, uy=0.0, **solver):
    supports = [{"on": "bottom", "ux": 0, "uy": 0, "v": 0}, {"on": "top", "ux": ux, "uy": uy, "v": 0}]
    return case_of(perforated=True, structure=rectangle(width, height, 2), support=supports, solver=solver)


def onset_of(facts):
    return facts["pattern_onset"], facts["pattern_onset_from"]


def where_stiffness_halves(run):
    """The load factor at which the slope of a curve with many steps has fallen to half of its first."""
    t = np.concatenate([[0], run.history["t"]])
    slopes = np.diff(np.concatenate([[0], run.history["top_fy"]]))
    step = np.flatnonzero(slopes / slopes[0] < 0.5)[0]
    return (t[step] + t[step + 1]) / 2


@pytest.mark.parametrize("motion", [{"uy": 2.4}, {"ux": 1.2}])
def test_stretching_and_shear_give_amplitudes_but_no_onset(solve, motion):
    facts = solve(block(6, 4, steps=3, **motion), "run", "resolved")
    run = StoredRun.open(Path("run"))
    assert run.history["max_amplitude"].max() > 0.015
    assert onset_of(facts) == (None, None)
    assert onset(run) is None
    assert onset_in_words(run, facts) == "No pattern forms."


def test_a_hexagonal_block_patterns_where_its_curve_breaks(solve):
    """Its fitted amplitudes pass 0.01 l at a third of that load."""
    hexagonal = {"stacking": "hexagonal", "diameter": 0.9}
    facts = solve(block(6, 3 * 3**0.5, uy=-0.5, steps=16).changed(cell=hexagonal), "run", "resolved")
    run = StoredRun.open(Path("run"))
    assert onset_of(facts) == (pytest.approx(where_stiffness_halves(run), abs=1 / 16), "instability")
    assert 0 <= onset(run) - facts["pattern_onset"] < 1 / 16


@pytest.fixture(scope="module")
def knee_of_odd_block():
    _, run = solved(block(5, 5, uy=-0.5, steps=40), "resolved")
    return where_stiffness_halves(run)


@pytest.mark.parametrize("solver", [{"steps": 1}, {"steps": 3, "path": [0, -1, 1, 0]}])
def test_a_block_with_an_odd_number_of_holes_has_a_knee_whatever_the_steps(knee_of_odd_block, solver):
    facts, run = solved(block(5, 5, uy=-0.5, **solver), "resolved")
    assert onset_of(facts) == (pytest.approx(knee_of_odd_block, rel=0.04), "knee")
    assert "knee" in onset_in_words(run, facts)


def test_a_resolved_column_that_bends_as_a_whole_has_no_onset():
    facts, run = solved(block(2, 20, uy=-0.8, steps=5), "resolved")
    assert facts["critical_loads"]
    assert run.history["max_amplitude"].max() > 0.015
    assert onset_of(facts) == (None, None)


@needs_shared
@pytest.mark.parametrize("method", ["exact", "resolved"])
def test_a_biholar_block_has_a_knee_in_compression_and_none_in_tension(method):
    cell = {"mesh": SHARED / "parts/biholar.inp", "modes": SHARED / "parts/biholar.modes"}
    cell |= {"stacking": None, "diameter": None, "resolution": None}
    rubber = {"law": "neo-hookean", "E": 0.9, "nu": 0.49, "a1": None, "a2": None, "kappa": None}
    facts, run = solved(block(6, 6, uy=-0.6, steps=10).changed(cell=cell, material=rubber), method)
    assert onset_of(facts) == (pytest.approx(where_stiffness_halves(run), rel=0.25), "knee")
    facts, _ = solved(block(4, 4, uy=0.8, steps=2).changed(cell=cell, material=rubber), method)
    assert onset_of(facts) == (None, None)
