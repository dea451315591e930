"""Yeoh's law: a cubic in the first isochoric invariant."""

from morphfe.fullorder.laws.autodiff.jets import Number
from morphfe.fullorder.laws.energies.formula import Deformation, EnergyFormula


def energy(deformation: Deformation, c10: Number, c20: Number, c30: Number) -> Number:
    change = deformation.isochoric_i1 - 3.0
    return c10 * change + c20 * change**2 + c30 * change**3


FORMULA = EnergyFormula(energy, keys=("c10", "c20", "c30"), shear_modulus="2 c10")
