"""States in the frame that turns with the material, and the chain rule back to the fixed frame.

With F = R(theta) U, the frame variables are laid out like a state:

    z = [tr U - 2, U11 - U22, 2 U12, sin(theta),  v1 / cos(theta), dv1/dX1, dv1/dX2,  ...]

v / cos(theta) is the amplitude of the turned pattern whose projection on the fixed mode is v. For modes that turn with
the material, the amplitudes stay as they are and the fourth variable is zero. In two dimensions all this is smooth,
also where the stretches are equal, and with turn = d theta / dq each Hessian has the form

    d2 z_i / dq2 = turn (x) bend_i + bend_i (x) turn
"""

from dataclasses import dataclass

import numpy as np

from fullorder.compiled.batches import clear, gather, scatter
from fullorder.compiled.jit import WIDTH, inline, kernel
from fullorder.compiled.lanes import Pointer, lane_array, lanes, splat, sqrt
from fullorder.law import Array

# Derivatives by H of F11 + F22, F21 - F12, F11 - F22 and F12 + F21.
_TRACE, _SKEW = (1.0, 0.0, 0.0, 1.0), (0.0, -1.0, 1.0, 0.0)
_AXIAL, _SHEAR = (1.0, 0.0, 0.0, -1.0), (0.0, 1.0, 1.0, 0.0)


@inline
def frame_in_lanes(q: Pointer, k: int, fixed_modes: bool, out: Pointer) -> None:
    """Write z (k), turn (k), dz/dq (k x k) and bend (k x k) to `out`, one after the other."""
    z, turn, jacobian, bend = out, out + k, out + 2 * k, out + (2 + k) * k
    clear(out, 2 * k * (k + 1))
    trace, skew, axial, shear = 2.0 + q[0] + q[3], q[2] - q[1], q[0] - q[3], q[1] + q[2]
    radius = sqrt(trace * trace + skew * skew)
    inverse = 1.0 / radius
    cos, sin = trace * inverse, skew * inverse
    secant, tan = (1.0 / cos, sin / cos) if fixed_modes else (splat(1.0), splat(0.0))
    tan_slope = secant * secant if fixed_modes else splat(0.0)
    own_cos, own_sin = (cos, sin) if fixed_modes else (splat(0.0), splat(0.0))
    z[0], z[1], z[2], z[3] = radius - 2.0, axial * cos + shear * sin, shear * cos - axial * sin, own_sin
    for i in range(4, k):
        z[i], jacobian[i * k + i] = q[i], 1.0
    for j in range(4):
        turn[j] = (cos * _SKEW[j] - sin * _TRACE[j]) * inverse
        grow = cos * _TRACE[j] + sin * _SKEW[j]
        half, spin = 0.5 * turn[j], -grow * inverse  # d2 theta = turn (x) spin + spin (x) turn
        along, across = cos * _AXIAL[j] + sin * _SHEAR[j], cos * _SHEAR[j] - sin * _AXIAL[j]
        jacobian[j], bend[j] = grow, radius * half
        jacobian[k + j], bend[k + j] = along + z[2] * turn[j], across - z[1] * half + z[2] * spin
        jacobian[2 * k + j], bend[2 * k + j] = across - z[1] * turn[j], -along - z[2] * half - z[1] * spin
        jacobian[3 * k + j], bend[3 * k + j] = own_cos * turn[j], own_cos * spin - own_sin * half
        for i in range(4, k, 3):
            jacobian[i * k + j] = q[i] * secant * tan * turn[j]
            bend[i * k + j] = q[i] * secant * ((tan * tan + tan_slope) * half + tan * spin)
    for i in range(4, k, 3):
        z[i], jacobian[i * k + i], bend[i * k + i] = q[i] * secant, secant, secant * tan


@kernel
def _frames(states: Array, fixed_modes: bool, out: Array, work: Array) -> None:
    k = states.shape[1]
    for first in range(0, len(states), WIDTH):
        gather(states, first, work)
        frame_in_lanes(lanes(work), k, fixed_modes, lanes(work[k:]))
        scatter(work[k:], out, first)


@dataclass(frozen=True)
class Frame:
    """The frame variables of m states, with their derivatives."""

    z: Array  # (m, k)
    turn: Array  # (m, k)
    jacobian: Array  # (m, k, k)
    bend: Array  # (m, k, k)

    def pull_back(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Turn derivatives by z, (m, f, k) and (m, f, k, k), of f functions into derivatives by q."""
        jacobian = self.jacobian[:, None]
        curvature = (gradient @ self.bend)[..., None] * self.turn[:, None, None, :]
        hessian = jacobian.swapaxes(2, 3) @ hessian @ jacobian + curvature + curvature.swapaxes(2, 3)
        return gradient @ self.jacobian, hessian


def frame_of(states: Array, fixed_modes: bool = True) -> Frame:
    """The frame of states (m, k)."""
    count, k = states.shape
    out = np.empty((count, 2 * (k + 1), k))
    flat = out.reshape(count, 2 * (k + 1) * k)
    _frames(np.ascontiguousarray(states, float), fixed_modes, flat, lane_array(k + flat.shape[1]))
    return Frame(out[:, 0], out[:, 1], out[:, 2 : 2 + k], out[:, 2 + k :])


def rotation_angle(states: Array) -> Array:
    """theta (m,) of F = R(theta) U."""
    return np.arctan2(states[:, 2] - states[:, 1], 2 + states[:, 0] + states[:, 3])


def rotation_matrix(angle: Array | float) -> Array:
    """R (..., 2, 2), anticlockwise."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([np.stack([cos, -sin], -1), np.stack([sin, cos], -1)], -2)


def turned(states: Array, angle: Array | float) -> Array:
    """States (m, k) with F replaced by R(angle) F."""
    result = states.copy()
    gradient = rotation_matrix(angle) @ (states[:, :4].reshape(-1, 2, 2) + np.eye(2)) - np.eye(2)
    result[:, :4] = gradient.reshape(-1, 4)
    return result


def unturning(k: int) -> Array:
    """The matrix (k, k) that takes frame variables to the state with F = U."""
    matrix = np.eye(k)
    matrix[:4, :4] = 0.5 * np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0], [1, -1, 0, 0]])
    return matrix


def states_of(z: Array) -> Array:
    """The states (m, k) that have the frame variables z (m, k), for fixed modes."""
    angle = np.arcsin(np.clip(z[:, 3], -1, 1))
    states = turned(z @ unturning(z.shape[1]).T, angle)
    states[:, 4::3] *= np.cos(angle)[:, None]
    return states
