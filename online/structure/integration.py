"""The integration points of some elements, and the states there."""

from collections.abc import Callable
from copy import copy
from functools import cache

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.integration import Points, integration_points
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.laws.layout import Layout
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.window import MeshWindow

# Places a number of integration points in each element of a block, whose nodes lie at (nodes, 2).
Quadrature = Callable[[Array, Block, int], Points]

# The parameters (m, p) at the points of an integration, along the load path.
Parameters = Callable[["Integration"], Schedule]


def is_one_point_quad(points: Points) -> bool:
    return points.block.shape == Q4 and points.weights.shape[1] == 1


class Integration:
    """The integration points of those elements of a mesh that have `counts` (elements,) above zero.

    Points are grouped by shape and count, and one-point quadrilaterals come first. If the `layout` names any
    parameters, their values come from `parameters`, or else are zero.
    """

    def __init__(
        self,
        mesh: Mesh,
        counts: Array,
        layout: Layout,
        quadrature: Quadrature = integration_points,
        parameters: Parameters | None = None,
    ) -> None:
        self.mesh = mesh
        self.counts = counts
        self.layout = layout
        self._quadrature = quadrature
        self._parameters = parameters
        groups = self._groups()
        groups.sort(key=lambda group: not is_one_point_quad(group[0]))
        self.assembler = Assembler([points for points, _ in groups], len(mesh.nodes), layout)
        self.elements = np.concatenate([elements for _, elements in groups])  # in the order of the points
        self.given = parameters(self) if parameters else lambda time: np.zeros((1, len(layout.parameters)))

    def _groups(self) -> list[tuple[Points, Array]]:
        """Each group's points, and the numbers of its elements."""
        groups = []
        for block, numbers in zip(self.mesh.blocks, self.mesh.by_block(np.arange(len(self.counts)))):
            counts = self.counts[numbers]
            for count in np.unique(counts[counts > 0]).tolist():
                chosen = counts == count
                points = self._quadrature(self.mesh.nodes, Block(block.shape, block.cells[chosen]), count)
                groups.append((points, numbers[chosen]))
        return groups

    def with_counts(self, counts: Array) -> "Integration":
        return Integration(self.mesh, counts, self.layout, self._quadrature, self._parameters)

    def within(self, window: MeshWindow) -> "Integration":
        """Those of the points that lie in a `window`, in their order, on its mesh. There must be some."""
        groups = []
        ends = np.cumsum([len(points.weights) for points in self.assembler.points])
        for points, inside in zip(self.assembler.points, np.split(window.inside[self.elements], ends[:-1])):
            if inside.any():
                block = window.renumbered(Block(points.block.shape, points.block.cells[inside]))
                groups.append(Points(block, points.basis[inside], points.weights[inside]))
        rows = window.inside[self.owners]
        own = copy(self)
        own.mesh = window.mesh
        own.counts = self.counts[window.inside]
        own.assembler = Assembler(groups, len(window.nodes), self.layout)
        own.elements = (np.cumsum(window.inside) - 1)[self.elements[window.inside[self.elements]]]
        if self._parameters:
            own.given = cache(lambda time: self.given(time)[rows])
        return own

    @property
    def weights(self) -> Array:
        """(m,), which add up to the area."""
        return self.assembler.weights

    def interpolate(self, values: Array) -> Array:
        """Nodal values (nodes, c) at the points (m, c)."""
        return np.concatenate([points.interpolate(values) for points in self.assembler.points])

    def places(self) -> Array:
        """Where the points (m, 2) lie."""
        return self.interpolate(self.mesh.nodes)

    def states(self, fields: Array, time: float = 0.0) -> Array:
        """(m, k) from nodal `fields`. Amplitudes that these points do not have are left out."""
        states = self.changes(fields)
        states[:, self.layout.given] = self.given(time)
        return states

    def changes(self, move: Array) -> Array:
        """Those (m, k) of the states on a `move` of the nodal fields."""
        changes = self.assembler.states(np.ascontiguousarray(move[:, : self.layout.n_fields]))
        changes[:, self.layout.given] = 0
        return changes

    def forces(self, stress: Array, n_fields: int) -> Array:
        """The nodal forces (nodes, n_fields) of a `stress` (m, k): zero on the fields that these points do not have."""
        forces = self.assembler.forces(stress)
        missing = n_fields - self.layout.n_fields
        return np.pad(forces, ((0, 0), (0, missing))) if missing else forces

    def element_means(self, values: Array) -> Array:
        """Values (m, ...) at the points as means (elements, ...) in the mesh's order; zero in the other elements."""
        means = np.zeros((len(self.counts), *values.shape[1:]))
        means[self.elements] = self.assembler.element_means(values)
        return means

    @property
    def owners(self) -> Array:
        """The element (m,) of each point."""
        return np.repeat(self.elements, self.counts[self.elements])

    def element_maxima(self, values: Array) -> Array:
        """As `element_means`, for values (m,)."""
        maxima = np.zeros(len(self.counts))
        maxima[self.elements] = np.concatenate([each.max(axis=1) for each in self.assembler.by_element(values)])
        return maxima
