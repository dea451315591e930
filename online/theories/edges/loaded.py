"""Loads on free edges: which way they act, and how they bend loose stubs."""

from collections.abc import Sequence

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.edge_rule import lengths_at_nodes
from morphfe.fullorder.laws.layout import DIMENSIONS, NODAL_U
from morphfe.fullorder.rve.constants.layers import Along
from morphfe.online.structure.part import Structure
from morphfe.online.structure.terms import Contribution, Sites, Term
from morphfe.online.theories.edges.finding import LatticeEdge
from morphfe.online.theories.edges.shares import beside


class EdgeLoads:
    """The loads of a structure that act on edges, as they are on the undeformed part."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._edges = [each.edges for each in structure.attachments if each.role == "load" and each.edges is not None]
        elsewhere = np.ones(len(structure.mesh.nodes), bool)
        for edges in self._edges:
            elsewhere[edges] = False
        self._loads = [
            load
            for load in (structure.loads if self._edges else ())
            if not any(self._forces_of(load, time)[elsewhere].any() for time in structure.path.sample_times())
        ]

    def _forces_of(self, load: Term, time: float) -> Array:
        return -load.evaluate(self._structure.at_rest(), time).forces[:, NODAL_U]

    def forces(self, time: float) -> Array:
        """(nodes, 2)."""
        none = np.zeros(self._structure.mesh.nodes.shape)
        return sum((self._forces_of(load, time) for load in self._loads), none)

    def on(self, edge: LatticeEdge) -> Array:
        """Those of the `edge`'s mesh edges that carry a load."""
        loaded = np.concatenate([edge.mesh_edges[:0], *self._edges])
        return edge.mesh_edges[self._structure.mesh.among(edge.mesh_edges, loaded)]

    def sizes(self, edge: LatticeEdge) -> Array:
        """Those (2,) along the `edge` and across it, summed over its nodes and some times of the path."""
        nodes = np.unique(self.on(edge))
        if not len(nodes):
            return np.zeros(DIMENSIONS)
        forces = np.concatenate([self.forces(time)[nodes] for time in self._structure.path.sample_times()])
        return np.abs(forces @ np.column_stack([edge.side.tangent, edge.side.inward])).sum(axis=0)


class StubBending(Term):
    """Loose stubs are springs between a load along their edge and the lattice.

    They pass the load on as it is, so they add no force, but the loaded rubber moves further than the fields say.
    """

    def __init__(self, structure: Structure, loads: EdgeLoads, edges: Sequence[tuple[LatticeEdge, Along]]) -> None:
        """Each of the `edges` has its stubs' deflection under a unit traction."""
        nodes = structure.mesh.nodes
        self._places = nodes
        self._loads = loads
        self._springs = []  # nodes (s,), their compliances (s,), and the direction (2,)
        for edge, compliance in edges:
            loaded = loads.on(edge)
            lengths = lengths_at_nodes(nodes, loaded)
            own_nodes = np.unique(loaded)
            compliances = beside(edge.side, compliance, nodes[own_nodes])
            self._springs.append((own_nodes, compliances / lengths[own_nodes], edge.side.tangent))

    def evaluate(self, fields: Array, time: float) -> Contribution:
        forces = self._loads.forces(time)
        give = np.zeros(fields.shape)
        for nodes, compliances, tangent in self._springs:
            give[nodes, NODAL_U] += np.outer(compliances * (forces[nodes] @ tangent), tangent)
        work = float(np.vdot(forces, give[:, NODAL_U]))
        return Contribution(np.zeros(fields.shape), energy=work / 2, work=work, give=give)

    def sites(self, fields: Array, time: float) -> Sites:
        give = np.zeros(fields.shape) + self.evaluate(fields, time).give
        nodes = np.unique(np.concatenate([nodes for nodes, _, _ in self._springs]))
        energy = (self._loads.forces(time) * give[:, NODAL_U])[nodes].sum(axis=1) / 2
        return Sites(self._places[nodes], energy, give[nodes], lambda move: move[nodes], gives=True)
