"""Every hole of a part with curved and oblique edges, a rim or an imperfection, against plain geometry."""

import numpy as np
import pytest

import morphfe
from morphfe.fullorder.cell.lattice.cutting import folded_elements
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.fem.shapes import T3
from tests.helpers import case_of, rectangle, solved
from tests.outlines import element_areas, mapped, meshed, ring

RADIUS = 0.425
HELD_OUTSIDE = [{"on": "outside", "ux": 0, "uy": 0}]


def hole_centres(origin, reach=12):
    steps = np.arange(-reach, reach) + 0.5
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) + origin


def rubber_in(is_inside, origin, reach=8, samples=2000):
    """The area of the square lattice's solid, by counting points."""
    steps = (np.arange(samples) + 0.5) / samples * 2 * reach - reach
    x, y = np.meshgrid(steps, steps + 1e-3)
    is_solid = np.hypot((x - origin[0]) % 1 - 0.5, (y - origin[1]) % 1 - 0.5) > RADIUS
    return np.mean(is_solid & is_inside(x, y)) * (2 * reach) ** 2


@pytest.mark.parametrize("method", ["resolved", "exact"])
def test_a_ring_with_a_rim_weighs_what_its_whole_holes_leave(method):
    inner, outer, rim, origin = 2.3, 9.1, 0.15, [0.21, 0.37]
    structure = {"mesh": ring(inner, outer, across=3), "rim": rim, "lattice_origin": origin}
    facts, run = solved(case_of(True, structure=structure, support=HELD_OUTSIDE, load=[{"body": [0, -1e-5]}]), method)
    distances = np.linalg.norm(hole_centres(origin), axis=1)
    holes = np.count_nonzero((distances > inner + RADIUS + rim) & (distances < outer - RADIUS - rim))
    rubber = np.pi * (outer**2 - inner**2 - holes * RADIUS**2)
    assert run.history["outside_fy"][-1] == pytest.approx(1e-5 * rubber, rel=2e-3)
    assert (facts["meshed_share"] < 1) == (method == "exact")


@pytest.mark.parametrize("seed", range(3))
def test_without_a_rim_a_curved_outline_cuts_the_holes(seed):
    random = np.random.default_rng(seed)
    inner, outer, origin = random.uniform(0.8, 2), random.uniform(4.5, 6), random.uniform(0, 2, 2).tolist()
    mesh = meshed(structure={"mesh": ring(inner, outer), "lattice_origin": origin}, support=HELD_OUTSIDE)
    expected = rubber_in(lambda x, y: (np.hypot(x, y) > inner) & (np.hypot(x, y) < outer), origin)
    # Bits that the cut severs fall off.
    assert 0.985 * expected < element_areas(mesh).sum() < 1.003 * expected
    assert not folded_elements(mesh).any()
    assert np.linalg.norm(mesh.nodes[mesh.node_groups["bore"]], axis=1) == pytest.approx(inner, abs=0.01)


def test_an_oblique_edge_cuts_the_holes():
    part = mapped(lambda u, v: (u * (4 + 1.7 * v), 6 * v), 3, 3, T3)
    expected = rubber_in(lambda x, y: (x > 0) & (y > 0) & (y < 6) & (x < 4 + 1.7 * y / 6), [0, 0])
    assert element_areas(meshed(structure={"mesh": part})).sum() == pytest.approx(expected, rel=5e-3)


def test_a_pressure_in_a_bore_with_a_rim_is_that_of_a_closed_wall():
    """The rim leaves no hole, so Lamé's solution holds."""
    material = {"law": "neo-hookean", "E": 3.0, "nu": 0.3, "a1": None, "a2": None, "kappa": None}
    case = case_of(
        True,
        material=material,
        structure={"mesh": ring(1.5, 3), "rim": 0.8},
        support=HELD_OUTSIDE,
        load=[{"on": "bore", "pressure": 1e-4}],
    )
    shear, lame = 3 / 2.6, 0.9 / (1.3 * 0.4)
    slope = -1e-4 / (2 * (lame + shear) + 2 * shear * 9 / 1.5**2)
    swelling = slope * (1.5 - 9 / 1.5)
    assert solved(case, "resolved")[1].history["energy"][-1] == pytest.approx(1e-4 * swelling * np.pi * 1.5, rel=2e-3)


def sizes_and_centres(**imperfection):
    mesh = meshed(cell={"diameter": 0.8}, structure=rectangle(14, 14, 2, imperfection=imperfection))
    walls = np.array([mesh.nodes[loop[:, 0]] for loop in Holes(mesh).loops])
    centres = walls.mean(axis=1)
    order = np.lexsort(np.floor(centres).T)
    return 2 * np.linalg.norm(walls - centres[:, None], axis=2).mean(axis=1)[order], centres[order]


def test_an_imperfection_has_its_standard_deviations_and_follows_its_seed():
    diameters, centres = sizes_and_centres(diameter=0.01, position=0.005, seed=3)
    assert len(diameters) == 196
    assert diameters.mean() == pytest.approx(0.8, abs=0.003)
    assert diameters.std() == pytest.approx(0.01, rel=0.2)
    assert (centres % 1 - 0.5).std(axis=0) == pytest.approx(0.005, rel=0.2)
    assert sizes_and_centres(diameter=0.01, seed=3)[0] == pytest.approx(diameters)
    assert abs(np.corrcoef(sizes_and_centres(diameter=0.01, seed=4)[0], diameters)[0, 1]) < 0.25


def test_an_imperfection_that_leaves_no_ligament_is_refused():
    with pytest.raises(morphfe.InputError, match="leaves no ligament between the holes at"):
        meshed(structure=rectangle(6, 6, 2, imperfection={"diameter": 0.3}))
