"""The paper's law. Its invariant I1 is that of the whole deformation, not of the isochoric part."""

from morphfe.fullorder.laws.autodiff.jets import Number
from morphfe.fullorder.laws.energies.formula import Deformation, EnergyFormula


def energy(deformation: Deformation, a1: Number, a2: Number) -> Number:
    """a1 (I1 - 3) + a2 (I1 - 3)^2 - 2 a1 ln J."""
    change = deformation.i1_change
    return (a1 + a2 * change) * change - 2.0 * a1 * deformation.log_volume


def objection(a1: float, a2: float) -> str | None:
    if a2 < 0:
        return f"a2 = {a2:g} lets the energy fall without bound in tension. Write a2 = 0 or more."
    return None


FORMULA = EnergyFormula(energy, keys=("a1", "a2"), shear_modulus="2 a1", objection=objection)
