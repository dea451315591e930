import numpy as np
import pytest

from morphfe.experiments.studies.independent_states import REACH, independent_states
from morphfe.fullorder.laws.kinematics import rotated
from morphfe.fullorder.rve.bank import RUN_TOLERANCE
from morphfe.fullorder.rve.buckling import LOADINGS, buckling_strain
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import TEST, Samples
from morphfe.surrogate.model.model import SHIPPED_MODEL
from morphfe.surrogate.training.indicator import conformal_quantile
from tests.helpers import assert_consistent, distance

STATES = independent_states(40, 1.0, 7)


def test_the_shipped_model_is_small_and_made_by_the_default_commands(shipped):
    assert SHIPPED_MODEL.stat().st_size < 2e6 and shipped.header["parent"] is None
    assert shipped.header["data"] == {"samples": 60_000, "seed": 0, "spread": 1.0}


def test_stress_and_tangent_are_derivatives(shipped):
    assert_consistent(shipped.evaluate, STATES)


def test_it_is_exact_at_rest(shipped, fine_solver):
    response = shipped.evaluate(np.zeros((1, 7)))
    assert abs(response.energy[0]) < 1e-14 and np.abs(response.stress).max() < 1e-13
    assert distance(response.tangent[0], fine_solver.rest_tangent) < 1e-9


@pytest.mark.parametrize(
    ("order", "signs"),
    [
        (range(7), [1, -1, -1, 1, -1, 1, -1]),  # mirror in X1
        (range(7), [1, 1, 1, 1, 1, -1, -1]),  # half turn
        ([3, 2, 1, 0, 4, 6, 5], [1, 1, 1, 1, -1, -1, -1]),  # diagonal mirror
    ],
)
def test_exact_symmetries_hold_for_energy_and_gate(shipped, order, signs):
    own, image = shipped.evaluate(STATES), shipped.evaluate(STATES[:, list(order)] * signs)
    assert distance(image.energy, own.energy) < 1e-12
    assert image.estimated_error == pytest.approx(own.estimated_error, rel=1e-6)


def test_the_sign_of_v_matters_only_with_a_gradient(shipped):
    flip, uniform = np.array([1, 1, 1, 1, -1, 1, 1]), STATES * [1, 1, 1, 1, 1, 0, 0]
    assert distance(shipped.evaluate(uniform * flip).energy, shipped.evaluate(uniform).energy) < 1e-12
    assert distance(shipped.evaluate(STATES * flip).energy, shipped.evaluate(STATES).energy) > 1e-4


def test_a_flat_state_is_objective_and_no_imperfection(shipped):
    flat = STATES * [1, 1, 1, 1, 0, 0, 0]
    response = shipped.evaluate(flat)
    assert not response.stress[:, 4:].any()
    assert distance(shipped.evaluate(rotated(flat, 0.3)).energy, response.energy) < 1e-11


@pytest.mark.parametrize("loading", LOADINGS.values(), ids=LOADINGS)
def test_buckling_strains(shipped, fine_solver, loading):
    assert buckling_strain(shipped.evaluate, 7, loading) == pytest.approx(
        buckling_strain(fine_solver.respond, 7, loading), rel=0.005
    )


@pytest.mark.parametrize("name", REACH)
def test_the_gate_on_foreign_states(shipped, fine_solver, name):
    states = independent_states(400, REACH[name], 11)
    trusted = shipped.evaluate(states).estimated_error <= 0.01
    samples = Samples.of(states[trusted], fine_solver.respond(states[trusted], 1e-6), TEST)
    _, errors, of_tangent = true_errors(shipped, samples, fine_solver.error_floor)
    assert (errors > 0.01).sum() <= 0.01 * trusted.sum() and (errors < 0.05).all()
    if name == "inside":
        patterned = samples.states[:, 4] != 0
        assert trusted.mean() > 0.9
        for rows in (patterned, ~patterned):
            assert np.median(errors[rows]) <= 0.002 and np.median(of_tangent[rows]) <= 0.01


def test_absurd_states_are_never_trusted(shipped):
    states = np.vstack(
        [
            np.diag([-1.5, 3, 3, 4, 0.9, 0.9, np.nan]),
            rotated(STATES[:2], np.pi),
            -2 * np.eye(7)[[0]] - 2 * np.eye(7)[[3]],
        ]
    )
    assert np.isinf(shipped.evaluate(states).estimated_error).all()


def test_a_fallback_needs_about_three_iterations(shipped, fine_solver):
    before = fine_solver.iterations
    response = fine_solver.solve(STATES, RUN_TOLERANCE, shipped.guess(fine_solver.plan, STATES))[0]
    assert (fine_solver.iterations - before) / len(STATES) < 3.5
    from_bad_guess = fine_solver.solve(
        STATES, RUN_TOLERANCE, np.full((len(STATES), fine_solver.plan.unknowns), np.nan)
    )[0]
    assert distance(response.stress, from_bad_guess.stress) < 1e-5


def test_the_conformal_quantile_covers():
    scores = np.random.default_rng(0).standard_cauchy((4000, 40))
    assert np.mean([row[0] <= conformal_quantile(row[1:], 0.9) for row in scores]) == pytest.approx(0.9, abs=0.015)
    assert conformal_quantile(scores[0], 0.99) == np.inf
