"""The hourglass energy p^T A p / 2 of one-point quadrilaterals, with its exact derivatives.

p = R^T h are the hourglass amplitudes in a frame that may rotate with the element's centre, by the angle theta.
"""

import numpy as np

from morphfe.fullorder.laws.kinematics import VOLUMETRIC, frame_of, rotation_angle, rotation_matrix
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.fullorder.support.arrays import Array
from morphfe.online.hourglass.quads import OnePointQuads


class HourglassEnergy:
    """At nodal `fields`, with the `matrices` A (e, f, f). The frame rotates only if it is `corotational`."""

    def __init__(self, quads: OnePointQuads, matrices: Array, fields: Array, corotational: bool) -> None:
        self._quads = quads
        self._matrices = matrices
        self._frame = None
        n_fields = fields.shape[1]
        self._rotation = np.tile(np.eye(n_fields), (len(quads), 1, 1))  # R (e, f, f)
        self._angle_gradient = np.zeros((len(quads), 4, n_fields))  # d theta / d(nodal values)
        if corotational:
            gradients = quads.displacement_gradients(fields)
            self._frame = frame_of(gradients)
            self._rotation[:, NODAL_U, NODAL_U] = rotation_matrix(rotation_angle(gradients))
            self._angle_gradient[..., NODAL_U] = quads.by_nodes(self._frame.angle_gradient)
        self._amplitudes = np.einsum("egf,eg->ef", self._rotation, quads.amplitudes(fields))  # p (e, f)
        self._resistance = np.einsum("efg,eg->ef", matrices, self._amplitudes)  # A p (e, f)
        at_fixed_angle = np.einsum("egf,ea->efag", self._rotation, quads.gamma)
        by_rotating = _by_angle(self._amplitudes)[:, :, None, None] * self._angle_gradient[:, None]
        self._amplitude_gradient = at_fixed_angle + by_rotating  # dp / d(nodal values) (e, f, 4, f)

    def energies(self) -> Array:
        """(e,)."""
        return 0.5 * (self._amplitudes * self._resistance).sum(axis=1)

    def forces(self) -> Array:
        """(e, 4, f)."""
        return np.einsum("ef,efag->eag", self._resistance, self._amplitude_gradient)

    def stiffness(self) -> Array:
        """(e, 4, f, 4, f)."""
        count, n_fields = self._amplitudes.shape
        gradient = self._amplitude_gradient.reshape(count, n_fields, -1)
        stiffness = gradient.swapaxes(1, 2) @ self._matrices @ gradient
        if self._frame is not None:
            half = self._angle_gradient.reshape(count, -1, 1) * self._curvature().reshape(count, 1, -1)
            stiffness += half + half.swapaxes(1, 2)
        return stiffness.reshape(count, 4, n_fields, 4, n_fields)

    def _curvature(self) -> Array:
        """c (e, 4, f) in  (A p) . d2p = d theta (x) c + c (x) d theta."""
        assert self._frame is not None
        resistance = self._resistance
        curvature = -np.einsum("egf,ef,ea->eag", self._rotation, _by_angle(resistance), self._quads.gamma)
        displacement_energy = 0.5 * (resistance * self._amplitudes)[:, NODAL_U].sum(axis=1)
        curvature -= displacement_energy[:, None, None] * self._angle_gradient
        # The angle's own Hessian is  -(d theta (x) d tr U + d tr U (x) d theta) / tr U.
        moment = (resistance * _by_angle(self._amplitudes)).sum(axis=1)
        trace = self._frame.z[:, VOLUMETRIC] + 2
        trace_gradient = self._frame.jacobian[:, VOLUMETRIC]
        curvature[..., NODAL_U] -= self._quads.by_nodes(trace_gradient * (moment / trace)[:, None])
        return curvature


def _by_angle(vectors: Array) -> Array:
    """d(R^T h)/d theta for R^T h (e, f): its displacements rotated by -90 degrees, and zero for the rest."""
    derivative = np.zeros_like(vectors)
    derivative[:, 0] = vectors[:, 1]
    derivative[:, 1] = -vectors[:, 0]
    return derivative
