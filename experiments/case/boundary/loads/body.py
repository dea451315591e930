"""A dead load on each undeformed volume of solid, such as weight. Holes weigh nothing."""

import numpy as np
from scipy.sparse import csr_array, hstack

from morphfe.experiments.case.boundary.loads.load import Load, lumping
from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.formula import vector_schedule
from morphfe.experiments.case.schema.values import Vector
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.integration import integration_points
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loads.dead import Weight
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.terms import Term


class Body(Load):
    body: Vector

    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, Attachment | None]:
        chosen, attachment = self._elements(site, key)
        mesh = site.mesh.with_elements(chosen)
        matrices = []
        places = []
        owners = []
        for block, elements in zip(mesh.blocks, mesh.by_block(np.flatnonzero(chosen))):
            points = integration_points(mesh.nodes, block)
            owners.append(np.repeat(elements, points.weights.shape[1]))
            matrices.append(lumping(block.cells, points.weights[..., None] * points.basis[:, :, 0], len(mesh.nodes)))
            places.append(points.interpolate(mesh.nodes))
        density = vector_schedule(self.body, f"{key}.body", np.concatenate(places), site.path)
        if_solid = csr_array(hstack(matrices)) / site.units.line_force
        return Weight(if_solid, density, np.concatenate(owners), site.method.solid_shares()), attachment

    def _elements(self, site: Site, key: str) -> tuple[Array, Attachment | None]:
        """Which elements (elements,) are loaded."""
        if self.at:
            raise InputError(f"{key}: a body force acts on a volume. Remove at, or write force in place of body.")
        chosen = np.full(site.mesh.element_count, self.group(key) is None)
        if self.group(key) is None:
            everywhere = np.arange(len(site.mesh.nodes))
            return chosen, Attachment("load", self.name, "whole part", everywhere) if self.name else None
        selection = site.selected(self, key)
        if selection.elements is None:
            raise InputError(f"{key}.on: '{self.on}' is no group of elements. Name one, or leave out on for all.")
        chosen[selection.elements] = True
        nodes = site.mesh.nodes_of(selection.elements)
        return chosen, Attachment("load", self.label, selection.kind, nodes) if self.label else None
