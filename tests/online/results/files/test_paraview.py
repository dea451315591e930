import shutil
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq

from morphfe.experiments.commands.job import Job
from morphfe.fullorder.rve.localization import micro_field
from morphfe.online.results.files.fields import micro_grid, step_grid
from morphfe.online.results.files.folder import OUTPUTS, RunFolder
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun
from tests.helpers import DATA, case_of, distance, rectangle, solved

NO_CONSTANTS = {"a1": None, "a2": None}
MATERIALS = {
    "bertoldi": {"a1": 0.55, "a2": 0.3, "kappa": 5},
    "mooney-rivlin": NO_CONSTANTS | {"c10": 0.4, "c01": 0.2, "kappa": 5},
    "ogden": NO_CONSTANTS | {"mu": [0.8, 0.1], "alpha": [2.5, -2], "kappa": 5},
}


def last_mesh(run):
    return step_grid(run, run.step(), Microscope.of(run)).to_meshio()


def energy(law, stretches):
    """In three dimensions, written anew from the definitions."""
    volume = stretches.prod()
    isochoric = stretches / volume ** (1 / 3)
    change = (stretches**2).sum() - 3
    energies = {
        "bertoldi": 0.55 * change + 0.3 * change**2 - 1.1 * np.log(volume),
        "mooney-rivlin": 0.4 * ((isochoric**2).sum() - 3) + 0.2 * ((isochoric**-2).sum() - 3),
        "ogden": sum(2 * mu / alpha**2 * ((isochoric**alpha).sum() - 3) for mu, alpha in [(0.8, 2.5), (0.1, -2)]),
    }
    return energies[law] + 2.5 * (volume - 1) ** 2


def principal_stresses(law, stretches):
    slopes = [(energy(law, stretches + step) - energy(law, stretches - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    return stretches * slopes / stretches.prod()


def homogeneous(gradient):
    (a, b), (c, d) = (gradient - np.eye(2)).tolist()
    return [{"on": "boundary", "ux": f"{a} * x + {b} * y", "uy": f"{c} * x + {d} * y"}]


@pytest.mark.parametrize("plane", ["strain", "stress"])
@pytest.mark.parametrize("law", MATERIALS)
def test_a_solids_cauchy_stress_is_that_of_its_energy_in_three_dimensions(law, plane):
    turn = np.array([[0.96, -0.28], [0.28, 0.96]])
    material = MATERIALS[law] | {"law": law, "plane": plane}
    case = case_of(material=material, structure=rectangle(3, 3, 3), support=homogeneous(turn * [1.3, 0.9]))
    _, run = solved(case)
    data = {name: blocks[0][0] for name, blocks in last_mesh(run).cell_data.items()}
    thickness = 1.0
    if plane == "stress":
        thickness = brentq(lambda stretch: principal_stresses(law, np.array([1.3, 0.9, stretch]))[2], 0.5, 1.5)
    principal = principal_stresses(law, np.array([1.3, 0.9, thickness]))
    (xx, xy), (_, yy) = turn @ np.diag(principal[:2]) @ turn.T
    assert data["cauchy_stress"] == pytest.approx([xx, yy, principal[2], xy, 0, 0], abs=1e-6)
    assert data["von_mises"] == pytest.approx(np.sqrt(1.5) * np.linalg.norm(principal - principal.mean()), abs=1e-6)
    assert data["in_plane_only"] == 0


def test_a_homogenized_cauchy_stress_is_the_mean_over_the_deformed_cell():
    gradient = np.array([[1.08, 0.05], [0.02, 1.03]])
    _, run = solved(case_of(True, structure=rectangle(2, 2, 2, element="Q4G4"), support=homogeneous(gradient)))
    data = last_mesh(run).cell_data
    field = Microscope(run).at(run.step(), np.ones(2))
    cell = run.cell
    states = cell.assembler.states(field.displacement)
    volumes = cell.assembler.weights * np.linalg.det(states.reshape(-1, 2, 2) + np.eye(2))
    mean = np.tensordot(volumes, cell.law.cauchy_stress(states), 1) / (cell.area * np.linalg.det(gradient))
    (xx, xy), (_, yy) = mean * cell.units.stress
    assert data["cauchy_stress"][0][0] == pytest.approx([xx, yy, 0, xy, 0, 0], abs=1e-6)
    assert data["in_plane_only"][0].tolist() == [1]
    assert not micro_grid(micro_field(cell, 0 * field.displacement)).cell_data["von_mises"].round(12).any()

    # Release 1 stored no Cauchy stress. In a uniform state the means that it has are enough.
    del run.step().arrays["cell.cauchy"]
    assert distance(last_mesh(run).cell_data["cauchy_stress"][0], data["cauchy_stress"][0]) < 1e-7


def frames(folder):
    return {
        float(each.get("timestep")): each.get("file")
        for each in ElementTree.parse(folder / "series.pvd").iter("DataSet")
    }


def test_the_files_of_a_run_start_at_rest_name_their_components_and_are_all_listed():
    case = case_of(
        True,
        structure=rectangle(4, 4, 2),
        region=[{"rectangle": {"x": [0, 4], "y": [0, 2]}, "solid": True}],
        support=[{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "uy": 0.1}],
        probe=[{"name": "middle", "at": [2, 3]}],
        solver={"steps": 2},
    )
    folder = Path("run")
    Job.checked(case, "exact").execute(folder)
    assert frames(folder) == {t: f"steps/step_000{number}.vtu" for number, t in enumerate([0, 0.5, 1])}
    rest, final = (meshio.read(folder / name) for name in ("steps/step_0000.vtu", "final.vtu"))
    assert rest.cell_data.keys() == final.cell_data.keys() and not rest.point_data["displacement"].any()
    run = StoredRun.open(folder)
    in_memory = last_mesh(run)
    assert np.array_equal(final.cells[0].data, in_memory.cells[0].data)
    assert all(np.array_equal(final.cell_data[name], values) for name, values in in_memory.cell_data.items())
    assert np.array_equal(final.cell_data["in_plane_only"][0], ~run.is_solid)
    assert np.array_equal(final.cell_data["cauchy_stress"][0][:, 2] > 0, run.is_solid)

    stress = ElementTree.parse(folder / "final.vtu").find(".//DataArray[@Name='stress']")
    names = [stress.get(f"ComponentName{number}") for number in range(7)]
    assert names == ["Theta11", "Theta12", "Theta21", "Theta22", "Pi1", "Lambda1_1", "Lambda1_2"]
    listed = {path for pattern in OUTPUTS for path in folder.glob(pattern)}
    assert {path for path in folder.rglob("*") if path.is_file()} - listed == {folder / "morphfe.json"}


def test_a_resumed_run_of_release_1_gains_its_frame_at_rest():
    folder = Path(shutil.copytree(DATA / "format_1/killed/resolved", "run"))
    RunFolder(folder, StoredRun.open(folder), None).finish({})
    assert len(frames(folder)) == 4 and not meshio.read(folder / frames(folder)[0]).cell_data["stress"][0].any()
