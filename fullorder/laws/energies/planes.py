"""A law's energy in the plane, as a function W(s, a) of  s = F : F - 2  and  a = det F - 1,  with F of size 2 x 2.

In plane strain the thickness stays as it is. In plane stress it takes the value at which the energy is least.
The functions take the name of a law and its constants, kappa last. They run on floats, and are traced into kernels.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from morphfe.fullorder.laws.autodiff.jets import Jet, Number, if_less
from morphfe.fullorder.laws.energies import FORMULAS
from morphfe.fullorder.laws.energies.formula import Deformation

# The variables of the jets.
_SQUARE, _AREA, _THICKNESS = range(3)

# On Newton's step, as a share of the thickness. After such a step the thickness is right to about its square, and
# `in_plane_stress` takes one more.
THICKNESS_TOLERANCE = 1e-5
_LONGEST_THICKNESS_STEP = 0.5  # keeps the thickness positive


class PlaneDerivatives(NamedTuple):
    """W(s, a) and its derivatives."""

    w: Number
    w_s: Number
    w_a: Number
    w_ss: Number
    w_sa: Number
    w_aa: Number


def _energy(law: str, constants: Sequence[Number], deformation: Deformation) -> Jet:
    *own, kappa = constants
    formula = FORMULAS[law]
    volumetric = 0.5 * kappa * deformation.volume_change**2
    return formula.energy(deformation, **formula.named(own)) + volumetric


def in_plane_strain(law: str, constants: Sequence[Number], s: Number, a: Number) -> PlaneDerivatives:
    energy = _energy(law, constants, Deformation(Jet.variable(_SQUARE, s), Jet.variable(_AREA, a), thickness=1.0))
    return PlaneDerivatives(
        w=energy.value,
        w_s=energy.first(_SQUARE),
        w_a=energy.first(_AREA),
        w_ss=energy.second(_SQUARE, _SQUARE),
        w_sa=energy.second(_SQUARE, _AREA),
        w_aa=energy.second(_AREA, _AREA),
    )


def _magnitude(x: Number) -> Number:
    return if_less(x, 0.0, -x, x)


def thickness_step(law: str, constants: Sequence[Number], s: Number, a: Number, thickness: Number) -> Number:
    """Newton's step towards plane stress, as a share of the thickness. It goes downhill where W is not convex, too."""
    energy = _energy(law, constants, Deformation(Jet(s), Jet(a), Jet.variable(_THICKNESS, thickness)))
    step = -energy.first(_THICKNESS) / (thickness * _magnitude(energy.second(_THICKNESS, _THICKNESS)))
    step = if_less(step, -_LONGEST_THICKNESS_STEP, -_LONGEST_THICKNESS_STEP, step)
    return if_less(-step, -_LONGEST_THICKNESS_STEP, _LONGEST_THICKNESS_STEP, step)


def in_plane_stress(law: str, constants: Sequence[Number], s: Number, a: Number, thickness: Number) -> PlaneDerivatives:
    """The thickness is condensed out. The energy is NaN unless `thickness` is next to a minimum."""
    deformation = Deformation(Jet.variable(_SQUARE, s), Jet.variable(_AREA, a), Jet.variable(_THICKNESS, thickness))
    energy = _energy(law, constants, deformation)
    stiffness = energy.second(_THICKNESS, _THICKNESS)
    compliance = 1.0 / stiffness
    step = -energy.first(_THICKNESS) * compliance
    with_s = energy.second(_SQUARE, _THICKNESS)
    with_a = energy.second(_AREA, _THICKNESS)
    w = energy.value + 0.5 * energy.first(_THICKNESS) * step
    w = if_less(_magnitude(step) - THICKNESS_TOLERANCE * thickness, 0.0, w, math.nan)
    return PlaneDerivatives(
        w=if_less(stiffness, 0.0, math.nan, w),
        w_s=energy.first(_SQUARE) + with_s * step,
        w_a=energy.first(_AREA) + with_a * step,
        w_ss=energy.second(_SQUARE, _SQUARE) - with_s * compliance * with_s,
        w_sa=energy.second(_SQUARE, _AREA) - with_s * compliance * with_a,
        w_aa=energy.second(_AREA, _AREA) - with_a * compliance * with_a,
    )
