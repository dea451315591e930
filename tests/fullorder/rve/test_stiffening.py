"""Modes never stiffen a lattice. The truth is the same cell with no modes."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from morphfe import load_case
from morphfe.fullorder.laws.layout import H12, H, Layout
from morphfe.fullorder.rve import stiffening
from morphfe.fullorder.rve.contact.linked import LinkedPlan
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.stiffening import constraints_matter, stiffening_at_rest
from morphfe.online.methods import Exact
from tests.helpers import DATA

STAR_PORES = DATA / "parts/star-pores.toml"
LOPSIDED = DATA / "constrained/case.toml"
# Whether each case's cell lacks the symmetry that makes the constraints on phi X idle.
MATTERS = {
    STAR_PORES: True,
    LOPSIDED: True,
    DATA / "parts/biholar.toml": False,
    "hexagonal-block": False,
    "cushion": False,
}


@pytest.fixture(autouse=True)
def _nothing_remembered(monkeypatch):
    monkeypatch.setattr(stiffening, "remembered", lambda cell, subject, compute: compute())


V = Layout(1).v
V = Layout(1).v


def corrected_solver(name, **cell):
    case = load_case(name).changed(cell={"theory": "corrected"} | cell)
    return Exact.solver_for(case.cell, case.theory)


def without_modes(cell):
    return RveSolver(replace(cell, modes=cell.modes[:0]))


def with_amplitudes_relaxed(tangent):
    coupling = tangent[V, H]
    return tangent[H, H] - coupling.T @ np.linalg.solve(tangent[V, V], coupling)


@pytest.mark.parametrize("name", MATTERS)
def test_the_relaxed_tangent_at_rest_is_that_of_the_cell_with_no_modes(name):
    solver = corrected_solver(name)
    truth = without_modes(solver.cell).rest_tangent
    assert with_amplitudes_relaxed(solver.rest_tangent) == pytest.approx(truth, abs=1e-9)


def test_so_is_the_energy_of_a_finite_shear_also_on_a_worker():
    solver = pickle.loads(pickle.dumps(corrected_solver(LOPSIDED)))
    state = np.array([[-0.02, 0.06, 0.06, 0.01, 0, 0, 0]])
    for _ in range(5):
        response = solver.respond(state)
        state[:, V] -= response.stress[:, V] / response.tangent[0, V, V]
    assert response.energy == pytest.approx(without_modes(solver.cell).respond(state[:, H]).energy, rel=1e-9)


def test_contact_brings_no_constraint_back():
    solver = corrected_solver(LOPSIDED, contact=True)
    walls = solver.contact.walls
    jumps = solver.plan.jump[:, walls.nodes]
    linked = LinkedPlan(solver.plan, walls, jumps, np.eye(len(walls.edges), dtype=bool))
    assert linked.plan.constraint_count == 1
    assert solver.without_contact.plan.constraint_count == 1


@pytest.mark.parametrize(("name", "matters"), MATTERS.items())
def test_the_constraints_matter_only_without_symmetry(name, matters):
    assert constraints_matter(load_case(name).cell) == matters


def test_they_are_found_to_matter_at_finite_states_alone(monkeypatch):
    monkeypatch.setattr(stiffening, "_stiffening", lambda constrained, free: 1.0)
    assert constraints_matter(load_case(LOPSIDED).cell)


def test_the_shipped_models_cell_is_not_stiffened(fine_solver):
    """A run takes the shipped model without measuring this."""
    assert not constraints_matter(fine_solver.cell)


def test_the_paper_stiffens_star_pores_in_shear():
    cell = load_case(STAR_PORES).cell
    true_modulus = without_modes(cell).rest_tangent[H12, H12]
    papers_modulus = with_amplitudes_relaxed(RveSolver(cell).rest_tangent)[H12, H12]
    assert true_modulus * cell.units.stress == pytest.approx(0.01356, rel=1e-3)
    assert papers_modulus * cell.units.stress == pytest.approx(0.0923, rel=1e-3)
    assert stiffening_at_rest(cell) == pytest.approx(papers_modulus / true_modulus, rel=1e-4)
