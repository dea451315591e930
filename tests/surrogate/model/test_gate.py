"""The gates of the two shipped models."""

import numpy as np
import pytest

from morphfe.experiments.studies.independent_states import independent_states
from morphfe.fullorder.files.storage import section
from morphfe.fullorder.laws.kinematics import rotated
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.sampler import Sampler
from morphfe.surrogate.data.samples import TEST
from morphfe.surrogate.data.survey import survey
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE, is_trusted
from morphfe.surrogate.model.model import SHIPPED_CORRECTED_MODEL, SHIPPED_MODEL, Model
from morphfe.surrogate.model.theories import THEORIES
from morphfe.surrogate.training.enrichment import solve_samples


def errors_at(model, solver, states):
    samples = solve_samples(solver, section("fluctuation", model.arrays), states, TEST)
    return true_errors(model, samples, solver.error_floor)


def test_states_of_ordinary_structures_are_trusted_and_right(shipped, fine_solver):
    states = independent_states(300, 1.0, 11)
    errors = errors_at(shipped, fine_solver, states)
    trusted = is_trusted(errors.estimated, DEFAULT_TOLERANCE)
    assert trusted.mean() > 0.9
    assert errors.of_stress[trusted].max() < DEFAULT_TOLERANCE
    patterned = states[:, 4] != 0
    for rows in (patterned, ~patterned):
        assert np.median(errors.of_stress[rows]) <= 0.002
        assert np.median(errors.of_tangent[rows]) <= 0.01


@pytest.mark.parametrize(("extent", "least_trusted"), [(1.8, 0.5), (4.0, 0.07)], ids=["edge", "far"])
def test_at_its_edge_the_gate_tells_right_from_wrong(shipped, fine_solver, extent, least_trusted):
    """A gate that trusts nothing fails this, and so does one that trusts all."""
    errors = errors_at(shipped, fine_solver, independent_states(300, extent, 11))
    trusted = is_trusted(errors.estimated, DEFAULT_TOLERANCE)
    wrong = errors.of_stress > DEFAULT_TOLERANCE
    assert wrong.sum() >= 15
    assert trusted.mean() > least_trusted
    assert (trusted & wrong).sum() <= 1
    assert errors.of_stress[trusted].max() < 0.03


@pytest.mark.parametrize("path", [SHIPPED_MODEL, SHIPPED_CORRECTED_MODEL], ids=["paper", "corrected"])
def test_the_promise_holds_on_fresh_states_where_it_is_hardest(path, fine_solver):
    """The smallest estimates are the least reliable."""
    model = Model.load(path)
    sampler = Sampler(survey(fine_solver), THEORIES[model.theory], model.header["data"]["spread"])
    states = sampler.independent_states(model, 20_000, np.random.default_rng(2024))
    estimated = model.evaluate(states).estimated_error
    most_trusted = states[estimated <= np.quantile(np.minimum(estimated, 1), 0.15)][:2000]
    errors = errors_at(model, fine_solver, most_trusted)
    assert len(most_trusted) == 2000
    assert np.mean(errors.of_stress <= errors.estimated) >= 0.99


def test_absurd_states_are_never_trusted(shipped):
    huge_entries = np.diag([-1.5, 3, 3, 4, 0.9, 0.9, np.nan])
    upside_down = rotated(np.vstack([np.zeros(7), independent_states(2, 1.0, 7)]), np.pi)
    assert np.isinf(shipped.evaluate(np.vstack([huge_entries, upside_down])).estimated_error).all()


def test_no_state_is_known_beyond_the_largest_rotation(shipped):
    angles = np.array([1.39, -1.39, 1.41, -1.41, np.pi - 1.0])
    estimates = shipped.evaluate(rotated(np.zeros((5, 7)), angles)).estimated_error
    assert np.isfinite(estimates).tolist() == [True, True, False, False, False]
