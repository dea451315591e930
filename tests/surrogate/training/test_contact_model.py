"""A model that learns contact."""

from dataclasses import replace

import numpy as np
import pytest

from morphfe import load_case
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.region import StateRegion
from morphfe.surrogate.data.sampling import sample_in_memory
from morphfe.surrogate.training import recipes
from morphfe.surrogate.training.pipeline import Training
from morphfe.surrogate.training.start import Start
from tests.helpers import distance, solved


@pytest.fixture(scope="module")
def training():
    """With a fraction of the work of a model on the spot."""
    solver = RveSolver(load_case("cushion").cell)
    order, recipe = recipes.on_the_spot(n_modes=1, contact=True)
    data = sample_in_memory(solver, order._replace(sample_count=1600))
    recipe = replace(recipe, steps=40, widths=[16, 12], probes=300, indicating=400, calibrating=1000, testing=300)
    return Training(solver, data, recipe, Start(), folder=None)


@pytest.fixture(scope="module")
def model(training):
    return training.run()


def test_sampling_reaches_into_contact(training):
    """In the reference, walls are apart at H11 = H22 = -0.225, where v = 0.189, and touch at -0.25."""
    region = training.data.region
    assert -0.5 < region.contact.first_contact < -0.45
    assert region.contact.amplitude == pytest.approx(0.19, abs=0.005)
    assert StateRegion.from_header(region.header()) == region
    samples = training.data.samples
    assert 0.3 < (samples.in_contact & samples.stable).mean() < 0.6


def test_the_model_stiffens_where_walls_touch_and_knows_its_errors_there(training, model):
    reference = np.array([[-0.225, 0, 0, -0.225, 0.188609, 0, 0], [-0.25, 0, 0, -0.25, 0.194238, 0, 0]])
    response = model.evaluate(reference).in_units(training.solver.cell.units, model.layout)
    assert response.stress[:, 0] == pytest.approx([-0.0252, -0.0598], rel=0.15)
    assert response.in_contact.tolist() == [False, True]

    test = training.test_samples
    errors = true_errors(model, test.take(test.in_contact), training.solver.error_floor)
    assert np.isfinite(errors.estimated).mean() > 0.5
    assert np.mean(errors.of_stress <= errors.estimated) > 0.97


def test_the_cushion_with_this_model_is_that_of_exact_rves_and_near_that_of_meshed_holes(model, tmp_path):
    """The gallery's case, with the corrected theory and contact, up to the step in which it has stiffened by a half."""
    model.save(tmp_path / "model.safetensors")
    cushion = load_case("cushion").changed(solver={"steps": 6, "path": [0, 0.8]})
    facts, hybrid = solved(cushion, "hybrid", model=tmp_path / "model.safetensors")
    exact, resolved = (solved(cushion, method)[1].history for method in ("exact", "resolved"))
    force = hybrid.history["top_fy"]
    assert (facts["theory"], facts["warnings"]) == ("corrected", [])
    assert 0 < facts["exact_share"] < 0.9
    assert hybrid.history["contact_share"][-1] == pytest.approx(exact["contact_share"][-1], abs=0.1)
    assert force[-1] / force[1] > 1.5
    assert distance(force, exact["top_fy"]) < 0.01
    assert distance(force, resolved["top_fy"]) < 0.1
