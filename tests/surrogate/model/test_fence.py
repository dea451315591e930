"""The wall of energy around the domain of a model with contact."""

import numpy as np
import pytest

from morphfe.surrogate.model.model import SHIPPED_CONTACT_MODEL, Model


@pytest.fixture(scope="module")
def model():
    return Model.load(SHIPPED_CONTACT_MODEL)


def crushed(volumes, amplitudes):
    """States under equal compression, for each pair of a volume ratio and an amplitude."""
    volume, amplitude = (each.ravel() for each in np.meshgrid(volumes, amplitudes))
    states = np.zeros((len(volume), 7))
    states[:, 0] = states[:, 3] = np.sqrt(volume) - 1
    states[:, 4] = amplitude
    return states


def test_crushing_the_rubber_itself_costs_more_than_closing_the_holes(model):
    """The cell is 43 % rubber."""
    amplitudes = np.linspace(0, 0.4, 81)
    closed, beyond = (crushed(volumes, amplitudes) for volumes in ([0.5], np.linspace(0.25, 0.42, 18)))
    least = model.evaluate(closed).energy.min()
    assert model.evaluate(beyond).energy.min() < least  # the network's false well
    assert model.for_newton.evaluate(beyond).energy.min() > least


def test_it_leaves_all_known_states_alone_and_has_the_stress_of_its_energy(model):
    states = crushed(np.linspace(0.35, 1, 14), np.linspace(0, 0.3, 13))
    states[:, 1] = states[:, 2] = 0.013
    plain, fenced = model.evaluate(states), model.for_newton.evaluate(states)
    is_known = np.isfinite(plain.estimated_error)
    assert is_known.any()
    assert np.array_equal(plain.stress[is_known], fenced.stress[is_known])
    assert np.abs(fenced.stress[states[:, 4] == 0, 4]).max() < 1e-6  # it starts no pattern
    move = 1e-6 * np.array([1, 0.4, 0.4, -0.7, 0.3, 0, 0])
    ahead, behind = (model.for_newton.evaluate(states + each).energy for each in (move, -move))
    assert np.median(np.abs((ahead - behind) / 2 / (fenced.stress @ move) - 1)[fenced.energy > plain.energy]) < 1e-3
