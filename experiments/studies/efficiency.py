"""What each element costs, and what it gives for that."""

from pathlib import Path
from typing import NamedTuple

from morphfe.experiments.commands.offline import train
from morphfe.experiments.reports.chart import Chart
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies import COARSE_MODEL
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.convergence import discretizations, errors_of, lines_by_element, reference_run


class Cost(NamedTuple):
    """A row of the paper's table of costs."""

    time: float  # relative to Q4G1
    elements: int
    points: int
    nodes: int


_PAPER_SIZE = 2  # of the elements in that table
PAPER = {
    "T3G1": Cost(1.9, 1024, 1024, 585),
    "T3G3": Cost(5.6, 1024, 3072, 585),
    "T6G3": Cost(6.1, 1024, 3072, 2193),
    "T6G6": Cost(11.6, 1024, 6144, 2193),
    "Q4G1": Cost(1.0, 512, 512, 585),
    "Q4G4": Cost(3.7, 512, 2048, 585),
    "Q8G4": Cost(4.4, 512, 2048, 1681),
    "Q8G9": Cost(9.4, 512, 4608, 1681),
}

_METHODS = ("exact", "hybrid")
_ERROR_GOALS = (0.1, 0.03, 0.01, 0.003, 0.001)
_TRAINING = {"samples": 32_000, "steps": 16_000}
_SMALL_TRAINING = {"samples": 2000, "steps": 200}


def _coarse_model(context: Context) -> Path:
    """The shipped model is for the fine cell, and the paper's studies use the coarse one."""
    path = context.folder / COARSE_MODEL
    if not path.exists():
        effort = _SMALL_TRAINING if context.small else _TRAINING
        train("paper", path, samples=effort["samples"], steps=effort["steps"], overwrite=True)
    return path


def _cost_table(context: Context) -> list[Row]:
    timed_size = 8 if context.small else _PAPER_SIZE
    seconds = {name: context.solve(context.beam(name, timed_size)).seconds for name in PAPER}
    rows = []
    for name, printed in PAPER.items():
        structure = context.beam(name, _PAPER_SIZE).structure()
        ours = Cost(
            time=seconds[name] / seconds["Q4G1"],
            elements=structure.mesh.element_count,
            points=structure.point_count,
            nodes=len(structure.mesh.nodes),
        )
        row: Row = {"element": name, f"seconds at h = {timed_size}": seconds[name]}
        for column, own, theirs in zip(("time", "elements", "points", "nodes"), ours, printed):
            row[column] = own
            row[f"paper's {column}"] = theirs
        rows.append(row)
    return rows


def _errors_and_times(context: Context, method: str) -> list[Row]:
    reference = reference_run(context)
    model = _coarse_model(context)
    rows = []
    for name, size, case in discretizations(context):
        solved = context.solve(case, method, model)
        row = {"method": method, "element": name, "size": size, "exact_share": solved.summary["exact_share"]}
        rows.append(row | errors_of(solved, reference))
    return rows


def _fastest_choices(rows: list[Row]) -> list[Row]:
    """Among the runs of one method, the fastest that meets each of some errors in v0."""
    choices = []
    for goal in _ERROR_GOALS:
        good = [row for row in rows if row["converged"] and row["error_v0"] <= goal]
        if good:
            fastest = min(good, key=lambda row: row["seconds"])
            choice = {"method": fastest["method"], "error_v0 at most": goal}
            choices.append(choice | {column: fastest[column] for column in ("element", "size", "error_v0", "seconds")})
    return choices


def conduct(context: Context) -> Findings:
    costs = _cost_table(context)
    charts = []
    all_runs = []
    choices = []
    for method in _METHODS:
        rows = _errors_and_times(context, method)
        lines = lines_by_element(rows, "seconds", "error_v0")
        charts.append(Chart(lines, "solve time in s", "error in v0", method, logarithmic="xy"))
        all_runs += rows
        choices += _fastest_choices(rows)

    findings = Findings(Page("Efficiency of the elements"))
    findings.add_table("cost", f"Full FE² at h = {_PAPER_SIZE}, with times relative to Q4G1", costs)
    figure = chart_figure(*charts, height=4.4, width=10)
    findings.page.figure("efficiency", figure, "Error against time. Along each line the element size halves.")
    findings.add_table("choices", "The fastest way to a given error", choices)
    findings.add_table("error_and_time", "All runs", all_runs)
    findings.metrics = {f"{row['element']} relative time": row["time"] for row in costs}
    return findings
