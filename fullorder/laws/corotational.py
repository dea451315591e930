"""Modes that rotate with the material: W(F, v, grad v) = W_inner(U, v, grad v), where F = R U."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.laws.kinematics import (
    AXIAL,
    SHEAR,
    VOLUMETRIC,
    frame_in_lanes,
    frame_parts,
    frame_rows,
    frame_variables,
    pull_back_in_lanes,
    stretch_state_matrix,
)
from morphfe.fullorder.laws.law import Response, Wrapper
from morphfe.fullorder.laws.layout import H11, H12, H21, H22, H_SIZE
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import gather, scatter
from morphfe.fullorder.support.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, lane_arrays, lanes
from morphfe.fullorder.support.threads import for_slices

_FEWEST_FOR_A_THREAD = 4096  # fewer points take less time than waking it


class _Work(NamedTuple):
    """Buffers of lane vectors."""

    frame: Array
    point: Array  # the state, and then the inner law's stress
    stress: Array
    tangent: Array
    spare: Array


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
    states: Array, inner_stress: Array, inner_tangent: Array, stress: Array, tangent: Array, work: _Work
) -> None:
    """Write `stress` (m, k) and `tangent` (m, k k) from those of the inner law."""
    k = states.shape[1]
    frame = lanes(work.frame)
    _, _, jacobian, curvature = frame_parts(frame, k)
    for first in range(0, len(states), WIDTH):
        gather(states, first, work.point)
        frame_in_lanes(lanes(work.point), k, False, frame)
        _to_stretch_state(jacobian, k)
        _to_stretch_state(curvature, k)
        gather(inner_stress, first, work.point)
        gather(inner_tangent, first, work.tangent)
        pull_back_in_lanes(frame, k, lanes(work.point), lanes(work.stress), lanes(work.tangent), lanes(work.spare))
        scatter(work.stress, stress, first)
        scatter(work.tangent, tangent, first)


def _new_work(k: int) -> _Work:
    sizes = {"frame": frame_rows(k), "point": k, "stress": k, "tangent": k * k, "spare": k * k}
    return _Work(**dict(zip(sizes, lane_arrays(list(sizes.values())))))


class Corotational(Wrapper):
    """Makes any law objective. The law inside sees only states without rotation."""

    def evaluate(self, states: Array) -> Response:
        states = np.ascontiguousarray(states, float)
        count, k = states.shape
        inner = self.inner.evaluate(frame_variables(states, fixed_modes=False) @ stretch_state_matrix(k).T)
        inner_stress = np.ascontiguousarray(inner.stress, float)
        inner_tangent = np.ascontiguousarray(inner.tangent, float).reshape(count, k * k)
        stress = np.empty((count, k))
        tangent = np.empty((count, k * k))

        def pull_back(part: slice) -> None:
            _pull_back(states[part], inner_stress[part], inner_tangent[part], stress[part], tangent[part], _new_work(k))

        for_slices(pull_back, count, smallest=_FEWEST_FOR_A_THREAD)
        return replace(inner, stress=stress, tangent=tangent.reshape(count, k, k))
