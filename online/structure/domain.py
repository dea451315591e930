"""A domain: some elements with their own fields, law and states. It is a lattice, a solid, or a mesh of holes.

A node has the displacements, and as many amplitudes as any domain needs. Each domain reads the first of these fields,
as many as its layout says. So domains that share a node share its displacements, and the amplitudes that both have.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.fem.mesh import Block
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import ALONG_X, ALONG_Y, Shape
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.laws.layout import HOLE_PRESSURE, NODAL_U, Layout
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.online.structure.integration import Integration
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Check, Contribution, Finding, Sites, Term, Trial
from morphfe.online.structure.window import MeshWindow

_INVERTED = (
    "An element is turned inside out between its integration points {where}. The results are wrong from here on. "
    "Check the supports and loads, or refine the mesh."
)


@dataclass(frozen=True, kw_only=True)
class DomainState(Contribution):
    """What a trial comes to at the m points of one domain."""

    integration: Integration
    states: Array  # (m, k)
    response: Response

    @property
    def layout(self) -> Layout:
        return self.integration.layout

    def place(self, point: int) -> Array:
        """(2,), in the undeformed part."""
        return self.integration.places()[point]

    def sites(self) -> Sites:
        integration = self.integration
        weights = integration.weights
        return Sites(
            integration.places(),
            weights * self.response.energy,
            weights[:, None] * self.response.stress,
            integration.changes,
        )


def element_means(domains: Sequence[DomainState], size: int) -> tuple[Array, Array]:
    """The states and the stresses (elements, size) of all `domains`, without parameters. Zero where one has none."""
    states, stress = np.zeros((2, len(domains[0].integration.counts), size))
    for domain in domains:
        own = slice(min(size, domain.layout.solved.stop))
        states[:, own] += domain.integration.element_means(domain.states[:, own])
        stress[:, own] += domain.integration.element_means(domain.response.stress[:, own])
    return states, stress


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


class Domain(Term):
    """The integral of a law's energy. Its `integration` and its `law` may be replaced between two solves."""

    def __init__(self, integration: Integration, law: Law, watch: Stopwatch) -> None:
        self.integration = integration
        self.law = law
        self._watch = watch

    @property
    def layout(self) -> Layout:
        return self.integration.layout

    @property
    def is_homogenized(self) -> bool:
        return not isinstance(self.law, SolidLaw)

    def evaluate(self, fields: Array, time: float) -> DomainState:
        states = self.integration.states(fields, time)
        with self._watch("law"):
            response = self.law.evaluate(states)
        forces = self.integration.forces(response.stress, fields.shape[1])
        energy = float(self.integration.weights @ response.energy)
        work = 0.0
        if HOLE_PRESSURE in self.layout.parameters:  # its share of the law's energy is no elastic one
            pressures, stresses = (self.layout.hole_pressures(each) for each in (states, response.stress))
            work = -float(self.integration.weights @ (pressures * stresses))
        return DomainState(
            forces, energy + work, work=work, integration=self.integration, states=states, response=response
        )

    def force_change(self, trial: Trial, time: float) -> Array | float:
        if HOLE_PRESSURE not in self.layout.parameters:  # no other changes with the time
            return 0.0
        change = self.integration.given(time) - self.integration.given(trial.time)
        stress = self.at(trial).response.tangent[:, :, self.layout.given] @ change[..., None]
        return self.integration.forces(stress[..., 0], trial.fields.shape[1])

    def at(self, trial: Trial) -> DomainState:
        contribution = trial.contributions[self]
        assert isinstance(contribution, DomainState)
        return contribution

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        assembler = self.integration.assembler
        stiffness.add_tangents(assembler, self.at(trial).response.tangent)

    def within(self, window: MeshWindow) -> "Domain | None":
        law = self.law.stand_in()
        if law is None or not self.integration.counts[window.inside].any():
            return None
        return Domain(self.integration.within(window), law, self._watch)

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
        deformed = nodes + trial.fields[:, NODAL_U]
        for points in self.integration.assembler.points:
            block = points.block
            if points.weights.shape[1] >= block.shape.standard_points:
                continue
            inverted = _inverted(deformed, block)
            if inverted.any():
                return Finding(nodes[block.cells[inverted.argmax()]].mean(axis=0), _INVERTED)
        return None
