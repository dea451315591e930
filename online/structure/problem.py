"""The discrete macro problem: a potential that is a sum of terms, under constraints."""

import weakref
from collections.abc import Sequence

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.laws.layout import H
from morphfe.online.structure.domain import Domain
from morphfe.online.structure.part import Structure
from morphfe.online.structure.stiffness import Pattern, Stiffness
from morphfe.online.structure.system import LinearSystem
from morphfe.online.structure.terms import Term, Trial

_REGULARIZATION = 1e-12  # of the metric's diagonal, which keeps it definite where a rule has spurious modes


class Problem:
    """The potential is that of the `domains`, the `others` and the loads. Only loads' forces depend on the time."""

    def __init__(
        self, structure: Structure, domains: Sequence[Domain], others: Sequence[Term], watch: Stopwatch
    ) -> None:
        self.structure = structure
        self.constraints = structure.constraints
        self.domains = list(domains)
        self.with_modes = [domain for domain in domains if domain.layout.n_modes]
        self.terms: list[Term] = [*domains, *others, *structure.loads]
        self.watch = watch
        links = [nodes for term in self.terms for nodes in term.links()]
        self.pattern = Pattern.of(structure.mesh, structure.layout.n_fields, links)
        self.system = LinearSystem(self.pattern, self.constraints, watch)
        self.latest_fields = structure.at_rest()  # of the last evaluation, which is the one that the laws remember
        self._assembled: tuple[Trial, Array] | None = None  # the last stiffness, and its trial
        # The stiffness and the shift of a positive definite factor. A weak reference lets the large blocks go.
        self._factored: tuple[weakref.ref[Array], float] | None = None
        # Shifts and eigenvalues are measured against the stiffness at rest, which makes them dimensionless.
        self.metric = self.stiffness(self.evaluate(structure.at_rest(), 0.0))
        self.metric[self.pattern.diagonal_slots()] *= 1 + _REGULARIZATION * np.eye(self.pattern.n_fields)

    @property
    def area(self) -> float:
        return float(sum(domain.integration.weights.sum() for domain in self.domains))

    def evaluate(self, fields: Array, time: float) -> Trial:
        """The potential and its forces at nodal `fields` (nodes, 2 + n)."""
        self.latest_fields = fields
        with self.watch("assembly"):
            contributions = {term: term.evaluate(fields, time) for term in self.terms}
            summands = contributions.values()
            return Trial(
                time=time,
                t=self.structure.path.factor(time),
                fields=fields,
                contributions=contributions,
                energy=sum(summand.energy for summand in summands),
                hourglass_energy=sum(summand.hourglass_energy for summand in summands),
                work=sum(summand.work for summand in summands),
                residual=sum((summand.forces for summand in summands), self.structure.at_rest()),
            )

    def stiffness(self, trial: Trial) -> Array:
        """The blocks (pairs, fields, fields) on the pattern."""
        if self._assembled is None or self._assembled[0] is not trial:
            self._assembled = None  # frees its memory for the new one
            with self.watch("assembly"):
                stiffness = Stiffness(self.pattern)
                for term in self.terms:
                    term.add_stiffness(trial, stiffness)
            self._assembled = trial, stiffness.blocks
        return self._assembled[1]

    def factor(self, stiffness: Array, shift: float = 0.0) -> int:
        """Have the system hold the factor of stiffness + shift * metric, and return its number of unstable modes."""
        if self.definite_shift(stiffness) == shift:
            return 0
        unstable_modes = self.system.factor(stiffness, shift, self.metric if shift else None)
        self._factored = None if unstable_modes else (weakref.ref(stiffness), shift)
        return unstable_modes

    @property
    def holds_definite_factor(self) -> bool:
        return self._factored is not None

    def definite_shift(self, stiffness: Array) -> float | None:
        """The shift with which the system holds a positive definite factor of this very `stiffness`, if it does."""
        return self._factored[1] if self._factored and self._factored[0]() is stiffness else None

    def external_forces(self, fields: Array, time: float) -> Array:
        """The nodal forces (nodes, 2 + n) of all loads."""
        forces = self.structure.at_rest()
        for load in self.structure.loads:
            forces -= load.evaluate(fields, time).forces
        return forces

    def largest_changes(self, move: Array) -> tuple[float, float]:
        """How much a `move` of the nodal fields changes an entry of H, and an amplitude, at most."""
        changes = [(domain.layout, np.abs(domain.integration.states(move))) for domain in self.domains]
        of_gradient = max(change[:, H].max() for _, change in changes)
        of_amplitude = max(layout.amplitudes(change).max(initial=0) for layout, change in changes)
        return float(of_gradient), float(of_amplitude)

    def prepare(self) -> None:
        """This and the following methods tell all terms what the solver does: see `Term`."""
        for term in self.terms:
            term.prepare()

    def review(self, trial: Trial) -> bool:
        with self.watch("review"):
            return any(term.review(trial) for term in self.terms)

    def adapt(self, trial: Trial) -> bool:
        return any(term.adapt(trial) for term in self.terms)

    def commit(self, trial: Trial) -> None:
        for term in self.terms:
            term.commit(trial)

    def discard(self) -> None:
        for term in self.terms:
            term.discard()

    def checkpoint(self) -> dict[str, Array]:
        return {key: array for term in self.terms for key, array in term.checkpoint().items()}

    def restore(self, checkpoint: dict[str, Array]) -> None:
        for term in self.terms:
            term.restore(checkpoint)
