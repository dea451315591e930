"""The constants of a free edge, from a strip that is free on both sides.

Each is chosen so that the homogenized strip does what the resolved one does: `thin` in tension, `moment` in bending,
`robin` at buckling, `slack` in a pattern that varies along it, and the two forces under a large strain. Only
`notch` is read from the geometry.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.laws import layout
from morphfe.fullorder.rve.constants.bulk import Uniaxial, strain_states
from morphfe.fullorder.rve.constants.cache import Entry, remembered
from morphfe.fullorder.rve.constants.gradient import Waves, bulk_gradient_stiffness, gradient_modulus, modulus_along
from morphfe.fullorder.rve.constants.layers import Layer
from morphfe.fullorder.rve.constants.mechanism import rest_stiffness
from morphfe.fullorder.rve.constants.strip import Cut, Equilibrium, Strip
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array

_DEEPEST_NOTCH = 0.51  # in l: a cut that opens more than half a hole leaves its walls standing as loose stubs
_FLAT = 0.01  # in l: a side whose outline stays this near has opened no hole
_SAFE_SHEAR_SHARE = 0.9
_STRIDES = 3  # to stretch the strip
_SLICES = 120  # across half the homogenized strip
_LARGEST_SLACK = 1.0  # in l: an edge cannot take more than a whole row of holes
_SAFE_SHARE = 0.7  # of the robin at which the edge would pattern with no load at all


@dataclass(frozen=True)
class FreeEdge:
    """In reduced units. Without buckling, `robin` and the constants after it are zero."""

    thin: float  # the width of bulk that the edge lacks
    moment: float  # the first moment of that lack about the edge
    notch: float  # the further width that carries no shear, since the cut has opened its holes
    loose_stubs: bool
    robin: float  # the edge has the energy -robin W_mech(v) for each length
    slack: float  # the further width that it lacks of the gradient term along the edge
    buckling_strain: float  # the shortening at which the strip buckles
    shortened_force: float  # the tension that the edge adds at that shortening, beyond what `thin` explains
    stretched_force: float  # the same when it is stretched as much

    @property
    def layer(self) -> Layer:
        return Layer.with_moment(self.thin, self.moment)


def free_edge(solver: RveSolver, edge: Cut) -> FreeEdge:
    """The constants of a free `edge` in the solver's lattice."""
    entry = remembered(solver.cell, f"free-{edge.name}", lambda: _computed(solver, edge))
    return FreeEdge(
        thin=entry["thin"],
        moment=entry["moment"],
        notch=entry["notch"],
        loose_stubs=entry["loose_stubs"],
        robin=entry.get("robin", 0.0),
        slack=entry.get("slack", 0.0),
        buckling_strain=entry.get("buckling_strain", 0.0),
        shortened_force=entry.get("shortened_force", 0.0),
        stretched_force=entry.get("stretched_force", 0.0),
    )


def _computed(solver: RveSolver, edge: Cut) -> Entry:
    strip = Strip(solver.cell, edge, clamped=False)
    bulk = Uniaxial(solver, edge.tangent, edge.inward)
    axial = bulk.axial[layout.H]
    thin = strip.width / 2 - _half_force(strip, strip.linear_response(axial)[1] @ axial) / bulk.modulus
    moment = _moment(strip, edge, bulk.modulus, thin)
    opened = _opened_depth(strip)
    notch = max(opened - thin, 0.0) if opened > _FLAT else 0.0
    loose_stubs = strip.has_crumbs or opened > _DEEPEST_NOTCH
    entry: Entry = {"thin": thin, "moment": moment, "notch": notch, "loose_stubs": loose_stubs}

    buckling = strip.buckling(axial) if solver.cell.n_modes else None
    if buckling is None:
        return entry
    critical_strain, state = buckling
    at_buckling = bulk.at(critical_strain)[1]
    if not at_buckling.solved[0]:
        return entry

    homogenized = _HomogenizedStrip(strip.width / 2, Layer.with_moment(thin, moment), solver, edge)
    robin, amplitudes = homogenized.neutral_edge(at_buckling.tangent[0, layout.V, layout.V])
    stretched = _stretched(strip, axial, -state.strain)
    return entry | {
        "notch": min(notch, _largest_notch(solver, edge, at_buckling.tangent[0])),
        "robin": min(robin, _SAFE_SHARE * homogenized.neutral_edge(homogenized.rest_stiffness)[0]),
        "slack": _slack(strip, state, bulk, edge, homogenized, amplitudes),
        "buckling_strain": -critical_strain,
        "shortened_force": _extra_force(strip, state, bulk, thin, critical_strain),
        "stretched_force": _extra_force(strip, stretched, bulk, thin, critical_strain) if stretched else 0.0,
    }


def _stretched(strip: Strip, axial: Array, strain: float) -> Equilibrium | None:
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


def _moment(strip: Strip, edge: Cut, modulus: float, thin: float) -> float:
    """The first moment of a layer with which the homogenized strip is as stiff in pure bending as the resolved one."""
    half = strip.width / 2
    along = strip.patch.mesh.nodes @ edge.tangent
    height = strip.node_depths - half
    bending = np.outer(along * height, edge.tangent) - np.outer(along**2 / 2, edge.inward)
    gradients, stress = strip.linear_response(strip.plain_assembler.states(bending))
    inertia = strip.weights @ ((gradients * stress).sum(axis=1) * (strip.depths < half)) / modulus

    def homogenized_inertia(moment: float) -> float:
        return half**3 / 3 - thin * half**2 + 2 * moment * half - Layer.with_moment(thin, moment).second_moment

    return float((inertia - homogenized_inertia(0)) / (homogenized_inertia(1) - homogenized_inertia(0)))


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


def _extra_force(strip: Strip, state: Equilibrium, bulk: Uniaxial, thin: float, critical_strain: float) -> float:
    """What the edge adds to the axial force in `state`, extrapolated to the critical strain as a term in its square."""
    response = bulk.at(state.strain)[1]
    if not response.solved[0]:
        return 0.0
    explained = (strip.width / 2 - thin) * response.stress[0] @ bulk.axial
    extra = _half_force(strip, state.response.stress @ bulk.axial[layout.H]) - explained
    return float(extra * (critical_strain / state.strain) ** 2)


class _HomogenizedStrip:
    """Small amplitudes v(depth) in half of the homogenized strip, as linear elements."""

    def __init__(self, half_width: float, layer: Layer, solver: RveSolver, edge: Cut) -> None:
        self.depths = np.linspace(0, half_width, _SLICES + 1)
        self.rest_stiffness = rest_stiffness(solver)
        self.modulus = gradient_modulus(solver)
        self._modulus_across = modulus_along(self.modulus, edge.inward)

        thickness = half_width / _SLICES
        slice_weights = thickness * (1 - layer.share(self.depths[1:] - thickness / 2))
        self.weights = np.convolve(slice_weights, [0.5, 0.5])
        slopes = np.diff(np.eye(_SLICES + 1), axis=0) / thickness
        self._laplacian = slopes.T * slice_weights @ slopes

    def neutral_edge(self, stiffness: Array) -> tuple[float, Array]:
        """The robin at which the strip buckles if d2W/dv2 is `stiffness` (n, n), and its amplitudes (depths, n)."""
        n_modes = len(stiffness)
        matrix = np.kron(np.diag(self.weights), stiffness) + np.kron(self._laplacian, self._modulus_across)
        on_edge = slice(0, n_modes)
        inside = slice(n_modes, None)
        if np.linalg.eigvalsh(matrix[inside, inside])[0] <= 0:
            # The bulk buckles first, however stiff the edge is.
            return 0.0, np.zeros((len(self.depths), n_modes))
        following = -np.linalg.solve(matrix[inside, inside], matrix[inside, on_edge])
        robins, mixtures = eigh(matrix[on_edge, on_edge] + matrix[on_edge, inside] @ following, self.rest_stiffness)
        amplitudes = np.vstack([np.eye(n_modes), following]) @ mixtures[:, 0]
        return float(robins[0]), amplitudes.reshape(-1, n_modes)


def _slack(
    strip: Strip, state: Equilibrium, bulk: Uniaxial, edge: Cut, homogenized: _HomogenizedStrip, amplitudes: Array
) -> float:
    """The width of gradient term that the edge lacks when the buckling mode `amplitudes` varies along the strip."""
    if not amplitudes.any():
        return 0.0
    from_side = np.minimum(strip.node_depths, strip.width - strip.node_depths)
    at_nodes = np.column_stack([np.interp(from_side, homogenized.depths, column) for column in amplitudes.T])
    pattern = np.einsum("an,and->ad", at_nodes, strip.patch.modes)
    stiffness = strip.plain_assembler.matrix(strip.plain_assembler.stiffness(state.response.tangent)).tocsr()
    waves = Waves.of(strip.patch.mesh.nodes, strip.identity, strip.points, stiffness, pattern[None])
    resolved = waves.gradient_stiffness(edge.tangent[None]).item() / (2 * strip.length)

    # The bulk is taken in the same state, so that the difference belongs to the edge alone.
    displacement = bulk.solver.solve(bulk.at(state.strain)[0])[1][0]
    in_bulk = bulk_gradient_stiffness(bulk.solver.cell, displacement, edge.tangent[None])[0]
    without_slack = np.einsum("d,di,ij,dj->", homogenized.weights, amplitudes, in_bulk, amplitudes)
    on_edge = amplitudes[0] @ modulus_along(homogenized.modulus, edge.tangent) @ amplitudes[0]
    return float(np.clip((without_slack - resolved) / on_edge, -_LARGEST_SLACK, _LARGEST_SLACK))
