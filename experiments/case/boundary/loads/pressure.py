"""A pressure on edges of the boundary, which by default follows them as they rotate and stretch."""

import numpy as np

from morphfe.experiments.case.boundary.loads.load import Load
from morphfe.experiments.case.boundary.loads.on_edges import edge_load
from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema.values import Name, Value, optional
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.contact.holes import open_chains
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.meshes.groups import Selection
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.loads.pressure import FollowerPressure
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.terms import Term

_WIDEST_GAP = 1.5  # in l, where a seam runs through a notch


class Pressure(Load):
    on: Name
    pressure: Value
    follow: bool = optional("Whether the pressure rotates and stretches with the edge.", True)

    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, Attachment]:
        mesh = site.mesh
        selection = site.selected(self, key)
        edges = site.edges(selection, f"{key}.on")
        if not mesh.among(edges, mesh.boundary_edges()).all():
            raise InputError(f"{key}.on: '{self.on}' runs through the part, and a pressure needs its boundary.")
        formula = Formula(self.pressure, f"{key}.pressure")
        term = _following(formula, edges, site, constraints) if self.follow else _dead(formula, selection, site)
        return term, Attachment("load", str(self.label), selection.kind, np.unique(edges), edges)


def _with_notches(edges: Array, site: Site) -> Array:
    """Where the `edges` cut holes open, the pressure acts on their walls. One that reaches another edge is vented."""
    walls, seams = site.method.walls()
    lips = np.union1d(edges, seams)
    chains = [chain for chain in open_chains(walls) if np.isin(chain[[0, -1]], lips).all()]
    wetted = [chain for chain in chains if np.isin(chain[[0, -1]], edges).any()]
    return np.vstack([edges, walls[np.isin(walls, np.concatenate([edges[:0, 0], *wetted])).all(axis=1)]])


def _with_bridges(edges: Array, site: Site) -> Array:
    """At a seam, a straight edge closes the gap between the zone's `edges` and the others. Its middle is its start."""
    _, seams = site.method.walls()
    ends = np.intersect1d(np.setdiff1d(edges[:, 1], edges[:, 0]), seams)
    starts = np.intersect1d(np.setdiff1d(edges[:, 0], edges[:, 1]), seams)
    bridges = []
    for end in ends:
        across = starts[site.is_meshed[starts] != site.is_meshed[end]]
        gaps = np.linalg.norm(site.mesh.nodes[across] - site.mesh.nodes[end], axis=1)
        if len(across) and gaps.min() < _WIDEST_GAP * site.units.length:
            bridges.append([end, across[gaps.argmin()], end][: edges.shape[1]])
    return np.vstack([edges, *bridges])


def _following(formula: Formula, edges: Array, site: Site, constraints: Constraints) -> Term:
    if site.is_meshed[edges].any():
        edges = _with_bridges(_with_notches(edges, site), site)
    places = EdgeRule.of(edges).places(site.mesh.nodes[edges])
    pressure = formula.schedule(places.reshape(-1, 2), site.path)

    def at_points(time: float) -> Array:
        return pressure(time).reshape(len(edges), -1) / site.units.stress

    return FollowerPressure(site.part.mesh.nodes, edges, at_points, constraints)


def _dead(formula: Formula, selection: Selection, site: Site) -> Term:
    def tractions(places: Array, inward: Array) -> Schedule:
        pressure = formula.schedule(places, site.path)
        return lambda time: pressure(time)[:, None] * inward

    return edge_load(tractions, selection, site)
