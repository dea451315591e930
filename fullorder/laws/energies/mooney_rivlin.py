"""The Mooney-Rivlin law."""

from morphfe.fullorder.laws.autodiff.jets import Number
from morphfe.fullorder.laws.energies.formula import Deformation, EnergyFormula


def energy(deformation: Deformation, c10: Number, c01: Number) -> Number:
    return c10 * (deformation.isochoric_i1 - 3.0) + c01 * (deformation.isochoric_i2 - 3.0)


FORMULA = EnergyFormula(energy, keys=("c10", "c01"), shear_modulus="2 (c10 + c01)")
