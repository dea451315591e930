"""The strain at which a pattern sets in, and the mixtures of modes that it is likely to be."""

import itertools
from collections.abc import Callable

import numpy as np

from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.support.arrays import Array

# H for a unit strain.
LOADINGS = {"equal compression": (-1, 0, 0, -1), "H11 alone": (-1, 0, 0, 0), "H22 alone": (0, 0, 0, -1)}
LARGEST_STRAIN = 0.3


def sign_patterns(n_modes: int) -> Array:
    """Unit vectors (p, n) with equal entries or zeros: a lattice's patterns are usually among them."""
    if not n_modes:
        return np.zeros((1, 0))
    if n_modes > 3:  # all 3^n would be too many
        signs = np.vstack([np.ones(n_modes), np.eye(n_modes), -np.eye(n_modes), -np.ones(n_modes)])
    else:
        signs = np.array([row for row in itertools.product((1, 0, -1), repeat=n_modes) if any(row)])
    return signs / np.linalg.norm(signs, axis=1, keepdims=True)


def first_crossing(margin: Callable[[Array], Array]) -> float:
    """The smallest strain at which `margin(strains)` stops being positive; NaN if it does not, or turns NaN first."""
    strains = np.concatenate([[0], np.geomspace(2e-3, LARGEST_STRAIN, 15)])
    for _ in range(4):
        values = margin(strains)
        if (values > 0).all() or not values[0] > 0:
            return np.nan
        first = int(np.argmin(values > 0))
        low, high, above, below = strains[first - 1], strains[first], values[first - 1], values[first]
        strains = np.linspace(low, high, 8)
    return float(low + (high - low) * above / (above - below))


def buckling_strain(respond: Callable[[Array], Response], state_size: int, loading: tuple[int, ...]) -> float:
    """Where d2W/dv2 at v = 0 stops being positive, along one of `LOADINGS`."""

    def lowest_stiffness(strains: Array) -> Array:
        response = respond(np.outer(strains, np.pad(loading, (0, state_size - 4))))
        lowest = np.linalg.eigvalsh(np.nan_to_num(response.tangent[:, 4::3, 4::3])).min(axis=1, initial=np.inf)
        return np.where(response.stable, lowest, np.nan)

    return first_crossing(lowest_stiffness)
