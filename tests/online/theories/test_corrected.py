"""The corrected theory against parts with every hole meshed."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from morphfe.experiments.commands.job import Job
from tests.helpers import DATA, case_of, distance, history, read_csv, rectangle, solved

CLAMPED = {"ux": 0, "uy": 0, "v": 0}


def block(width, height, strain, steps, cell=None, structure=None, **tables):
    return case_of(
        True,
        cell={"theory": "corrected"} | (cell or {}),
        structure=rectangle(width, height, 2) | (structure or {}),
        solver={"steps": steps},
        **{"support": [{"on": "bottom", **CLAMPED}, {"on": "top", **CLAMPED, "uy": -strain * height}]} | tables,
    )


def worst_error(case, column):
    """Along the whole path, which must reach well into the pattern unless the part is sheared."""
    _, resolved = solved(case, "resolved")
    _, homogenized = solved(case)
    assert column == "top_fx" or resolved.history["max_amplitude"][-1] > 0.05 * case.cell.units.length
    return np.abs(homogenized.history[column] / resolved.history[column] - 1).max()


@pytest.mark.parametrize(("width", "height", "strain"), [(6, 6, 0.07), (6, 14, 0.07), (6, 30, 0.05)])
def test_blocks_are_closer_to_resolved_than_those_of_an_independent_prototype(width, height, strain):
    rows = [row for row in read_csv(DATA / "corrected.csv") if row["part"] == f"{width}x{height}"]
    resolved = np.array([float(row["resolved_force"]) for row in rows])
    of_prototype = np.abs([float(row["force"]) for row in rows] / resolved - 1)
    _, run = solved(block(width, height, strain, 14))
    errors = np.abs(run.history["top_fy"] / resolved - 1)
    assert errors.max() < 0.6 * of_prototype.max()
    assert (errors < np.maximum(of_prototype, 0.005)).all()


def test_thin_ligaments_in_other_units():
    cell = {"size": 2e-3, "diameter": 1.86e-3}
    material = {"a1": 0.55e6, "a2": 0.3e6, "kappa": 55e6}
    case = block(16e-3, 16e-3, 0.025, 5, cell, {"size": 4e-3}, material=material)
    assert worst_error(case, "top_fy") < 0.005


def test_a_cut_that_leaves_stubs():
    assert worst_error(block(8, 8, 0.07, 5, structure={"lattice_origin": [0.25, 0]}), "top_fy") < 0.012


@pytest.mark.parametrize(("origin", "tolerance"), [([0, 0], 0.01), ([0.5, 0.5], 0.015)])
def test_a_sheared_block(origin, tolerance):
    support = [{"on": "bottom", **CLAMPED}, {"on": "top", **CLAMPED, "ux": 1.2}]
    assert worst_error(block(8, 8, 0, 2, structure={"lattice_origin": origin}, support=support), "top_fx") < tolerance


def test_a_beam():
    load = [{"on": "right", "traction": [0, -0.0048]}]
    case = block(24, 8, 0, 4, support=[{"on": "left", **CLAMPED}], load=load)
    assert worst_error(case, "right_mean_uy") < 0.02


@pytest.mark.parametrize(
    ("origin", "material"),
    [
        ([0.5, 0.5], {}),
        (
            [0, 0],
            {"law": "neo-hookean", "E": 1.5, "nu": 0.48, "plane": "stress", "a1": None, "a2": None, "kappa": None},
        ),
    ],
)
def test_a_specimen_with_solid_grips(origin, material):
    grips = [{"rectangle": {"x": [0, 8], "y": y}, "solid": True} for y in ([0, 2], [10, 12])]
    case = block(8, 12, 0.045, 4, structure={"lattice_origin": origin}, region=grips, material=material)
    assert worst_error(case, "top_fy") < 0.025


def test_an_endless_strip():
    pin = [{"at": [4, 1], "name": "pin", "ux": 0, "uy": 0}]
    case = block(8, 2, 0, 5, support=pin, periodic=[{"on": ["bottom", "top"], "jump": [0, -0.14]}])
    assert worst_error(case, "top_periodic_fy") < 0.01


def test_a_hexagonal_block():
    case = block(8, 5 * 3**0.5, 0.07, 4, {"stacking": "hexagonal", "diameter": 0.9235})
    assert worst_error(case, "top_fy") < 0.05


def test_a_hybrid_run_with_one_point_elements_is_certified_and_resumes():
    case = block(8, 8, 0.07, 4, {"resolution": "fine"}, {"element": "Q4G1"})
    facts = Job.checked(case, "hybrid", certify=True).execute(Path("whole"), report=False)
    (certificate,) = facts["certificates"]
    assert certificate["error_v1"] < 0.01
    assert history("whole")["max_amplitude"][-1] > 0.05

    shutil.copytree("whole", "stopped")
    for path in [Path("stopped/summary.json"), *Path("stopped/steps").glob("step_0004*")]:
        path.unlink()
    resumed = Job.checked(case, "hybrid", certify=True).execute(Path("stopped"), resume=True, report=False)
    assert distance(history("stopped")["top_fy"], history("whole")["top_fy"]) < 1e-6
    assert resumed["constants"] == facts["constants"]
