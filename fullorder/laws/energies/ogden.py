"""Ogden's law as Abaqus writes it: the sum of 2 mu / alpha^2 (l1^alpha + l2^alpha + l3^alpha - 3), l isochoric.

The principal stretches have no derivatives where two of them are equal, as they are at rest. Their sum of powers does:

    l1^alpha + l2^alpha = 2 l3^(-alpha/2) cosh(alpha/2 theta),      theta = ln(l1 / l2)

and cosh(alpha/2 theta) is a smooth function of the distortion x = cosh(theta) - 1 = (l1 - l2)^2 / (2 l1 l2).
"""

from functools import partial

from morphfe.fullorder.laws.autodiff.jets import Number, exp, if_less, log, sqrt
from morphfe.fullorder.laws.energies.formula import Deformation, EnergyFormula

# Below this distortion a series takes over, because the closed form's derivatives tend to 0 / 0. At the border both
# give the stress to 1e-12, for alpha up to 20.
_SERIES_BELOW = 1e-5
_SERIES_DEGREE = 3
_SMALLEST_ALPHA = 1e-3  # the energy's rounding error grows as 1 / alpha^2


def _cosh_of_multiple(multiple: Number, distortion: Number) -> Number:
    """cosh(multiple theta), where cosh(theta) = 1 + distortion."""
    theta = log(1.0 + distortion + sqrt(distortion * (2.0 + distortion)))
    growth = exp(multiple * theta)
    closed_form = 0.5 * (growth + 1.0 / growth)
    series = 1.0
    for k in reversed(range(_SERIES_DEGREE)):
        ratio_of_coefficients = (multiple**2 - k**2) * (1 / ((2 * k + 1) * (k + 1)))
        series = 1.0 + ratio_of_coefficients * distortion * series
    return if_less(distortion, _SERIES_BELOW, series, closed_form)


def energy(deformation: Deformation, mu: list[Number], alpha: list[Number]) -> Number:
    area_change = deformation.area_change
    distortion = (0.5 * deformation.square_change - area_change) / (1.0 + area_change)
    log_l3 = log(deformation.thickness) - deformation.log_volume / 3
    total = 0.0
    for modulus, exponent in zip(mu, alpha):
        mean_power = exp(-0.5 * exponent * log_l3)  # the geometric mean of l1^alpha and l2^alpha
        in_plane = 2.0 * mean_power * distortion.through(partial(_cosh_of_multiple, 0.5 * exponent))
        across = 1.0 / mean_power**2
        total = total + 2.0 * modulus / exponent**2 * (in_plane + across - 3.0)
    return total


def objection(mu: list[float], alpha: list[float]) -> str | None:
    if min(map(abs, alpha)) < _SMALLEST_ALPHA:
        return (
            f"alpha = {alpha}: the energy divides by alpha^2. Remove a term that is not used, or write "
            f"{_SMALLEST_ALPHA} for its alpha, which is as good as the limit at 0."
        )
    return None


FORMULA = EnergyFormula(
    energy,
    keys=("mu", "alpha"),
    shear_modulus="the sum of mu",
    pure_numbers=("alpha",),
    has_terms=True,
    objection=objection,
)
