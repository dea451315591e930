"""The layers behind all edges as one term, on the bulk's own integration points."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.fem.integration import Points
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import DIMENSIONS, H_SIZE, H, Layout
from morphfe.fullorder.rve.constants import EdgeConstants
from morphfe.fullorder.rve.constants.layers import Along, Layer
from morphfe.fullorder.rve.constants.mechanism import all_strains
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.domain import DomainState
from morphfe.online.structure.integration import Integration, Quadrature
from morphfe.online.structure.part import Structure
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Sites, Term, Trial
from morphfe.online.structure.window import MeshWindow
from morphfe.online.theories.edges.bulk import Bulk
from morphfe.online.theories.edges.finding import perforated_mesh
from morphfe.online.theories.edges.hindrance import Hindrance
from morphfe.online.theories.edges.layer_energies import (
    GradientChange,
    LayerEnergy,
    MechanismChange,
    SkinWrinkling,
    StiffnessChange,
    WallBowing,
)
from morphfe.online.theories.edges.shares import LARGEST_SHARE, EdgeLayer, ThinnedQuadrature, beside

Edges = Sequence[tuple[Side, EdgeConstants]]

_ANY_SMALL_WIDTH = 0.1  # in l: it gives the shallowest layer, whose shares are then scaled to add up to one
_NEGLIGIBLE = 1e-9  # a force in reduced units


def edge_terms(structure: Structure, solver: RveSolver, edges: Edges) -> tuple[Quadrature, tuple[Term, ...]]:
    """The quadrature of the bulk, and the terms to add to it."""
    quadrature = ThinnedQuadrature(
        tuple(EdgeLayer(side, own.layer) for side, own in edges if np.any(own.layer.on_edge) or np.any(own.layer.tilt))
    )
    if not edges:
        return quadrature, ()
    lattice = perforated_mesh(structure)
    bulk = Bulk(solver, structure.part)
    hindrances = (Hindrance(lattice, side, own.robin, bulk) for side, own in edges if np.min(own.robin) < 0)
    return quadrature, (LayerTerm(structure, bulk, quadrature, edges), *hindrances)


@dataclass(frozen=True)
class _Sampler:
    """The shares (m,) of layers at the points of an `integration`."""

    integration: Integration

    @property
    def count(self) -> int:
        return len(self.integration.weights)

    @cached_property
    def places(self) -> Array:
        return self.integration.places()

    def _collected(self, layer: Layer, shares_at: Callable[[Array, Points], Array]) -> Array:
        if not np.any(layer.on_edge):
            return np.zeros(self.count)
        nodes = self.integration.mesh.nodes
        return np.concatenate([shares_at(nodes, points).ravel() for points in self.integration.assembler.points])

    def shares(self, side: Side, layer: Layer) -> Array:
        return self._collected(layer, EdgeLayer(side, layer).shares)

    def nearest_shares(self, side: Side, layer: Layer) -> Array:
        return self._collected(layer, EdgeLayer(side, layer).nearest_shares)

    def to_edge(self, side: Side, rows: Array) -> Array:
        """Matrices (r, n, k) that extrapolate the amplitudes from the states at the points `rows` to the `side`."""
        layout = self.integration.layout
        unit_states = np.eye(layout.size)
        slopes = layout.amplitude_gradients(unit_states) @ side.inward
        depths = side.depth(self.places[rows])
        return layout.amplitudes(unit_states).T - np.multiply.outer(depths, slopes.T)

    def stiffening(self, side: Side, rigid_width: Along) -> Array:
        """The relative gain in stiffness by which a layer loses the compliance of `rigid_width` of the bulk."""
        shares = self.nearest_shares(side, Layer.of(rigid_width))
        return shares / (1 - shares)


class LayerTerm(Term):
    """`quadrature` is the bulk's. At each of its points the layers leave some of the bulk's stiffness at rest, under
    every strain and amplitude. So an unloaded part is stable on any mesh on which the bulk alone is.
    """

    def __init__(self, structure: Structure, bulk: Bulk, quadrature: Quadrature, edges: Edges) -> None:
        part = structure.part
        counts = part.point_counts * (near_edges(structure, edges) & ~part.is_solid)
        self._integration = Integration(structure.mesh, counts, bulk.layout, quadrature)
        self._bulk = bulk
        self._edges = edges
        self._energies = _energies(self._integration, bulk, edges)

    def evaluate(self, fields: Array, time: float) -> DomainState:
        states = self._integration.states(fields)
        response = Response.unsolved(*states.shape)
        for values in (response.energy, response.stress, response.tangent):
            values.fill(0)
        for energy in self._energies:
            energy.add_to(response, states)
        forces = self._integration.forces(response.stress, fields.shape[1])
        total = float(self._integration.weights @ response.energy)
        return DomainState(forces, total, integration=self._integration, states=states, response=response)

    def sites(self, fields: Array, time: float) -> Sites:
        return self.evaluate(fields, time).sites()

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        contribution = trial.contributions[self]
        assert isinstance(contribution, DomainState)
        assembler = self._integration.assembler
        stiffness.add_tangents(assembler, contribution.response.tangent)

    def within(self, window: MeshWindow) -> "LayerTerm | None":
        if not self._integration.counts[window.inside].any():
            return None
        own = copy(self)
        own._integration = self._integration.within(window)
        own._energies = _energies(own._integration, self._bulk, self._edges)
        return own


def _energies(integration: Integration, bulk: Bulk, edges: Edges) -> list[LayerEnergy]:
    sampler = _Sampler(integration)
    modulus = bulk.gradient_modulus(sampler.places)
    rest_tangent = bulk.rest_tangent(sampler.places)
    gradient_change = _gradient_change(sampler, modulus, edges)
    stiffness = _stiffness_change(sampler, rest_tangent[:, H, H], edges)
    mechanisms = [
        _mechanism_change(sampler, bulk, side, own) for side, own in edges if np.max(own.robin) > 0 or np.any(own.late)
    ]
    affordable = _affordable(bulk.layout, rest_tangent, modulus + gradient_change.change, stiffness, mechanisms)
    stiffness *= affordable[:, None, None]
    rows = np.flatnonzero(stiffness.any(axis=(1, 2)))
    return [
        gradient_change,
        StiffnessChange(rows, stiffness[rows].reshape(len(rows), *[DIMENSIONS] * 4)),
        *(replace(each, robin_shares=affordable[each.rows] * each.robin_shares) for each in mechanisms),
        *_wall_bowing(sampler, edges),
        *(_skin_wrinkling(sampler, side, own) for side, own in edges if np.max(own.wrinkling) > 0),
    ]


def near_edges(structure: Structure, edges: Edges) -> Array:
    """Which elements (elements,) a layer may reach."""
    mesh = structure.mesh
    near = np.zeros(mesh.element_count, bool)
    for side, own in edges:
        layers = [own.robin_layer, *map(Layer.of, (own.late, own.slack, own.normal, own.shear, own.pattern))]
        layers += [Layer.gentle(own.notch)] if np.any(own.notch) else []
        deepest = EdgeLayer(side, max(layers, key=lambda layer: layer.deepest))
        near |= np.concatenate([deepest.reaches(mesh.nodes, block) for block in mesh.blocks])
    return near


def _affordable(
    layout: Layout, rest_tangent: Array, modulus: Array, stiffness: Array, mechanisms: list[MechanismChange]
) -> Array:
    """The factor (m,) on the changes of `stiffness` (m, 4, 4) and on the `mechanisms` that the bulk can bear.

    It is below one where layers overlap, as at a corner, and would together take more than there is: the
    `rest_tangent` (m, k, k) and the `modulus` (m, 2n, 2n) of grad v.
    """
    size = layout.size
    change = np.zeros((len(stiffness), size, size))
    change[:, H, H] = stiffness
    for each in mechanisms:
        of_unit_share = each.to_edge.swapaxes(1, 2) @ (2 * each.mechanism.quadratic) @ each.to_edge
        change[each.rows] -= each.robin_shares[:, None, None] * of_unit_share

    gradients = layout.grad_v_entries
    of_bulk = np.broadcast_to(rest_tangent, change.shape).copy()
    of_bulk[:, gradients[:, None], gradients] = modulus
    all_but_rotation = np.vstack([all_strains(layout), np.eye(size)[layout.modes]])
    roots = np.linalg.cholesky(all_but_rotation @ of_bulk @ all_but_rotation.T)
    of_unit_stiffness = np.linalg.solve(roots, all_but_rotation[None])
    largest_loss = -np.linalg.eigvalsh(of_unit_stiffness @ change @ of_unit_stiffness.swapaxes(1, 2))[:, 0]
    return LARGEST_SHARE / np.maximum(largest_loss, LARGEST_SHARE)


def _gradient_change(sampler: _Sampler, modulus: Array, edges: Edges) -> GradientChange:
    """Each layer scales one component of grad v, which keeps G positive definite where layers overlap."""
    factors = [
        (side.tangent, 1 - sampler.shares(side, Layer.of(own.slack))) for side, own in edges if np.any(own.slack)
    ]
    factors += [(side.inward, 1 + sampler.stiffening(side, own.pattern)) for side, own in edges if np.any(own.pattern)]
    identity = np.eye(DIMENSIONS)
    scaling = np.tile(identity, (sampler.count, 1, 1))
    for direction, factor in factors:
        scaling = scaling @ (identity + np.multiply.outer(np.sqrt(factor) - 1, np.outer(direction, direction)))
    of_all_modes = np.kron(np.eye(modulus.shape[-1] // DIMENSIONS), scaling)
    change = of_all_modes.swapaxes(1, 2) @ modulus @ of_all_modes - modulus
    return GradientChange(change, sampler.integration.layout.grad_v_entries)


def _stiffness_change(sampler: _Sampler, rest_tangent: Array, edges: Edges) -> Array:
    """(m, 4, 4). Each layer changes the stiffness under one traction on its edge, and leaves that under all others."""
    changes = []  # the traction's direction, the edge's normal, and the relative change at the points
    left = np.ones(sampler.count)
    for side, own in edges:
        changes.append((side.inward, side.inward, sampler.stiffening(side, own.normal)))
        changes.append((side.tangent, side.inward, sampler.stiffening(side, own.shear)))
        # Where two notched edges meet, their layers take the shear stiffness one after the other. A point that has
        # lost weight to `thin` must not make up for it with a larger share: compression may have left no more.
        taken = left * np.minimum(
            sampler.nearest_shares(side, Layer.gentle(own.notch)), beside(side, own.notch, sampler.places)
        )
        changes.append((side.tangent, side.inward, -taken))
        left = left - taken

    stiffness = np.zeros((sampler.count, H_SIZE, H_SIZE))
    for direction, normal, change in changes:
        strain = np.outer(direction, normal).ravel()
        traction = rest_tangent @ strain
        stiffness += (change / (traction @ strain))[:, None, None] * traction[:, :, None] * traction[:, None]
    return stiffness


def _mechanism_change(sampler: _Sampler, bulk: Bulk, side: Side, own: EdgeConstants) -> MechanismChange:
    robin_shares = sampler.nearest_shares(side, own.robin_layer)
    late_shares = np.minimum(sampler.nearest_shares(side, Layer.of(own.late)), LARGEST_SHARE - robin_shares)
    rows = np.flatnonzero((robin_shares != 0) | (late_shares != 0))
    return MechanismChange(
        rows, sampler.to_edge(side, rows), robin_shares[rows], late_shares[rows], bulk.mechanism(sampler.places[rows])
    )


def _skin_wrinkling(sampler: _Sampler, side: Side, own: EdgeConstants) -> SkinWrinkling:
    shares = sampler.nearest_shares(side, Layer.of(_ANY_SMALL_WIDTH)) / _ANY_SMALL_WIDTH
    rows = np.flatnonzero(shares)
    constants = own.skin_stiffness, own.buckling_strain, own.wrinkling
    stiffness, strain, wrinkling = (beside(side, each, sampler.places[rows]) for each in constants)
    return SkinWrinkling(rows, stiffness * shares[rows], sampler.to_edge(side, rows), side.tangent, strain, wrinkling)


def _wall_bowing(sampler: _Sampler, edges: Edges) -> list[WallBowing]:
    energies = []
    for side, own in edges:
        if np.abs([own.shortened_force, own.stretched_force]).max() > _NEGLIGIBLE:
            shares = sampler.shares(side, Layer.of(_ANY_SMALL_WIDTH)) / _ANY_SMALL_WIDTH
            rows = np.flatnonzero(shares)
            constants = own.buckling_strain, own.shortened_force, own.stretched_force
            at_points = (beside(side, each, sampler.places[rows]) for each in constants)
            energies.append(WallBowing(rows, shares[rows], side.tangent, *at_points))
    return energies
