"""A strip of the lattice with every hole meshed: endless along its length, and some twelve holes wide."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell, solid_law
from morphfe.fullorder.cell.lattice.cutting import cut, snapping_distance, without_folds
from morphfe.fullorder.cell.lattice.filling import filled
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.cell.lattice.patch import IN_HOLE, Patch, element_pieces
from morphfe.fullorder.cell.periodicity import matching_tolerance
from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.building import close_pairs, clusters
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.ldl import SparseLDL
from morphfe.fullorder.fem.mesh import Block
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import H_SIZE, SOLID
from morphfe.fullorder.rve.buckling import LARGEST_STRAIN
from morphfe.fullorder.rve.constants.edge_kind import Cut, EdgeKind, symmetric_width
from morphfe.fullorder.rve.constants.gradient import projections

_OFF_ANY_CENTRE = 0.01 * np.e  # in l: the strip's ends pass through no element's centre

_TOLERANCE = 1e-8  # of a Newton step, in l
_MOST_ITERATIONS = 12
_FIRST_STRAIN = 1e-3
_LONGEST_STRIDE = 0.05
_MOST_STRIDES = 16
_PROFILE_DEGREE = 6  # of the amplitude across the strip
# The way to buckling ends when the strip has this share of its stiffness left, and the rest is extrapolated. Nearer,
# the slight imperfection of an unsymmetric mesh would start the pattern and hide the bifurcation.
_LAST_MARGIN = 0.05
_WIDEST_MARGIN = 0.25  # from which to extrapolate if another instability, or an imperfection, ends the way sooner


@dataclass(frozen=True)
class StripState:
    """A stable, unpatterned state of a strip."""

    strain: float
    fluctuation: Array  # (periodic nodes, 2)
    response: Response  # at the integration points


class Strip:
    """One period of the strip. Both its sides are of one `kind`, and the first lies at depth zero."""

    def __init__(self, cell: Cell, kind: EdgeKind) -> None:
        edge = kind.cut
        backing = kind.backing
        self.kind = kind
        self.length = float(np.linalg.norm(edge.period))
        self.row_spacing = cell.area / self.length
        self.width = symmetric_width(cell, edge, self.row_spacing)
        self.backing_width = backing.width if backing else 0.0
        self.patch, self.has_crumbs = _cut_out(cell, edge, self.width, self.backing_width)
        mesh = self.patch.mesh
        self.identity = _identity(self.patch, edge)
        self.node_depths = mesh.nodes @ edge.inward

        self.points = [integration_points(mesh.nodes, block) for block in mesh.blocks]
        self.depths = np.concatenate([part.interpolate(mesh.nodes) for part in self.points]) @ edge.inward
        materials = cell.materials.take(self.patch.source)
        if backing:
            in_backing = np.abs(mesh.centres() @ edge.inward - self.width / 2) > self.width / 2
            materials = materials.with_material(in_backing, backing.material)
        self.law = solid_law(materials, self.points)
        joined = [replace(part, block=Block(part.block.shape, self.identity[part.block.cells])) for part in self.points]
        self.assembler = Assembler(joined, self.identity.max() + 1, SOLID)
        self.weights = self.assembler.weights / self.length  # they integrate per length of the strip

        from_middle = np.abs(self.node_depths - self.width / 2)
        self.on_sides = from_middle > self.width / 2 + self.backing_width - snapping_distance(cell)
        held = kind.held_components
        self.fixed = np.zeros((self.assembler.node_count, 2), bool)
        self.fixed[self.identity[self.on_sides]] = held
        self.fixed[self.identity[from_middle.argmin()]] = ~held  # against drifting
        self.ldl = SparseLDL(self.assembler.graph, self.fixed)

        at_rest = self.law.evaluate(np.zeros((len(self.weights), H_SIZE)))
        self.rest = StripState(0.0, np.zeros(self.fixed.shape), at_rest)
        self._rest_stiffness = self.assembler.stiffness(at_rest.tangent)

    @cached_property
    def plain_assembler(self) -> Assembler:
        """Without periodicity."""
        return Assembler(self.points, len(self.identity), SOLID)

    def linear_response(self, imposed: Array, holds_pattern: bool) -> tuple[Array, Array]:
        """H and the stress (m, 4) of linear theory, where H is `imposed` (4,) or (m, 4) plus a fluctuation's.

        With `holds_pattern`, the amplitudes stay zero even in a lattice whose strain would drive them.
        """
        tangent = self.rest.response.tangent
        forces = -self.assembler.forces((tangent @ imposed[..., None])[..., 0])
        gradients = imposed + self.assembler.states(self._linear_fluctuation(forces, holds_pattern))
        return gradients, (tangent @ gradients[..., None])[..., 0]

    def shear_compliance(self, holds_pattern: bool) -> float:
        """How far opposite unit tractions along the two sides move these against each other, in linear theory."""
        mesh = self.patch.mesh
        edges = mesh.boundary_edges(self.identity)
        edges = edges[self.on_sides[edges].all(axis=1)]
        lengths = EdgeRule.of(edges).nodal_lengths(mesh.nodes[edges])
        is_first = self.node_depths[edges] < self.width / 2
        shares = lengths / np.where(is_first, -lengths[is_first].sum(), lengths[~is_first].sum())
        forces = np.zeros(self.fixed.shape)
        np.add.at(forces, self.identity[edges], np.multiply.outer(shares, self.kind.cut.tangent))
        return self.length * float(np.vdot(forces, self._linear_fluctuation(forces, holds_pattern)))

    def _linear_fluctuation(self, forces: Array, holds_pattern: bool) -> Array:
        """That (periodic nodes, 2) under nodal `forces` of the same shape."""
        self.ldl.factor(self._rest_stiffness)
        fluctuation = self.ldl.solve(forces)
        if holds_pattern:
            responses, compliance = self._pattern_responses()
            amplitudes = np.einsum("iad,ad->i", self._pattern_loads, fluctuation)
            fluctuation -= np.einsum("i,iad->ad", np.linalg.solve(compliance, amplitudes), responses)
        return fluctuation

    def advance(self, start: StripState, loading: Array, strain: float) -> StripState | None:
        """The state with the mean H = `strain` times `loading` (4,). None if no stable one is found from `start`."""
        # The first iteration is the linear step from `start`, which keeps the nearly incompressible solid's volume.
        tangent = start.response.tangent
        stress = start.response.stress + (strain - start.strain) * tangent @ loading
        fluctuation = start.fluctuation
        for _ in range(_MOST_ITERATIONS):
            unstable_modes = self.ldl.factor(self.assembler.stiffness(tangent))
            step = -self.ldl.solve(self.assembler.forces(stress))
            fluctuation = fluctuation + step
            response = self.law.evaluate(strain * loading + self.assembler.states(fluctuation))
            if not response.solved.all():
                return None
            if np.abs(step).max() < _TOLERANCE:
                return None if unstable_modes else StripState(strain, fluctuation, response)
            tangent = response.tangent
            stress = response.stress
        return None

    @cached_property
    def _pattern_loads(self) -> Array:
        """Forces (c, periodic nodes, 2) that each measure one of a set of orthonormal, smooth amplitude profiles."""
        profiles = np.polynomial.legendre.legvander(2 * self.node_depths / self.width - 1, _PROFILE_DEGREE)
        translations = np.broadcast_to(np.eye(2), (len(profiles), 2, 2))
        carriers = np.concatenate([self.patch.modes, translations], axis=1)
        norms = np.sqrt(2 * np.arange(_PROFILE_DEGREE + 1) + 1)
        fields = np.einsum("aid,ap->ipad", carriers, profiles * norms).reshape(-1, len(profiles), 2)
        # Smooth translations are fitted too, so that the loads do not work on the strip's soft shear.
        measures = projections(self.points, fields)[: self.patch.cell.n_modes * len(norms)]
        loads = np.zeros((len(measures), *self.fixed.shape))
        for load, measure in zip(loads, measures):
            np.add.at(load, self.identity, measure.reshape(-1, 2))
        return loads

    def _pattern_responses(self) -> tuple[Array, Array]:
        """The displacements under the pattern loads, and their compliance (c, c), with the present factor."""
        responses = np.array([self.ldl.solve(load) for load in self._pattern_loads])
        return responses, np.einsum("iad,jad->ij", self._pattern_loads, responses)

    def _pattern_stiffness(self, state: StripState) -> float:
        """That of the softest pattern. Like d2W/dv2 it falls almost linearly, and it is zero at buckling."""
        self.ldl.factor(self.assembler.stiffness(state.response.tangent))
        _, compliance = self._pattern_responses()
        return float(1 / np.linalg.eigvalsh(compliance)[-1])

    def buckling(self, loading: Array) -> tuple[float, StripState] | None:
        """The negative strain at which the strip patterns under `loading` (4,), and a state shortly before it."""
        state = self.rest
        at_rest = self._pattern_stiffness(state)
        strains = [0.0]
        margins = [1.0]  # the share of its stiffness that the softest pattern has left
        stride = -_FIRST_STRAIN
        for _ in range(_MOST_STRIDES):
            ahead = self.advance(state, loading, state.strain + stride)
            if ahead is None:
                stride /= 2
                continue
            margin = self._pattern_stiffness(ahead) / at_rest
            if margin >= margins[-1] or ahead.strain < -LARGEST_STRAIN:
                break
            strain_per_margin = stride / (margins[-1] - margin)
            state = ahead
            strains.append(state.strain)
            margins.append(margin)
            if margin < 1.5 * _LAST_MARGIN:
                break
            stride = max(strain_per_margin * min(0.6 * margin, margin - _LAST_MARGIN), -_LONGEST_STRIDE)
        if margins[-1] > _WIDEST_MARGIN or len(strains) < 3:
            return None
        return float(np.polyfit(margins[-3:], strains[-3:], 2)[-1]), state


def _identity(patch: Patch, edge: Cut) -> Array:
    nodes = patch.mesh.nodes
    return clusters(close_pairs(nodes + edge.period, nodes, 2 * matching_tolerance(patch.cell.mesh)), len(nodes))


def _cut_out(cell: Cell, edge: Cut, width: float, backing_width: float) -> tuple[Patch, bool]:
    """One period of the strip, and whether the cuts have severed bits from it. Its ends follow element edges."""
    across = width * edge.inward
    corners = np.array([[0, 0], edge.period, across, edge.period + across])
    margin = backing_width + cell.mesh.extent
    bounds = np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
    patch = Patch.covering(cell, edge.offset * edge.inward, bounds)
    if backing_width:
        patch = filled(patch)
    along = patch.mesh.centres() @ edge.tangent - _OFF_ANY_CENTRE
    patch = patch.with_elements((along > 0) & (along < np.linalg.norm(edge.period)))

    for depth in sorted({-backing_width, 0, width, width + backing_width}):
        start = depth * edge.inward
        patch = cut(patch, Side(start - edge.period, start + 2 * edge.period))
    beyond_sides = np.abs(patch.mesh.centres() @ edge.inward - width / 2) - width / 2
    in_hole = (patch.source == IN_HOLE) & (beyond_sides < 0)
    patch = patch.with_elements((beyond_sides < backing_width) & ~in_hole)

    pieces = element_pieces(patch.mesh, _identity(patch, edge))
    attached = pieces == np.bincount(pieces).argmax()
    return without_folds(patch.with_elements(attached)), not attached.all()
