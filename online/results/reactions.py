"""The force of each support and periodic side, also where several of them hold one node.

The solver knows only the sum of the forces on such a node. Each support takes the traction on its own edges there, as
the stress behind them gives it, and the rest is shared by the edges' lengths. That is exact for a uniform stress. The
forces of periodic sides cancel, so a node and its images are shared out as one. What is left on a node is its side's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.laws.layout import DIMENSIONS, H_SIZE, NODAL_U
from morphfe.online.structure.domain import element_means
from morphfe.online.structure.part import Attachment, Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial


@dataclass(frozen=True)
class _Claims:
    """c claims on forces along one axis. Each is that of one support, on one node."""

    supports: Array  # (c,) their numbers among the attachments
    nodes: Array  # (c,)
    junctions: Array  # (c,) the same for the claims that share one force
    shares: Array  # (c,) of what the tractions leave of that force
    normals: csr_array  # (c, 2 elements): takes the elements' stresses, on the two faces, to the claims' tractions


def _edges_by_support(structure: Structure, edges: Array, axis: int) -> dict[int, Array]:
    """Which `edges` (e,) each support holds along the `axis`. One that two of them hold is the earlier one's."""
    is_free = np.ones(len(edges), bool)
    held = {}
    for number, support in enumerate(structure.attachments):
        if axis in support.axes:
            held[number] = is_free & np.isin(edges, support.nodes).all(axis=1)
            is_free &= ~held[number]
    return held


def _junctions(structure: Structure, held_edges: Array) -> Array:
    """A label (nodes,) that images of a node share. Where a support holds a periodic side itself, the force is its."""
    links = [np.empty((0, 2), int)]
    for side in structure.attachments:
        if side.pairs is not None:
            on_side = [held_edges[np.isin(held_edges, nodes).all(axis=1)] for nodes in side.pairs.T]
            links.append(side.pairs[~np.isin(side.pairs, np.concatenate(on_side)).any(axis=1)])
    return clusters(np.concatenate(links), len(structure.mesh.nodes))


def _claims(structure: Structure, edges: Array, owners: Array, axis: int) -> _Claims | None:
    """Those on the forces that more than one support or node has a part in."""
    mesh = structure.mesh
    held = _edges_by_support(structure, edges, axis)
    if not held:
        return None
    supports = np.concatenate([np.full(len(structure.attachments[number].nodes), number) for number in held])
    nodes = np.concatenate([structure.attachments[number].nodes for number in held])
    junctions = _junctions(structure, edges[np.any(list(held.values()), axis=0)])[nodes]
    is_shared = np.bincount(junctions)[junctions] > 1
    if not is_shared.any():
        return None
    supports, nodes = supports[is_shared], nodes[is_shared]
    junctions = np.unique(junctions[is_shared], return_inverse=True)[1]

    rule = EdgeRule.of(edges)
    lengths = np.zeros(len(nodes))
    normals = csr_array((len(nodes), DIMENSIONS * mesh.element_count)).tolil()
    for claim, (support, node) in enumerate(zip(supports, nodes)):
        own = np.flatnonzero(held[support])
        for row, position in np.argwhere(edges[own] == node):
            positions = mesh.nodes[edges[own[row]]][None]
            along_x, along_y = (rule.weights * rule.values[:, position]) @ rule.tangents(positions)[0]
            normals[claim, DIMENSIONS * owners[own[row]]] += along_y
            normals[claim, DIMENSIONS * owners[own[row]] + 1] -= along_x
            lengths[claim] += rule.nodal_lengths(positions)[0, position]
    # Supports with no edge at a junction, such as those of single nodes, leave each node to the first that holds it.
    is_first = np.array([structure.attachments[each].reacts_at(node, axis) for each, node in zip(supports, nodes)])
    weights = np.where(np.bincount(junctions, lengths)[junctions] > 0, lengths, is_first)
    return _Claims(supports, nodes, junctions, weights / np.bincount(junctions, weights)[junctions], normals.tocsr())


class Reactions:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._attachments = problem.structure.attachments
        edges = problem.structure.mesh.boundary_edges()
        owners = problem.structure.mesh.owners_of(edges)
        self._claims = [_claims(problem.structure, edges, owners, axis) for axis in range(DIMENSIONS)]

    def forces(self, trial: Trial) -> dict[int, Array]:
        """The forces (nodes, 2) on the part, by the number of their attachment.

        A support at a point has them on the unknowns that it prescribes, and a periodic pair on its second side.
        """
        on_unknowns = self._problem.constraints.forces_on_unknowns(trial.residual)[:, NODAL_U]
        supports = {
            number: on_unknowns * each.reacting
            for number, each in enumerate(self._attachments)
            if each.role == "support" and each.reacting is not None
        }
        if any(self._claims):
            self._share_out(supports, self._element_stresses(trial))
        sides = {}
        for number, side in enumerate(self._attachments):
            if side.pairs is not None:
                unsupported = trial.residual[:, NODAL_U] - sum(
                    _on_nodes(self._attachments[each], forces) for each, forces in supports.items()
                )
                sides[number] = np.zeros(unsupported.shape)
                sides[number][side.nodes] = unsupported[side.nodes]
        return supports | sides

    def transposed(self, weights: dict[int, Array]) -> tuple[Array, Array]:
        """For a sum of `forces` with these `weights` (nodes, 2): those of the residual, and of the elements' stresses.

        It retraces `forces` from its end. The stresses' weights are (elements, 2, 2).
        """
        structure = self._problem.structure
        on_residual = structure.at_rest()
        for number, side in enumerate(self._attachments):
            if side.pairs is not None and number in weights:
                on_residual[side.nodes, NODAL_U] += weights[number][side.nodes]
        supports = {
            number: weights.get(number, 0.0) - _from_nodes(each, on_residual[:, NODAL_U])
            for number, each in enumerate(self._attachments)
            if each.role == "support" and each.reacting is not None
        }
        on_stresses = np.zeros((structure.mesh.element_count, DIMENSIONS, DIMENSIONS))
        for axis, claims in enumerate(self._claims):
            if claims is None:
                continue
            own = np.array([supports[each][node, axis] for each, node in zip(claims.supports, claims.nodes)])
            shared = np.bincount(claims.junctions, claims.shares * own)[claims.junctions]
            on_stresses[:, axis] = (claims.normals.T @ (own - shared)).reshape(-1, DIMENSIONS)
            for each, node, weight in zip(claims.supports, claims.nodes, shared):
                supports[each][node, axis] = weight
        on_unknowns = structure.at_rest()
        for number, each in supports.items():
            on_unknowns[:, NODAL_U] += each * np.asarray(self._attachments[number].reacting)
        return on_residual + structure.constraints.to_fields(on_unknowns), on_stresses

    def _element_stresses(self, trial: Trial) -> Array:
        """The means (elements, 2, 2) of the first Piola stress."""
        _, stress = element_means(self._problem.stressed_points(trial), H_SIZE)
        return stress.reshape(-1, DIMENSIONS, DIMENSIONS)

    def _share_out(self, supports: dict[int, Array], stresses: Array) -> None:
        for axis, claims in enumerate(self._claims):
            if claims is None:
                continue
            tractions = claims.normals @ stresses[:, axis].ravel()
            present = np.array([supports[each][node, axis] for each, node in zip(claims.supports, claims.nodes)])
            rests = np.bincount(claims.junctions, present - tractions)[claims.junctions]
            for each, node, force in zip(claims.supports, claims.nodes, tractions + claims.shares * rests):
                supports[each][node, axis] = force


def _on_nodes(support: Attachment, forces: Array) -> Array:
    """The `forces` (nodes, 2) of a support, with that at a point spread over the nodes around it."""
    if support.weights is None:
        return forces
    spread = np.zeros(forces.shape)
    spread[support.nodes] = np.outer(support.weights, forces.sum(axis=0))
    return spread


def _from_nodes(support: Attachment, weights: Array) -> Array:
    """The transpose of `_on_nodes`."""
    if support.weights is None:
        return weights
    return np.tile(support.weights @ weights[support.nodes], (len(weights), 1))
