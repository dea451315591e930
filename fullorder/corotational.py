"""Modes that turn with the material: W(F, v, grad v) = W_inner(U, v, grad v)."""

from dataclasses import replace

from fullorder.kinematics import frame_of, unturning
from fullorder.law import Array, Law, Response


class Wrapper(Law):
    """A law that keeps no memory of its own, and leaves that to the law inside it."""

    def __init__(self, inner: Law) -> None:
        self.inner = inner

    def review(self) -> bool:
        return self.inner.review()

    def commit(self) -> None:
        self.inner.commit()

    def discard(self) -> None:
        self.inner.discard()

    def reset(self) -> None:
        self.inner.reset()


class Corotational(Wrapper):
    """Makes any law objective. The law inside sees only states without rotation."""

    def evaluate(self, states: Array) -> Response:
        frame, matrix = frame_of(states, fixed_modes=False), unturning(states.shape[1])
        response = self.inner.evaluate(frame.z @ matrix.T)
        by_z = (response.stress @ matrix)[:, None], (matrix.T @ response.tangent @ matrix)[:, None]
        stress, tangent = frame.pull_back(*by_z)
        return replace(response, stress=stress[:, 0], tangent=tangent[:, 0])
