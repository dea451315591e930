"""Modes that rotate with the material: W(F, v, grad v) = W_inner(U, v, grad v), where F = R U."""

from dataclasses import replace

from morphfe.fullorder.laws.kinematics import frame_of, stretch_state_matrix
from morphfe.fullorder.laws.law import Response, Wrapper
from morphfe.fullorder.support.arrays import Array


class Corotational(Wrapper):
    """Makes any law objective. The law inside sees only states without rotation."""

    def evaluate(self, states: Array) -> Response:
        frame = frame_of(states, fixed_modes=False)
        to_state = stretch_state_matrix(states.shape[1])
        response = self.inner.evaluate(frame.z @ to_state.T)
        stress, tangent = frame.pull_back(response.stress @ to_state, to_state.T @ response.tangent @ to_state)
        return replace(response, stress=stress, tangent=tangent)
