"""A dead load on edges, for each length of the undeformed edge."""

import numpy as np

from morphfe.experiments.case.boundary.loads.load import Load
from morphfe.experiments.case.boundary.loads.on_edges import edge_load
from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.formula import vector_schedule
from morphfe.experiments.case.schema.values import Name, Vector
from morphfe.fullorder.base.arrays import Array
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.terms import Term


class Traction(Load):
    on: Name
    traction: Vector

    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, Attachment]:
        selection = site.selected(self, key)
        edges = site.edges(selection, f"{key}.on")

        def tractions(places: Array, _inward: Array) -> Schedule:
            return vector_schedule(self.traction, f"{key}.traction", places, site.path)

        attachment = Attachment("load", str(self.label), selection.kind, np.unique(edges), edges)
        return edge_load(tractions, selection, site), attachment
