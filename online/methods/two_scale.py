"""What the methods share that have an RVE at each integration point."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cluster import Client
from morphfe.fullorder.files.storage import prefixed
from morphfe.fullorder.laws.law import Law, Response, Wrapper
from morphfe.fullorder.laws.layout import SOLID, Layout
from morphfe.fullorder.rve.bank import Bank, LocalBank, require_memory
from morphfe.fullorder.rve.remote import RemoteBank
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.stiffening import constraints_matter
from morphfe.online.checks.points import rotated_pattern, unstable_rve
from morphfe.online.checks.waves import WaveWatch
from morphfe.online.contact.log import RveContactLog
from morphfe.online.contact.overlap import HoleWatch
from morphfe.online.methods.method import Method, Setting, StepReport
from morphfe.online.methods.resolved import Resolved
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.integration import Integration
from morphfe.online.structure.part import Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Check, Finding, Trial
from morphfe.online.theories.edges.holds import PatternHolds
from morphfe.online.theories.theory import Corrections, Theory
from morphfe.surrogate.data.samples import TRAIN, Samples
from morphfe.surrogate.model.model import Model

_MOST_KEPT = 1000  # exact solves of a step, for refining a model
_STIFF_STEPS = (
    "This run was begun by an earlier release, whose constraints on phi X made this cell too stiff. The steps from "
    "then are wrong. Run it again with --overwrite."
)


class Recorder(Wrapper):
    """Keeps the last states and response of the law inside, as that law saw them."""

    states: Array
    response: Response

    def evaluate(self, states: Array) -> Response:
        self.states = states
        self.response = self.inner.evaluate(states)
        return self.response


class TwoScale(Method):
    """A subclass says, in `rve_law`, how the RVE's response is found."""

    has_rves = True
    has_amplitudes = True
    solves_rves: ClassVar[bool] = True  # at some points at least

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.cell = setting.cell
        self.theory = self.theory_for(setting.theory)
        self.n_modes = setting.cell.n_modes
        self.model: Model | None = None
        self.client: Client | None = None
        self._uniform_rves = self.theory.uniform  # in all steps so far
        self._of_theory: tuple[Constraints, Corrections] | None = None  # whose terms have no memory
        self.zoned = setting.zoned
        if self.zoned:
            self.part = self.zoned.part
            self.macro_mesh = self.zoned.macro_mesh
        self.part = replace(self.part, parameters=self.cell.parameters)

    @classmethod
    def for_setting(cls, setting: Setting) -> Method:
        return Resolved(setting) if setting.zone and not setting.zone.seams else cls(setting)

    @classmethod
    def theory_for(cls, chosen: Theory) -> Theory:
        """The theory that this method follows where the case has `chosen` one."""
        return chosen

    @classmethod
    def solver_for(cls, cell: Cell, theory: Theory) -> RveSolver:
        return RveSolver(cell, uniform=theory.uniform)

    @cached_property
    def solver(self) -> RveSolver:
        return self.solver_for(self.cell, self.theory)

    @abstractmethod
    def rve_law(self, bank: Bank) -> Law:
        """The law that stands for the RVE, with a `bank` for those points that it solves exactly."""

    def start(self, model: Model | None = None, client: Client | None = None) -> None:
        self.model = model
        self.client = client
        self._bank = RemoteBank(client, self.solver, model) if client else LocalBank(self.solver, model)
        self._wave_watch = WaveWatch(self.solver, self.theory.corotational, model)
        self._recorder = Recorder(self.rve_law(self._bank))
        self.law = self.theory.law(self._recorder, self.solver)

    def close(self) -> None:
        if isinstance(self._bank, RemoteBank):
            self._bank.close()

    @contextmanager
    def probed(self) -> Iterator[None]:
        iterations = self.solver.newton.iterations
        with super().probed():
            yield
        self.solver.newton.iterations = iterations

    def start_beside(self, other: Method) -> None:
        assert isinstance(other, TwoScale) and isinstance(self._bank, LocalBank) and isinstance(other._bank, LocalBank)
        self._bank.take_over(other._bank)

    def solves_every_point(self) -> bool:
        """Whether all RVEs will be kept in memory."""
        return not self.needs_model

    def require_memory(self, points: int, certifying: bool, on_cluster: bool) -> None:
        if (certifying or self.solves_every_point()) and not on_cluster:
            require_memory(self.solver, points)

    def rve_tools(self) -> tuple[Model | None, RveSolver | None]:
        return self.model, self.solver

    def warm_up_law(self) -> Law:
        return self.theory.law(self.rve_law(LocalBank(self.solver, self.model)), self.solver)

    def solid_shares(self) -> Array:
        points = Integration(self.part.mesh, self.part.point_counts, SOLID)
        shares = self.cell.solid_shares(self.part.offsets_at(points.places()))
        return np.where(self.part.is_solid, 1.0, points.element_means(shares * np.ones(len(points.weights))))

    def pattern_holds(self, structure: Structure) -> PatternHolds | None:
        return self.theory.pattern_holds(structure, self.solver) if self.n_modes else None

    def problem(self, structure: Structure, watch: Stopwatch, is_solved: bool = True) -> Problem:
        if self._of_theory is None or self._of_theory[0] is not structure.constraints:
            self._of_theory = structure.constraints, self.theory.corrections(structure, self.solver)
        self.corrections = self._of_theory[1]
        if self.zoned:
            terms = (*self.corrections.terms, *self.zoned.terms(self.solver, self.model))
            self.corrections = replace(self.corrections, terms=terms)
        if self.cell.contact:
            self.contact_log = RveContactLog(self._bank, self._in_contact, self._contact_share)
        self.solver.newton.iterations = 0  # those that found constants and loaded kernels are not the run's
        return super().problem(structure, watch, is_solved)

    def _in_contact(self, trial: Trial) -> Array:
        return self.domain.at(trial).response.in_contact

    def _contact_share(self, trial: Trial) -> float:
        """Of the points, and of the holes in a zone."""
        of_zone = self.zoned.contact.closed_share(trial) if self.zoned and self.zoned.contact else 0.0
        return float((1 - self.meshed_share) * self._in_contact(trial).mean() + self.meshed_share * of_zone)

    def rve_states(self, trial: Trial) -> Array:
        """The states (m, k) of the RVE solver, with their rotation. `trial` must be the last one."""
        return self.theory.rve_states(self.domain.at(trial).states, self.domain.layout)

    @classmethod
    def stored_states(
        cls, theory: Theory, macro_states: Array, layout: Layout, nearest_rves: Callable[[], Array]
    ) -> Array:
        """The RVE solver's states (p, k) at some places of a stored run, where its fields have the `macro_states`."""
        if layout.parameters:
            macro_states[:, layout.given] = nearest_rves()[:, layout.given]
        return theory.rve_states(macro_states, layout)

    def macro_fields(self, fields: Array) -> Array:
        return self.zoned.macro_fields(fields) if self.zoned else fields

    def report(self, trial: Trial) -> StepReport:
        integration = self.domain.integration
        arrays = {"places": integration.places(), "owners": integration.owners, "rve_states": self.rve_states(trial)}
        return StepReport.of_fields(self.macro_fields(trial.fields), arrays | prefixed("exact", self._exact_solves()))

    def _exact_solves(self) -> dict[str, Array]:
        """Some of the last trial's exact solves, as stored samples."""
        recorder = self._recorder
        rows = np.flatnonzero(recorder.response.exact)
        if not (len(rows) and self.n_modes):
            return {}
        rows = rows[:: 1 + len(rows) // _MOST_KEPT]
        return Samples.of(recorder.states[rows], recorder.response.take(rows), TRAIN).arrays()

    @cached_property
    def _hole_watch(self) -> HoleWatch:
        return HoleWatch(self.solver, self.theory.corotational, self.setting.tolerance)

    def checks(self) -> dict[str, Check]:
        def closed_holes(trial: Trial) -> Finding | None:
            in_zone = self.zoned.holes.check(trial) if self.zoned else None
            return in_zone or self._hole_watch.check(
                self.domain.at(trial), self.rve_states(trial), self.model, self._bank
            )

        def waves(trial: Trial) -> Finding | None:
            return self._wave_watch.check(self.domain.at(trial), self.rve_states(trial))

        checks: dict[str, Check] = {
            "holes": closed_holes,
            "unstable": partial(unstable_rve, self.domain),
            "waves": waves,
        }
        if self.n_modes and not self.theory.corotational:
            checks["rotation"] = partial(rotated_pattern, self.domain)
        return checks

    def status(self) -> dict[str, Any]:
        return {
            "rve_iterations": self.solver.newton.iterations,
            "uniform_rves": self._uniform_rves,
            "cleared_states": self._wave_watch.record(),
        }

    def restore(self, arrays: dict[str, Array], status: dict[str, Any]) -> None:
        self.solver.newton.iterations = status["rve_iterations"]
        self._wave_watch.restore(status.get("cleared_states", []))  # releases 1 and 2 stored none
        self._uniform_rves = status.get("uniform_rves", False)
        if self.theory.uniform and not self._uniform_rves and constraints_matter(self.cell):
            self.corrections = replace(self.corrections, warnings=(*self.corrections.warnings, _STIFF_STEPS))
