import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import morphfe
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.laws.corotational import Corotational
from morphfe.fullorder.laws.kinematics import rotated
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.rve import bank
from morphfe.fullorder.rve.bank import ExactLaw, LocalBank
from morphfe.fullorder.rve.buckling import LOADINGS, buckling_strain
from morphfe.fullorder.rve.first_order import FirstOrderLaw, first_order_solver
from morphfe.fullorder.rve.localization import deformed_cells, micro_field
from morphfe.fullorder.rve.newton import STRICT
from morphfe.fullorder.rve.solver import RveSolver
from tests.helpers import DATA, MODULI, SHARED, assert_consistent, distance, needs_shared

STATES = np.loadtxt(DATA / "square_192_states.csv", delimiter=",", skiprows=1)
ON_FILE = f'''
cell = {{ stacking = "square", size = 1, mesh = "{DATA}/square_192.msh" }}
material = {{ a1 = 0.55, a2 = 0.3, kappa = 55 }}
'''


def test_response_matches_the_reference(tmp_path):
    # The reference took the mode's mean length on a grid of 1000 x 1000, which is off by 5e-9. Converting its
    # amplitudes to ours is exact; without that, one Pi differs by 1.5e-7 of the largest stress.
    scale = np.r_[[1] * 4, [0.677472925 / 0.67747292837] * 3]
    (tmp_path / "case.toml").write_text(ON_FILE)
    response = morphfe.point("case.toml", STATES * scale)
    reference = np.load(DATA / "square_192_response.npz")
    assert response["solved"].all() and response["stable"].all()
    assert distance(response["energy"], reference["energy"]) < 1e-7
    assert distance(response["stress"] * scale, reference["stress"]) < 1e-7
    assert distance(response["tangent"] * np.outer(scale, scale), reference["tangent"]) < 1e-7


@needs_shared
def test_hexagonal_response_matches_the_reference():
    response = morphfe.point(SHARED / "cases/hexagonal.toml", SHARED / "reference/hexagonal_states.csv")
    reference = np.load(SHARED / "reference/hexagonal_response.npz")
    for name in ("energy", "stress", "tangent"):
        assert distance(response[name], reference[name]) < 1e-5


@pytest.mark.parametrize(
    ("resolution", "diagonal", "strain"),
    [
        ("coarse", [1.15756, 0.09649, 0.44831, 0.69742], 0.029147),
        ("fine", [1.15128, 0.08763, 0.44281, 0.65956], 0.028714),
        ("converged", [1.14992, 0.08601, 0.44105, 0.65000], 0.028596),
    ],
)
def test_built_in_cells_have_the_prototypes_stiffness_and_buckling_strain(resolution, diagonal, strain):
    solver = RveSolver(Cell.built_in("square", 1.0, 0.85, resolution, MODULI))
    assert 0.55 * np.diag(solver.rest_tangent)[[0, 1, 4, 5]] == pytest.approx(diagonal, abs=6e-6)
    assert buckling_strain(solver.respond, Layout(1), LOADINGS["H22 alone"]) == pytest.approx(strain, abs=1e-6)


def test_hexagonal_buckling_strains_converge():
    solvers = [
        RveSolver(Cell.built_in("hexagonal", 1.0, 0.9235, name, MODULI)) for name in ("coarse", "fine", "converged")
    ]
    strains = np.array(
        [[buckling_strain(s.respond, s.layout, loading) for loading in LOADINGS.values()] for s in solvers]
    )
    assert (np.abs(strains[2] - strains[1]) < 0.5 * np.abs(strains[1] - strains[0])).all()
    # The prototype's strains are for a mesh whose holes are not round: their diameter varies from 0.9235 to 0.9264.
    assert strains[2] == pytest.approx([0.00708, 0.01411, 0.01391], rel=0.02)


def test_stress_and_tangent_are_derivatives(solver):
    assert_consistent(solver.respond, STATES[[6, 10, 13, 15]])


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("divisions", [1, 3])
def test_a_solid_cell_is_the_base_material(shape, divisions):
    mesh = rectangle_mesh(np.array([[5, 7], [7, 9]]), divisions, divisions, shape)
    skew = np.array([[1, 0.2], [0.4, 1]])
    cell = Cell.from_mesh(replace(mesh, nodes=mesh.nodes @ skew), 2 * skew, MODULI, 1.0)
    own = RveSolver(cell).respond(STATES[4:5, :4])
    base = SolidLaw(MODULI / 0.55).evaluate(STATES[4:5, :4])
    assert distance(own.stress, base.stress) < 1e-10 and distance(own.tangent, base.tangent) < 1e-10


def test_a_laminate_has_the_harmonic_mean_stiffness():
    mesh = rectangle_mesh(np.array([[0, 0], [2, 2]]), 4, 2, SHAPES["Q4"])
    moduli = np.where(mesh.centres()[:, :1] < 0.5, 10, 1) * MODULI
    stiffness = SolidLaw(MODULI / 0.55).evaluate(np.zeros((1, 4))).tangent[0, 0, 0]
    solver = RveSolver(Cell.from_mesh(mesh, 2 * np.eye(2), moduli, 1.0))
    assert solver.rest_tangent[0, 0] == pytest.approx(stiffness / (0.25 / 10 + 0.75))


def test_a_failed_point_leaves_its_batch_alone(solver):
    states = STATES[:8].copy()
    states[2, 0] = -1.5
    states[5, 4] = 30.0
    states[7, 1] = np.nan
    response = solver.respond(states)
    good = [0, 1, 3, 4, 6]
    assert np.flatnonzero(response.solved).tolist() == good
    assert np.isnan(response.tangent[~response.solved]).all()
    assert distance(response.stress[good], solver.respond(STATES[good]).stress) < 1e-12


def test_an_instability_outside_the_modes_is_reported(cell):
    response = RveSolver(replace(cell, modes=cell.modes[:0])).respond(np.outer([0.0291, 0.0292], [0, 0, 0, -1]))
    assert response.solved.all() and response.stable.tolist() == [True, False]


def test_warm_points_need_two_iterations_and_can_be_discarded(solver):
    law = ExactLaw(LocalBank(solver))
    first = law.evaluate(STATES)
    law.commit()
    before = solver.newton.iterations
    assert distance(law.evaluate(1.01 * STATES).stress, RveSolver(solver.cell).respond(1.01 * STATES).stress) < 1e-6
    assert solver.newton.iterations - before <= 2 * len(STATES)
    law.discard()
    before = solver.newton.iterations
    assert distance(law.evaluate(STATES).stress, first.stress) < 1e-7
    assert solver.newton.iterations - before == len(STATES)


def test_threads_do_not_change_a_bit(solver):
    with limit_threads(1):
        one = solver.respond(STATES)
    with limit_threads(3):
        assert np.array_equal(solver.respond(STATES).tangent, one.tangent)


def test_four_lanes_without_avx512_give_the_same(solver):
    script = (
        "import numpy as np, morphfe; from morphfe.fullorder.compiled.jit import WIDTH; assert WIDTH == 4;"
        f"np.save('out.npy', morphfe.point('paper', '{DATA}/square_192_states.csv')['tangent'])"
    )
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, check=True)
    assert distance(np.load("out.npy"), 0.55 * solver.respond(STATES).tangent) < 1e-9


def test_points_that_cannot_fit_are_refused(monkeypatch, cli):
    monkeypatch.setattr(bank, "available_memory", lambda: 10**7)
    status, output = cli("run", "paper", "--method", "exact", "--out", "run")
    assert status == 2 and "GB of memory" in output and not os.path.exists("run")


def test_corotated_energy_is_objective_and_consistent(solver):
    law = Corotational(ExactLaw(LocalBank(solver, tolerance=STRICT)))
    angles = np.linspace(-np.pi, np.pi, 9)
    energies = law.evaluate(rotated(np.tile(STATES[12], (9, 1)), angles)).energy
    assert np.ptp(energies) < 1e-9 * energies[0]
    equal_stretches = rotated(np.array([[-0.06, 0, 0, -0.06, 0.08, 0.01, -0.02]] * 2), np.array([0, np.pi / 2]))
    assert_consistent(law.evaluate, np.vstack([equal_stretches, rotated(STATES[[6, 12]], 2.0)]))


def test_first_order_rve_buckles_at_the_critical_strain(cell, solver):
    inner = FirstOrderLaw(LocalBank(first_order_solver(cell), tolerance=STRICT))
    states = np.outer([0.0291, 0.0292, 0.08], [0, 0, 0, -1])
    response = Corotational(inner).evaluate(states)
    flat = solver.respond(np.pad(states, ((0, 0), (0, 3))))
    assert abs(inner.states[0, 4]) < 1e-9 and inner.states[1, 4] > 1e-3 and response.stable.all()
    assert response.energy[0] == pytest.approx(flat.energy[0]) and response.energy[2] < 0.8 * flat.energy[2]
    assert_consistent(Corotational(inner).evaluate, rotated(states[2:] + 0.01, 1.0), 1e-5, 1e-4)


@pytest.mark.parametrize("corotational", [False, True])
def test_mean_micro_stress_is_the_laws(cell, solver, corotational):
    law = ExactLaw(LocalBank(solver, tolerance=STRICT))
    state = STATES[15:16]
    field = micro_field(cell, deformed_cells(solver, state, corotational, None, STRICT)[0])
    stress = (Corotational(law) if corotational else law).evaluate(state).stress[0, :4]
    # Co-rotation adds the skew stress that balances the moment of the modes, which no mean of P can hold.
    gradient = state[0, :4].reshape(2, 2) + np.eye(2)
    rotation = np.linalg.svd(gradient)[0] @ np.linalg.svd(gradient)[2]
    difference = rotation.T @ (field.mean_stress - stress).reshape(2, 2)
    assert np.abs(difference + difference.T if corotational else difference).max() < 1e-9
