"""Homogenized models against the fully resolved structure."""

from collections.abc import Iterator

import numpy as np

from morphfe.experiments.case import Case, load_case
from morphfe.experiments.reports.drawing import draw_mesh, label, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.reports.run import draw_deformed
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import place
from morphfe.online.results.comparison import Solution, field_errors, history_error
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun

_MODELS = {
    "resolved": ("resolved", "fixed"),
    "first-order": ("first-order", "fixed"),
    "micromorphic": ("exact", "fixed"),
    "co-rotated": ("exact", "corotational"),
}
_Runs = dict[str, tuple[StoredRun, Row]]


def _column(rows: int, steps: int) -> Case:
    case = load_case("column")
    height, (bottom, top) = rows * case.cell.units.length, case.content["support"]
    return case.changed(
        structure={"rectangle": {"y": [0, height]}},
        support=[bottom, top | {"uy": -0.07 * height}],
        probe=[{"name": "middle", "at": [3 * case.cell.units.length, height / 2]}],
        solver={"steps": steps},
    )


def _structures(context: Context) -> Iterator[tuple[str, Case, str]]:
    """A name, the case, and the column of the history that characterizes it."""
    beam = load_case("paper")
    if context.small:
        short = {"rectangle": {"x": [0, 12], "y": [-2, 2]}, "size": 2}
        beam = beam.changed(
            structure=short, load=[{"on": "right", "traction": [0, -0.006]}], probe=[], solver={"steps": 3}
        )
    yield "cantilever", beam, "right_mean_uy"
    for rows in (4,) if context.small else (6, 14, 30, 48):
        yield f"column 6 x {rows}", _column(rows, 4 if context.small else 35), "top_fy"


def _steps_with_open_holes(truth: StoredRun) -> int:
    """Once its holes close, the resolved run is no truth either."""
    return sum("holes" not in step.status["warnings"] for step in truth.steps())


def _row(name: str, model: str, runs: _Runs, column: str) -> Row:
    """Compared at the last step that the model reached, and the resolved run with open holes."""
    (run, summary), truth = runs[model], runs["resolved"][0]
    last = min(run.step_count, _steps_with_open_holes(truth))
    row: Row = {
        "structure": name,
        "model": model,
        "reached t": summary["steps"] and run.step().row["t"],
        "seconds": summary["solve_seconds"],
    }
    if not last:
        return row
    value, true = (float(each.history[column][last - 1]) for each in (run, truth))
    row |= {"compared at t": float(run.history["t"][last - 1]), "quantity": column, "value": value}
    row |= {
        "max_amplitude": float(run.history["max_amplitude"][last - 1]),
        "first bifurcation": next(iter(summary["bifurcations"]), None),
    }
    if model == "resolved":
        return row
    error_v0, error_v1 = field_errors(run.solution(last), truth.solution(last))
    # A structure that buckles as a whole may go either way.
    error_v0 = (
        min(error_v0, field_errors(run.solution(last), _mirrored(truth.solution(last)))[0])
        if column == "top_fy"
        else error_v0
    )
    errors = {
        "value off by": value / true - 1,
        "error_v0": error_v0,
        "error_v1": error_v1 if model != "first-order" else None,
    }
    return row | errors | {"error_energy": history_error(run.history["energy"][:last], truth.history["energy"][:last])}


def _mirrored(solution: Solution) -> Solution:
    """The solution mirrored in the vertical centre line of its rectangle."""
    nodes = solution.mesh.nodes
    images = np.column_stack([solution.mesh.bounds[:, 0].sum() - nodes[:, 0], nodes[:, 1]])
    fields = interpolation(solution.mesh, images)[0][0] @ solution.fields
    fields[:, 0] *= -1
    return Solution(solution.mesh, fields)


def _draw_structure(page: Page, name: str, runs: _Runs, column: str) -> None:
    last, tall = (
        min(_steps_with_open_holes(runs["resolved"][0]), *(run.step_count for run, _ in runs.values())),
        column == "top_fy",
    )
    figure, axes = panels(5, height=5, width=14) if tall else panels(3, 2, height=3.3, width=14)
    for (model, (run, _)), panel, style in zip(runs.items(), axes, ("k-", "C0:", "C1--", "C2-.")):
        axes[4].plot(run.history["t"], run.history.get(column, []), style, label=model)
        if last:
            draw_deformed(panel, run, last, None if model == "resolved" else Microscope(run).holes(run.step(last)))
        panel.set_title(model)
    label(axes[4], "load factor t", "force on the top" if tall else "deflection of the loaded edge")
    for panel in axes[5:]:
        panel.remove()
    page.figure(
        f"models_{name.replace(' ', '_')}",
        figure,
        f"The {name}, drawn at step {last}, the last that all models reached before the resolved holes close.",
    )


def _draw_close_up(page: Page, runs: _Runs) -> None:
    """The RVE at the centre of the most patterned cell, beside that cell of the resolved beam."""
    truth, run = runs["resolved"][0], runs["co-rotated"][0]
    last = max(min(_steps_with_open_holes(truth), run.step_count) - 2, 1)
    amplitudes, period = np.abs(run.solution(last).fields[:, 2]), np.ptp(run.cell.mesh.nodes, axis=0)
    low, high = truth.mesh.bounds
    centre = np.minimum(
        low + (np.floor((run.mesh.nodes[amplitudes.argmax()] - low) / period) + 0.5) * period, high - period / 2
    )
    inside = (np.abs(truth.mesh.centres() - centre) < period / 2).all(axis=1)
    (shift,), state = run.states_at(run.step(last), centre[None])
    state[:, 4:] *= np.sign(state[0, 4] * truth.states_at(truth.step(last), centre[None])[1][0, 4]) or 1
    displacement = Microscope(run).deform(state)[0]
    figure, axes = panels(2, height=4.2)
    draw_mesh(axes[0], truth.mesh.with_elements(inside), truth.mesh.nodes + truth.step(last).arrays["fields"])
    draw_mesh(axes[1], run.cell.mesh, centre + shift + run.cell.mesh.nodes + displacement)
    for panel, title in zip(axes, ("resolved", "RVE of the co-rotated model")):
        panel.set_title(title)
    page.figure(
        "close_up",
        figure,
        f"The cell at {place(centre)} at step {last}. The RVE is drawn with the sign of the resolved pattern.",
    )


def conduct(context: Context) -> Findings:
    findings, rows = Findings(Page("Homogenized models against the resolved structure")), []
    for name, case, column in _structures(context):
        runs = {
            model: context.solve(case.changed(cell={"kinematics": kinematics}), method)
            for model, (method, kinematics) in _MODELS.items()
        }
        own = [_row(name, model, runs, column) for model in runs]
        findings.page.heading(name)
        findings.page.table([{key: value for key, value in row.items() if key != "structure"} for row in own])
        for model, (_, summary) in runs.items():
            for warning in filter(None, [summary["failure"], *summary["warnings"]]):
                findings.page.text(f"{model}: {warning}", warning=True)
        _draw_structure(findings.page, name, runs, column)
        if name == "cantilever":
            _draw_close_up(findings.page, runs)
        rows += own
    findings.tables["models"] = rows
    findings.metrics = {f"{row['structure']} {row['model']} v0": row["error_v0"] for row in rows if "error_v0" in row}
    return findings
