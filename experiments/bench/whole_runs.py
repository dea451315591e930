"""A run in memory, timed from its case to its summary: with the meshing, and each new start with a larger zone."""

import time
from typing import Any, NamedTuple

import numpy as np

from morphfe.experiments.case import Case
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.base.arrays import Array
from morphfe.online.results.steps import Step


class TimedRun(NamedTuple):
    seconds: float
    rows: list[dict[str, float]]  # of the history
    summary: dict[str, Any]

    def column(self, name: str) -> Array:
        return np.array([row[name] for row in self.rows])


def timed_run(case: Case, method: str) -> TimedRun:
    steps: list[Step] = []
    start = time.perf_counter()
    summary = Job.checked(case, method).solve([], steps.append, forget=steps.clear)
    if not summary["converged"]:
        raise RuntimeError(f"the {method} run of {case.name} did not converge: {summary['failure']}")
    return TimedRun(time.perf_counter() - start, [step.row for step in steps], summary)


def fastest_run(case: Case, method: str, repeats: int) -> TimedRun:
    """The first may also find the constants of the edges, which are then cached."""
    return min((timed_run(case, method) for _ in range(repeats)), key=lambda run: run.seconds)
