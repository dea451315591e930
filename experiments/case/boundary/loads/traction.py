"""A dead load on edges, for each length of the undeformed edge."""

import numpy as np

from morphfe.experiments.case.boundary.loads.load import Load, dead_load, lumping
from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.formula import vector_schedule
from morphfe.experiments.case.schema import Name, Vector
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.terms import Term


class Traction(Load):
    on: Name
    traction: Vector

    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, Attachment]:
        selection = site.select(self.on, f"{key}.on")
        edges, share = site.edges(selection, f"{key}.on")
        rule = EdgeRule.of(edges)
        positions = site.mesh.nodes[edges]
        # Where holes cut the side, what is left of it carries the whole load.
        lengths = rule.lengths(positions) / share
        matrix = lumping(edges, lengths[..., None] * rule.values, len(site.mesh.nodes))
        traction = vector_schedule(self.traction, f"{key}.traction", rule.places(positions).reshape(-1, 2), site.path)
        attachment = Attachment("load", str(self.label), selection.kind, np.unique(edges), edges)
        return dead_load(matrix, traction, site), attachment
