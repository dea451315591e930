"""Hourglass control as a term of the potential.

The condensed stabilization follows the material: it rotates with each element, and is remade from converged tangents.
A patterned point is far softer than one at rest, and a stabilization that stayed as it was at rest would lock there.
While Newton's method runs it is constant, so that forces and stiffness are exact derivatives of one energy.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import STRETCH, frame_variables, rotation_angle, rotation_matrix
from morphfe.fullorder.laws.layout import H_SIZE, SOLID, H
from morphfe.online.hourglass.energy import HourglassEnergy
from morphfe.online.hourglass.oscillations import oscillating
from morphfe.online.hourglass.quads import OnePointQuads
from morphfe.online.structure.domain import Domain
from morphfe.online.structure.integration import is_one_point_quad
from morphfe.online.structure.part import HourglassConstants
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Check, Contribution, Finding, Term, Trial

_STRAIN_BASIS = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 0.5**0.5, 0.5**0.5, 0]])  # orthonormal, as rows of H
_REST_SHARE = 0.3  # of the stiffness at rest that an updated element keeps, so that it stays well above zero
_SOFTEST = 1e-3  # eigenvalue of a reduced tangent
_LAG_TOLERANCE = 1e-3  # of the elastic energy: how far the hourglass energy may be from that of the present tangents
_MOST_REMAKES = 30  # in one stride; an element at the very onset of its pattern may flip between two stiffnesses
_FULL_RULE = 4  # integration points of an element that has switched
_SMALLEST_STRAIN = 1e-6  # below this, an oscillation is rounding
_LARGEST_SHARE = 0.1  # of the elastic energy, above which the hourglass energy distorts the result


@dataclass(frozen=True, kw_only=True)
class _HourglassContribution(Contribution):
    elements: HourglassEnergy


class _Fit(NamedTuple):
    """The `matrices` A that go with some `states` and `tangents`."""

    states: Array
    tangents: Array
    matrices: Array


class HourglassControl(Term):
    """Stabilizes the one-point quadrilaterals of a `domain`, whose points come first among its own.

    `number` is the domain's among all. `basis` is the paper's constants, or a tangent at rest: one (k, k), or one for
    each point (m, k, k). With `local_switch`, an element that oscillates all the same gets four points.
    """

    def __init__(
        self, domain: Domain, number: int, basis: HourglassConstants | Array, follows_material: bool, local_switch: bool
    ) -> None:
        self._domain = domain
        self._suffix = f"_{number}" if number else ""  # of its keys in a checkpoint
        self._basis = basis
        self._first_elements = domain.integration.elements  # whose points the rows of a `basis` belong to
        self._follows_material = follows_material
        self._local_switch = local_switch
        self._switched = np.zeros(len(domain.integration.counts), bool)
        self._committed_states = np.zeros(0)
        self._committed_tangents = np.zeros(0)
        self._remakes = 0
        self._find_quads()

    def _find_quads(self) -> None:
        integration = self._domain.integration
        points = integration.assembler.points[0]
        self.quads = OnePointQuads.of(integration.mesh.nodes, points) if is_one_point_quad(points) else None
        self._at_rest = self.quads.matrices(self._basis_of_quads(), integration.layout) if self.quads else np.zeros(0)
        self.matrices = self._at_rest
        self._last_fit = _Fit(np.zeros(0), np.zeros(0), np.zeros(0))

    def _basis_of_quads(self) -> HourglassConstants | Array:
        """With one tangent for each point, only those (e, k, k) of the elements that have not switched."""
        if isinstance(self._basis, HourglassConstants) or self._basis.ndim == 2:
            return self._basis
        assert self.quads is not None
        return self._basis[np.flatnonzero(~self._switched[self._first_elements])[: len(self.quads)]]

    def _own(self, fields: Array) -> Array:
        return np.ascontiguousarray(fields[:, : self._domain.layout.n_fields])

    def evaluate(self, fields: Array, time: float) -> Contribution:
        forces = np.zeros(fields.shape)
        if not self.quads:
            return Contribution(forces)
        elements = HourglassEnergy(self.quads, self.matrices, self._own(fields), self._follows_material)
        for field, of_field in enumerate(elements.forces().reshape(-1, self._domain.layout.n_fields).T):
            forces[:, field] = np.bincount(self.quads.cells.ravel(), of_field, len(fields))
        return _HourglassContribution(forces, hourglass_energy=float(elements.energies().sum()), elements=elements)

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        contribution = trial.contributions[self]
        if self.quads and isinstance(contribution, _HourglassContribution):
            stiffness.add_elements(self.quads.cells, contribution.elements.stiffness())

    def _material_matrices(self, quads: OnePointQuads, states: Array, tangents: Array) -> Array:
        """A (e, f, f) for elements whose points have the `states` (e, k) and `tangents` (e, k, k)."""
        last = self._last_fit  # a stride begins with what the review of the one before has seen
        if np.array_equal(states, last.states) and np.array_equal(tangents, last.tangents):
            return last.matrices
        layout = self._domain.layout
        at_rest = np.asarray(self._basis_of_quads())
        current = np.broadcast_to(at_rest, (len(states), *at_rest.shape[-2:])).copy()
        current[:, H, H] = _relaxed_elasticity(states, tangents, layout.v)
        matrices = _REST_SHARE * self._at_rest + (1 - _REST_SHARE) * quads.matrices(current, layout)
        self._last_fit = _Fit(states, tangents, matrices)
        return matrices

    def review(self, trial: Trial) -> bool:
        """Remake the stabilization from the equilibrium's own tangents, unless it fits them already.

        One that lagged a stride behind would make the result depend on the number of steps.
        """
        if not (self._follows_material and self.quads) or self._remakes == _MOST_REMAKES:
            return False
        count = len(self.quads)
        points = self._domain.at(trial)
        fitting = self._material_matrices(self.quads, points.states[:count], points.response.tangent[:count])
        fields = self._own(trial.fields)
        in_use, remade = (HourglassEnergy(self.quads, each, fields, True) for each in (self.matrices, fitting))
        if np.abs(remade.energies() - in_use.energies()).sum() <= _LAG_TOLERANCE * trial.energy:
            return False
        self.matrices = fitting
        self._remakes += 1
        return True

    def prepare(self) -> None:
        self._remakes = 0
        if self._follows_material and self.quads and len(self.quads) == len(self._committed_states):
            self.matrices = self._material_matrices(self.quads, self._committed_states, self._committed_tangents)

    def adapt(self, trial: Trial) -> bool:
        if not (self._local_switch and self.quads):
            return False
        strain = np.linalg.norm(frame_variables(self._domain.at(trial).states[:, H], SOLID)[:, STRETCH], axis=1).max()
        found = np.flatnonzero(oscillating(self.quads, self._own(trial.fields), max(strain, _SMALLEST_STRAIN)))
        if len(found):
            self._switch(self._domain.integration.elements[found])
        return len(found) > 0

    def _switch(self, elements: Array) -> None:
        self._switched[elements] = True
        integration = self._domain.integration
        self._domain.integration = integration.with_counts(np.where(self._switched, _FULL_RULE, integration.counts))
        self._domain.law.reset()
        self._find_quads()

    def commit(self, trial: Trial) -> None:
        count = len(self.matrices)
        points = self._domain.at(trial)
        self._committed_states = points.states[:count]
        self._committed_tangents = points.response.tangent[:count]

    def checkpoint(self) -> dict[str, Array]:
        return {
            f"switched{self._suffix}": self._switched.copy(),
            f"states{self._suffix}": self._committed_states,
            f"tangents{self._suffix}": self._committed_tangents,
        }

    def restore(self, checkpoint: dict[str, Array]) -> None:
        self._switch(np.flatnonzero(checkpoint[f"switched{self._suffix}"]))
        self._committed_states = checkpoint[f"states{self._suffix}"]
        self._committed_tangents = checkpoint[f"tangents{self._suffix}"]

    def checks(self) -> dict[str, Check]:
        return {"hourglass": self._excessive_energy}

    def _excessive_energy(self, trial: Trial) -> Finding | None:
        contribution = trial.contributions[self]
        if not isinstance(contribution, _HourglassContribution):
            return None
        if not trial.hourglass_energy > _LARGEST_SHARE * trial.energy > 0:
            return None
        worst = contribution.elements.energies().argmax()
        return Finding(
            self._domain.integration.places()[worst],
            f"The hourglass energy is {trial.hourglass_energy / trial.energy:.0%} of the elastic energy, and largest "
            "{where}. Refine the mesh, or use Q8G4.",
        )


def _relaxed_elasticity(states: Array, tangents: Array, v: slice) -> Array:
    """The positive definite stiffness (e, 4, 4) against strains in the rotated frame, while the amplitudes adjust.

    Letting the amplitudes relax is what makes a patterned point soft.
    """
    rotation = np.einsum("eij,kl->eikjl", rotation_matrix(rotation_angle(states)), np.eye(2))
    strains = rotation.reshape(-1, H_SIZE, H_SIZE) @ _STRAIN_BASIS.T
    elasticity = strains.swapaxes(1, 2) @ tangents[:, H, H] @ strains
    coupling = tangents[:, v, H] @ strains
    elasticity -= coupling.swapaxes(1, 2) @ np.linalg.solve(_at_least(tangents[:, v, v], _SOFTEST), coupling)
    return _STRAIN_BASIS.T @ _at_least(elasticity, _SOFTEST) @ _STRAIN_BASIS


def _is_definite(matrices: Array) -> Array:
    """Which symmetric matrices (e, n, n) have only positive pivots."""
    definite = np.ones(len(matrices), bool)
    rest = matrices.transpose(1, 2, 0)
    while len(rest):
        definite &= rest[0, 0] > 0
        rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / np.where(definite, rest[0, 0], np.inf)
    return definite


def _at_least(matrices: Array, floor: float) -> Array:
    """Symmetric matrices (e, n, n) with their eigenvalues raised to `floor`."""
    is_soft = ~_is_definite(matrices - floor * np.eye(matrices.shape[1]))
    values, axes = np.linalg.eigh(matrices[is_soft])
    raised = matrices.copy()
    raised[is_soft] = (axes * np.maximum(values, floor)[:, None]) @ axes.swapaxes(1, 2)
    return raised
