"""The elastic energy of some elements under one law: the bulk of a part, or a solid region."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.integration import Points, integration_points
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import ALONG_X, ALONG_Y, Q4, Shape
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.law import Law, Response
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Check, Contribution, Finding, Term, Trial

# Places a number of integration points in each element of a block, whose nodes lie at (nodes, 2).
Quadrature = Callable[[Array, Block, int], Points]

_INVERTED = (
    "An element is turned inside out between its integration points {where}. The results are wrong from here on. "
    "Check the supports and loads, or refine the mesh."
)


@dataclass(frozen=True, kw_only=True)
class MaterialContribution(Contribution):
    states: Array  # (m, k)
    response: Response


def is_one_point_quad(points: Points) -> bool:
    return points.block.shape == Q4 and points.weights.shape[1] == 1


@functools.cache
def _standard_slopes(shape: Shape) -> tuple[Array, Array]:
    """dN/dxi and dN/deta (nodes, p) at the points of a shape's standard rule."""
    parent_points, _ = gauss_rule(shape, shape.standard_points)
    functions = shape.functions(parent_points)
    return functions[:, ALONG_X].T.copy(), functions[:, ALONG_Y].T.copy()


def _inverted(positions: Array, block: Block) -> Array:
    """Which elements (e,) with their nodes at `positions` (n, 2) are inside out at a point of the standard rule."""
    along_xi, along_eta = _standard_slopes(block.shape)
    x, y = positions.T.take(block.cells, axis=1)
    return ((x @ along_xi) * (y @ along_eta) <= (x @ along_eta) * (y @ along_xi)).any(axis=1)


class Integration:
    """The integration points of those elements of a mesh that have `counts` (elements,) above zero.

    Points are grouped by shape and count, and one-point quadrilaterals come first.
    """

    def __init__(self, mesh: Mesh, counts: Array, n_modes: int, quadrature: Quadrature = integration_points) -> None:
        self.mesh = mesh
        self.counts = counts
        self.n_modes = n_modes
        self._quadrature = quadrature
        groups = self._groups()
        groups.sort(key=lambda group: not is_one_point_quad(group[0]))
        self.assembler = Assembler([points for points, _ in groups], len(mesh.nodes), n_modes)
        self.elements = np.concatenate([elements for _, elements in groups])  # in the order of the points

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
        return Integration(self.mesh, counts, self.n_modes, self._quadrature)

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

    def states(self, fields: Array) -> Array:
        """(m, k) from nodal `fields`. Amplitudes that these points do not have are left out."""
        return self.assembler.states(np.ascontiguousarray(fields[:, : layout.field_count(self.n_modes)]))

    def element_means(self, values: Array) -> Array:
        """Values (m, ...) at the points as means (elements, ...) in the mesh's order; zero in the other elements."""
        means = np.zeros((len(self.counts), *values.shape[1:]))
        means[self.elements] = self.assembler.element_means(values)
        return means


class MaterialTerm(Term):
    """The integral of a law's energy. Its `integration` and its `law` may be replaced between two solves."""

    def __init__(self, integration: Integration, law: Law, watch: Stopwatch) -> None:
        self.integration = integration
        self.law = law
        self._watch = watch

    def evaluate(self, fields: Array, time: float) -> MaterialContribution:
        states = self.integration.states(fields)
        with self._watch("law"):
            response = self.law.evaluate(states)
        forces = self.integration.assembler.forces(response.stress)
        missing_fields = fields.shape[1] - forces.shape[1]
        if missing_fields:
            forces = np.pad(forces, ((0, 0), (0, missing_fields)))
        energy = float(self.integration.weights @ response.energy)
        return MaterialContribution(forces, energy, states=states, response=response)

    def contribution_to(self, trial: Trial) -> MaterialContribution:
        contribution = trial.contributions[self]
        assert isinstance(contribution, MaterialContribution)
        return contribution

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        assembler = self.integration.assembler
        stiffness.add_tangents(assembler, self.contribution_to(trial).response.tangent)

    def review(self, trial: Trial) -> bool:
        return self.law.review()

    def commit(self, trial: Trial) -> None:
        self.law.commit()

    def discard(self) -> None:
        self.law.discard()

    def checks(self) -> dict[str, Check]:
        return {"inverted": self._inverted_element}

    def _inverted_element(self, trial: Trial) -> Finding | None:
        """A law refuses an inversion at its own points. With few of them, an element can fold in between."""
        nodes = self.integration.mesh.nodes
        deformed = nodes + trial.fields[:, layout.NODAL_U]
        for points in self.integration.assembler.points:
            block = points.block
            if points.weights.shape[1] >= block.shape.standard_points:
                continue
            inverted = _inverted(deformed, block)
            if inverted.any():
                return Finding(nodes[block.cells[inverted.argmax()]].mean(axis=0), _INVERTED)
        return None
