"""One model for a range of holes."""

import numpy as np
import pytest

import morphfe
from morphfe.experiments.commands import models
from morphfe.experiments.tracking import flavour
from morphfe.surrogate.model.model import SHIPPED_FAMILY_MODEL, Model
from tests.gradings import between, cell_of, graded_block
from tests.helpers import distance, solved

FAMILY = {"resolution": "fine", "diameter": between(0.78, 0.93)}


def states(count):
    random = np.random.default_rng(0)
    lowest = [-0.04, -0.02, -0.02, -0.08, 0, 0, 0, 0.78]
    highest = [0.0, 0.02, 0.02, 0.0, 0.1, 0, 0, 0.93]
    return random.uniform(lowest, highest, (count, len(lowest)))


def test_the_gate_keeps_its_promise_over_the_whole_range():
    case = cell_of(**FAMILY)
    hybrid, exact = (morphfe.law(case, method)(states(200)) for method in ("hybrid", "exact"))
    errors = np.linalg.norm(hybrid.stress - exact.stress, axis=1) / np.linalg.norm(exact.stress, axis=1)
    assert hybrid.exact.mean() < 0.3
    assert np.quantile(errors, 0.98) < 0.01


@pytest.mark.parametrize("diameter", [0.79, "0.8 + 0.01 * y"])
def test_the_shipped_family_serves_any_part_within_its_range(diameter):
    case = graded_block(resolution="fine", diameter=diameter)
    facts, hybrid = solved(case, "hybrid")
    assert facts["exact_share"] < 0.1
    assert distance(hybrid.history["top_fy"], solved(case)[1].history["top_fy"]) < 2e-3


def test_no_member_is_stressed_at_rest():
    at_rest = states(20) * (np.arange(8) == 7)
    assert np.abs(morphfe.law(cell_of(**FAMILY), "surrogate")(at_rest).stress).max() < 1e-12


def test_a_model_does_not_serve_holes_beyond_its_range():
    with pytest.raises(morphfe.InputError, match="was made for another"):
        morphfe.law(cell_of(resolution="fine", diameter=between(0.75, 0.9)), model=SHIPPED_FAMILY_MODEL)


def test_a_field_is_trained_for_a_little_wider(monkeypatch, tmp_path):
    def train(cell, others):
        assert (cell.family.lowest[0], cell.family.highest[0]) == pytest.approx((0.78, 0.93))
        trained.append(cell)
        return Model.load(SHIPPED_FAMILY_MODEL)

    trained = []
    monkeypatch.setattr(models, "train_on_the_spot", train)
    monkeypatch.setattr(models, "cache_folder", lambda purpose: tmp_path)
    monkeypatch.setattr(models, "SHIPPED_FAMILY_MODEL", tmp_path / "none")
    for diameter in (between(0.795, 0.915), 0.8, between(0.79, 0.82), 0.93):
        models.model_on_the_spot(cell_of(resolution="fine", diameter=diameter).cell)
    assert len(trained) == 1


def test_the_flavour_takes_the_diameter_as_its_last_input(tmp_path):
    case = cell_of(**FAMILY)
    flavour.save(tmp_path / "flavour", Model.load(SHIPPED_FAMILY_MODEL), case)
    import mlflow.pyfunc

    predicted = mlflow.pyfunc.load_model(str(tmp_path / "flavour")).predict(states(5))
    assert distance(predicted, morphfe.law(case, "surrogate")(states(5)).stress) < 1e-3
