"""The neo-Hookean law."""

from morphfe.fullorder.laws.autodiff.jets import Number
from morphfe.fullorder.laws.energies.formula import Deformation, EnergyFormula


def energy(deformation: Deformation, mu: Number) -> Number:
    return 0.5 * mu * (deformation.isochoric_i1 - 3.0)


FORMULA = EnergyFormula(energy, keys=("mu",), shear_modulus="mu")
