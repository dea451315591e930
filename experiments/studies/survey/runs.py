"""The runs of a survey. Each is solved in memory, and only its curves and a few facts are kept, in a small file."""

import json
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from morphfe.experiments.case import Case
from morphfe.experiments.case.schema.whole import ARC_LENGTH
from morphfe.experiments.commands.job import Job
from morphfe.experiments.commands.model_choice import ModelChoice
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError, InputError
from morphfe.fullorder.laws.law import Law, Response, Wrapper
from morphfe.fullorder.rve.bank import Bank
from morphfe.online.methods import Exact
from morphfe.online.methods.resolved import Resolved
from morphfe.online.onset.samples import time_of
from morphfe.online.results.curves import force_curves
from morphfe.online.results.files.output import write_json
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun
from morphfe.online.trust.facts import Evidence

Record = dict[str, Any]

# Evaluations of the base material, which take about a minute with all that goes with them. A few resolved runs would
# crawl for an hour through a cascade of snaps. Their steps so far are compared.
_BUDGET = 4e7
_RVE_BUDGET = 3e7  # Newton iterations times the cell's elements. Within a step, each solve counts as one


class _Enough(Exception):
    """A run has nothing more to give."""


class _Budgeted(Wrapper):
    def __init__(self, inner: Law, budget: float) -> None:
        super().__init__(inner)
        self._left = budget  # evaluations of single states

    def evaluate(self, states: Array) -> Response:
        self._left -= len(states)
        if self._left < 0:
            raise _Enough
        return self.inner.evaluate(states)


class _BudgetedExact(Exact):
    def rve_law(self, bank: Bank) -> Law:
        return _Budgeted(super().rve_law(bank), _RVE_BUDGET / self.cell.mesh.element_count)


def kept(path: Path, solve: Callable[[], Record]) -> Record:
    """The record at `path`. It is made if it is not there yet, so that a survey resumes."""
    if not path.is_file():
        start = time.process_time()
        try:
            record = solve()
        except (InputError, ConvergenceError) as error:
            record = {"refused": str(error), "curves": {}, "energy": []}
        write_json(path, record | {"seconds": time.process_time() - start})
    return json.loads(path.read_text(encoding="utf-8"))


def _curves(job: Job, steps: list[Step]) -> Record:
    """The main curve comes first."""
    run = StoredRun.of(job.method, job.structure, steps)
    curves = {each.force_label: [each.displacement.tolist(), each.force.tolist()] for each in force_curves(run)}
    return {"curves": curves, "energy": run.history["energy"].tolist(), "is_traced": job.structure.path.by_arc_length}


def _has_ended(job: Job, step: Step) -> bool:
    return time_of(step) == job.structure.path.duration


def resolved_record(case: Case, effort: float = 1.0) -> Record:
    """Up to the step in which walls pass through each other, since the run is no truth from there on.

    A large part gets more `effort`.
    """
    job = Job.checked(case, Resolved.name)
    job.method.law = _Budgeted(job.method.law, effort * _BUDGET)
    steps: list[Step] = []
    ending = "budget"

    def keep(step: Step) -> None:
        nonlocal ending
        if "holes" in step.status["warnings"]:
            ending = "holes closed"
            raise _Enough
        steps.append(step)
        if _has_ended(job, step):
            ending = "finished"
            raise _Enough

    with suppress(_Enough):
        job.solve([], keep)
        ending = "path lost"
    if job.structure.path.by_arc_length and ending != "finished":
        steps.clear()  # the rows of two such runs differ, so only whole curves can be compared
    return _curves(job, steps) | {"ending": ending}


def homogenized_record(case: Case, step_count: int) -> Record:
    """With exact RVEs, for at most so many steps. `warnings` are those that leave a run without an expected error."""
    job = Job(case, _BudgetedExact, *case.discretized(_BudgetedExact), ModelChoice(), certified=())
    evidence = Evidence(job.method, job.structure)
    steps: list[Step] = []
    ending = "finished"

    def keep(step: Step) -> None:
        steps.append(step)
        evidence.add(step)
        is_spent = step.status["rve_iterations"] * case.cell.mesh.element_count > _RVE_BUDGET
        has_no_promise = step.status["warnings"] or job.structure.misheld  # nor will any later step
        if job.structure.path.by_arc_length and not (has_no_promise or _has_ended(job, step)):
            return
        if len(steps) >= step_count or has_no_promise or is_spent or _has_ended(job, step):
            raise _Enough

    with suppress(_Enough):
        job.solve([], keep)
        ending = "path lost"
    if job.structure.path.by_arc_length and not (steps and _has_ended(job, steps[-1])):
        ending = "path lost"
    warnings = list(steps[-1].status["warnings"]) if steps else []
    warnings += ["constants"] if job.method.corrections.warnings else []
    facts = evidence.facts() if steps and job.structure.n_modes else {}
    return _curves(job, steps) | {"ending": ending, "warnings": warnings, "facts": facts}


def _first_steps(case: Case, count: int) -> Case:
    """With only so many steps, or with its whole first leg if they go beyond that."""
    solver = case.table.solver
    if count == solver.step_count or solver.control == ARC_LENGTH:
        return case
    steps = min(count, solver.steps)
    return case.changed(solver={"steps": steps, "path": [0.0, solver.path[1] * steps / solver.steps]})


def automatic_record(case: Case, step_count: int) -> Record:
    """With `resolve = "auto"` and exact RVEs, for so many steps. A part that is meshed whole gets no curves."""
    job = Job.checked(_first_steps(case, step_count).changed(structure={"resolve": "auto"}), Exact.name)
    steps: list[Step] = []
    growths = 0

    def stop_if_whole() -> None:
        if not job.method.has_rves:
            raise _Enough

    def forget() -> None:
        nonlocal growths
        growths += 1
        steps.clear()
        stop_if_whole()

    with suppress(_Enough):
        stop_if_whole()
        summary = job.solve([], steps.append, forget=forget)
    zone = job.method.setting.zone
    record = {
        "meshed_share": job.method.meshed_share,
        "growths": growths,
        "reasons": zone.reasons if zone else (),
    }
    if not steps:
        return record
    evidence = Evidence(job.method, job.structure)
    for step in steps:
        evidence.add(step)
    ending = {
        "ending": "finished" if summary["converged"] else "path lost",
        "warnings": list(steps[-1].status["warnings"]),
    }
    facts = {name: min(value, sys.float_info.max) for name, value in evidence.facts().items()}  # JSON has no infinity
    return record | _curves(job, steps) | ending | {"facts": facts}
