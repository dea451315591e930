"""A pressure on edges of the boundary, which by default follows them as they rotate and stretch."""

import numpy as np

from morphfe.experiments.case.boundary.loads.load import Load
from morphfe.experiments.case.boundary.loads.on_edges import edge_load
from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema import Name, Value, optional
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.meshes.groups import Selection
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.loads.pressure import FollowerPressure
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.terms import Term


class Pressure(Load):
    on: Name
    pressure: Value
    follow: bool = optional("Whether the pressure rotates and stretches with the edge.", True)

    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, Attachment]:
        mesh = site.mesh
        selection = site.select(self.on, f"{key}.on")
        edges = site.edges(selection, f"{key}.on")
        if not np.isin(mesh.edge_keys(edges), mesh.edge_keys(mesh.boundary_edges())).all():
            raise InputError(f"{key}.on: '{self.on}' runs through the part, and a pressure needs its boundary.")
        formula = Formula(self.pressure, f"{key}.pressure")
        term = _following(formula, edges, site, constraints) if self.follow else _dead(formula, selection, site)
        return term, Attachment("load", str(self.label), selection.kind, np.unique(edges), edges)


def _following(formula: Formula, edges: Array, site: Site, constraints: Constraints) -> Term:
    places = EdgeRule.of(edges).places(site.mesh.nodes[edges])
    pressure = formula.schedule(places.reshape(-1, 2), site.path)

    def at_points(time: float) -> Array:
        return pressure(time).reshape(len(edges), -1) / site.units.stress

    return FollowerPressure(site.mesh.nodes / site.units.length, edges, at_points, constraints)


def _dead(formula: Formula, selection: Selection, site: Site) -> Term:
    def tractions(places: Array, inward: Array) -> Schedule:
        pressure = formula.schedule(places, site.path)
        return lambda time: pressure(time)[:, None] * inward

    return edge_load(tractions, selection, site)
