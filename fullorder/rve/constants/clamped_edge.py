"""The constants of a clamped edge, from a strip that is clamped on both sides."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from morphfe.fullorder.laws import layout
from morphfe.fullorder.rve.constants.bulk import strain_states
from morphfe.fullorder.rve.constants.cache import Entry, remembered
from morphfe.fullorder.rve.constants.gradient import gradient_modulus, modulus_along
from morphfe.fullorder.rve.constants.strip import Cut, Strip
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array

# In l. A larger width means that the strip does not buckle in one half wave of a pattern, so that none fits.
_WIDEST = 1.5


@dataclass(frozen=True)
class ClampedEdge:
    """A clamp stiffens the holes next to it, as if a layer were rigid. These are that layer's widths, in l."""

    normal: float  # under a traction across the edge
    shear: float  # under a traction along it
    pattern: float  # for the amplitudes: they vanish at this depth


def clamped_edge(solver: RveSolver, edge: Cut) -> ClampedEdge:
    """The constants of a clamped `edge` in the solver's lattice."""
    entry = remembered(solver.cell, f"clamped-{edge.name}", lambda: _computed(solver, edge))
    return ClampedEdge(entry["normal"], entry["shear"], entry["pattern"])


def _computed(solver: RveSolver, edge: Cut) -> Entry:
    strip = Strip(solver.cell, edge, clamped=True)
    _, across, shear = strain_states(solver, edge.tangent, edge.inward)
    normal = _rigid_width(solver, strip, across)
    return {
        "normal": normal,
        "shear": _rigid_width(solver, strip, shear),
        "pattern": _pattern_width(solver, strip, edge, across, normal),
    }


def _rigid_width(solver: RveSolver, strip: Strip, loading: Array) -> float:
    """The strip is as stiff under the strain `loading` (k,) as the bulk would be with this much less on each side."""
    stress = strip.linear_response(loading[layout.H])[1]
    modulus = strip.weights @ stress @ loading[layout.H] / strip.width
    bulk_modulus = loading @ solver.rest_tangent @ loading
    return float(strip.width * (1 - bulk_modulus / modulus) / 2)


def _pattern_width(solver: RveSolver, strip: Strip, edge: Cut, across: Array, normal: float) -> float:
    """Squeezed between its clamps, the strip buckles in a half wave that is this much shorter on each side."""
    buckling = strip.buckling(across[layout.H]) if solver.cell.n_modes else None
    if buckling is None:
        return 0.0
    bulk_strain = buckling[0] * strip.width / (strip.width - 2 * normal)
    bulk = solver.respond(bulk_strain * across[None])
    if not bulk.solved[0]:
        return 0.0
    # A wave of the amplitudes is neutral where d2W/dv2 + G k^2 is singular.
    modulus = modulus_along(gradient_modulus(solver), edge.inward)
    wave_number_squared = -eigh(bulk.tangent[0, layout.V, layout.V], modulus, eigvals_only=True)[0]
    if wave_number_squared <= 0:
        return 0.0
    width = (strip.width - np.pi / np.sqrt(wave_number_squared)) / 2
    return float(width) if abs(width) < _WIDEST else 0.0
