"""What saves iterations and factorizations must not change the equilibrium."""

import numpy as np
import pytest

from morphfe.fullorder.laws.layout import NODAL_U, NODAL_V
from morphfe.online.methods import WITHOUT_CELL
from morphfe.online.solver.path import PathFollower
from morphfe.online.solver.predictor import Fork, Predictor
from morphfe.online.solver.spreading import in_squares
from morphfe.online.solver.steps import conjugate_gradients
from tests.helpers import case_of, problem_of, rectangle, solved

TRUNK = np.array([[0.3, -1.0, 0.0], [0.1, -2.0, 0.0]])
MODE = np.array([[0.2, 0.0, 0.0], [-0.5, 0.1, 0.0]])
CRITICAL = 0.4


def on_branch(time):
    """The fields and their rate on a branch that has left the trunk like a square root."""
    root = np.sqrt(time - CRITICAL)
    return time * TRUNK + root * MODE, TRUNK + MODE / (2 * root)


def test_the_predictor_follows_the_root_of_a_new_branch():
    before = Predictor.tangent(0.3 * TRUNK, TRUNK)
    forked = before.after(0.2, *on_branch(0.5), Fork(0.5 * TRUNK, MODE), resistance=np.asarray)
    assert forked.fields + forked.move(0.2) == pytest.approx(on_branch(0.7)[0])
    later = forked.after(0.2, *on_branch(0.7), None, resistance=np.asarray)
    assert later.fields + later.move(0.3) == pytest.approx(on_branch(1.0)[0])
    assert Predictor.restored(later.checkpoint()).move(0.3) == pytest.approx(later.move(0.3))


def test_a_move_in_squares_starts_like_the_move_and_grows_like_a_root():
    fields = np.array([[0.0, 0.0, 0.1], [0.0, 0.0, -0.1]])
    move = np.array([[1.0, 2.0, 1.0], [3.0, 4.0, -1.0]])
    assert in_squares(fields, 1e-9 * move) == pytest.approx(1e-9 * move)
    short, long = (in_squares(fields, length * move) for length in (1e6, 4e6))
    assert long[:, NODAL_V] == pytest.approx(2 * short[:, NODAL_V], rel=1e-3)
    assert long[:, NODAL_U] == pytest.approx(4e6 * move[:, NODAL_U])


def test_an_earlier_factor_leads_to_newtons_move():
    clamps = [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0.5, "uy": -0.2}]
    problem = problem_of(case_of(structure=rectangle(4, 4, 1), support=clamps, material={"kappa": 3}), WITHOUT_CELL)
    equilibrium = PathFollower(problem).advance(1.0).fields
    offset = problem.system.fields_of(1e-5 * np.cos(np.arange(problem.system.size)))
    trial = problem.evaluate(equilibrium + offset, 1.0)
    stiffness = problem.stiffness(trial)
    problem.factor(stiffness)
    newtons = -problem.system.solve(trial.residual)

    def error_of(move):
        """In energy."""
        miss = move - newtons
        return np.vdot(miss, problem.pattern.multiply(stiffness, miss)) / -np.vdot(newtons, trial.residual)

    problem.factor(problem.metric)
    with_one_solve = error_of(-problem.system.solve(trial.residual))
    assert error_of(conjugate_gradients(problem, stiffness, trial, most_solves=30)) < 0.01 * with_one_solve


def test_two_free_edges_that_buckle_together_take_the_same_sign():
    clamps = [{"on": "bottom", "ux": 0, "uy": 0, "v": 0}, {"on": "top", "ux": 0, "uy": -6, "v": 0}]
    part = rectangle(120, 120, 4)
    case = case_of(perforated=True, cell={"resolution": "fine"}, structure=part, support=clamps, solver={"steps": 9})
    _, run = solved(case, "hybrid")
    amplitudes = run.step().arrays["fields"][:, NODAL_V]
    assert amplitudes.min() > -0.3 * amplitudes.max()
