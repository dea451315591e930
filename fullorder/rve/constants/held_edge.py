"""The constants of an edge that a clamp or a roller holds, from a strip that is held so on both sides."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.layout import H_SIZE, H
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.rve.constants.amplitude_profile import AmplitudeProfile
from morphfe.fullorder.rve.constants.bulk import drives_its_pattern, strain_states
from morphfe.fullorder.rve.constants.edge_constants import EdgeConstants
from morphfe.fullorder.rve.constants.edge_kind import Hold
from morphfe.fullorder.rve.constants.moved_modes import moved_modes
from morphfe.fullorder.rve.constants.strip import Strip
from morphfe.fullorder.rve.solver import RveSolver

# In l. A larger width means that the strip does not buckle in one half wave of a pattern, so that none fits.
_WIDEST = 1.5
_LOOSEST_HOLD = -1.0  # in l: if the amplitudes would vanish only further outside the edge, it merely hinders them
_LOOSEST_SKIN = -0.25  # a skin loses more of its hold as it wrinkles


def held_edge(solver: RveSolver, strip: Strip) -> EdgeConstants:
    """Those that follow from the `strip` up to its buckling."""
    kind = strip.kind
    _, across, shear = strain_states(solver, kind.cut.tangent, kind.cut.inward)
    normal_width, strain_ratio = _rigid_width(solver, strip, across)
    shear_width = _rigid_width(solver, strip, shear)[0] if kind.hold is Hold.CLAMP else 0.0
    moved = len(moved_modes(solver.cell, kind))
    constants = EdgeConstants(normal=normal_width, shear=shear_width, holds_pattern=moved > 0)

    buckling = strip.buckling(kind.loading) if moved and not drives_its_pattern(solver) else None
    if buckling is None:
        return constants
    bulk = solver.respond(buckling[0] * strain_ratio * across[None])
    sways_first = shear @ bulk.tangent[0] @ shear <= 0
    if not bulk.solved[0] or sways_first:
        return constants
    constants = replace(constants, buckling_strain=-buckling[0])
    # A roller that leaves some modes free lies on a mirror line, where it holds the others exactly.
    may_loosen = kind.hold is Hold.ROLLER and moved == solver.cell.n_modes
    return with_hold_on_pattern(solver, strip, constants, bulk.tangent[0, solver.layout.v, solver.layout.v], may_loosen)


def with_hold_on_pattern(
    solver: RveSolver, strip: Strip, constants: EdgeConstants, stiffness: Array, may_loosen: bool
) -> EdgeConstants:
    """The `constants` with the hold under which the homogenized strip buckles when d2W/dv2 is `stiffness` (n, n)."""
    profile = AmplitudeProfile(solver, strip.kind.cut, strip.width, constants.layer)
    depth = profile.node_depth(stiffness)
    loosest = _LOOSEST_SKIN if constants.skin_stiffness else _LOOSEST_HOLD
    if may_loosen and depth < loosest:
        return replace(constants, holds_pattern=False, robin=profile.neutral_robin(stiffness)[0])
    return replace(constants, holds_pattern=True, pattern=depth if abs(depth) < _WIDEST else 0.0)


def _rigid_width(solver: RveSolver, strip: Strip, loading: Array) -> tuple[float, float]:
    """The width of bulk that each side lacks in compliance, and the strain of the bulk over the strip's mean strain.

    Under the strain `loading` (k,) the bulk, the rigid layers and the backing are springs in series.
    """
    gradient = loading[H]
    whole_width = strip.width + 2 * strip.backing_width
    _, stress = strip.linear_response(gradient, holds_pattern=drives_its_pattern(solver))
    traction = strip.weights @ stress @ gradient / whole_width
    of_backing = 0.0
    if backing := strip.kind.backing:
        at_rest = SolidLaw(backing.material).evaluate(np.zeros((1, H_SIZE))).tangent[0]
        of_backing = 2 * backing.width * traction / (gradient @ at_rest @ gradient)
    bulk_strain = traction / (loading @ solver.rest_tangent @ loading)
    bulk_width = (whole_width - of_backing) / bulk_strain
    return float(strip.width - bulk_width) / 2, float(bulk_strain)
