"""A run whose input has been checked: the one code path from a case to its steps and its summary."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from threadpoolctl import threadpool_limits

from morphfe.experiments.case import Case
from morphfe.experiments.commands.model_choice import ModelChoice, choose_method
from morphfe.experiments.commands.options import PathLike, check_tolerance
from morphfe.experiments.commands.reporting import write_run_report
from morphfe.experiments.commands.restart import changed_inputs, run_inputs
from morphfe.fullorder.base.errors import ConvergenceError, InputError
from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.cluster import Client
from morphfe.fullorder.compiled.ahead import compiling_ahead
from morphfe.fullorder.files.folders import claim_folder, locked
from morphfe.fullorder.machine.heap import keeping_freed_memory
from morphfe.online.methods import DEFAULT_METHOD, Method
from morphfe.online.onset import OnsetWatch
from morphfe.online.results.curves import measured_summary
from morphfe.online.results.files.folder import OUTPUTS, RESULT_VERSION, RunFolder, versions
from morphfe.online.results.ligaments import MostLoaded, peaks
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.steps import Step, StepFiles
from morphfe.online.results.stored import SETUP_FILE, StoredRun
from morphfe.online.simulation import Simulation
from morphfe.online.solver.precedent import Precedent
from morphfe.online.structure.loading import LoadPath
from morphfe.online.structure.part import Structure
from morphfe.online.tiling.tiles import Zone, ZoneRecord
from morphfe.online.trust.automatic import TroubleLog, grown, trouble_everywhere, trouble_in_structure
from morphfe.online.trust.cell_mesh import cell_mesh_error
from morphfe.online.trust.facts import Evidence
from morphfe.online.trust.promise import notes_on_meshing, promise_of
from morphfe.online.trust.trouble import Trouble
from morphfe.online.warm_up import kernel_exercises, warm_up
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

_logger = logging.getLogger("morphfe")

Certify = bool | Sequence[int]

# Of a simulation's status, these go into the summary as they are.
SUMMARY_COUNTS = (
    "points",
    "unknowns",
    "phase_seconds",
    "rve_iterations",
    "macro_iterations",
    "cut_backs",
    "bifurcations",
    "critical_loads",
    "limit_loads",
    "switched_elements",
    "certificates",
)


def _certified_steps(certify: Certify, path: LoadPath) -> tuple[int, ...]:
    step_count = path.step_count
    if certify and path.by_arc_length:
        raise InputError(
            "--certify finishes a step downhill, and would leave the unstable branches of solver.control = "
            '"arc-length". Compare with --method exact instead.'
        )
    if isinstance(certify, bool):
        return (step_count,) if certify else ()
    if not set(certify) <= set(range(1, step_count + 1)):
        raise InputError(f"--certify-steps: the case has the steps 1 to {step_count}. Choose among those.")
    return tuple(sorted(certify))


def _work_lost(evidence: Evidence) -> float | None:
    """To the friction of all tools, up to the last step. None without friction."""
    columns = [f"{tool.name}_work_lost" for tool in evidence.structure.tools if tool.friction]
    history = evidence.run.history if columns else {}
    return float(sum(history[name][-1] for name in columns if name in history)) if columns else None


@dataclass
class Job:
    """With `resolve = "auto"`, its `method` and its `structure` change as its zone grows."""

    case: Case
    kind: type[Method]
    method: Method
    structure: Structure
    given_choice: ModelChoice
    certified: tuple[int, ...]
    # Is shown each simulation as it begins, and returns what to call after each of its steps.
    follower: Callable[[Simulation], Callable[[], None]] | None = None
    _first_inputs: dict[str, Any] | None = None

    @classmethod
    def checked(
        cls,
        case: Case,
        method: str = DEFAULT_METHOD,
        model: PathLike | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        certify: Certify = False,
    ) -> Self:
        """Finds all errors of the input, but trains no model yet."""
        check_tolerance(tolerance)
        job = cls.of(case, *choose_method(case, method, model), tolerance, certify)
        for note in job.structure.notes:
            _logger.warning("%s", note)
        return job

    @classmethod
    def of(
        cls, case: Case, kind: type[Method], choice: ModelChoice, tolerance: float, certify: Certify = False
    ) -> Self:
        chosen, structure = case.discretized(kind, tolerance)
        return cls(case, kind, chosen, structure, choice, _certified_steps(certify, structure.path))

    @property
    def choice(self) -> ModelChoice:
        """A part that is meshed whole needs no model."""
        return self.given_choice if isinstance(self.method, self.kind) else ModelChoice()

    def inputs(self) -> dict[str, Any]:
        """What must not change before a restart."""
        model = [self.choice.identity, self.method.setting.tolerance, list(self.certified)]
        return self._first_inputs or run_inputs(self.method, self.structure, model if self.method.needs_model else None)

    def _take_zone(self, zone: ZoneRecord) -> None:
        self._first_inputs = self.inputs()
        self.method, self.structure = self.case.discretized(self.kind, self.method.setting.tolerance, zone)

    def execute(
        self,
        folder: Path,
        resume: bool = False,
        overwrite: bool = False,
        client: Client | None = None,
        report: bool = True,
    ) -> dict[str, Any]:
        """Solve into `folder`, and return the summary."""
        self.require_memory(client)
        with locked(folder):
            self._claim(folder, resume, overwrite)
            if self.method.setting.seeks_trouble and (folder / SETUP_FILE).is_file():
                stored = StoredRun.open(folder).zone
                if stored:
                    self._take_zone(stored)
            done = StepFiles(folder)
            results = RunFolder(folder, *self._for_output(done))
            try:
                summary = self.solve(done, results.add, client, lambda: results.start_over(*self._for_output(())))
            except BaseException:
                with suppress(OSError):  # which must not hide the cause
                    results.update_tables()
                raise
            summary = results.finish(summary)
            return write_run_report(StoredRun.open(folder), folder, summary, self.method) if report else summary

    def _for_output(self, steps: Sequence[Step]) -> tuple[StoredRun, Microscope | None]:
        """The microscope has a solver of its own, so that writing files leaves the run's untouched."""
        run = StoredRun.of(self.method, self.structure, steps)
        return run, Microscope.of(run, self.choice.model)

    def require_memory(self, client: Client | None = None) -> None:
        self.method.require_memory(self.structure.point_count, bool(self.certified), on_cluster=client is not None)

    def _claim(self, folder: Path, resume: bool, overwrite: bool) -> None:
        inputs = self.inputs()

        def changed(stored: dict[str, Any]) -> list[str]:
            return changed_inputs(stored, inputs, folder, self.structure)

        claim_folder(folder, "run", inputs, resume=resume, overwrite=overwrite, outputs=OUTPUTS, changed=changed)

    def solve(
        self,
        done: Sequence[Step],
        keep: Callable[[Step], None],
        client: Client | None = None,
        forget: Callable[[], None] = lambda: None,
        seeks_onset: bool = True,
    ) -> dict[str, Any]:
        """Go on after the steps that are `done`, and hand each new one to `keep`. Returns the summary.

        If the zone must grow, the run calls `forget` and begins again from rest, so that all its steps have one mesh.
        """
        while not isinstance(outcome := self._attempt(done, keep, client, seeks_onset), dict):
            self._take_zone(outcome.record())
            done = ()
            forget()
        return outcome

    def _attempt(
        self, done: Sequence[Step], keep: Callable[[Step], None], client: Client | None, seeks_onset: bool
    ) -> dict[str, Any] | Zone:
        """The summary, or else a larger zone."""
        watch = OnsetWatch(self.method, self.structure)
        evidence = Evidence(self.method, self.structure)
        log = TroubleLog()
        most_loaded = MostLoaded()

        def show(step: Step) -> None:
            for each in (watch, evidence, log, most_loaded):
                each.add(step)

        def keep_and_watch(step: Step) -> None:
            keep(step)
            show(step)

        for step in done:
            show(step)

        with compiling_ahead(kernel_exercises(self.method)), self._started(client):
            warm_up(self.method)
            simulation = Simulation(self.structure, self.method, done[-1] if done else None)
            steps, failure = self._follow_path(simulation, len(done), keep_and_watch)
            troubles = self._troubles(log, evidence, failure is None)
            if troubles and (zone := grown(self.method, troubles, has_run=True)):
                return zone
            summary = self._summary(simulation, evidence, steps, failure, troubles)
            run = StoredRun.of(self.method, self.structure, ())
            summary |= peaks(run, Microscope.of(run, self.choice.model, self.method.rve_tools()[1]), most_loaded.step)
        if not seeks_onset:
            return summary
        del simulation  # its memory may be needed again

        by_load = replace(self.structure, path=replace(self.structure.path, by_arc_length=False))

        def solved_again(start: Step | None, time: float) -> Step:
            with self._started(client):
                return Simulation(by_load, self.method, start, checked=False).advance(time)

        onset = watch.onset(solved_again)
        return summary | {"pattern_onset": onset.load, "pattern_onset_from": onset.source}

    def trace(self, checked: bool, precedent: Precedent | None = None) -> tuple[list[Step], str | None]:
        """The steps alone, and why they end early if they do. No zone grows. For `checked`, see `Simulation`."""
        steps: list[Step] = []
        with self._started(None):
            simulation = Simulation(self.structure, self.method, checked=checked)
            simulation.path.precedent = precedent or Precedent()
            _, failure = self._follow_path(simulation, 0, steps.append)
        return steps, failure

    def _troubles(self, log: TroubleLog, evidence: Evidence, converged: bool) -> list[Trouble]:
        """Where more holes are to be meshed. A zone may mend what seems to fail everywhere, so that comes last."""
        if not (self.method.setting.seeks_trouble and self.method.has_rves):
            return []
        return trouble_in_structure(self.method, self.structure) + log.found(converged) or trouble_everywhere(evidence)

    @contextmanager
    def _started(self, client: Client | None) -> Iterator[None]:
        self.method.start(self.choice.model, client)
        # BLAS's threads would only compete with ours.
        with closing(self.method), threadpool_limits(1), keeping_freed_memory():
            yield

    def _follow_path(self, simulation: Simulation, done: int, keep: Callable[[Step], None]) -> tuple[int, str | None]:
        """Returns how many steps the run has in all, and why it stopped early if it did."""
        path = self.structure.path
        share = f", {self.method.meshed_share:.0%} of the holes meshed" if self.structure.part.joint else ""
        label = f"Solving ({self.method.name}{share})"
        after_step = self.follower(simulation) if self.follower else lambda: None
        while not simulation.has_ended:
            report_progress(label, min(done, path.step_count - 1), path.step_count)
            try:
                keep(simulation.advance(path.time_of(done + 1), done + 1 in self.certified))
            except ConvergenceError as failure:
                return done, str(failure)
            after_step()
            done += 1
        report_progress(label, path.step_count, path.step_count)
        return done, None

    def _summary(
        self, simulation: Simulation, evidence: Evidence, steps: int, failure: str | None, troubles: list[Trouble]
    ) -> dict[str, Any]:
        """The keys are public: see docs/formats.md."""
        method = self.method
        status = simulation.status()
        cell = method.setting.cell_if_any
        on_setup = [*self.choice.warnings, *method.corrections.warnings]
        on_solution = [*on_setup, *status["warnings"].values()]
        promise = promise_of(evidence, failure is None, [*on_setup, *status["warnings"]], troubles)
        of_cell_mesh, on_cell_mesh = cell_mesh_error(self.case.built_in_cell) if cell else (None, ())
        notes = [
            *self.choice.notes,
            *notes_on_meshing(method),
            *promise.notes,
            *method.corrections.notes,
            *on_cell_mesh,
            *self.structure.notes,
        ]
        return {
            "format": RESULT_VERSION,
            "case": self.case.name,
            "method": method.name,
            "theory": self.case.theory.name if cell else None,
            "converged": failure is None,
            "failure": failure,
            "warnings": [*self.structure.warnings, *on_solution],
            "notes": [note.replace("{case}", self.case.command_argument) for note in notes],
            "expected_error": promise.expected_error,
            "cell_mesh_error": of_cell_mesh,
            "constants": method.corrections.constants,
            "cell_fingerprint": cell.fingerprint() if cell else None,
            "materials": method.setting.materials_record(),
            **self.choice.summary(),
            "tolerance": method.setting.tolerance if method.needs_model else None,
            "groups": [
                {"role": each.role, "name": each.name, "found_as": each.found_as, "nodes": len(each.nodes)}
                for each in self.structure.attachments
            ],
            "work_lost": _work_lost(evidence),
            "measured": measured_summary(evidence.run) if self.structure.measured else [],
            "pattern_at_supports": self.structure.pattern_at_supports,
            "steps": steps,
            "solve_seconds": sum(status["phase_seconds"].values()),
            **{name: status[name] for name in SUMMARY_COUNTS},
            **method.summary(),
            "micro": [],
            "versions": versions(),
        }
