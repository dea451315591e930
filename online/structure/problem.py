"""The discrete macro problem: a potential that is a sum of terms, under constraints."""

import weakref
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.laws.layout import H
from morphfe.online.structure.domain import Domain, DomainState
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.part import Structure
from morphfe.online.structure.stiffness import Pattern, Stiffness
from morphfe.online.structure.system import LinearSystem
from morphfe.online.structure.terms import Term, Trial

_Kind = TypeVar("_Kind")

_REGULARIZATION = 1e-12  # of the metric's diagonal, which keeps it definite where a rule has spurious modes


def _largest_size(values: Array) -> float:
    return np.maximum(values.max(initial=0), -values.min(initial=0))


class Problem:
    """The potential is that of the `domains`, the `others` and the loads. Only loads' forces depend on the time.

    One that is only evaluated, and not `is_solved`, has no stiffness.
    """

    def __init__(
        self,
        structure: Structure,
        domains: Sequence[Domain],
        others: Sequence[Term],
        watch: Stopwatch,
        is_solved: bool = True,
    ) -> None:
        self.structure = structure
        self.constraints = structure.constraints
        self.domains = list(domains)
        self.with_modes = [domain for domain in domains if domain.layout.n_modes]
        self.terms: list[Term] = [*domains, *others, *structure.loads]
        self.watch = watch
        self.latest_fields = structure.at_rest()  # of the last evaluation, which is the one that the laws remember
        if not is_solved:
            return
        self._analyse(self._linked_pattern())
        self.rest: Trial | None = self.evaluate(structure.at_rest(), 0.0)  # until the solver has started from it
        # Shifts and eigenvalues are measured against the stiffness at rest, which makes them dimensionless.
        self.metric = self._metric(self.rest)

    def _links(self) -> list[Array]:
        return [nodes for term in self.terms for nodes in term.links()]

    def _linked_pattern(self) -> Pattern:
        links = self._links()
        self._link_count = len(links)
        return Pattern.of(self.structure.mesh, self.structure.layout.n_fields, links)

    def _analyse(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.system = LinearSystem(pattern, self.constraints, self.watch)
        self._assembled: tuple[Trial, Array] | None = None  # the last stiffness, and its trial
        # The stiffness and the shift of a positive definite factor. A weak reference lets the large blocks go.
        self._factored: tuple[weakref.ref[Array], float] | None = None

    def _metric(self, rest: Trial) -> Array:
        metric = Stiffness(self.pattern)
        with self.watch("assembly"):
            for term in self.terms:
                term.add_metric(rest, metric)
        metric.blocks[self.pattern.diagonal_slots()] *= 1 + _REGULARIZATION * np.eye(self.pattern.n_fields)
        return metric.blocks

    def relink(self) -> None:
        """Take the links that the terms have gained. If there are any, earlier stiffnesses and factors are void."""
        if len(self._links()) == self._link_count:
            return
        pattern = self._linked_pattern()
        if pattern.graph.nnz > self.pattern.graph.nnz:
            self.metric = pattern.taking(self.pattern, self.metric)
            self._analyse(pattern)

    def terms_of(self, kind: type[_Kind]) -> list[_Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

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

    def factor(self, stiffness: Array, shift: float = 0.0, only_if_definite: bool = False) -> int:
        """Have the system hold the factor of stiffness + shift * metric, and return its number of unstable modes.

        If it is wanted `only_if_definite`, there is none unless that number is zero, and any other number is a guess.
        """
        if self.definite_shift(stiffness) == shift:
            return 0
        unstable_modes = self.system.factor(stiffness, shift, self.metric if shift else None, only_if_definite)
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

    def force_change(self, trial: Trial, time: float) -> Array:
        """What the loads at a nearby `time` add to those at a `trial`, also through the other terms."""
        forces = self.external_forces(trial.fields, time) - self.external_forces(trial.fields, trial.time)
        return forces - sum(term.force_change(trial, time) for term in self.terms)

    def stressed_points(self, trial: Trial) -> list[DomainState]:
        """Those of the domains, and those at which a pressure in homogenized holes adds to their stress."""
        in_holes = (load.in_cells(trial) for load in self.terms_of(HolePressure))
        return [*(domain.at(trial) for domain in self.domains), *filter(None, in_holes)]

    def clear_multiple(self, fields: Array, move: Array) -> float:
        """See `Term`."""
        return min(term.clear_multiple(fields, move) for term in self.terms)

    def largest_changes(self, move: Array) -> tuple[float, float]:
        """How much a `move` of the nodal fields changes an entry of H, and an amplitude, at most."""
        changes = [(domain.layout, domain.integration.changes(move)) for domain in self.domains]
        of_gradient = max(_largest_size(change[:, H]) for _, change in changes)
        of_amplitude = max(_largest_size(layout.amplitudes(change)) for layout, change in changes)
        return float(of_gradient), float(of_amplitude)

    def prepare(self) -> None:
        """This and the following methods tell all terms what the solver does: see `Term`."""
        for term in self.terms:
            term.prepare()

    def review(self, trial: Trial) -> bool:
        with self.watch("review"):
            return sum(term.review(trial) for term in self.terms) > 0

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
        self.relink()
