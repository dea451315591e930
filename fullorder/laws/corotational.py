"""Modes that rotate with the material: W(F, v, grad v) = W_inner(U, v, grad v), where F = R U."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import gather_wide, scatter_wide, wide_space
from morphfe.fullorder.compiled.jit import WIDE, inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, wide_lanes
from morphfe.fullorder.compiled.threads import for_slices
from morphfe.fullorder.laws.kinematics import (
    AXIAL,
    ROTATING_MODES,
    SHEAR,
    VOLUMETRIC,
    frame_in_lanes,
    frame_parts,
    frame_rows,
    pull_back_in_lanes,
    without_rotation,
)
from morphfe.fullorder.laws.law import Response, Wrapper
from morphfe.fullorder.laws.layout import H11, H12, H21, H22, H_SIZE

_FEWEST_FOR_A_THREAD = 2048  # fewer points take less time than waking it


@inline
def _to_stretch_state(matrix: Pointer, k: int) -> None:
    """Multiply a frame's dz/dq or curvatures by `stretch_state_matrix`. They are then those of the inner state."""
    for j in range(H_SIZE):
        volumetric = 0.5 * matrix[VOLUMETRIC * k + j]
        axial = 0.5 * matrix[AXIAL * k + j]
        shear = 0.5 * matrix[SHEAR * k + j]
        matrix[H11 * k + j] = volumetric + axial
        matrix[H12 * k + j] = shear
        matrix[H21 * k + j] = shear
        matrix[H22 * k + j] = volumetric - axial


@kernel
def _pull_back(
    states: Array, inner_stress: Array, inner_tangent: Array, stress: Array, tangent: Array, space: Array
) -> None:
    """Write `stress` (m, k) and `tangent` (m, k k) from those of the inner law. `space` has `_space_rows`."""
    k = states.shape[1]
    input_row = np.intp(0)  # the state, and then the inner law's stress
    stress_row = input_row + k
    tangent_row = stress_row + k
    vectors = wide_lanes(space)
    spare = vectors + (tangent_row + k * k)
    frame = spare + k * k
    _, _, jacobian, curvature = frame_parts(frame, k)
    for first in range(0, len(states), WIDE):
        gather_wide(states, first, space, input_row)
        frame_in_lanes(vectors, k, ROTATING_MODES, frame)
        _to_stretch_state(jacobian, k)
        _to_stretch_state(curvature, k)
        gather_wide(inner_stress, first, space, input_row)
        gather_wide(inner_tangent, first, space, tangent_row)
        pull_back_in_lanes(frame, k, vectors, vectors + stress_row, vectors + tangent_row, spare)
        scatter_wide(space, stress_row, stress, first)
        scatter_wide(space, tangent_row, tangent, first)


def _space_rows(k: int) -> int:
    return 2 * k + 2 * k * k + frame_rows(k)


class Corotational(Wrapper):
    """Makes any law objective. The law inside sees only states without rotation, and all beyond H as it is."""

    def evaluate(self, states: Array) -> Response:
        states = np.ascontiguousarray(states, float)
        count, k = states.shape
        unrotated = np.empty((count, k))

        def take_rotation_out(part: slice) -> None:
            unrotated[part] = without_rotation(states[part])

        for_slices(take_rotation_out, count, smallest=_FEWEST_FOR_A_THREAD)
        inner = self.inner.evaluate(unrotated)
        inner_stress = np.ascontiguousarray(inner.stress, float)
        inner_tangent = np.ascontiguousarray(inner.tangent, float).reshape(count, k * k)
        stress = np.empty((count, k))
        tangent = np.empty((count, k * k))

        def pull_back(part: slice) -> None:
            space = wide_space(_space_rows(k))
            _pull_back(states[part], inner_stress[part], inner_tangent[part], stress[part], tangent[part], space)

        for_slices(pull_back, count, smallest=_FEWEST_FOR_A_THREAD)
        return replace(inner, stress=stress, tangent=tangent.reshape(count, k, k))
