"""The strain at which a pattern sets in, and the mixtures of modes that it is likely to be."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.solver import RveSolver

# H for a unit strain.
LOADINGS = {"equal compression": (-1, 0, 0, -1), "H11 alone": (-1, 0, 0, 0), "H22 alone": (0, 0, 0, -1)}
LARGEST_STRAIN = 0.3
TOGETHER = 0.1  # modes whose critical strains are within this share of the first buckle together

# Two shares of the critical strain, between and beyond which the stiffness is taken as linear in the strain.
_SHORTLY_BEFORE = np.array([0.97, 0.99])

# Of the RVE solver: the search asks only whether a state is stable, while two close stiffnesses are subtracted.
SEARCH_TOLERANCE = 1e-7
_STIFFNESS_TOLERANCE = 1e-8

# The search solves whole batches, since the kernel takes as long for one state as for all its lanes. The first batch
# spans all strains, and each later one divides the interval that holds the crossing.
_SMALLEST_STRAIN = 2e-3
_FIRST_BATCH = 16
_LATER_BATCH = 8
_BATCHES = 4

_MOST_MODES_TO_MIX = 3  # n modes have 3^n - 1 mixtures


def sign_patterns(n_modes: int) -> Array:
    """Unit vectors (p, n) with equal entries or zeros: a lattice's patterns are usually among them."""
    if not n_modes:
        return np.zeros((1, 0))
    if n_modes > _MOST_MODES_TO_MIX:
        signs = np.vstack([np.ones(n_modes), np.eye(n_modes), -np.eye(n_modes), -np.ones(n_modes)])
    else:
        signs = np.array([row for row in itertools.product((1, 0, -1), repeat=n_modes) if any(row)])
    return signs / np.linalg.norm(signs, axis=1, keepdims=True)


def first_crossing(margin: Callable[[Array], Array]) -> float:
    """The smallest strain at which `margin(strains)` stops being positive; NaN if it does not, or turns NaN first."""
    strains = np.concatenate([[0], np.geomspace(_SMALLEST_STRAIN, LARGEST_STRAIN, _FIRST_BATCH - 1)])
    for _ in range(_BATCHES):
        margins = margin(strains)
        is_positive = margins > 0
        if is_positive.all() or not is_positive[0]:
            return np.nan
        first_beyond = int(np.argmin(is_positive))
        around_crossing = slice(first_beyond - 1, first_beyond + 1)
        strain_before, strain_after = strains[around_crossing]
        margin_before, margin_after = margins[around_crossing]
        strains = np.linspace(strain_before, strain_after, _LATER_BATCH)
    return float(strain_before + (strain_after - strain_before) * margin_before / (margin_before - margin_after))


class Approach(NamedTuple):
    """Two stable states shortly before an instability."""

    critical_strain: float
    strains: Array  # (2,)
    displacements: Array  # (2, nodes, 2)


def approach(solver: RveSolver, loading: tuple[int, ...], margin: Callable[[Array], Array]) -> Approach | None:
    """To the `first_crossing` of a `margin` along one of `LOADINGS`, if there is one. The `solver` is for H alone."""
    critical_strain = first_crossing(margin)
    if np.isnan(critical_strain):
        return None
    strains = _SHORTLY_BEFORE * critical_strain
    response, displacements = solver.solve(np.outer(strains, loading), _STIFFNESS_TOLERANCE)
    return Approach(critical_strain, strains, displacements) if response.stable.all() else None


def buckling_strain(respond: Callable[[Array], Response], layout: Layout, loading: tuple[int, ...]) -> float:
    """Where d2W/dv2 at v = 0 stops being positive, along one of `LOADINGS`."""

    def lowest_stiffness(strains: Array) -> Array:
        response = respond(layout.unpatterned(np.outer(strains, loading)))
        of_amplitudes = np.nan_to_num(response.tangent[:, layout.v, layout.v])
        lowest = np.linalg.eigvalsh(of_amplitudes).min(axis=1, initial=np.inf)
        return np.where(response.stable, lowest, np.nan)

    return first_crossing(lowest_stiffness)
