"""States in the frame that rotates with the material, and the chain rule back to the fixed frame.

With F = R(theta) U, the frame variables are laid out like a state, with four others in the place of H:

    z = [tr U - 2, U11 - U22, 2 U12, sin(theta),  v1 / cos(theta), dv1/dX1, dv1/dX2,  ...,  p1, ...]

v / cos(theta) is the amplitude of the rotated pattern whose projection on the fixed mode is v. For modes that rotate
with the material, the amplitudes stay as they are. Parameters always do. In two dimensions all this is smooth, also
where the stretches are equal. With the angle's gradient a = d theta / dq, each Hessian has the form

    d2 z_i / dq2 = a (x) curvature_i + curvature_i (x) a
"""

import functools
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import clear, gather_wide, scatter_wide, wide_space
from morphfe.fullorder.compiled.jit import WIDE, inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, wide_lanes, zero_like
from morphfe.fullorder.compiled.vectors import Vec, sqrt
from morphfe.fullorder.laws.layout import H11, H12, H21, H22, H_SIZE, SOLID, H, Layout, deformation_gradient

# The first four frame variables.
VOLUMETRIC, AXIAL, SHEAR, SINE = range(4)
STRETCH = slice(0, SINE)

# Derivatives by H of F11 + F22, F21 - F12, F11 - F22 and F12 + F21.
_D_TRACE = (1.0, 0.0, 0.0, 1.0)
_D_SKEW = (0.0, -1.0, 1.0, 0.0)
_D_AXIAL = (1.0, 0.0, 0.0, -1.0)
_D_SHEAR = (0.0, 1.0, 1.0, 0.0)


# The amplitudes that a frame projects if the modes rotate with the material: none.
ROTATING_MODES = SOLID.v_entries


def frame_rows(k: int) -> int:
    """The lane vectors that `frame_in_lanes` writes."""
    return 2 * k + 2 * k * k


@inline
def frame_parts(frame: Pointer, k: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """Where z (k), the angle's gradient (k), dz/dq (k x k) and the curvatures (k x k) lie in a frame's lanes."""
    return frame, frame + k, frame + 2 * k, frame + (2 * k + k * k)


@inline
def _stretch_and_angle(q: Pointer, k: int, frame: Pointer) -> tuple[Vec, Vec, Vec]:
    """Write the first four variables with their derivatives. Returns cos(theta), sin(theta) and 1 / tr U."""
    z, angle_gradient, jacobian, curvature = frame_parts(frame, k)
    trace = 2.0 + q[H11] + q[H22]
    skew = q[H21] - q[H12]
    axial = q[H11] - q[H22]
    shear = q[H12] + q[H21]
    trace_u = sqrt(trace * trace + skew * skew)
    inverse = 1.0 / trace_u
    cos = trace * inverse
    sin = skew * inverse
    z[VOLUMETRIC] = trace_u - 2.0
    z[AXIAL] = axial * cos + shear * sin
    z[SHEAR] = shear * cos - axial * sin
    z[SINE] = sin
    for j in range(H_SIZE):
        d_angle = (cos * _D_SKEW[j] - sin * _D_TRACE[j]) * inverse
        d_trace_u = cos * _D_TRACE[j] + sin * _D_SKEW[j]
        # The derivatives of the axial and the shear part at a fixed angle.
        d_axial = cos * _D_AXIAL[j] + sin * _D_SHEAR[j]
        d_shear = cos * _D_SHEAR[j] - sin * _D_AXIAL[j]
        half = 0.5 * d_angle
        angle_curvature = -d_trace_u * inverse
        angle_gradient[j] = d_angle
        jacobian[VOLUMETRIC * k + j] = d_trace_u
        jacobian[AXIAL * k + j] = d_axial + z[SHEAR] * d_angle
        jacobian[SHEAR * k + j] = d_shear - z[AXIAL] * d_angle
        curvature[VOLUMETRIC * k + j] = trace_u * half
        curvature[AXIAL * k + j] = d_shear - z[AXIAL] * half + z[SHEAR] * angle_curvature
        curvature[SHEAR * k + j] = -d_axial - z[SHEAR] * half - z[AXIAL] * angle_curvature
        jacobian[SINE * k + j] = cos * d_angle
        curvature[SINE * k + j] = cos * angle_curvature - sin * half
    return cos, sin, inverse


@inline
def _project_amplitudes(
    q: Pointer, k: int, amplitudes: Array, cos: Vec, sin: Vec, inverse_trace: Vec, frame: Pointer
) -> None:
    """Write each v / cos(theta) with its derivatives."""
    z, angle_gradient, jacobian, curvature = frame_parts(frame, k)
    secant = 1.0 / cos
    tan = sin / cos
    for i in amplitudes:
        z[i] = q[i] * secant
        jacobian[i * k + i] = secant
        curvature[i * k + i] = secant * tan
        for j in range(H_SIZE):
            half = 0.5 * angle_gradient[j]
            angle_curvature = -jacobian[VOLUMETRIC * k + j] * inverse_trace
            jacobian[i * k + j] = z[i] * tan * angle_gradient[j]
            curvature[i * k + j] = z[i] * ((tan * tan + secant * secant) * half + tan * angle_curvature)


@inline
def frame_in_lanes(q: Pointer, k: int, amplitudes: Array, frame: Pointer) -> None:
    """Write the frame of the states q, in which fixed modes have the entries `amplitudes` (n,). See `frame_parts`."""
    z, _, jacobian, _ = frame_parts(frame, k)
    clear(frame, 2 * k + 2 * k * k)
    for i in range(H_SIZE, k):
        z[i] = q[i]
        jacobian[i * k + i] = 1.0
    cos, sin, inverse_trace = _stretch_and_angle(q, k, frame)
    if len(amplitudes):
        _project_amplitudes(q, k, amplitudes, cos, sin, inverse_trace, frame)


@kernel
def _transposed_product(x: Pointer, columns: int, matrix: Pointer, k: int, out: Pointer) -> None:
    """out (columns x k) = x^T matrix, for a frame's dz/dq or curvatures: only their columns of H are full."""
    for j in range(k):
        first = 0 if j < H_SIZE else j
        last = k if j < H_SIZE else j + 1
        for column in range(columns):
            total = zero_like(x)
            for i in range(first, last):
                total += x[i * columns + column] * matrix[i * k + j]
            out[column * k + j] = total


@inline
def pull_back_in_lanes(
    frame: Pointer, k: int, gradient: Pointer, stress: Pointer, hessian: Pointer, spare: Pointer
) -> None:
    """Undo `Frame.push_forward`. The tangent replaces the `hessian` (k x k), and k x k vectors are `spare`."""
    _, angle_gradient, jacobian, curvature = frame_parts(frame, k)
    one = np.intp(1)  # a literal would have a product compiled for itself
    _transposed_product(gradient, one, jacobian, k, stress)
    _transposed_product(hessian, k, jacobian, k, spare)
    _transposed_product(spare, k, jacobian, k, hessian)
    geometric = spare
    _transposed_product(gradient, one, curvature, k, geometric)
    for i in range(k):
        for j in range(i + 1):
            entry = hessian[i * k + j] + angle_gradient[i] * geometric[j] + geometric[i] * angle_gradient[j]
            hessian[i * k + j] = entry
            hessian[j * k + i] = entry


@kernel
def _frames(states: Array, amplitudes: Array, frames: Array, space: Array) -> None:
    k = states.shape[1]
    for first in range(0, len(states), WIDE):
        gather_wide(states, first, space, np.intp(0))
        frame_in_lanes(wide_lanes(space), k, amplitudes, wide_lanes(space) + k)
        scatter_wide(space, k, frames, first)


@dataclass(frozen=True)
class Frame:
    """The frame variables of m states, with their derivatives."""

    z: Array  # (m, k)
    angle_gradient: Array  # (m, k)
    jacobian: Array  # (m, k, k)
    curvature: Array  # (m, k, k)

    def push_forward(self, stress: Array, tangent: Array) -> tuple[Array, Array]:
        """An energy's gradient (m, k) and Hessian (m, k, k) by z, from its stress and tangent."""
        inverse = np.linalg.inv(self.jacobian)
        gradient = (stress[:, None] @ inverse)[:, 0]
        half = (gradient[:, None] @ self.curvature).swapaxes(1, 2) * self.angle_gradient[:, None]
        geometric = half + half.swapaxes(1, 2)  # the sum of gradient_i d2 z_i / dq2
        return gradient, inverse.swapaxes(1, 2) @ (tangent - geometric) @ inverse


def _start_of_frames(states: Array, amplitudes: Array, length: int) -> Array:
    """The first `length` numbers (m, length) of each state's frame."""
    count, k = states.shape
    frames = np.empty((count, length))
    _frames(np.ascontiguousarray(states, float), amplitudes, frames, wide_space(k + frame_rows(k)))
    return frames


def frame_variables(states: Array, layout: Layout) -> Array:
    """z (m, k) of states (m, k), without derivatives."""
    layout.check(states)
    return _start_of_frames(states, layout.v_entries, layout.size)


def frame_of(states: Array, layout: Layout) -> Frame:
    """The frame of states (m, k)."""
    layout.check(states)
    count, k = states.shape
    frames = _start_of_frames(states, layout.v_entries, frame_rows(k))
    z, angle_gradient, jacobian, curvature = np.split(frames, [k, 2 * k, 2 * k + k * k], axis=1)
    return Frame(z, angle_gradient, jacobian.reshape(count, k, k), curvature.reshape(count, k, k))


def volume_ratio(states: Array) -> Array:
    """det F (m,)."""
    return (1 + states[:, H11]) * (1 + states[:, H22]) - states[:, H12] * states[:, H21]


def largest_stretch(states: Array) -> Array:
    """The larger principal stretch (m,) in the plane."""
    h11, h12, h21, h22 = states[:, H].T
    return (np.hypot(2 + h11 + h22, h21 - h12) + np.hypot(h11 - h22, h21 + h12)) / 2


def rotation_angle(states: Array) -> Array:
    """theta (m,) of F = R(theta) U."""
    return np.arctan2(states[:, H21] - states[:, H12], 2 + states[:, H11] + states[:, H22])


def rotation_matrix(angle: Array | float) -> Array:
    """R (..., 2, 2), anticlockwise."""
    rotation = np.empty((*np.shape(angle), 2, 2))
    rotation[..., 0, 0] = rotation[..., 1, 1] = np.cos(angle)
    rotation[..., 1, 0] = np.sin(angle)
    rotation[..., 0, 1] = -rotation[..., 1, 0]
    return rotation


def rotated(states: Array, angle: Array | float) -> Array:
    """States (m, k) with F replaced by R(angle) F."""
    result = states.copy()
    gradient = rotation_matrix(angle) @ deformation_gradient(states) - np.eye(2)
    result[:, H] = gradient.reshape(-1, H_SIZE)
    return result


@functools.cache
def stretch_state_matrix(k: int) -> Array:
    """The matrix (k, k) that takes frame variables to the state with F = U."""
    matrix = np.eye(k)
    matrix[H, H] = 0
    matrix[[H11, H22], VOLUMETRIC] = 0.5
    matrix[[H11, H22], AXIAL] = 0.5, -0.5
    matrix[[H12, H21], SHEAR] = 0.5
    matrix.flags.writeable = False
    return matrix


def without_rotation(states: Array) -> Array:
    """New states (m, k) with U in the place of F, and all else as it is."""
    k = states.shape[1]
    return _start_of_frames(states, ROTATING_MODES, k) @ stretch_state_matrix(k).T


def states_of(z: Array, layout: Layout) -> Array:
    """The states (m, k) that have the frame variables z (m, k)."""
    layout.check(z)
    angle = np.arcsin(np.clip(z[:, SINE], -1, 1))
    states = rotated(z @ stretch_state_matrix(layout.size).T, angle)
    states[:, layout.v] *= np.cos(angle)[:, None]
    return states
