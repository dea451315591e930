"""The laws as textbooks write them, in principal stretches. Nothing here comes from the product but `Material`."""

import numpy as np

from morphfe.fullorder.laws.material import Material

CONSTANTS = {
    "bertoldi": (0.55, 0.3, 20.0),
    "neo-hookean": (1.1, 20.0),
    "mooney-rivlin": (0.4, 0.15, 20.0),
    "yeoh": (0.55, -0.04, 0.02, 20.0),
    "ogden": (0.9, 0.05, 0.15, 1.3, 5.0, -2.5, 20.0),
}
MATERIALS = [Material(law, constants, plane) for law, constants in CONSTANTS.items() for plane in ("strain", "stress")]
NAMES = [f"{material.law}, plane {material.plane}" for material in MATERIALS]


def energy(material, stretches):
    """W (...) at principal stretches (..., 3), which may be complex."""
    *c, kappa = material.constants
    volume = stretches.prod(axis=-1)
    isochoric = stretches / volume[..., None] ** (1 / 3)
    first = (isochoric**2).sum(axis=-1) - 3
    second = (isochoric**-2).sum(axis=-1) - 3
    match material.law:
        case "bertoldi":
            whole = (stretches**2).sum(axis=-1) - 3
            own = c[0] * whole + c[1] * whole**2 - 2 * c[0] * np.log(volume)
        case "neo-hookean":
            own = c[0] / 2 * first
        case "mooney-rivlin":
            own = c[0] * first + c[1] * second
        case "yeoh":
            own = c[0] * first + c[1] * first**2 + c[2] * first**3
        case "ogden":
            terms = np.reshape(c, (2, -1)).T
            own = sum(2 * mu / alpha**2 * ((isochoric**alpha).sum(axis=-1) - 3) for mu, alpha in terms)
    return own + kappa / 2 * (volume - 1) ** 2


def slope(material, stretches, axis):
    """dW/dl (...) by a complex step, which is exact to rounding."""
    return energy(material, stretches + 1e-30j * np.eye(3)[axis]).imag / 1e-30


def with_thickness(material, in_plane):
    """All three stretches (..., 3). Plane stress is found by bisection."""

    def joined(thickness):
        return np.concatenate([in_plane, thickness[..., None]], axis=-1)

    if material.plane == "strain":
        return joined(np.ones(in_plane.shape[:-1]))
    low = np.full(in_plane.shape[:-1], 0.02)
    high = np.full(in_plane.shape[:-1], 20.0)
    for _ in range(58):
        middle = (low + high) / 2
        is_too_thick = slope(material, joined(middle), 2) > 0
        low = np.where(is_too_thick, low, middle)
        high = np.where(is_too_thick, middle, high)
    return joined(low)


def respond(material, gradients):
    """Energy (...), first Piola-Kirchhoff stress (..., 2, 2) and the stretches (..., 3) at F (..., 2, 2)."""
    left, in_plane, right = np.linalg.svd(gradients)
    stretches = with_thickness(material, in_plane)
    principal = np.stack([slope(material, stretches, axis) for axis in (0, 1)], axis=-1)
    return energy(material, stretches), left * principal[..., None, :] @ right, stretches
