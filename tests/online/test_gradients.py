"""Gradients against central differences of whole runs."""

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.experiments.case.variables import Variable, with_values
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q8
from tests.gradings import graded_block
from tests.helpers import case_of, distance, rectangle

DIAMETER = "cell.diameter"
GRID = {"grid": [[0.842, 0.845], [0.85, 0.856], [0.86, 0.858]]}
PLATENS = [
    {"name": "floor", "plane": {"point": [0, 0], "normal": [0, 1]}},
    {"name": "top", "plane": {"point": [0, 6], "normal": [0, -1]}, "uy": -0.3},
]


def block(strain=0.07, steps=2, **cell):
    case = graded_block(holes=6, strain=strain, steps=steps, **{"diameter": GRID} | cell)
    return case.changed(probe=[{"name": "side", "at": [5, 2]}])


def solid(**tables):
    support = [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "left", "ux": 0}, {"on": "top", "uy": 0.5}]
    return case_of(**{"structure": rectangle(2, 2, 1), "support": support, "solver": {"steps": 2}} | tables)


def history(case, method):
    steps, failure = Job.checked(case, method).trace(checked=False)
    assert failure is None
    return {name: np.array([step.row[name] for step in steps]) for name in steps[0].row}


def assert_gradients(case, key, columns, method="exact", step=1e-4, tolerance=1e-3, reference=None):
    """Along one random direction. Returns the result."""
    result = morphfe.solve(case, method=method, gradients=[key])
    values = Variable.of(case, key).values
    direction = np.random.default_rng(0).uniform(0, 1, values.shape) ** 3 if values.size > 1 else np.ones(values.shape)
    ahead, behind = (
        history(with_values(case, {key: values + sign * step * direction}), reference or method) for sign in (1, -1)
    )
    for column in columns.split():
        gradient = result.gradient(column, key)
        assert gradient.shape == (len(ahead["t"]), *values.shape)
        along = np.tensordot(gradient, direction, values.ndim)
        assert distance(along, (ahead[column] - behind[column]) / (2 * step)) < tolerance, column
    return result


def test_by_a_field_past_buckling():
    result = assert_gradients(block(), DIAMETER, "energy top_fy bottom_fx top_moment side_ux side_uy")
    assert result.history["max_amplitude"][-1] > 0.05
    assert result.history["top_fy"] == pytest.approx(history(block(), "exact")["top_fy"], rel=1e-6)


def test_by_a_field_that_is_uniform():
    assert_gradients(block(diameter={"grid": [[0.85], [0.85]]}), DIAMETER, "top_fy side_ux")


def test_the_hybrid_gradient_is_near_the_exact_one():
    case = block(resolution="fine").changed(structure={"edges": False})
    assert_gradients(case, DIAMETER, "top_fy side_ux energy", "hybrid", tolerance=0.01, reference="exact")


def test_with_suction_weight_a_traction_and_supports_that_share_a_corner():
    case = block().changed(
        support=[{"on": "bottom", "ux": 0, "uy": 0}, {"on": "left", "ux": 0}],
        load=[{"hole_pressure": -0.005}, {"on": "top", "traction": [0.002, -0.003]}, {"body": [0, -0.002]}],
        solver={"steps": 1},
    )
    assert_gradients(case, DIAMETER, "energy left_fx left_moment bottom_fy top_mean_uy holes_volume_change")


def test_with_tools():
    assert_gradients(block().changed(support=[], tool=PLATENS), DIAMETER, "top_fy floor_moment side_uy")


@pytest.mark.filterwarnings("ignore::morphfe.RunWarning")
def test_with_closed_holes():
    case = graded_block(holes=4, strain=0.26, steps=3, diameter={"grid": [[0.842], [0.858]]}, contact=True)
    case = case.changed(structure={"edges": False})
    assert assert_gradients(case, DIAMETER, "top_fy energy").history["contact_share"][-1] > 0


def test_by_a_second_diameter_between_periodic_sides():
    case = block(strain=0.03, steps=1, diameter=0.9, second_diameter={"grid": [[0.71], [0.73]]}).changed(
        support=[{"on": "bottom", "uy": 0}, {"on": "top", "uy": -0.2}, {"at": [3, 0], "name": "pin", "ux": 0}],
        periodic=[{"on": ["left", "right"], "jump": ["free", 0]}],
        structure={"edges": False},
    )
    assert_gradients(case, "cell.second_diameter", "top_fy right_jump_ux")


def test_the_gradient_by_data_adds_up_to_that_by_a_grid():
    mesh = rectangle_mesh(np.array([[0, 0], [6, 6]]), 3, 3, Q8)
    upper = mesh.nodes[:, 1] / 6
    part = meshio.Mesh(mesh.nodes, [(Q8.meshio_name, mesh.blocks[0].cells)], {"d": 0.842 + 0.016 * upper})
    by_grid = block(strain=0.01, steps=1, diameter={"grid": [[0.842], [0.858]]})
    by_data = by_grid.changed(
        cell={"diameter": {"grid": None, "data": "d"}}, structure={"rectangle": None, "size": None, "mesh": part}
    )
    of_grid, of_data = (
        morphfe.solve(case, method="exact", gradients=[DIAMETER]).gradient("top_fy", DIAMETER)[0]
        for case in (by_grid, by_data)
    )
    assert of_data @ upper == pytest.approx(of_grid[1, 0], rel=1e-4)


@pytest.mark.parametrize(
    "key, method, keys",
    [
        (DIAMETER, "exact", {"diameter": 0.85}),
        ("material.a1", "exact", {"diameter": 0.85}),
        ("material.a1", "resolved", {}),
    ],
)
def test_by_one_number_of_a_lattice(key, method, keys):
    case = block(strain=0.02, steps=1, **keys).changed(
        support=[{"on": "bottom", "ux": 0, "uy": 0}],
        load=[{"on": "top", "traction": [0.002, 0]}],
        structure={"edges": False},
    )
    assert_gradients(case, key, "energy side_ux top_mean_ux", method)


@pytest.mark.parametrize("key", ["material.mu", "material.alpha[2]", "material.nu", "region[1].mu"])
def test_by_the_constants_of_a_solid(key):
    case = solid(region=[{"rectangle": {"x": [0, 1], "y": [0, 1]}, "law": "neo-hookean", "mu": 2}]).changed(
        material={
            "a1": None,
            "a2": None,
            "kappa": None,
            "law": "ogden",
            "mu": [0.5, 0.1],
            "alpha": [1.5, 4],
            "nu": 0.45,
        }
    )
    assert_gradients(case, key, "energy top_fy left_fx bottom_moment", step=1e-5, tolerance=1e-4)


def test_a_run_with_zones_says_that_they_are_left_out():
    case = block(strain=0.002, steps=1).changed(region=[{"rectangle": {"x": [2, 4], "y": [2, 4]}, "resolved": True}])
    result = morphfe.solve(case, method="exact", gradients=[DIAMETER])
    assert any("leaves out the meshed zones" in note for note in result.summary["notes"])
    assert result.gradient("top_fy", DIAMETER).sum() > 0


@pytest.mark.parametrize(
    "case, key, method, message",
    [
        (block(), "material.a1", "hybrid", 'Use the method "exact"'),
        (block(), DIAMETER, "resolved", "where every hole is meshed"),
        (block(diameter="0.8 + 0.01 * y"), DIAMETER, "exact", "is a formula"),
        (block(), "cell.diamter", "exact", "diameter"),
        (block(), "cell.size", "exact", "cannot be varied"),
        (solid(solver={"control": "arc-length"}), "material.a1", "exact", "arc-length"),
        (solid(structure=rectangle(2, 2, 1, element="Q4G1")), "material.a1", "exact", "hourglass"),
        (
            solid(support=[{"on": "bottom", "ux": 0, "uy": 0}], tool=[PLATENS[1] | {"friction": 0.3}]),
            "material.a1",
            "exact",
            "friction",
        ),
    ],
)
def test_where_there_is_none_it_says_so(case, key, method, message):
    with pytest.raises(morphfe.InputError, match=message):
        morphfe.solve(case, method=method, gradients=[key])


def test_a_result_names_what_it_lacks():
    result = morphfe.solve(solid(), gradients=["material.a1"])
    with pytest.raises(morphfe.InputError, match=r'gradients=\["material.a2"\]'):
        result.gradient("top_fy", "material.a2")
    with pytest.raises(morphfe.InputError, match="no gradient of 'max_amplitude'"):
        result.gradient("max_amplitude", "material.a1")


def test_torch_checks_the_gradient_of_a_case():
    torch = pytest.importorskip("torch")
    function = morphfe.differentiable(solid(), ["material.a1", "material.kappa"], ["top_fy", "energy"])
    constants = [torch.tensor(each, dtype=torch.float64, requires_grad=True) for each in (0.5, 20.0)]
    assert function(*constants).shape == (2, 2)
    assert torch.autograd.gradcheck(function, constants, eps=1e-4, atol=1e-6, rtol=1e-4, fast_mode=True)
