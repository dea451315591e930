"""Frames, and laws that wrap other laws, leave the parameters of a state as they are."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from morphfe.fullorder.laws.corotational import Corotational
from morphfe.fullorder.laws.kinematics import frame_of, frame_variables, rotated, rotation_angle, states_of
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.laws.layout import Layout
from morphfe.online.hybrid_law import HybridLaw
from morphfe.online.theories.bulk_law import ConstantGradientModulus
from tests.helpers import assert_consistent, distance

NAMES = ("diameter", "pressure", "c1")  # as wide as one more mode
LAYOUTS = [Layout(0, NAMES), Layout(1, NAMES), Layout(2, NAMES, has_gradients=False)]


def rotated_states(layout):
    return rotated(np.random.default_rng(0).uniform(-0.1, 0.1, (6, layout.size)), 0.7)


class CoupledLaw(Law):
    """W = exp(sum of all entries). It keeps the states that it was given, and trusts itself nowhere."""

    def evaluate(self, states):
        self.states = states
        count, k = states.shape
        energy = np.exp(states.sum(axis=1))
        return replace(
            Response.unsolved(count, k),
            energy=energy,
            stress=np.multiply.outer(energy, np.ones(k)),
            tangent=np.multiply.outer(energy, np.ones((k, k))),
            solved=np.ones(count, bool),
            estimated_error=np.full(count, np.inf),
        )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_frame_projects_the_amplitudes_and_no_parameter(layout):
    states = rotated_states(layout)
    frame = frame_of(states, layout)
    cosines = np.cos(rotation_angle(states))[:, None]
    assert layout.amplitudes(frame.z) * cosines == pytest.approx(layout.amplitudes(states))
    assert np.array_equal(frame.z[:, layout.given], states[:, layout.given])
    assert (frame.jacobian[:, layout.given] == np.eye(layout.size)[layout.given]).all()
    assert not frame.curvature[:, layout.given].any()
    assert distance(states_of(frame_variables(states, layout), layout), states) < 1e-14


@pytest.mark.parametrize("function", [frame_of, frame_variables, states_of])
def test_a_frame_refuses_states_of_another_width(function):
    with pytest.raises(ValueError, match="7 entries"):
        function(np.zeros((1, 7)), Layout(2))


def test_a_chain_of_wrappers_hands_the_parameters_in_and_their_stresses_out():
    layout = Layout(1, NAMES)
    states = rotated_states(layout)
    learnt = CoupledLaw()
    exact = CoupledLaw()
    bank = SimpleNamespace(solve=lambda points, states: exact.evaluate(states))
    law = Corotational(ConstantGradientModulus(HybridLaw(learnt, bank, tolerance=0.01), np.eye(2), layout))
    response = law.evaluate(states)
    for inner in (learnt, exact):
        assert np.array_equal(inner.states[:, layout.given], states[:, layout.given])
    assert np.array_equal(response.stress[:, layout.given], exact.evaluate(exact.states).stress[:, layout.given])
    assert_consistent(law.evaluate, states)
