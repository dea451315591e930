from dataclasses import replace

import numpy as np
import pytest

import morphfe
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.cell.symmetry import find_symmetries
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.meshes import read_mesh
from morphfe.fullorder.rve.modes import find_modes
from morphfe.fullorder.rve.solver import RveSolver
from tests.helpers import DATA, MODULI, SHARED, distance, history, needs_shared

SQUARE = STACKINGS["square"]


@pytest.mark.parametrize(("stacking", "orders"), [("square", (8, 16)), ("hexagonal", (12, 48))])
def test_the_symmetries_found_are_symmetries_of_the_energy(stacking, orders):
    cell = Cell.built_in(stacking, 1.0, 0.87, "coarse", MODULI)
    found = find_symmetries(cell)
    solver = RveSolver(cell)
    assert (len(found.exact), len(found.uniform)) == orders
    state = np.random.default_rng(0).uniform(-0.02, 0.02, cell.layout.size)
    for group in (found.exact, found.uniform):
        energies = solver.respond(group @ state).energy
        assert np.ptp(energies) < 1e-9 * energies[0]
        cell.layout.amplitude_gradients(state)[...] = 0


def test_a_second_material_breaks_symmetries(cell):
    (material,) = cell.materials.distinct
    in_middle = np.abs(cell.mesh.centres()[:, 0]) < 0.5
    for other in (material.scaled(2), replace(material, law="mooney-rivlin")):
        striped = replace(cell, materials=cell.materials.with_material(in_middle, other))
        assert len(find_symmetries(striped).exact) == 4


def test_a_cell_may_be_anywhere_and_in_single_precision(cell, solver):
    mesh = read_mesh(DATA / "square_192.msh")
    moved = replace(mesh, nodes=(mesh.nodes * 0.37 + [11, -5]).astype("f4").astype(float))
    other = Cell.from_mesh(moved, 0.37 * SQUARE.periods, MODULI, 0.37)
    assert distance(RveSolver(other).rest_tangent, solver.rest_tangent[:4, :4]) < 1e-4
    assert not replace(Cell.from_mesh(mesh, SQUARE.periods, 1e6 * MODULI, 1.0), modes=cell.modes).differences(
        cell.signature()
    )


@pytest.mark.parametrize("shift", [(0, 0.004), (-0.004, 0), (0.002, 0)])
def test_sides_that_do_not_match_are_named(shift):
    mesh = read_mesh(DATA / "square_192.msh")
    node = np.flatnonzero(np.isclose(mesh.nodes, [1, 0.5]).all(axis=1))[0]
    mesh.nodes[node] += shift
    with pytest.raises(InputError, match=rf"node {mesh.labels[node]} .*distance of {max(np.abs(shift))}"):
        Cell.from_mesh(mesh, SQUARE.periods, MODULI, 1.0)


def test_wrong_periods_are_refused():
    with pytest.raises(InputError, match="does not repeat"):
        Cell.from_mesh(read_mesh(DATA / "square_192.msh"), 3 * np.eye(2), MODULI, 1.0)


@needs_shared
@pytest.mark.parametrize(
    ("name", "material"),
    [("pyfem_holes", ""), ("ferritegmsh_matrix-inclusion", "[material.Inclusions]\na1 = 5.5\nkappa = 550")],
)
def test_other_peoples_cells_lie_within_the_bounds(tmp_path, name, material):
    text = f'[cell]\nmesh = "{SHARED}/meshes/{name}.msh"\n[material]\na1 = 0.55\na2 = 0.3\nkappa = 55\n{material}'
    (tmp_path / "case.toml").write_text(text)
    tangent = morphfe.point("case.toml", np.zeros(4))["tangent"][0]
    cell = morphfe.load_case("case.toml").cell
    assert 0 < tangent[0, 0] < 0.55 * cell.volume_averages()[0, 0]
    assert (tangent[0, 0] > 59.6) == bool(material)  # the matrix alone has C1111 = 59.6


def test_found_modes_are_the_known_pattern_and_run_the_cantilever(cell, solve):
    (mode,) = morphfe.modes("paper", "modes.safetensors")
    case = morphfe.load_case("paper").changed(structure={"size": 8})
    own = case.changed(cell={"modes": str(DATA.cwd() / "modes.safetensors")})
    found = own.cell.modes
    known = cell.modes
    products = [(cell.integrate_against(a) * b).sum() for a, b in ((found, known), (found, found), (known, known))]
    assert abs(products[0]) / np.sqrt(products[1] * products[2]) > 0.9
    assert mode["critical_strain"] == pytest.approx(0.01483, rel=2e-3)
    assert len(find_symmetries(own.cell).uniform) == 16
    assert solve(own, "run")["bifurcations"]
    assert history("run")["tip_uy"][-1] == pytest.approx(-76.37, rel=0.03)


def test_the_hexagonal_cell_has_three_modes():
    assert len(find_modes(Cell.built_in("hexagonal", 1.0, 0.9235, "coarse", MODULI))) == 3


@pytest.mark.parametrize(("stacking", "count"), [("square", 4), ("hexagonal", 4)])
def test_crossing_walls_are_found(stacking, count):
    cell = Cell.built_in(stacking, 1.0, 0.85, "coarse", MODULI)
    holes = Holes(cell.mesh, cell.identity)
    nodes = cell.mesh.nodes
    assert len(holes.loops) == count
    pinched = nodes.copy()
    centre = STACKINGS[stacking].holes[0]
    pinched[np.linalg.norm(nodes - centre - [0, 0.425], axis=1).argmin(), 1] -= 0.9
    assert holes.crossed(np.array([nodes * [1, 0.1], pinched])).sum(axis=1).tolist() == [0, 1]
