"""The survey's random parts, and the figures that follow from their errors."""

import numpy as np
import pytest

import morphfe
from morphfe.experiments.studies.survey.figures import bound_of
from morphfe.experiments.studies.survey.parts import draw_part
from morphfe.experiments.studies.survey.rigs import RIGS
from morphfe.online.trust.kinds import KINDS, LIMITS
from morphfe.online.trust.survey import surveyed


def test_parts_are_valid_cases_that_depend_on_their_seed_and_number_alone():
    parts = [draw_part(7, number) for number in range(150)]
    for part in parts:
        morphfe.load_case(part.content)
    assert {part.description["rig"] for part in parts} == set(RIGS)
    assert draw_part(7, 99).description == parts[99].description != draw_part(8, 99).description


@pytest.mark.parametrize("count", [5, 20, 60, 150])
@pytest.mark.parametrize("distribution", ["exponential", "half-normal"])
def test_a_bound_holds_for_95_of_100_new_parts(count, distribution):
    random = np.random.default_rng(0)
    shape = (1000, count + 1)
    errors = 0.01 * (
        random.exponential(size=shape) if distribution == "exponential" else abs(random.normal(size=shape))
    )
    bounds = np.array([bound_of(row[1:]) for row in errors])
    assert np.mean(errors[:, 0] <= bounds) > 0.95
    assert np.median(bounds) < 0.06


def test_too_few_parts_give_no_bound():
    assert bound_of(np.array([0.01, 0.02])) is None


def test_the_data_file_has_the_kinds_and_limits_of_the_code():
    for found in surveyed()["theories"].values():
        assert list(found["kinds"]) == list(KINDS)
        assert list(found["ranges"]) == list(LIMITS)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [("survey", {"parts": 0}, "--parts 0"), ("survey", {"seed": -1}, "--seed -1"), ("modes", {"seed": 3}, "no use")],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(morphfe.InputError, match=message):
        morphfe.study(name, "out", **options)
