"""A run of the macro solver, step by step. It writes nothing: see `results`."""

from contextlib import closing
from typing import Any

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.files.storage import prefixed, section
from morphfe.fullorder.laws.layout import H11
from morphfe.online.methods.method import Method, StepReport
from morphfe.online.results.certificates import certify
from morphfe.online.results.drives import Drives
from morphfe.online.results.history import History
from morphfe.online.results.monitor import Monitor
from morphfe.online.results.reactions import Reactions
from morphfe.online.results.steps import Step, exact_points, step_arrays
from morphfe.online.solver.arc import ArcFollower, ruler_of
from morphfe.online.solver.patches import has_wall
from morphfe.online.solver.path import PathFollower, PathLost
from morphfe.online.structure.part import Structure
from morphfe.online.structure.terms import Trial
from morphfe.online.trust.symptoms import Examination
from morphfe.online.trust.trouble import TroubleWatch

_FREE_PATTERN_BEFORE = (
    "This run was begun by an earlier release, which held the pattern only where the case said so. The steps from "
    "then may be wrong. Run it again with --overwrite."
)


class Simulation:
    """Solves a structure with a started method: from rest, or after the step `resume`.

    One that is not `checked` has no audits, warnings or critical loads. It suits states beside a path that had them.
    """

    trial: Trial  # of the last step

    def __init__(self, structure: Structure, method: Method, resume: Step | None = None, checked: bool = True) -> None:
        self.structure = structure
        self.method = method
        self._is_checked = checked
        if not checked:
            method.stop_auditing()
        self.watch = Stopwatch()
        self.path = self._follower(section("resume", resume.arrays) if resume else None)
        self.problem = self.path.problem
        self.monitor = Monitor(self.problem, method)
        self.certificates: list[dict[str, Any]] = []
        self._examination = Examination(self.problem) if structure.n_modes and checked else None
        self._trouble_watch = None
        _, solver = method.rve_tools()
        if solver and method.setting.seeks_trouble and checked:
            self._trouble_watch = TroubleWatch(self.problem, method.domain, solver.rest_tangent[H11, H11])
        self._reactions = Reactions(self.problem)
        self._drives = Drives(structure)
        self._history = History(self.problem, method, resume.row if resume else None)
        if resume:
            self.monitor.warnings.update(resume.status["warnings"])
            self.certificates += resume.status["certificates"]
            self.watch.seconds.update(resume.status["phase_seconds"])
            method.restore(resume.arrays, resume.status)
            if "symptoms" not in resume.status and structure.as_written:
                self.monitor.warnings["v"] = _FREE_PATTERN_BEFORE

    def _follower(self, checkpoint: dict[str, Array] | None) -> PathFollower:
        problem = self.method.problem(self.structure, self.watch)
        with self.watch("other"):
            if not self.structure.path.by_arc_length:
                return PathFollower(problem, checkpoint, self._is_checked, self._has_wall)
            if checkpoint:
                return ArcFollower(problem, checkpoint)
            ruler = ruler_of(problem)
            self.method.law.reset()
            return ArcFollower(self.method.problem(self.structure, self.watch), ruler=ruler)

    def _has_wall(self, fields: Array) -> bool:
        own = fields[: len(fields) - self.structure.part.reference_count]
        return has_wall(self.method.macro_mesh, self.method.macro_fields(own))

    @property
    def has_ended(self) -> bool:
        return self.path.time == self.structure.path.duration

    def status(self) -> dict[str, Any]:
        """Counts, times and warnings so far. The keys belong to the format of a step."""
        counts = sum(domain.integration.counts for domain in self.problem.domains)
        switched = counts != self.structure.part.point_counts
        return self.method.status() | {
            "points": sum(len(domain.integration.weights) for domain in self.problem.domains),
            "unknowns": self.structure.constraints.fixed.size,
            "phase_seconds": dict(self.watch.seconds),
            "macro_iterations": self.path.newton.stepper.count,
            "cut_backs": self.path.cut_backs,
            "bifurcations": list(self.path.bifurcations),
            "critical_loads": list(self.path.critical_loads),
            "limit_loads": self.path.limit_loads(),
            "switched_elements": np.flatnonzero(switched).tolist(),
            "certificates": list(self.certificates),
            "warnings": dict(self.monitor.warnings),
        }

    def advance(self, time: float, certified: bool = False) -> Step:
        """Solve up to a pseudo-time, or by arc length to the next row.

        Raises a `ConvergenceError` that says where and why it could not.
        """
        with self.watch("other"):
            try:
                trial = self.path.advance(time)
            except PathLost as lost:
                raise ConvergenceError(self.monitor.explain(lost, self.path)) from lost
            arrays = prefixed("resume", self.path.checkpoint() | self.method.checkpoint())
            arrays["exact_points"] = exact_points(self.problem, trial)
        self.trial = trial
        # The path goes on from the method's own trial, but a certified step shows the exact one.
        trial, report = self._certified(trial) if certified else self._reported(trial)
        if self._is_checked:
            with self.watch("review"):
                self.monitor.check(trial, self.path)
        reactions = self._reactions.forces(trial)
        arrays |= step_arrays(self.problem, trial, report) | {"drives": self._drives.measure(trial, reactions)}
        if self._trouble_watch:
            arrays |= prefixed("trouble", self._trouble_watch.look(trial))
        symptoms = self._examination.symptoms(trial) if self._examination else {}
        row = self._history.row(trial, report, reactions)
        if isinstance(self.path, ArcFollower):
            row["unstable_modes"] = float(self.path.unstable_modes)
        return Step(row, arrays, self.status() | {"symptoms": symptoms})

    def _reported(self, trial: Trial) -> tuple[Trial, StepReport]:
        return trial, self.method.report(self.structure.on_the_part(trial))

    def _certified(self, trial: Trial) -> tuple[Trial, StepReport]:
        certifier = self.method.certifier()
        if certifier is None:
            return self._reported(trial)
        with closing(certifier), self.watch("certification"):
            exact, certificate = certify(self.problem, trial, certifier.domain, certifier.law)
        self.certificates.append(certificate)
        return exact, certifier.report(self.structure.on_the_part(exact))
