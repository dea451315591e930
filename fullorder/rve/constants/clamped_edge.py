"""The constants of a clamped edge, from a strip that is clamped on both sides."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.material import Material
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.rve.constants.bulk import strain_states
from morphfe.fullorder.rve.constants.cache import Entry, remembered
from morphfe.fullorder.rve.constants.gradient import gradient_modulus, modulus_along
from morphfe.fullorder.rve.constants.strip import Cut, Strip
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import digest

# In l. A larger width means that the strip does not buckle in one half wave of a pattern, so that none fits.
_WIDEST = 1.5


@dataclass(frozen=True)
class ClampedEdge:
    """A clamp stiffens the holes next to it, as if a layer were rigid. These are that layer's widths, in l.

    They can be negative: the ligaments dent a solid region, and loose stubs are softer than the lattice.
    """

    normal: float  # under a traction across the edge
    shear: float  # under a traction along it
    pattern: float  # for the amplitudes: they vanish at this depth


def clamped_edge(solver: RveSolver, edge: Cut, backing: Material | None = None) -> ClampedEdge:
    """The constants of an `edge` that is clamped, or else borders a solid region of the material `backing`."""
    subject = f"clamped-{edge.name}"
    if backing:
        subject += "-" + digest({}, backing.record())[:12]
    entry = remembered(solver.cell, subject, lambda: _computed(solver, edge, backing))
    return ClampedEdge(entry["normal"], entry["shear"], entry["pattern"])


def _computed(solver: RveSolver, edge: Cut, backing: Material | None) -> Entry:
    strip = Strip(solver.cell, edge, clamped=True, backing=backing)
    _, across, shear = strain_states(solver, edge.tangent, edge.inward)
    normal_width, strain_ratio = _rigid_width(solver, strip, across, backing)
    shear_width, _ = _rigid_width(solver, strip, shear, backing)
    pattern_width = _pattern_width(solver, strip, edge, across, strain_ratio)
    return {"normal": normal_width, "shear": shear_width, "pattern": pattern_width}


def _rigid_width(solver: RveSolver, strip: Strip, loading: Array, backing: Material | None) -> tuple[float, float]:
    """The width of bulk that each side lacks in compliance, and the strain of the bulk over the strip's mean strain.

    Under the strain `loading` (k,) the bulk, the rigid layers and the backing are springs in series.
    """
    gradient = loading[layout.H]
    whole_width = strip.width + 2 * strip.backing_width
    traction = strip.weights @ strip.linear_response(gradient)[1] @ gradient / whole_width
    of_backing = 0.0
    if backing:
        at_rest = SolidLaw(backing).evaluate(np.zeros((1, layout.H_SIZE))).tangent[0]
        of_backing = 2 * strip.backing_width * traction / (gradient @ at_rest @ gradient)
    bulk_strain = traction / (loading @ solver.rest_tangent @ loading)
    bulk_width = (whole_width - of_backing) / bulk_strain
    return float(strip.width - bulk_width) / 2, float(bulk_strain)


def _pattern_width(solver: RveSolver, strip: Strip, edge: Cut, across: Array, strain_ratio: float) -> float:
    """Squeezed between its clamps, the strip buckles in a half wave that is this much shorter on each side."""
    buckling = strip.buckling(across[layout.H]) if solver.cell.n_modes else None
    if buckling is None:
        return 0.0
    bulk_strain = buckling[0] * strain_ratio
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
