"""Built-in cells with other holes, and RVEs that each have a geometry of their own."""

import numpy as np
import pytest

import morphfe
from morphfe.fullorder.base.interpolant import Interpolant
from morphfe.fullorder.contact.holes import Holes
from tests.gradings import between, cell_of
from tests.helpers import distance

PATTERNED = [-0.03, 0.01, 0.005, -0.05, 0.08, 0.004, -0.002]
CLOSED = [-0.25, 0.02, 0.01, -0.25, 0.195, 0, 0]


@pytest.mark.parametrize(
    "keys, holes",
    [
        ({"diameter": 0.8, "shape": [0.11, -0.05]}, 0.8**2),
        ({"diameter": 1.05, "second_diameter": 0.6}, (1.05**2 + 0.6**2) / 2),
        ({"diameter": 0.8, "size": [1.25, 1]}, 0.8**2 / 1.25),
    ],
)
def test_a_diameter_is_that_of_the_circle_with_the_holes_area(keys, holes):
    cell = cell_of(resolution="fine", **keys).built_cell(read_modes=False)
    assert 1 - cell.solid_share == pytest.approx(np.pi / 4 * holes, rel=1e-3)


def test_the_lower_left_hole_has_the_first_diameter():
    cell = cell_of(diameter=0.9, second_diameter=0.7).cell
    walls = [cell.mesh.nodes[np.unique(loop)] for loop in Holes(cell.mesh, cell.identity).loops]
    widths = {tuple(np.sign(wall.mean(axis=0))): np.ptp(wall[:, 0]) for wall in walls}
    assert widths == pytest.approx({(-1, -1): 0.9, (1, 1): 0.9, (-1, 1): 0.7, (1, -1): 0.7})


def test_a_pore_has_the_radius_of_its_formula():
    cell = cell_of(diameter=0.8, shape=[0.11, -0.05]).built_cell(read_modes=False)
    wall = cell.mesh.nodes[np.unique(Holes(cell.mesh, cell.identity).loops[0])]
    arms = wall - np.sign(wall.mean(axis=0)) / 2
    angles = np.arctan2(arms[:, 1], arms[:, 0])
    r0 = np.linalg.norm(arms, axis=1) / (1 + 0.11 * np.cos(4 * angles) - 0.05 * np.cos(8 * angles))
    assert np.ptp(r0) < 1e-12


@pytest.mark.parametrize(
    "fields, members, state",
    [
        ({"diameter": between(0.75, 0.92)}, [{"diameter": 0.76}, {"diameter": 0.91}], PATTERNED),
        ({"diameter": between(0.84, 0.88), "contact": True}, [{"diameter": 0.85}, {"diameter": 0.87}], CLOSED),
        (
            {"diameter": between(0.8, 0.9), "second_diameter": between(0.75, 0.85)},
            [{"diameter": 0.88, "second_diameter": 0.76}, {"diameter": 0.81, "second_diameter": 0.84}],
            PATTERNED,
        ),
        (
            {"diameter": between(0.85, 0.92), "stacking": "hexagonal"},
            [{"diameter": 0.86}, {"diameter": 0.91}],
            [-0.03, 0.01, 0.005, -0.04, 0.03, 0, 0, 0.01, 0, 0, -0.02, 0, 0],
        ),
    ],
)
def test_neighbouring_lanes_answer_as_their_own_uniform_cells(fields, members, state):
    graded = morphfe.law(cell_of(**fields), "exact")([[*state, *each.values()] for each in members])
    for row, member in enumerate(members):
        uniform = morphfe.law(cell_of(**fields | member), "exact")(state)
        assert graded.energy[row] == pytest.approx(uniform.energy, rel=1e-4)  # G is interpolated
        assert distance(graded.stress[row], uniform.stress) < 1e-3
        assert distance(graded.stress[row, :4], uniform.stress[:4]) < 1e-5
        assert distance(graded.tangent[row], uniform.tangent) < 2e-3
        assert distance(graded.tangent[row, :4, :4], uniform.tangent[:4, :4]) < 1e-4


def test_a_state_beyond_the_field_is_refused():
    with pytest.raises(morphfe.InputError, match=r"State 2 .* diameter from 1\.6 to 1\.8"):
        morphfe.law(cell_of(size=2, diameter=between(1.6, 1.8)), "exact")([[*PATTERNED, 1.7], [*PATTERNED, 1.9]])


def test_an_interpolant_reproduces_polynomials_of_its_degree():
    def polynomial(places):
        x, y = places.T
        return 1 + x - 2 * x * y + 3 * y**2

    random = np.random.default_rng(0)
    interpolant = Interpolant.among(random.uniform(-1, 1, (50, 2)), degree=2)
    places = random.uniform(-1, 1, (5, 2))
    assert interpolant(polynomial(interpolant.points), places) == pytest.approx(polynomial(places))
