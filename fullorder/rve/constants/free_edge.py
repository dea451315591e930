"""The constants of a free edge, from a strip that is free on both sides.

Each is chosen so that the homogenized strip does what the resolved one does: `thin` in tension, `moment` in bending,
`stub_compliance` in shear, `robin` at buckling, `slack` in a pattern that varies along it, and the two forces
under a large strain. Only `notch` is read from the geometry.
"""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.laws.layout import H_SIZE, H
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.rve.constants.amplitude_profile import AmplitudeProfile
from morphfe.fullorder.rve.constants.bulk import Uniaxial, drives_its_pattern, relaxed_tangent, strain_states
from morphfe.fullorder.rve.constants.edge_constants import EdgeConstants
from morphfe.fullorder.rve.constants.edge_kind import Backing, Cut
from morphfe.fullorder.rve.constants.gradient import Waves, bulk_gradient_stiffness, gradient_modulus, modulus_along
from morphfe.fullorder.rve.constants.held_edge import with_hold_on_pattern
from morphfe.fullorder.rve.constants.layers import Layer
from morphfe.fullorder.rve.constants.strip import Strip, StripState
from morphfe.fullorder.rve.solver import RveSolver

_DEEPEST_NOTCH = 0.51  # in l: a cut that opens more than half a hole leaves its walls standing as loose stubs
_FLAT = 0.01  # in l: a side whose outline stays this near has opened no hole
# In shear, a junction's two ligaments along an edge are in series with its two across it. Opening half a row of holes
# frees one of the latter, and so takes a third of that row's stiffness.
_FREED_SHARE = 2 / 3
_FIRM = 0.3  # in l: an edge that adds the compliance of less bulk has no stubs, nor a sliver for its outer wall
_SAFE_SHEAR_SHARE = 0.9
_STRIDES = 3  # to stretch the strip
_LARGEST_SLACK = 1.0  # in l: an edge cannot take more than a whole row of holes


def free_edge(solver: RveSolver, strip: Strip) -> EdgeConstants:
    """Those that follow from the `strip` up to its buckling."""
    edge = strip.kind.cut
    bulk = Uniaxial(solver, edge.tangent, edge.inward)
    is_driven = drives_its_pattern(solver)
    if strip.kind.backing:
        constants = _under_a_skin(strip, bulk, strip.kind.backing, is_driven)
    else:
        constants = _elastic(strip, bulk, is_driven)

    buckling = strip.buckling(strip.kind.loading) if solver.cell.n_modes and not is_driven else None
    if buckling is None:
        return constants
    critical_strain, state = buckling
    at_buckling = bulk.at(critical_strain)[1]
    if not at_buckling.solved[0]:
        return constants
    constants = replace(constants, buckling_strain=-critical_strain)
    tangent = at_buckling.tangent[0]
    if strip.kind.backing:
        return with_hold_on_pattern(
            solver, strip, constants, tangent[solver.layout.v, solver.layout.v], may_loosen=True
        )

    profile = AmplitudeProfile(solver, edge, strip.width, constants.layer)
    robin, amplitudes = profile.neutral_robin(tangent[solver.layout.v, solver.layout.v])
    stretched = _stretched(strip, strip.kind.loading, -state.strain)
    return replace(
        constants,
        notch=min(constants.notch, _largest_notch(solver, edge, tangent)),
        robin=robin,
        slack=_slack(strip, state, bulk, profile, amplitudes),
        shortened_force=_extra_force(strip, state, bulk, constants.thin, critical_strain),
        stretched_force=_extra_force(strip, stretched, bulk, constants.thin, critical_strain) if stretched else 0.0,
    )


def _thin(strip: Strip, bulk: Uniaxial, holds_pattern: bool, skin_stiffness: float = 0.0) -> float:
    axial = strip.kind.loading
    _, stress = strip.linear_response(axial, holds_pattern)
    return float(strip.width / 2 - (_half_force(strip, stress @ axial) - skin_stiffness) / bulk.modulus)


def _elastic(strip: Strip, bulk: Uniaxial, holds_pattern: bool) -> EdgeConstants:
    thin = _thin(strip, bulk, holds_pattern)
    opened = _opened_depth(strip)
    notch = _FREED_SHARE * max(opened - thin, 0.0) if opened > _FLAT else 0.0
    return EdgeConstants(
        thin=thin,
        moment=_moment(strip, bulk.modulus, thin, holds_pattern),
        notch=notch,
        loose_stubs=strip.has_crumbs or opened > _DEEPEST_NOTCH,
        stub_compliance=_stub_compliance(strip, bulk, thin + notch, holds_pattern),
    )


def _under_a_skin(strip: Strip, bulk: Uniaxial, skin: Backing, holds_pattern: bool) -> EdgeConstants:
    """The skin has elements of its own in the part, so its stiffness is left out."""
    at_rest = SolidLaw(skin.material).evaluate(np.zeros((1, H_SIZE))).tangent[0]
    axial = strip.kind.loading
    modulus = axial @ relaxed_tangent(at_rest, bulk.lateral[:, H]) @ axial
    stiffness = float(skin.width * modulus)
    thin = _thin(strip, bulk, holds_pattern, stiffness)
    return EdgeConstants(thin=thin, moment=thin / 3, skin_stiffness=stiffness, holds_pattern=True)


def _stretched(strip: Strip, axial: Array, strain: float) -> StripState | None:
    state = strip.rest
    for stride in range(1, _STRIDES + 1):
        ahead = strip.advance(state, axial, strain * stride / _STRIDES)
        if ahead is None:
            return None
        state = ahead
    return state


def _half_force(strip: Strip, axial_stress: Array) -> float:
    """The force in the strip's first half, from stresses (m,). The halves blend over one row, as cell averages do."""
    in_first_half = np.clip((strip.width / 2 - strip.depths) / strip.row_spacing + 0.5, 0, 1)
    return float(strip.weights @ (in_first_half * axial_stress))


def _moment(strip: Strip, modulus: float, thin: float, holds_pattern: bool) -> float:
    """The first moment of a layer with which the homogenized strip is as stiff in pure bending as the resolved one."""
    edge = strip.kind.cut
    half = strip.width / 2
    along = strip.patch.mesh.nodes @ edge.tangent
    height = strip.node_depths - half
    bending = np.outer(along * height, edge.tangent) - np.outer(along**2 / 2, edge.inward)
    gradients, stress = strip.linear_response(strip.plain_assembler.states(bending), holds_pattern)
    inertia = strip.weights @ ((gradients * stress).sum(axis=1) * (strip.depths < half)) / modulus

    def homogenized_inertia(moment: float) -> float:
        second_moment = float(Layer.with_moment(thin, moment).second_moment)
        return half**3 / 3 - thin * half**2 + 2 * moment * half - second_moment

    return float((inertia - homogenized_inertia(0)) / (homogenized_inertia(1) - homogenized_inertia(0)))


def _stub_compliance(strip: Strip, bulk: Uniaxial, lacking: float, holds_pattern: bool) -> float:
    """What a side adds to the strip's compliance in shear, beyond the width of bulk that it is `lacking`."""
    edge = strip.kind.cut
    _, across, shear = strain_states(bulk.solver, edge.tangent, edge.inward)
    modulus = shear @ relaxed_tangent(bulk.solver.rest_tangent, across[None]) @ shear
    width = (modulus * strip.shear_compliance(holds_pattern) - strip.width) / 2 - lacking
    return float(width / modulus) if width > _FIRM else 0.0


def _opened_depth(strip: Strip) -> float:
    """How far the holes that the first side has opened reach into the strip."""
    walls = strip.patch.mesh.boundary_edges(strip.identity)[:, :2]
    loops = clusters(strip.identity[walls], len(strip.identity))[strip.identity[walls[:, 0]]]
    depths = strip.node_depths[walls[:, 0]]
    return float(depths[loops == loops[depths.argmin()]].max())


def _largest_notch(solver: RveSolver, edge: Cut, tangent: Array) -> float:
    """Compression lowers the shear stiffness to that in `tangent`. A layer that took more would wrinkle."""
    _, _, shear = strain_states(solver, edge.inward, edge.tangent)
    left = (shear @ tangent @ shear) / (shear @ solver.rest_tangent @ shear)
    return max(_SAFE_SHEAR_SHARE * float(left), 0.0)


def _extra_force(strip: Strip, state: StripState, bulk: Uniaxial, thin: float, critical_strain: float) -> float:
    """What the edge adds to the axial force in `state`, extrapolated to the critical strain as a term in its square."""
    response = bulk.at(state.strain)[1]
    if not response.solved[0]:
        return 0.0
    explained = (strip.width / 2 - thin) * response.stress[0] @ bulk.axial
    extra = _half_force(strip, state.response.stress @ bulk.axial[H]) - explained
    return float(extra * (critical_strain / state.strain) ** 2)


def _slack(strip: Strip, state: StripState, bulk: Uniaxial, profile: AmplitudeProfile, amplitudes: Array) -> float:
    """The width of gradient term that the edge lacks when the buckling mode `amplitudes` varies along the strip."""
    if not amplitudes.any():
        return 0.0
    edge = strip.kind.cut
    from_side = np.minimum(strip.node_depths, strip.width - strip.node_depths)
    at_nodes = np.column_stack([np.interp(from_side, profile.depths, column) for column in amplitudes.T])
    pattern = np.einsum("an,and->ad", at_nodes, strip.patch.modes)
    stiffness = strip.plain_assembler.matrix(strip.plain_assembler.stiffness(state.response.tangent)).tocsr()
    waves = Waves.of(strip.patch.mesh.nodes, strip.identity, strip.points, stiffness, pattern[None])
    resolved = waves.gradient_stiffness(edge.tangent[None]).item() / (2 * strip.length)

    # The bulk is taken in the same state, so that the difference belongs to the edge alone.
    displacement = bulk.solver.solve(bulk.at(state.strain)[0])[1][0]
    in_bulk = bulk_gradient_stiffness(bulk.solver.cell, displacement, edge.tangent[None])[0]
    without_slack = np.einsum("d,di,ij,dj->", profile.weights, amplitudes, in_bulk, amplitudes)
    on_edge = amplitudes[0] @ modulus_along(gradient_modulus(bulk.solver), edge.tangent) @ amplitudes[0]
    return float(np.clip((without_slack - resolved) / on_edge, -_LARGEST_SLACK, _LARGEST_SLACK))
