"""A run of the macro solver: steps, checks, certification and restarts. It writes nothing; see `results`."""

from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError
from morphfe.fullorder.support.stopwatch import Stopwatch
from morphfe.fullorder.support.storage import prefixed, section
from morphfe.online.methods.hybrid import Ledger
from morphfe.online.methods.resolved import Resolved
from morphfe.online.methods.two_scale import TwoScale, two_scale
from morphfe.online.results.comparison import Solution, field_errors
from morphfe.online.results.monitors import Monitor
from morphfe.online.results.steps import Step, history_row
from morphfe.online.solver.branching import stable_equilibrium
from morphfe.online.solver.newton import Newton
from morphfe.online.solver.path import PathFollower, PathLost
from morphfe.online.structure.part import Structure
from morphfe.online.structure.problem import Problem, Trial
from morphfe.surrogate.data.samples import TRAIN, Samples

_MOST_KEPT = 1000  # exact solves of a step
_UNKNOWN_ERROR = 1e3  # stands for an infinite estimate in files


class Simulation:
    """Starts at rest, or after the step `resume`."""

    def __init__(self, structure: Structure, method: TwoScale | Resolved, resume: Step | None = None) -> None:
        self.structure, self.method, self.units, self.watch = structure, method, method.cell.units, Stopwatch()
        self.two_scale = method if isinstance(method, TwoScale) else None
        self.hybrid = self.two_scale.hybrid if self.two_scale else None
        self.macro_mesh: Mesh = method.macro if isinstance(method, Resolved) else structure.mesh
        self.certificates: list[dict[str, Any]] = []
        with self.watch("other"):
            self.problem = Problem(structure, method.law, method.cell.volume_averages(), self.watch)
            self.path = PathFollower(self.problem, section("resume", resume.arrays) if resume else None)
        self.monitor = Monitor(self.problem, method, {f"note {i}": note for i, note in enumerate(structure.mesh.notes)})
        if resume:
            self._restore(resume)

    def _restore(self, step: Step) -> None:
        self.monitor.warnings, self.certificates = dict(step.status["warnings"]), list(step.status["certificates"])
        self.watch.seconds.update(step.status["phase_seconds"])
        if self.two_scale:
            self.two_scale.solver.iterations = step.status["rve_iterations"]
            self.two_scale.restore(step.arrays["rve_states"])
        if self.hybrid:
            self.hybrid.ledger, self.hybrid.exact = Ledger(**step.status["ledger"]), step.arrays["resume.exact"].copy()

    def status(self) -> dict[str, Any]:
        """Counts, times and warnings so far."""
        return {
            "points": len(self.problem.assembler.weights),
            "unknowns": self.structure.fixed.size,
            "phase_seconds": dict(self.watch.seconds),
            "rve_iterations": self.two_scale.solver.iterations if self.two_scale else 0,
            "macro_iterations": self.path.newton.iterations,
            "cut_backs": self.path.cuts,
            "bifurcations": list(self.path.bifurcations),
            "switched_elements": np.flatnonzero(self.problem.switched).tolist(),
            "ledger": asdict(self.hybrid.ledger) if self.hybrid else None,
            "certificates": list(self.certificates),
            "warnings": dict(self.monitor.warnings),
        }

    def advance(self, t: float, certify: bool = False) -> Step:
        """Solve up to the load factor t. Raises a `ConvergenceError` that says where and why it could not."""
        with self.watch("other"):
            failures = len(self.hybrid.ledger.failed_audits) if self.hybrid else 0
            try:
                trial = self.path.advance(t)
            except PathLost as lost:
                raise ConvergenceError(self._explain(lost)) from lost
            self._report_audits(failures, t)
            arrays = prefixed("resume", self.path.snapshot()) | {"exact_points": trial.response.exact}
            if self.hybrid:
                arrays["resume.exact"] = self.hybrid.exact.copy()
            method = self.two_scale
            if certify and method and method.model:
                with self.watch("certification"):
                    trial, method = self._certify(trial, method)
            with self.watch("review"):
                self.monitor.check(trial)
        arrays |= self._describe(trial, method)
        probed = self._probe_matrix @ arrays["macro_fields"][:, :2]
        amplitudes = arrays["macro_fields"][:, 2:]
        if method and not method.n_fields:
            amplitudes = method.amplitudes(arrays["rve_states"])
        row = history_row(self.structure, trial, self.units, probed, np.abs(amplitudes).max(initial=0))
        return Step(row, arrays, self.status())

    @cached_property
    def _probe_matrix(self) -> Any:
        places = np.reshape(list(self.structure.probes.values()), (-1, 2))
        return interpolation(self.macro_mesh, places, candidates=200)[0][0]

    def _describe(self, trial: Trial, method: TwoScale | None) -> dict[str, Array]:
        response, problem = trial.response, self.problem
        at_points = {
            "stress": response.stress,
            "exact_share": response.exact * 1.0,
            "estimated_error": np.minimum(response.estimated_error, _UNKNOWN_ERROR),
        }
        arrays = {"fields": trial.fields, "macro_fields": trial.fields}
        if isinstance(self.method, Resolved):
            displacements = np.concatenate([part.interpolate(trial.fields) for part in problem.assembler.points])
            arrays["macro_fields"] = self.method.recover(displacements)
        elif method:
            arrays |= {"places": problem.places(), "rve_states": method.rve_states(trial.states)}
            if not method.n_fields:
                at_points["amplitude"] = np.abs(method.amplitudes(arrays["rve_states"]))
            elif (rows := np.flatnonzero(response.exact)).size:
                rows, (states, inner) = rows[:: 1 + len(rows) // _MOST_KEPT], method.recorder.last
                arrays |= prefixed("exact", vars(Samples.of(states[rows], inner.take(rows), TRAIN)))
        return arrays | prefixed("cell", {name: problem.element_means(values) for name, values in at_points.items()})

    def _report_audits(self, known: int, t: float) -> None:
        if self.hybrid and (failed := self.hybrid.ledger.failed_audits[known:]):
            point = min(int(failed[0]["point"]), len(self.problem.assembler.weights) - 1)
            self.monitor.warn(
                f"audit {known}",
                f"An audit found an error of {failed[0]['error']:.3g} at a trusted point "
                f"{self.monitor.where(point, t)}. "
                f"The gate was tightened to {self.hybrid.ledger.threshold:.3g} and the step redone.",
            )

    def _certify(self, fast: Trial, method: TwoScale) -> tuple[Trial, TwoScale]:
        """The stable equilibrium of the exact law next to `fast`. The path itself goes on from `fast`."""
        exact = two_scale("exact", method.cell, method.corotational, method.model, 0, method.client, method.solver)
        self.problem.law = exact.law
        try:
            trial = stable_equilibrium(Newton(self.problem), self.problem.evaluate(fast.fields, fast.t))[0].trial
        except ConvergenceError as failure:
            raise ConvergenceError(f"The step at load t = {fast.t:.4g} could not be certified: {failure}.") from failure
        finally:
            self.problem.law = method.law
            exact.close()
        errors = field_errors(*(Solution(self.structure.mesh, each.fields) for each in (fast, trial)))
        energy_error = abs(fast.energy - trial.energy) / max(abs(trial.energy), 1e-300)
        self.certificates.append(
            {"t": fast.t, "error_v0": errors[0], "error_v1": errors[1], "error_energy": energy_error}
            | {"stable": bool(trial.response.stable.all())}
        )
        return trial, exact

    def _explain(self, lost: PathLost) -> str:
        message, trial = f"No stable equilibrium at load t = {lost.t:.4g}: {lost}", lost.trial
        if trial and not trial.solved:
            message += f" ({self.monitor.where(int(np.argmin(trial.response.solved)), lost.t)})"
        if self.path.t > 0 and "holes" not in self.monitor.warnings:
            self.monitor.check(self.problem.evaluate(self.path.fields, self.path.t))
        advice = self.monitor.warnings.get("holes", "Check the loads and their units, or use more steps.")
        return f"{message}. The last equilibrium is at t = {self.path.t:.4g}. {advice}"


def warm_up(method: TwoScale | Resolved) -> None:
    """Load or compile the kernels on one element, so that a run's time is that of its solve."""
    mesh = rectangle_mesh(np.array([[0, 0], [1, 1]]), 1, 1, Q4)
    method.cell.volume_averages()
    fixed = np.repeat(mesh.nodes[:, :1] == 0, 2 if isinstance(method, Resolved) else 2 + method.n_fields, axis=1)
    structure = Structure(mesh, (4,), fixed, np.zeros(fixed.shape), np.full(fixed.shape, 1e-7))
    if isinstance(method, Resolved):
        PathFollower(Problem(structure, SolidLaw(method.cell.moduli[0]))).advance(1.0)
        return
    local = two_scale(
        method.name, method.cell, method.corotational, method.model, method.tolerance, None, method.solver
    )
    with suppress(ConvergenceError):
        Simulation(structure, local).advance(1.0)
    method.solver.iterations = 0
