"""The layers behind all edges as one term, on the bulk's own integration points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.fem.integration import Points
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.constants import ClampedEdge, FreeEdge, gradient_modulus
from morphfe.fullorder.rve.constants.layers import Layer
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.material import Integration, MaterialContribution, Quadrature
from morphfe.online.structure.part import Structure
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial
from morphfe.online.theories.edges.finding import LatticeEdge
from morphfe.online.theories.edges.layer_energies import GradientChange, LayerEnergy, StiffnessChange, WallBowing
from morphfe.online.theories.edges.shares import EdgeLayer

FreeEdges = list[tuple[LatticeEdge, FreeEdge]]
ClampedEdges = list[tuple[LatticeEdge, ClampedEdge]]

_ANY_SMALL_WIDTH = 0.1  # in l: it gives the shallowest layer, whose shares are then scaled to add up to one
_NEGLIGIBLE = 1e-9  # a force in reduced units


@dataclass(frozen=True)
class _Sampler:
    """The shares (m,) of layers at the points of an `integration`."""

    integration: Integration

    def _collected(self, shares_at: Callable[[Array, Points], Array]) -> Array:
        nodes = self.integration.mesh.nodes
        return np.concatenate([shares_at(nodes, points).ravel() for points in self.integration.assembler.points])

    def shares(self, edge: LatticeEdge, layer: Layer) -> Array:
        return self._collected(EdgeLayer(edge.side, layer).shares)

    def nearest_shares(self, edge: LatticeEdge, layer: Layer) -> Array:
        return self._collected(EdgeLayer(edge.side, layer).nearest_shares)

    def stiffening(self, edge: LatticeEdge, rigid_width: float) -> Array:
        """The relative gain in stiffness by which a layer loses the compliance of `rigid_width` of the bulk."""
        shares = self.nearest_shares(edge, Layer.of(rigid_width))
        return shares / (1 - shares)


class LayerTerm(Term):
    """`quadrature` is the bulk's: on the same points, a layer can never take more stiffness than the bulk has."""

    def __init__(
        self, structure: Structure, solver: RveSolver, quadrature: Quadrature, free: FreeEdges, clamped: ClampedEdges
    ) -> None:
        part = structure.part
        counts = part.point_counts * (_near_edges(structure, free, clamped) & ~part.is_solid)
        self._integration = Integration(structure.mesh, counts, structure.n_modes, quadrature)
        sampler = _Sampler(self._integration)
        self._energies: list[LayerEnergy] = [
            _gradient_change(sampler, gradient_modulus(solver), free, clamped),
            _stiffness_change(sampler, solver.rest_tangent[layout.H, layout.H], free, clamped),
            *_wall_bowing(sampler, free),
        ]

    def evaluate(self, fields: Array, time: float) -> Contribution:
        states = self._integration.states(fields)
        response = Response.unsolved(*states.shape)
        for values in (response.energy, response.stress, response.tangent):
            values.fill(0)
        for energy in self._energies:
            energy.add_to(response, states)
        forces = self._integration.assembler.forces(response.stress)
        total = float(self._integration.weights @ response.energy)
        return MaterialContribution(forces, total, states=states, response=response)

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        contribution = trial.contributions[self]
        assert isinstance(contribution, MaterialContribution)
        assembler = self._integration.assembler
        stiffness.add_tangents(assembler, contribution.response.tangent)


def _near_edges(structure: Structure, free: FreeEdges, clamped: ClampedEdges) -> Array:
    """Which elements (elements,) a layer may reach."""
    layers = [EdgeLayer(edge.side, Layer.of(own.slack)) for edge, own in free]
    layers += [EdgeLayer(edge.side, Layer.gentle(own.notch)) for edge, own in free if own.notch]
    for edge, of_clamp in clamped:
        widest = max(abs(of_clamp.normal), abs(of_clamp.shear), abs(of_clamp.pattern))
        layers.append(EdgeLayer(edge.side, Layer.of(widest)))
    mesh = structure.mesh
    near = np.zeros(mesh.element_count, bool)
    for layer in layers:
        near |= np.concatenate([layer.reaches(mesh.nodes, block) for block in mesh.blocks])
    return near


def _gradient_change(sampler: _Sampler, modulus: Array, free: FreeEdges, clamped: ClampedEdges) -> GradientChange:
    """Each layer scales one component of grad v, which keeps G positive definite where layers overlap."""
    factors = [(edge.side.tangent, 1 - sampler.shares(edge, Layer.of(own.slack))) for edge, own in free]
    for edge, own in clamped:
        if edge.holds_amplitudes:
            factors.append((edge.side.inward, 1 + sampler.stiffening(edge, own.pattern)))

    identity = np.eye(layout.DIMENSIONS)
    scaling = np.tile(identity, (len(sampler.integration.weights), 1, 1))
    for direction, factor in factors:
        scaling = scaling @ (identity + np.multiply.outer(np.sqrt(factor) - 1, np.outer(direction, direction)))
    of_all_modes = np.kron(np.eye(len(modulus) // layout.DIMENSIONS), scaling)
    return GradientChange(of_all_modes.swapaxes(1, 2) @ modulus @ of_all_modes - modulus)


def _stiffness_change(
    sampler: _Sampler, rest_tangent: Array, free: FreeEdges, clamped: ClampedEdges
) -> StiffnessChange:
    """Each layer changes the stiffness under one traction on its edge, and leaves that under any other stress."""
    changes = []  # the traction's direction, the edge's normal, and the relative change at the points
    for edge, of_clamp in clamped:
        changes.append((edge.side.inward, edge.side.inward, sampler.stiffening(edge, of_clamp.normal)))
        changes.append((edge.side.tangent, edge.side.inward, sampler.stiffening(edge, of_clamp.shear)))
    # Where two notched edges meet, their layers take the shear stiffness one after the other, and so never all of it.
    left = np.ones(len(sampler.integration.weights))
    for edge, own in free:
        if own.notch:
            taken = left * sampler.nearest_shares(edge, Layer.gentle(own.notch))
            changes.append((edge.side.tangent, edge.side.inward, -taken))
            left = left - taken

    stiffness = np.zeros((len(sampler.integration.weights), layout.H_SIZE, layout.H_SIZE))
    for direction, normal, change in changes:
        strain = np.outer(direction, normal).ravel()
        traction = rest_tangent @ strain
        stiffness += np.multiply.outer(change, np.outer(traction, traction) / (traction @ strain))
    rows = np.flatnonzero(stiffness.any(axis=(1, 2)))
    return StiffnessChange(rows, stiffness[rows].reshape(len(rows), *[layout.DIMENSIONS] * 4))


def _wall_bowing(sampler: _Sampler, free: FreeEdges) -> list[WallBowing]:
    energies = []
    for edge, own in free:
        if max(abs(own.shortened_force), abs(own.stretched_force)) > _NEGLIGIBLE:
            shares = sampler.shares(edge, Layer.of(_ANY_SMALL_WIDTH)) / _ANY_SMALL_WIDTH
            rows = np.flatnonzero(shares)
            forces = own.shortened_force, own.stretched_force
            energies.append(WallBowing(rows, shares[rows], edge.side.tangent, own.buckling_strain, *forces))
    return energies
