import numpy as np
import pytest

import morphfe
from morphfe.fullorder.rve.tracks import Tracks
from tests.helpers import assert_consistent, distance

# With l = 2. The last is too far compressed, without a pattern, for a model to trust it.
STATES = np.array(
    [
        [0.01, 0.02, -0.03, -0.02, 0.06, 0.001, 0.002],
        [-0.03, 0, 0, -0.06, 0.16, 0.01, 0],
        [0.45, 0, 0, 0.4, 0, 0, 0],
    ]
)


@pytest.fixture
def scaled(block):
    """The shipped models' cell in other units."""
    cell = {"stacking": "square", "size": 2.0, "diameter": 1.7}
    return {"cell": cell, "material": {key: 1000 * value for key, value in block["material"].items()}}


@pytest.mark.parametrize("theory", ["paper", "corrected"])
@pytest.mark.parametrize("method", ["hybrid", "exact"])
def test_a_law_answers_as_point_does_whatever_it_was_asked_before(scaled, method, theory):
    law = morphfe.law(scaled, method, theory=theory)
    expected = morphfe.point(scaled, STATES, method=method, theory=theory)
    for earlier in (STATES[:1], STATES[::-1], 0.98 * STATES):
        law(earlier)
        response = law(STATES)
        for name in ("energy", "stress", "tangent"):
            assert distance(getattr(response, name), expected[name]) < 1e-6
    assert response.trusted.all()
    assert response.exact.tolist() == [method == "exact"] * 2 + [True]
    assert_consistent(law, STATES, limit=1e-5)


def test_a_repeated_call_starts_from_the_last_solutions(scaled, monkeypatch):
    law = morphfe.law(scaled, "exact")
    law(STATES)
    monkeypatch.setattr(Tracks, "start", lambda *_: pytest.fail("an RVE was solved from cold"))
    assert law(STATES + 1e-3).solved.all()


def test_a_point_does_not_flip_between_model_and_rve(scaled):
    stretches = np.outer(np.arange(0, 0.6, 0.01), [1, 0, 0, 1, 0, 0, 0])
    with pytest.warns(morphfe.RunWarning, match="may be wrong"):
        first_distrusted = morphfe.law(scaled, "surrogate")(stretches).trusted.argmin()
    inside, outside = stretches[[first_distrusted - 1, first_distrusted]]
    law = morphfe.law(scaled)
    path = (inside, outside, inside, stretches[0], inside)
    assert [bool(law(state).exact) for state in path] == [False, True, True, False, False]


def test_states_keep_their_shape_and_one_without_an_answer_is_flagged(scaled):
    states = np.zeros((2, 3, 7))
    states[1, 2, 0] = -2  # inside out
    response = morphfe.law(scaled)(states)
    assert response.tangent.shape == (2, 3, 7, 7)
    assert np.argwhere(~response.solved).tolist() == np.argwhere(~response.trusted).tolist() == [[1, 2]]
    assert np.isnan(response.stress[1, 2]).all()


def test_a_solid_case_gives_its_base_material():
    law = morphfe.law({"material": {"law": "neo-hookean", "E": 200.0, "nu": 0.3, "plane": "stress"}})
    assert law(np.zeros(4)).tangent[0] == pytest.approx(200 / (1 - 0.3**2) * np.array([1, 0, 0, 0.3]))
    assert_consistent(law, STATES[:, :4])


def test_a_cell_without_a_model_is_solved_exactly():
    law = morphfe.law("paper")
    assert law.method == "exact"
    assert "no model" in law.notes[0]
    assert law(np.zeros(7)).tangent[0, 0] == pytest.approx(1.15756, rel=1e-5)
    with pytest.raises(morphfe.InputError, match="Train one"):
        morphfe.law("paper", "surrogate")


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (np.zeros((5, 4)), "H alone"),
        (np.zeros((5, 2, 2)), "H alone"),
        (np.zeros((7, 5)), r"shape \(7, 5\)"),
        (np.full(7, np.nan), "NaN"),
        ("H", "finite numbers"),
    ],
)
def test_wrong_states_are_named(states, message):
    with pytest.raises(morphfe.InputError, match=message):
        morphfe.law("cantilever")(states)
