"""First-order FE² and the paper's theory, with fixed and co-rotated modes, against resolved parts: field by field."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from morphfe.experiments.case import Case, load_case
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import draw_chart, draw_deformed, draw_mesh, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.models.theories import steps_with_open_holes
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws.layout import NODAL_V
from morphfe.online.results.comparison import Solution, field_errors, relative_error
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun

_COLUMN_STRAIN = 0.07
_STEPS_BEFORE_CLOSING = 2  # of the close-up, so that the holes are still seen


@dataclass(frozen=True)
class _Model:
    name: str
    method: str
    kinematics: str
    line_style: str


_MODELS = (
    _Model("resolved", "resolved", "fixed", "k-"),
    _Model("first-order", "first-order", "fixed", "C0:"),
    _Model("micromorphic", "exact", "fixed", "C1--"),
    _Model("co-rotated", "exact", "corotational", "C2-."),
)


@dataclass(frozen=True)
class _Subject:
    name: str
    case: Case
    is_column: bool

    @property
    def quantity(self) -> str:
        """The column of the history that characterizes it."""
        return "top_fy" if self.is_column else "right_mean_uy"


def _column(rows: int, steps: int) -> _Subject:
    case = load_case("column")
    hole_spacing = case.cell.units.length
    height = rows * hole_spacing
    bottom, top = case.content["support"]
    case = case.changed(
        cell={"theory": "paper"},
        structure={"rectangle": {"y": [0, height]}},
        support=[bottom, top | {"uy": -_COLUMN_STRAIN * height}],
        probe=[{"name": "middle", "at": [3 * hole_spacing, height / 2]}],
        solver={"steps": steps},
    )
    return _Subject(f"column 6 x {rows}", case, is_column=True)


def _subjects(small: bool) -> Iterator[_Subject]:
    beam = load_case("paper")
    if small:
        short_beam = beam.changed(
            structure={"rectangle": {"x": [0, 12], "y": [-2, 2]}, "size": 2},
            load=[{"on": "right", "traction": [0, -0.006]}],
            probe=[],
            solver={"steps": 3},
        )
        yield _Subject("cantilever", short_beam, is_column=False)
        yield _column(4, steps=4)
        return
    yield _Subject("cantilever", beam, is_column=False)
    for rows in (6, 14, 30, 48):
        yield _column(rows, steps=35)


def _row(subject: _Subject, model: _Model, run: StoredRun, summary: Row, resolved: StoredRun) -> Row:
    """Compared at the last step that the model reached, and the resolved run with open holes."""
    row: Row = {
        "structure": subject.name,
        "model": model.name,
        "reached t": run.step().row["t"] if run.step_count else 0,
        "seconds": summary["solve_seconds"],
    }
    last = min(run.step_count, steps_with_open_holes(resolved))
    if not last:
        return row
    row |= {
        "compared at t": float(run.history["t"][last - 1]),
        "quantity": subject.quantity,
        "value": float(run.history[subject.quantity][last - 1]),
        "max_amplitude": float(run.history["max_amplitude"][last - 1]),
        "first bifurcation": next(iter(summary["bifurcations"]), None),
    }
    if run is resolved:
        return row

    error_v0, error_v1 = field_errors(run.solution(last), resolved.solution(last))
    if subject.is_column:
        # A column that buckles as a whole may go either way.
        other_way, _ = field_errors(run.solution(last), _mirrored(resolved.solution(last)))
        error_v0 = min(error_v0, other_way)
    return row | {
        "value off by": row["value"] / float(resolved.history[subject.quantity][last - 1]) - 1,
        "error_v0": error_v0,
        "error_v1": error_v1 if run.layout(run.step(last)).n_modes else None,
        "error_energy": relative_error(run.history["energy"][:last], resolved.history["energy"][:last]),
    }


def _mirrored(solution: Solution) -> Solution:
    """The solution mirrored in the vertical centre line of its rectangle."""
    mesh = solution.mesh
    images = np.column_stack([mesh.bounds[:, 0].sum() - mesh.nodes[:, 0], mesh.nodes[:, 1]])
    (values, _, _), _ = interpolation(mesh, images)
    fields = values @ solution.fields
    fields[:, 0] *= -1
    return Solution(mesh, fields)


def _draw_subject(page: Page, subject: _Subject, runs: dict[str, StoredRun]) -> None:
    last = min(steps_with_open_holes(runs["resolved"]), *(run.step_count for run in runs.values()))
    if subject.is_column:
        figure, axes = panels(5, height=5, width=14)
    else:
        figure, axes = panels(5, columns=3, height=3.3, width=14)
    lines = []
    for model, panel in zip(_MODELS, axes):
        run = runs[model.name]
        lines.append(Line(run.history["t"], run.history.get(subject.quantity, []), model.name, model.line_style))
        if last:
            holes = Microscope(run).holes(run.step(last)) if run.rves else []
            draw_deformed(panel, run, last, holes)
        panel.set_title(model.name)
    quantity = "force on the top" if subject.is_column else "deflection of the loaded edge"
    draw_chart(axes[-1], Chart(lines, "load factor t", quantity))
    caption = f"The {subject.name}, drawn at step {last}, the last that all models reached before the holes close."
    page.figure(f"models_{subject.name.replace(' ', '_')}", figure, caption)


def _draw_close_up(page: Page, run: StoredRun, resolved: StoredRun) -> None:
    """The RVE at the centre of the most patterned cell, beside that cell of the resolved beam."""
    last = max(min(steps_with_open_holes(resolved), run.step_count) - _STEPS_BEFORE_CLOSING, 1)
    amplitudes = np.abs(run.solution(last).fields[:, NODAL_V]).max(axis=1)
    period = np.ptp(run.cell.mesh.nodes, axis=0)
    low, high = resolved.mesh.bounds
    cell_index = np.floor((run.mesh.nodes[amplitudes.argmax()] - low) / period)
    centre = np.minimum(low + (cell_index + 0.5) * period, high - period / 2)

    (shift,), state = run.states_at(run.step(last), centre[None])
    _, resolved_state = resolved.states_at(resolved.step(last), centre[None])
    if np.vdot(run.cell.layout.amplitudes(state), run.cell.layout.amplitudes(resolved_state)) < 0:
        state[:, run.cell.layout.modes] *= -1
    displacement = Microscope(run).deform(state)[0]

    figure, (left, right) = panels(2, height=4.2)
    in_cell = (np.abs(resolved.mesh.centres() - centre) < period / 2).all(axis=1)
    draw_mesh(left, resolved.mesh.with_elements(in_cell), resolved.mesh.nodes + resolved.step(last).arrays["fields"])
    draw_mesh(right, run.cell.mesh, centre + shift + run.cell.mesh.nodes + displacement)
    left.set_title("resolved")
    right.set_title("RVE of the co-rotated model")
    caption = f"The cell at {place(centre)} at step {last}. The RVE is drawn with the sign of the resolved pattern."
    page.figure("close_up", figure, caption)


def _compare(context: Context, page: Page, subject: _Subject) -> list[Row]:
    page.heading(f"The {subject.name} by first-order FE² and the paper's theory")
    runs = {}
    rows = []
    for model in _MODELS:
        run, summary = context.solve(subject.case.changed(cell={"kinematics": model.kinematics}), model.method)
        runs[model.name] = run
        rows.append(_row(subject, model, run, summary, runs["resolved"]))
        for warning in filter(None, [summary["failure"], *summary["warnings"]]):
            page.text(f"{model.name}: {warning}", warning=True)
    page.table([{key: value for key, value in row.items() if key != "structure"} for row in rows])
    _draw_subject(page, subject, runs)
    if not subject.is_column:
        _draw_close_up(page, runs["co-rotated"], runs["resolved"])
    return rows


def compare_kinds(context: Context, findings: Findings) -> None:
    rows = [row for subject in _subjects(context.small) for row in _compare(context, findings.page, subject)]
    findings.tables["models"] = rows
    findings.metrics |= {f"{row['structure']} {row['model']} v0": row["error_v0"] for row in rows if "error_v0" in row}
