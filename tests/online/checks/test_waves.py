"""A run warns of the waves that it cannot describe, and of no others."""

import re
from dataclasses import replace

import numpy as np
import pytest

from morphfe import load_case
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.rve.criticality import criticality_per_stress, judge
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.checks import waves as wave_watch
from tests.helpers import solved
from tests.one_hole import as_block, square_case, star_case

BUCKLING_STRAIN = 0.04  # of the square lattice in uniaxial stress: see docs/theory.md


def load_of(warning):
    return float(re.search(r"t = ([\d.]+)", warning)[1])


@pytest.mark.parametrize("theory", ["paper", "corrected"])
def test_a_cell_of_one_hole_warns_soon_after_one_of_four_is_unstable(theory):
    one_hole = as_block(square_case(theory=theory), 0.08, 40)
    (warning,) = solved(one_hole)[0]["warnings"]
    assert "2 x 2 cells, with a wavelength of 1.41" in warning
    (unstable,) = solved(one_hole.changed(cell={"repeat": [2, 2]}))[0]["warnings"]
    assert "An RVE is unstable" in unstable and 1.05 < load_of(warning) / load_of(unstable) < 1.25


def test_the_modes_own_instability_is_no_alarm_however_far_it_is_passed(solver):
    held_flat = np.zeros((1, solver.cell.layout.size))
    for strain in (0.02, 0.04, 0.06, 0.08):
        held_flat[0, 3] = -strain
        assert judge(solver, held_flat).pattern is None


def test_a_long_wave_is_no_alarm():
    assert judge(RveSolver(star_case().cell), np.array([[0, 0, 0, -0.08]])) == (None, None)


def test_a_wrong_mode_is_looked_for_in_time_and_found(cell, solver):
    x, y = np.pi * cell.mesh.nodes.T
    wrong = RveSolver(replace(cell, modes=np.column_stack([np.sin(2 * x), np.sin(2 * y)])[None]))
    uniaxial = (0, -2, 0)
    critical_stress = BUCKLING_STRAIN / np.linalg.inv(solver.rest_tangent[np.ix_([0, 3], [0, 3])])[1, 1]
    assert criticality_per_stress(solver, uniaxial) < 1 / critical_stress < criticality_per_stress(wrong, uniaxial)
    assert judge(wrong, np.array([[0, 0, 0, -0.035, 0, 0, 0]])).pattern == "it repeats with the cell"


def test_a_resumed_run_looks_at_the_same_few_states(monkeypatch):
    looks = []

    def counted(solver, state, guide):
        looks.append(state)
        return judge(solver, state, guide)

    monkeypatch.setattr(wave_watch, "judge", counted)
    case = load_case("compressed-block").changed(structure={"size": 16})
    steps = []
    counts = []

    def keep(step):
        steps.append(step)
        counts.append(len(looks))

    facts = Job.checked(case, "surrogate").solve([], keep)
    assert not any("has buckled" in warning for warning in facts["warnings"]) and 0 < counts[-1] <= 3
    done = 1 + np.flatnonzero(counts)[0]
    looks_to_come = counts[-1] - counts[done - 1]
    looks.clear()
    Job.checked(case, "surrogate").solve(steps[:done], keep)
    assert counts[-1] == looks_to_come
