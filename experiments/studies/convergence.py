"""The paper's cantilever with every element and size, against T6G6 on the finest mesh."""

from collections.abc import Iterator

from morphfe.experiments.case import Case
from morphfe.experiments.commands.validate import compare
from morphfe.experiments.reports.drawing import Axes, label, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.online.results.stored import StoredRun
from morphfe.online.structure.elements import ELEMENTS

OURS = "Q4G1 condensed"


def sizes(context: Context) -> tuple[int, ...]:
    return (16, 8) if context.small else (16, 8, 4, 2, 1)


def reference_run(context: Context) -> StoredRun:
    return context.solve(context.beam("T6G6", sizes(context)[-1]))[0]


def discretizations(context: Context) -> Iterator[tuple[str, int, Case]]:
    """The paper's eight elements, and Q4G1 with our stabilization."""
    for size in sizes(context):
        for name in ELEMENTS:
            yield name, size, context.beam(name, size)
        yield OURS, size, context.beam("Q4G1", size, hourglass="condensed")


def errors_of(run: StoredRun, summary: Row, reference: StoredRun) -> Row:
    errors = {name: value for name, value in compare(run, reference).items() if name.startswith("error")}
    ending = {"tip_uy": float(run.history["tip_uy"][-1]), "seconds": summary["solve_seconds"]}
    return (errors | ending if summary["converged"] else {}) | {"converged": summary["converged"]}


def draw_by_element(axes: Axes, rows: list[Row], x: str, y: str) -> None:
    for number, name in enumerate([*ELEMENTS, OURS]):
        own = [(row[x], row[y]) for row in rows if row["element"] == name and row.get(y, 0) > 1e-12]
        style = ("-", "--")[number % 2] if name != OURS else ":"
        axes.loglog(
            *zip(*own), style, marker="o", markersize=4, color=f"C{number // 2 if name != OURS else 2}", label=name
        )


def conduct(context: Context) -> Findings:
    findings, reference, rows = Findings(Page("Convergence on the cantilever")), reference_run(context), list[Row]()
    for name, size, case in discretizations(context):
        rows.append({"element": name, "size": size} | errors_of(*context.solve(case), reference))
    figure, axes = panels(2, 2, width=10)
    for panel, error, name in zip(axes, ("error_v0", "error_v1", "error_energy"), ("v0", "v1", "the energy history")):
        draw_by_element(panel, rows, "size", error)
        label(panel, "element size h / l", f"error in {name}")
    moments = [
        {"t": float(t), "T6G6 reference": float(m)}
        for t, m in zip(reference.history["t"], reference.history["left_moment"])
    ]
    for size in sizes(context):
        history = context.solve(context.beam("Q4G1", size))[0].history
        axes[3].plot(history["t"], history["left_moment"], label=f"Q4G1, h = {size}")
        for row, moment in zip(moments, history["left_moment"].tolist()):
            row[f"Q4G1 h={size}"] = moment
    axes[3].plot(reference.history["t"], reference.history["left_moment"], "k--", label="reference")
    label(axes[3], "load factor t", "reaction moment")
    findings.page.figure(
        "convergence", figure, f"Relative L2 errors against T6G6 at h = {sizes(context)[-1]}, and the moment of Q4G1."
    )
    findings.page.text(
        "The paper prints no numbers for this figure. It finds that linear elements converge more slowly than "
        "quadratic "
        "ones, that Q4G1 has the rate of the other linear ones with somewhat larger errors, and that its moment is "
        "good "
        "for h = 1 and 2."
    )
    findings.add_table("errors", "Errors at the full load", rows)
    findings.add_table("moments", "Reaction moments", moments)
    findings.metrics = {f"{row['element']} h{row['size']} v0": row["error_v0"] for row in rows if row["converged"]}
    return findings
