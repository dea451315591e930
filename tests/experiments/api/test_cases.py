"""Cases as dicts, and meshes in memory."""

import copy
import json
import os
from pathlib import Path
from types import MappingProxyType

import meshio
import numpy as np
import pytest

import morphfe

RUBBER = {"law": "neo-hookean", "E": 3.0, "nu": 0.3}


def two_squares():
    """With a set of lines, of elements and of nodes."""
    points = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]], float)
    cells = [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]]), ("line", [[2, 5]])]
    return meshio.Mesh(points, cells, point_sets={"wall": [0, 3]}, cell_sets={"tip": [[], [0]], "stiff": [[1], []]})


def bar(mesh):
    """Two springs in series, with E = 3 and 6. Its tip moves by 1e-6 (1/3 + 1/6)."""
    return {
        "material": RUBBER | {"nu": 0, "plane": "stress", "stiff": {"E": 6.0}},
        "structure": {"mesh": mesh},
        "support": [{"on": "wall", "ux": 0, "uy": 0}],
        "load": [{"on": "tip", "traction": [1e-6, 0]}],
        "solver": {"steps": 1},
    }


def test_numpy_values_and_tuples_mean_what_plain_ones_do(block):
    given = copy.deepcopy(block)
    given["cell"] |= {"diameter": np.float64(0.85), "stacking": np.str_("square"), "mesh": None}
    given["structure"] = {"rectangle": {"x": np.array([0, 8]), "y": (0, np.float32(8))}, "size": np.int64(4)}
    given["support"] = tuple(given["support"])
    given["solver"] = MappingProxyType({"steps": np.int32(4)})
    before = repr(given)
    case = morphfe.load_case(given)
    assert case.table == morphfe.load_case(block).table
    assert case.changed(cell={"diameter": np.float64(0.8)}, structure={"edges": np.False_}).table.cell.diameter == 0.8
    assert repr(given) == before

    given["material"]["a1"] = 1.0
    assert case.table.material["a1"] == 0.55


def test_a_part_in_memory_has_its_sets_and_is_copied():
    mesh = two_squares()
    case = morphfe.load_case(bar(mesh))
    assert mesh.point_sets == {"wall": [0, 3]}
    mesh.points *= 5
    assert morphfe.solve(case).history["tip_mean_ux"] == pytest.approx([0.5e-6], rel=1e-4)


def test_a_cell_in_memory_has_its_sets():
    """A laminate, whose modulus across its layers is the harmonic mean."""
    material = RUBBER | {"nu": 0, "stiff": {"E": 6.0}}
    response = morphfe.point({"cell": {"mesh": two_squares()}, "material": material}, [[0, 0, 0, 0]])
    assert response["tangent"][0, 0, 0] == pytest.approx(4.0)


def test_relative_paths_start_from_the_working_folder_and_a_changed_file_is_noticed():
    mesh = two_squares()
    meshio.write("cell.vtu", meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 1))), mesh.cells[:1]))
    case = morphfe.load_case({"cell": {"mesh": Path("cell.vtu")}, "material": RUBBER})
    file = Path("cell.vtu").absolute()
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    first = morphfe.load_case(case).cell
    assert case.cell is first

    meshio.write(file, meshio.Mesh(np.pad(mesh.points * [1, 2], ((0, 0), (0, 1))), mesh.cells[:1]))
    assert morphfe.load_case(case).cell.units.length == pytest.approx(first.units.length * np.sqrt(2))


@pytest.mark.parametrize("table", [{"cell": {"size": 2.0, "diameter": 1.7}}, {"material": {"kappa": 55.0000001}}])
def test_cells_that_differ_only_in_units_or_slightly_are_not_confused(block, table):
    case = morphfe.load_case(block)
    assert case.changed(**table).cell is not case.cell


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (None, "NoneType is no case"),
        ({}, "material is missing"),
        ({"material": RUBBER, "celll": {}}, "'cell'"),
        (bar(np.zeros((3, 2))), "structure.mesh: a list is no mesh"),
        (bar(meshio.Mesh(np.eye(4, 3), [("tetra", [[0, 1, 2, 3]])])), "The meshio.Mesh"),
        (bar(two_squares()) | {"solver": {"steps": np.float64(2.5)}}, "solver.steps = 2.5"),
    ],
)
def test_a_wrong_case_is_named(case, message):
    with pytest.raises(morphfe.InputError, match=message):
        morphfe.solve(case)


def test_a_dict_is_validated_and_logged(block):
    import mlflow

    assert morphfe.validate(block | {"solver": {"steps": 2}}, "check", size=8)["passed"]
    client = mlflow.MlflowClient()
    experiment = client.get_experiment_by_name("morphfe")
    (run,) = client.search_runs([experiment.experiment_id], "run_name = 'validate case'", max_results=1)  # the newest
    logged = json.loads(Path(client.download_artifacts(run.info.run_id, "case.json", ".")).read_text())
    assert logged["structure"]["size"] == 8
    with pytest.raises(morphfe.InputError, match=r"check/exact or .*check/hybrid"):
        morphfe.open_run("check")
