"""A model that is made from that of a like cell."""

import numpy as np
import pytest

from morphfe import load_case
from morphfe.experiments.commands.models import train_on_the_spot
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.sampler import Sampler
from morphfe.surrogate.data.survey import survey
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE, is_trusted
from morphfe.surrogate.model.model import SHIPPED_CONTACT_MODEL, SHIPPED_CORRECTED_MODEL, Model
from morphfe.surrogate.training import recipes
from morphfe.surrogate.training.adaptation import Adaptation

YEOH = {"law": "yeoh", "c10": 0.5, "c20": 0.05, "c30": 0.01, "kappa": 80.0, "a1": None, "a2": None}


@pytest.fixture(scope="module")
def shipped_ones():
    return [Model.load(path) for path in (SHIPPED_CONTACT_MODEL, SHIPPED_CORRECTED_MODEL)]


def cell_with(**changes):
    return load_case("compressed-block").changed(cell={"resolution": "coarse"} | changes, material=YEOH).cell


def test_it_keeps_the_promise_on_states_that_rves_have_walked_to(shipped_ones):
    cell = cell_with(diameter=0.88)
    model = train_on_the_spot(cell, shipped_ones)
    assert model.header["parent"] == shipped_ones[1].fingerprint  # the one without contact
    assert not model.differences(cell)
    solver = RveSolver(cell, uniform=True)
    order, _ = recipes.on_the_spot(1)
    samples = Sampler(survey(solver), order.theory, order.spread).solve_chunk(solver, (99, 0), 150)
    errors = true_errors(model, samples, solver.error_floor)
    trusted = is_trusted(errors.estimated, DEFAULT_TOLERANCE)
    assert trusted.mean() > 0.85
    assert np.mean(errors.of_stress[trusted] > errors.estimated[trusted]) < 0.01
    assert abs(model.accuracy()["buckling_error_H22"]) < 1e-3


@pytest.mark.parametrize(
    "changes",
    [{"diameter": 0.6}, {"diameter": 0.75}, {"diameter": 0.86, "second_diameter": 0.84}],
    ids=["very far", "far", "less symmetric"],
)
def test_an_unlike_cell_has_no_parent(shipped_ones, changes):
    solver = RveSolver(cell_with(**changes), uniform=True)
    assert Adaptation(solver, *recipes.on_the_spot(1)).from_nearest(shipped_ones) is None
