"""RVEs whose holes close."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.cell.stored import cell_arrays, stored_cell
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.contact.search import contact_pairs, without_folds
from morphfe.fullorder.contact.walls import walls_of
from morphfe.fullorder.laws.kinematics import rotated
from morphfe.fullorder.laws.layout import SOLID
from morphfe.fullorder.rve.localization import micro_field
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.tracks import Tracks
from tests.helpers import MODULI, distance

# From an independent prototype, on a mesh of 192 elements: H11 = H22, v, and W and Theta11 in MPa.
REFERENCE = np.array(
    [
        [-0.225, 0.188609, 0.0104562, -0.0252],
        [-0.25, 0.194238, 0.0121187, -0.0598],
        [-0.275, 0.192639, 0.0177882, -0.1840],
        [-0.3, 0.189244, 0.0312545, -0.3610],
    ]
)
SHEARED = np.array([[-0.25, 0.04, 0.01, -0.26, 0.195, 0.004, -0.003]])


def equally_compressed(rows):
    states = np.zeros((len(rows), 7))
    states[:, [0, 3, 4]] = rows[:, [0, 0, 1]]
    return states


@pytest.fixture(scope="module")
def with_contact(cell):
    return RveSolver(replace(cell, contact=True))


def overlap(solver, displacements):
    mesh = solver.cell.mesh
    return Holes(mesh, solver.cell.identity).overlaps(mesh.nodes + displacements).max()


def assert_exact_derivatives(solver, state):
    """Against central differences, on the branch of one solution."""
    size = state.shape[1]
    tracks = Tracks(solver.newton, 2 * size, downhill=False)
    slots = np.arange(2 * size)
    centre = tracks.start(slots, np.repeat(state, 2 * size, axis=0), 1e-10)
    assert centre.in_contact.all()
    step = 1e-6
    around = solver.newton.attempt(tracks.memory, slots, state + step * np.vstack([np.eye(size), -np.eye(size)]), 1e-10)
    assert distance((around.energy[:size] - around.energy[size:]) / (2 * step), centre.stress[0]) < 1e-6
    assert distance((around.stress[:size] - around.stress[size:]) / (2 * step), centre.tangent[0]) < 1e-5


def test_closed_holes_stiffen_the_cell_as_in_the_reference(with_contact):
    response, displacements = with_contact.solve(equally_compressed(REFERENCE))
    real = response.in_units(with_contact.cell.units, with_contact.layout)
    assert real.energy[0] == pytest.approx(REFERENCE[0, 2], rel=0.01)
    assert real.energy == pytest.approx(REFERENCE[:, 2], rel=0.04)
    assert real.stress[:, 0] == pytest.approx(REFERENCE[:, 3], abs=0.08 * 0.361)
    assert response.in_contact.tolist() == [False, True, True, True]
    assert 0 < overlap(with_contact, displacements) < 0.005


def test_open_holes_give_the_same_bits_as_without_contact(with_contact, solver):
    states = equally_compressed(REFERENCE[:1] / 2)
    assert np.array_equal(with_contact.respond(states).tangent, solver.respond(states).tangent)


def test_stress_and_tangent_are_exact_under_shear(with_contact):
    assert_exact_derivatives(with_contact, SHEARED)


def test_holes_that_the_sides_cut_close_as_whole_ones_do(with_contact):
    square = STACKINGS["square"]
    on_the_sides = replace(square, holes=np.argwhere(np.ones((3, 3))) - 1.0)
    cell = Cell.from_mesh(on_the_sides.mesh(0.85, "coarse"), square.periods, MODULI, 1.0)
    shifted = RveSolver(replace(cell, modes=square.modes(cell.mesh.nodes + 0.5), contact=True))
    uniform = SHEARED * [1, 1, 1, 1, 1, 0, 0]
    # The constraints of grad v depend on where the cell's centre is, so they are left out.
    entries = with_contact.layout.uniform_entries
    own, whole = (
        RveSolver(each.cell, each.layout.without_gradients()).respond(uniform[:, entries])
        for each in (shifted, with_contact)
    )
    assert own.in_contact.all()
    assert distance(own.stress[:, :4], whole.stress[:, :4]) < 1e-6
    assert_exact_derivatives(shifted, SHEARED)


def test_contact_does_not_feel_a_rotation(with_contact):
    """With the modes left out of the state, the RVE is objective."""
    _, displacements = with_contact.solve(equally_compressed(REFERENCE[2:3]))
    free = RveSolver(with_contact.cell, SOLID)
    nodes = with_contact.cell.mesh.nodes
    turn = np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
    shapes = np.array([displacements[0], (nodes + displacements[0]) @ turn.T - nodes])
    states = rotated(equally_compressed(REFERENCE[[2, 2]]), np.array([0, 0.7]))[:, :4]
    response, _ = free.solve(states, guess=free.plan.periodic_part(shapes[:, free.cell.masters]))
    assert response.in_contact.all()
    assert response.energy[1] == pytest.approx(response.energy[0], rel=1e-9)


def test_one_long_stride_does_not_pass_through_a_wall(with_contact):
    state = equally_compressed(REFERENCE[3:])
    tracks = Tracks(with_contact.newton, 1, downhill=True)
    tracks.start(np.arange(1), state / 3, 1e-8)
    assert tracks.advance(np.arange(1), state, 1e-8).in_contact.all()
    assert overlap(with_contact, with_contact.plan.displacements(state, tracks.memory.periodic)) < 0.005


def test_an_rve_slips_into_a_stable_shape_where_its_branch_ends(with_contact):
    state = np.array([[-0.22, 0.034, 0.034, -0.3, 0.2, 0, 0]])
    tracks = Tracks(with_contact.newton, 1, downhill=True)
    tracks.start(np.arange(1), state, 1e-6)
    for _ in range(6):
        state[0, [0, 3]] -= 0.008
        assert tracks.advance(np.arange(1), state, 1e-6).stable.all()


def test_past_the_slip_a_run_takes_a_stable_shape_with_less_energy(with_contact):
    state = equally_compressed(REFERENCE[3:])
    symmetric = with_contact.respond(state)
    slipped, displacements = with_contact.solve(state, 1e-8, downhill=True)
    assert slipped.stable.all() and not symmetric.stable.any()
    assert slipped.energy < symmetric.energy
    assert slipped.stress[0, 0] / symmetric.stress[0, 0] < 0.8
    assert overlap(with_contact, displacements) < 0.005


def test_the_tip_of_a_hole_does_not_stay_folded_on_unloading(with_contact):
    """There and back again, under a compression along X2 that shortens the wall at the tips by more than half."""
    states = np.outer([0.6, 0.7, 0.8, 0.9, 1, 0.9, 0.8, 0.7, 0.6], [0.07, 0, 0, -0.42, 0, 0, 0])
    states[:, 4] = 0.15
    tracks = Tracks(with_contact.newton, 1, downhill=True)
    tracks.start(np.arange(1), 0 * states[:1], 1e-8)
    energies = [tracks.advance(np.arange(1), state[None], 1e-8).energy[0] for state in states]
    assert energies[-1] == pytest.approx(energies[0], rel=1e-8)


def test_the_mean_stress_of_a_deformed_cell_includes_what_the_walls_carry(with_contact):
    response, (displacement,) = with_contact.solve(SHEARED)
    field = micro_field(with_contact.cell, displacement)
    assert field.in_contact
    assert distance(field.mean_stress, response.stress[0, :4]) < 1e-7


def test_a_narrow_slit_is_free_of_stress_at_rest(cell):
    mesh = replace(cell.mesh, nodes=cell.mesh.nodes * [1, 0.005])
    walls = walls_of(mesh, Holes(mesh, cell.identity), cell.materials)
    assert not len(contact_pairs(walls, walls.rest[None]))
    assert len(contact_pairs(walls, walls.rest[None] * [1, 0.1]))


def test_the_flanks_of_a_tongue_of_solid_do_not_press_on_each_other(cell):
    """A hole is bent into a horseshoe, whose inner wall lies about 0.1 behind itself."""
    walls = walls_of(cell.mesh, Holes(cell.mesh, cell.identity), cell.materials)
    x, y = (walls.rest % 1 - 0.5).T
    around = np.clip(x / 0.2, -1, 1) * np.pi / 2
    radius = 0.02 + 0.3 * (y + 0.425)
    places = np.column_stack([radius * np.sin(around), radius * np.cos(around) - np.maximum(np.abs(x) - 0.2, 0)])
    assert not len(without_folds(contact_pairs(walls, places[None])))


def test_contact_is_a_part_of_the_cell(with_contact, cell):
    assert with_contact.cell.fingerprint() != cell.fingerprint()
    assert with_contact.cell.differences(cell.signature()) == ["setting of cell.contact"]
    assert cell.differences(with_contact.cell.signature()) == ["setting of cell.contact"]
    assert stored_cell(*cell_arrays(with_contact.cell)).contact
    assert not stored_cell(*cell_arrays(cell)).contact
    assert pickle.loads(pickle.dumps(with_contact)).contact  # as it travels to a cluster
