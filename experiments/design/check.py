"""Checking a design with its holes meshed."""

import time
from dataclasses import dataclass, replace

import numpy as np

from morphfe.experiments.case import Case
from morphfe.experiments.commands.job import Job
from morphfe.experiments.design.trials import Brief
from morphfe.fullorder.base.arrays import Array
from morphfe.online.methods import METHODS, Exact, Resolved
from morphfe.online.results.steps import Step
from morphfe.online.theories import Corrected


@dataclass
class Check:
    """In what JSON can hold. A curve has None from where its run has lost its path."""

    search: int  # whose design it is
    by: str  # "resolved", "zones" or "solid"
    curves: list[list[float | None]]  # for each target
    stress: float  # the peak
    expected_error: float | None  # of these curves themselves
    meshed_share: float
    warnings: list[str]
    seconds: float

    def arrays(self) -> list[Array]:
        return [np.array(curve, float) for curve in self.curves]


def _way(brief: Brief) -> str:
    if brief.cases[0].table.cell is None:
        return "solid"
    return brief.table.check or ("zones" if brief.is_large and METHODS[brief.method].has_rves else Resolved.name)


def _job(brief: Brief, case: Case, way: str) -> Job:
    if way != "zones":
        return Job.checked(case, Resolved.name)
    zoned = case.changed(cell={"theory": Corrected.name}, structure={"resolve": "auto"})
    if not METHODS[brief.method].needs_model:
        return Job.checked(zoned, Exact.name)
    return Job.checked(replace(zoned, spans=case.spans), model=brief.model)


def checked(brief: Brief, shares: Array, search: int) -> Check:
    """By a whole run of each load case, with its audits and warnings."""
    cases = {each.load_case: brief.space.applied(brief.cases[each.load_case], shares) for each in brief.targets}
    way = _way(brief)
    start = time.perf_counter()
    steps: dict[int, list[Step]] = {number: [] for number in cases}
    summaries = [
        _job(brief, case, way).solve([], steps[number].append, forget=steps[number].clear, seeks_onset=False)
        for number, case in cases.items()
    ]
    curves = []
    for target in brief.targets:
        curve = [step.row[target.column] for step in steps[target.load_case]]
        curves.append([*curve, *[None] * (len(target.values) - len(curve))])
    errors = [each["expected_error"] for each in summaries]
    return Check(
        search=search,
        by=way,
        curves=curves,
        stress=max(each["peak_stress"]["value"] if each["peak_stress"] else 0.0 for each in summaries),
        expected_error=None if None in errors else max(errors),
        meshed_share=min(each["meshed_share"] for each in summaries),
        warnings=[
            f"In the check: {text}" for each in summaries for text in filter(None, [*each["warnings"], each["failure"]])
        ],
        seconds=time.perf_counter() - start,
    )
