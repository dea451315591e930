"""The paper's cantilever with every element and size, against T6G6 on the finest mesh."""

from collections.abc import Iterator

from morphfe.experiments.case import Case
from morphfe.experiments.commands.validate import compare
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row, Solved
from morphfe.online.results.stored import StoredRun
from morphfe.online.structure.elements import ELEMENTS

OURS = "Q4G1 condensed"

_ERRORS = {"error_v0": "v0", "error_v1": "v1", "error_energy": "the energy history"}
_ROUNDING = 1e-12  # such an error is the reference's against itself, which a logarithmic axis cannot show

# One colour for each shape, and one kind of line for each of its rules.
_LINES = {
    "T3G1": "C0.-",
    "T3G3": "C0.--",
    "T6G3": "C1.-",
    "T6G6": "C1.--",
    "Q4G1": "C2.-",
    "Q4G4": "C2.--",
    "Q8G4": "C3.-",
    "Q8G9": "C3.--",
    OURS: "C2.:",
}


def sizes(context: Context) -> tuple[int, ...]:
    """The paper's element sizes, in l."""
    return (16, 8) if context.small else (16, 8, 4, 2, 1)


def reference_run(context: Context) -> StoredRun:
    return context.solve(context.beam("T6G6", min(sizes(context)))).run


def discretizations(context: Context) -> Iterator[tuple[str, int, Case]]:
    """The name, size and case of the paper's eight elements, and of Q4G1 with our stabilization."""
    for size in sizes(context):
        for name in ELEMENTS:
            yield name, size, context.beam(name, size)
        yield OURS, size, context.beam("Q4G1", size, hourglass="condensed")


def errors_of(solved: Solved, reference: StoredRun) -> Row:
    """A run's entries in a table. One that did not reach the full load has no errors."""
    if not solved.summary["converged"]:
        return {"converged": False}
    comparison = compare(solved.run, reference)
    return {
        **{name: comparison[name] for name in _ERRORS},
        "tip_uy": float(solved.run.history["tip_uy"][-1]),
        "seconds": solved.seconds,
        "converged": True,
    }


def lines_by_element(rows: list[Row], x: str, y: str) -> list[Line]:
    """The column `y` against the column `x`, for each element that has them."""
    lines = []
    for name, style in _LINES.items():
        shown = [row for row in rows if row["element"] == name and row.get(y, 0) > _ROUNDING]
        if shown:
            lines.append(Line([row[x] for row in shown], [row[y] for row in shown], name, style))
    return lines


def _moments(context: Context, reference: StoredRun) -> tuple[list[Row], Chart]:
    """The clamp's moment with Q4G1."""
    factors = reference.history["t"].tolist()
    reference_moments = reference.history["left_moment"].tolist()
    rows = [{"t": t, "T6G6 reference": moment} for t, moment in zip(factors, reference_moments)]
    lines = []
    for size in sizes(context):
        history = context.solve(context.beam("Q4G1", size)).run.history
        lines.append(Line(history["t"], history["left_moment"], f"Q4G1, h = {size}"))
        for row, moment in zip(rows, history["left_moment"].tolist()):
            row[f"Q4G1 h={size}"] = moment
    lines.append(Line(factors, reference_moments, "reference", "k--"))
    return rows, Chart(lines, "load factor t", "reaction moment")


def conduct(context: Context) -> Findings:
    reference = reference_run(context)
    rows: list[Row] = [
        {"element": name, "size": size} | errors_of(context.solve(case), reference)
        for name, size, case in discretizations(context)
    ]
    error_charts = [
        Chart(lines_by_element(rows, "size", column), "element size h / l", f"error in {quantity}", logarithmic="xy")
        for column, quantity in _ERRORS.items()
    ]
    moments, moment_chart = _moments(context, reference)
    figure = chart_figure(*error_charts, moment_chart, columns=2, width=10)

    findings = Findings(Page("Convergence on the cantilever"))
    caption = f"Relative L2 errors against T6G6 at h = {min(sizes(context))}, and the moment of Q4G1."
    findings.page.figure("convergence", figure, caption)
    findings.page.text(
        "The paper prints no numbers for this figure. It finds that linear elements converge more slowly than "
        "quadratic ones, that Q4G1 has the rate of the other linear ones with somewhat larger errors, and that its "
        "moment is good for h = 1 and 2."
    )
    findings.add_table("errors", "Errors at the full load", rows)
    findings.add_table("moments", "Reaction moments", moments)
    findings.metrics = {f"{row['element']} h{row['size']} v0": row["error_v0"] for row in rows if row["converged"]}
    return findings
