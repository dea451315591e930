"""A strip of the lattice with every hole meshed: endless along its length, and some twelve holes wide."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from morphfe.fullorder.cell.cell import Cell, solid_law
from morphfe.fullorder.cell.lattice.cutting import cut, snapping_distance, without_folds
from morphfe.fullorder.cell.lattice.filling import filled
from morphfe.fullorder.cell.lattice.lines import Side, lattice_line, left_of
from morphfe.fullorder.cell.lattice.patch import IN_HOLE, Patch, element_pieces
from morphfe.fullorder.cell.periodicity import matching_tolerance
from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.building import close_pairs, clusters
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.ldl import SparseLDL
from morphfe.fullorder.fem.mesh import Block
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.material import Material
from morphfe.fullorder.rve.buckling import LARGEST_STRAIN
from morphfe.fullorder.rve.constants.gradient import projections
from morphfe.fullorder.support.arrays import Array

_HALF_WIDTH = 3  # in cells, each of two by two holes
_BACKING_WIDTH = 1.0  # in l: the dents that the ligaments make in a solid have faded at this depth
_HARMONICS = np.arange(1, 9)
_ODD_PART = 3e-5  # of the solid's share: so much is only the mesh's lack of symmetry
_CUT_DIGITS = 4  # cuts that agree to so many decimals of l share their constants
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
class Cut:
    """How an edge, or one that is just like it, lies in the lattice. The part is to its left."""

    period: Array  # (2,) along the edge
    offset: float  # the depth of the first row of cells' centres behind the edge

    @classmethod
    def along(cls, cell: Cell, side: Side, centre: Array) -> "Cut | None":
        """That of `side`, in a lattice that has a cell at `centre`. None if it follows no lattice line."""
        period = lattice_line(cell, side.tangent)
        if period is None:
            return None
        spacing = cell.area / np.linalg.norm(period)
        depth = (centre - (side.start + side.end) / 2) @ left_of(period) / np.linalg.norm(period)
        slack = 10.0**-_CUT_DIGITS
        offset = abs(round(float((depth + slack) % spacing - slack), _CUT_DIGITS))
        # Opposite edges of a symmetric lattice are alike, and so share one strip.
        own = cls(period, offset)
        is_symmetric = np.abs(_density_harmonics(cell, own.inward, spacing).imag).max() < _ODD_PART
        is_symmetric &= len(cell.materials.distinct) == 1
        return cls(-period, offset) if is_symmetric and own.degrees >= 180 else own

    @property
    def tangent(self) -> Array:
        return self.period / np.linalg.norm(self.period)

    @property
    def inward(self) -> Array:
        return left_of(self.tangent)

    @property
    def degrees(self) -> float:
        """The direction of the edge, from the X1 axis."""
        return round(float(np.degrees(np.arctan2(self.period[1], self.period[0]))), 2) % 360

    @property
    def name(self) -> str:
        return f"{self.degrees:.2f}-{self.offset:.{_CUT_DIGITS}f}"


@dataclass(frozen=True)
class Equilibrium:
    """A stable, unpatterned state of a strip."""

    strain: float
    fluctuation: Array  # (periodic nodes, 2)
    response: Response  # at the integration points


class Strip:
    """One period of the strip. Its first side is `edge`, at depth zero; both sides are free, or both `clamped`.

    With a `backing`, a solid layer of that material lies between each side and its clamp.
    """

    def __init__(self, cell: Cell, edge: Cut, clamped: bool, backing: Material | None = None) -> None:
        self.length = float(np.linalg.norm(edge.period))
        self.row_spacing = cell.area / self.length
        self.width = _symmetric_width(cell, edge, self.row_spacing)
        self.backing_width = _BACKING_WIDTH if backing else 0.0
        self.patch, self.has_crumbs = _cut_out(cell, edge, self.width, self.backing_width)
        mesh = self.patch.mesh
        self.identity = _identity(self.patch, edge)
        self.node_depths = mesh.nodes @ edge.inward

        self.points = [integration_points(mesh.nodes, block) for block in mesh.blocks]
        self.depths = np.concatenate([part.interpolate(mesh.nodes) for part in self.points]) @ edge.inward
        materials = cell.materials.take(self.patch.source)
        if backing:
            in_backing = np.abs(mesh.centres() @ edge.inward - self.width / 2) > self.width / 2
            materials = materials.with_material(in_backing, backing)
        self.law = solid_law(materials, self.points)
        joined = [replace(part, block=Block(part.block.shape, self.identity[part.block.cells])) for part in self.points]
        self.assembler = Assembler(joined, self.identity.max() + 1, 0)
        self.weights = self.assembler.weights / self.length  # they integrate per length of the strip

        from_middle = np.abs(self.node_depths - self.width / 2)
        on_sides = from_middle > self.width / 2 + self.backing_width - snapping_distance(cell)
        self.fixed = np.zeros((self.assembler.node_count, 2), bool)
        self.fixed[self.identity[on_sides if clamped else from_middle.argmin()]] = True
        self.ldl = SparseLDL(self.assembler.graph, self.fixed)

        at_rest = self.law.evaluate(np.zeros((len(self.weights), layout.H_SIZE)))
        self.rest = Equilibrium(0.0, np.zeros(self.fixed.shape), at_rest)
        self._rest_stiffness = self.assembler.stiffness(at_rest.tangent)

    @cached_property
    def plain_assembler(self) -> Assembler:
        """Without periodicity."""
        return Assembler(self.points, len(self.identity), 0)

    def linear_response(self, imposed: Array) -> tuple[Array, Array]:
        """H and the stress (m, 4) of linear theory, where H is `imposed` (4,) or (m, 4) plus a fluctuation's."""
        tangent = self.rest.response.tangent
        self.ldl.factor(self._rest_stiffness)
        fluctuation = -self.ldl.solve(self.assembler.forces((tangent @ imposed[..., None])[..., 0]))
        gradients = imposed + self.assembler.states(fluctuation)
        return gradients, (tangent @ gradients[..., None])[..., 0]

    def advance(self, start: Equilibrium, loading: Array, strain: float) -> Equilibrium | None:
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
                return None if unstable_modes else Equilibrium(strain, fluctuation, response)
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

    def _pattern_stiffness(self, state: Equilibrium) -> float:
        """That of the softest pattern. Like d2W/dv2 it falls almost linearly, and it is zero at buckling."""
        self.ldl.factor(self.assembler.stiffness(state.response.tangent))
        responses = np.array([self.ldl.solve(load) for load in self._pattern_loads])
        compliance = np.einsum("iad,jad->ij", self._pattern_loads, responses)
        return float(1 / np.linalg.eigvalsh(compliance)[-1])

    def buckling(self, loading: Array) -> tuple[float, Equilibrium] | None:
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


def _density_harmonics(cell: Cell, inward: Array, spacing: float) -> Array:
    """Complex Fourier coefficients (h,) of the solid's share by depth, measured from a cell's centre."""
    depths = np.concatenate([part.interpolate(cell.mesh.nodes) for part in cell.points]) @ inward
    return np.exp(2j * np.pi * np.outer(_HARMONICS, depths / spacing)) @ cell.assembler.weights / cell.area


def _mirror_depth(cell: Cell, inward: Array, spacing: float) -> float:
    """The depth, from a cell's centre, about which the solid's distribution over depth is most nearly even."""
    candidates = np.linspace(0, 0.5, 1200, endpoint=False)  # in rows of cells
    shifted = np.exp(-4j * np.pi * np.outer(candidates, _HARMONICS))
    evenness = (shifted @ _density_harmonics(cell, inward, spacing) ** 2).real
    return float(spacing * candidates[np.argmax(evenness >= evenness.max() - _ODD_PART**2)])


def _symmetric_width(cell: Cell, edge: Cut, spacing: float) -> float:
    """A width at which the second side is the image of the first, if the lattice has a mirror or a half turn."""
    middle = edge.offset + _mirror_depth(cell, edge.inward, spacing)
    wanted = _HALF_WIDTH * np.sqrt(cell.area)
    return float(2 * (middle + np.ceil((wanted - middle) / (spacing / 2) - 0.49) * spacing / 2))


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
