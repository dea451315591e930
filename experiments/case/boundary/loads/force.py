"""A dead force at a point, which need not be a node."""

import numpy as np

from morphfe.experiments.case.boundary.loads.load import Load, dead_load, lumping
from morphfe.experiments.case.boundary.site import AT_A_POINT, Site
from morphfe.experiments.case.formula import vector_schedule
from morphfe.experiments.case.schema.values import Pair, Vector
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.terms import Term


class Force(Load):
    at: Pair
    force: Vector

    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, Attachment]:
        point = np.array(self.at)
        nodes, weights = site.point(self.at, f"{key}.at")
        matrix = lumping(nodes[None], weights[None, None] / site.units.thickness, len(site.mesh.nodes))
        force = vector_schedule(self.force, f"{key}.force", point[None], site.path)
        place = point / site.units.length
        attachment = Attachment("load", str(self.label), AT_A_POINT, nodes, place=place, weights=weights)
        return dead_load(matrix, force, site), attachment
