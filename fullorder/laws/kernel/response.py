"""Stress and tangent from the derivatives of W(s, a), where  s = F : F - 2  and  a = det F - 1.

With ds/dF = 2 F and da/dF = cof F:

    P = 2 W_s F + W_a cof F
    dP/dF = 4 W_ss F F + 2 W_sa (F cof F + cof F F) + W_aa cof F cof F + 2 W_s I + W_a d(cof F)/dF
"""

import functools
import math
from typing import Any

from numba import types

from morphfe.fullorder.compiled.jit import allocating_kernel, inline
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.fullorder.compiled.vectors import Vec, if_less, in_any_lane, magnitude, splat
from morphfe.fullorder.laws.autodiff.tracing import traced
from morphfe.fullorder.laws.energies import planes
from morphfe.fullorder.laws.energies.planes import THICKNESS_TOLERANCE, PlaneDerivatives
from morphfe.fullorder.laws.kernel.points import (
    ENERGY,
    GRADIENT,
    LAW_SIGNATURE,
    RECORD_SIZE,
    STRESS,
    TANGENT,
    THICKNESS,
    WEIGHT,
)
from morphfe.fullorder.laws.layout import H11, H12, H21, H22, H_SIZE

_MOST_THICKNESS_STEPS = 40  # rubber takes two, and a foam at large strains about six

_in_plane_strain = traced(planes.in_plane_strain, PlaneDerivatives)
_in_plane_stress = traced(planes.in_plane_stress, PlaneDerivatives)
_thickness_step = traced(planes.thickness_step)


@inline
def _invariants(record: Pointer) -> tuple[Vec, Vec]:
    """s and a."""
    h = record + GRADIENT
    trace = h[H11] + h[H22]
    s = 2.0 * trace + h[H11] * h[H11] + h[H12] * h[H12] + h[H21] * h[H21] + h[H22] * h[H22]
    a = trace + h[H11] * h[H22] - h[H12] * h[H21]
    return s, a


@inline
def _write_response(record: Pointer, a: Vec, energy: PlaneDerivatives, ignored_pressure: Vec) -> None:
    """Write energy, stress and tangent. The last term of the tangent has W_a less `ignored_pressure`."""
    h = record + GRADIENT
    weight = record[WEIGHT]
    f = (h[H11] + 1.0, h[H12], h[H21], h[H22] + 1.0)
    cofactor = (f[H22], -f[H21], -f[H12], f[H11])
    shear = 2.0 * weight * energy.w_s
    pressure = weight * energy.w_a
    f_f = 4.0 * weight * energy.w_ss
    f_cofactor = 2.0 * weight * energy.w_sa
    cofactor_cofactor = weight * energy.w_aa
    geometric = pressure - weight * ignored_pressure
    record[ENERGY] = if_less(-1.0, a, weight * energy.w, math.nan)
    tangent = record + TANGENT
    for i in range(H_SIZE):
        record[STRESS + i] = shear * f[i] + pressure * cofactor[i]
        along_f = f_f * f[i] + f_cofactor * cofactor[i]
        along_cofactor = f_cofactor * f[i] + cofactor_cofactor * cofactor[i]
        for j in range(H_SIZE):
            if j <= i:
                entry = along_f * f[j] + along_cofactor * cofactor[j]
                if j == i:
                    entry += shear
                if i == H22 and j == H11:
                    entry += geometric
                if i == H21 and j == H12:
                    entry -= geometric
                tangent[H_SIZE * i + j] = entry
                tangent[H_SIZE * j + i] = entry


def _plane_strain_kernel(law: str, constant_count: int) -> Any:
    @allocating_kernel
    def respond_in_plane_strain(records: Pointer, count: int, constants: Pointer, pressure_share: float) -> None:
        ignored_kappa = (1.0 - pressure_share) * constants[constant_count - 1]
        for point in range(count):
            record = records + point * RECORD_SIZE
            s, a = _invariants(record)
            record[THICKNESS] = 1.0
            energy = _in_plane_strain(law, constant_count, constants, (s, a))
            _write_response(record, a, energy, ignored_pressure=ignored_kappa * a)

    return respond_in_plane_strain


def _plane_stress_kernel(law: str, constant_count: int) -> Any:
    @allocating_kernel
    def respond_in_plane_stress(records: Pointer, count: int, constants: Pointer, pressure_share: float) -> None:
        for point in range(count):
            record = records + point * RECORD_SIZE
            _, a = _invariants(record)
            record[THICKNESS] = 1.0 / (1.0 + a)  # that of an incompressible material
        # All points take each step together: the processor overlaps their work, which it cannot for one point's steps.
        for _ in range(_MOST_THICKNESS_STEPS):
            is_moving = False
            for point in range(count):
                record = records + point * RECORD_SIZE
                s, a = _invariants(record)
                step = _thickness_step(law, constant_count, constants, (s, a, record[THICKNESS]))
                record[THICKNESS] *= 1.0 + step
                is_moving |= in_any_lane(if_less(THICKNESS_TOLERANCE, magnitude(step), 1.0, 0.0))
            if not is_moving:
                break
        for point in range(count):
            record = records + point * RECORD_SIZE
            s, a = _invariants(record)
            energy = _in_plane_stress(law, constant_count, constants, (s, a, record[THICKNESS]))
            _write_response(record, a, energy, ignored_pressure=splat(0.0))

    return respond_in_plane_stress


_KERNELS = {"strain": _plane_strain_kernel, "stress": _plane_stress_kernel}


@functools.cache
def law_address(law: str, constant_count: int, plane: str) -> int:
    """The address of a compiled law, for `points.call_law`. It holds only in this process."""
    respond = _KERNELS[plane](law, constant_count)
    respond.compile(LAW_SIGNATURE.args)
    return types.CompileResultWAP(respond.overloads[LAW_SIGNATURE.args]).address
