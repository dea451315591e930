import json
from dataclasses import replace

import numpy as np
import pytest

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.cell.symmetry import find_symmetries
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve import constants
from morphfe.fullorder.rve.constants import Backing, Cut, EdgeKind, Hold, Strip, cache, gradient_modulus, mechanism
from morphfe.fullorder.rve.constants.layers import Layer
from morphfe.fullorder.rve.solver import RveSolver
from tests.helpers import MODULI

ALONG_X = np.array([2.0, 0.0])
THROUGH_LIGAMENTS = Cut(ALONG_X, 1.0)
THROUGH_HOLES = Cut(ALONG_X, 0.5)


@pytest.fixture(autouse=True)
def _nothing_remembered(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "cache_folder", lambda purpose: tmp_path)
    monkeypatch.setattr(cache, "_in_memory", {})


def free_edge(solver, cut):
    return constants.free_edge(solver, Strip(solver.cell, EdgeKind(cut, Hold.FREE)))


def clamped_edge(solver, cut, backing=None):
    return constants.held_edge(solver, Strip(solver.cell, EdgeKind(cut, Hold.CLAMP, backing and Backing(backing, 1.0))))


def square(diameter):
    return RveSolver(Cell.built_in("square", 1.0, diameter, "coarse", MODULI))


@pytest.mark.parametrize(
    ("cut", "thin", "robin", "strain"), [(THROUGH_LIGAMENTS, 0.0948, 0.0883, 0.0393), (THROUGH_HOLES, 0, 0.228, 0.0378)]
)
def test_the_constants_are_those_of_an_independent_prototype(solver, cut, thin, robin, strain):
    edge = free_edge(solver, cut)
    assert gradient_modulus(solver) * solver.cell.units.stress == pytest.approx(0.5173 * np.eye(2), abs=2e-3)
    assert edge.thin == pytest.approx(thin, abs=1e-4)
    assert edge.robin == pytest.approx(robin, rel=0.02)
    assert edge.buckling_strain == pytest.approx(strain, abs=1e-4)
    assert not edge.loose_stubs


def test_stubs_carry_nothing(solver):
    """The same walls stand behind both edges, and the first has a quarter of a hole more in front of them."""
    edge = free_edge(solver, Cut(ALONG_X, 0.75))
    assert edge.loose_stubs
    assert edge.thin == pytest.approx(free_edge(solver, THROUGH_HOLES).thin + 0.25, abs=1e-3)


def test_a_mesh_without_symmetry_gives_the_same_edge(cell, solver):
    """Such a mesh is an imperfection, so that its strip has no sharp bifurcation."""
    nodes = cell.mesh.nodes.copy()
    inner = np.setdiff1d(np.arange(len(nodes)), cell.mesh.boundary_edges())
    nodes[inner] += np.random.default_rng(0).uniform(-1e-3, 1e-3, (len(inner), 2))
    rough = RveSolver(replace(cell, mesh=replace(cell.mesh, nodes=nodes)))
    for cut in (THROUGH_LIGAMENTS, THROUGH_HOLES):
        assert free_edge(rough, cut).robin == pytest.approx(free_edge(solver, cut).robin, rel=0.05)


def test_the_hexagonal_constants_turn_with_the_lattice():
    solver = RveSolver(Cell.built_in("hexagonal", 1.0, 0.9235, "coarse", MODULI))
    modulus = gradient_modulus(solver)
    entries = Layout(3).grad_v_entries
    for action in find_symmetries(solver.cell).exact[:, entries][:, :, entries]:
        assert action.T @ modulus @ action == pytest.approx(modulus, abs=1e-3)
    assert np.linalg.eigvalsh(modulus)[0] > 0

    sides = [Side(np.zeros(2), 9 * np.array([np.cos(angle), np.sin(angle)])) for angle in (0, np.pi / 3)]
    level, turned = (free_edge(solver, Cut.along(solver.cell, side, np.zeros(2))) for side in sides)
    assert level.robin > 0.1
    assert (turned.thin, turned.robin) == pytest.approx((level.thin, level.robin), abs=2e-3)


def test_a_cell_that_never_buckles_has_only_elastic_constants():
    solver = square(0.3)
    edge = free_edge(solver, THROUGH_LIGAMENTS)
    assert 0 < edge.thin < 0.02
    assert edge.robin == edge.slack == clamped_edge(solver, THROUGH_LIGAMENTS).pattern == 0
    assert gradient_modulus(solver)[0, 0] > 0


def test_a_very_stiff_backing_is_a_clamp(solver):
    rigid = solver.cell.materials.distinct[0].scaled(1e5)
    backed = clamped_edge(solver, THROUGH_HOLES, rigid)
    clamped = clamped_edge(solver, THROUGH_HOLES)
    assert clamped.shear > 0.2
    assert (backed.normal, backed.shear) == pytest.approx((clamped.normal, clamped.shear), abs=1e-3)
    assert backed.pattern == pytest.approx(clamped.pattern, abs=0.02)


def test_the_mechanism_has_the_least_energy_of_its_amplitude(solver):
    strains = np.linspace(-0.07, -0.03, 41)
    states = solver.layout.compose(np.outer(strains, [1, 0, 0, 1]), np.array([0.1]))
    energy, _, _ = mechanism(solver).evaluate(np.array([[0.1], [-0.1]]))
    assert energy == pytest.approx(solver.respond(states).energy.min(), rel=0.01)


def test_a_layer_has_its_width_and_moment():
    layer = Layer.with_moment(0.3, -0.05)
    depths = np.linspace(-1, 4, 50_001)
    moments = [np.trapezoid(layer.share(depths) * depths**power, depths) for power in range(3)]
    assert moments == pytest.approx([0.3, -0.05, layer.second_moment], abs=1e-4)


def test_constants_are_stored_for_each_cell_and_a_damaged_file_is_made_again(solver, tmp_path):
    first = gradient_modulus(solver)
    (path,) = tmp_path.glob("*.json")
    assert gradient_modulus(square(0.9))[0, 0] < 0.7 * first[0, 0]

    cache._in_memory.clear()
    assert cache.remembered(solver.cell, "gradient", pytest.fail) == {"G": first.tolist()}

    tampered = json.loads(path.read_text()) | {"entry": {"G": [[1, 0], [0, 1]]}}
    for damaged in (json.dumps(tampered), path.read_text()[:20], "[]"):
        cache._in_memory.clear()
        path.write_text(damaged)
        assert gradient_modulus(solver) == pytest.approx(first)
