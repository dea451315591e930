"""What each element costs, and what it gives for that."""

from pathlib import Path

from morphfe.experiments.commands.offline import train
from morphfe.experiments.reports.drawing import label, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.convergence import discretizations, draw_by_element, errors_of, reference_run

# The paper's table at h = 2: relative time, elements, points, nodes.
PAPER = {
    "T3G1": (1.9, 1024, 1024, 585),
    "T3G3": (5.6, 1024, 3072, 585),
    "T6G3": (6.1, 1024, 3072, 2193),
    "T6G6": (11.6, 1024, 6144, 2193),
    "Q4G1": (1.0, 512, 512, 585),
    "Q4G4": (3.7, 512, 2048, 585),
    "Q8G4": (4.4, 512, 2048, 1681),
    "Q8G9": (9.4, 512, 4608, 1681),
}


def _coarse_model(context: Context) -> Path:
    """The shipped model is for the fine cell, and the paper's studies use the coarse one."""
    path = context.folder / "coarse.safetensors"
    if not path.exists():
        samples, steps = (2000, 200) if context.small else (32_000, 16_000)
        train("paper", path, samples=samples, steps=steps)
    return path


def _cost_table(context: Context) -> list[Row]:
    size = 8 if context.small else 2
    seconds = {name: context.solve(context.beam(name, size))[1]["solve_seconds"] for name in PAPER}
    rows = []
    for name, printed in PAPER.items():
        structure = context.beam(name, 2).structure()
        ours = (
            seconds[name] / seconds["Q4G1"],
            structure.mesh.element_count,
            structure.point_count,
            len(structure.mesh.nodes),
        )
        row: Row = {"element": name, f"seconds at h = {size}": seconds[name]}
        for column, own, theirs in zip(("time", "elements", "points", "nodes"), ours, printed):
            row |= {column: own, f"paper's {column}": theirs}
        rows.append(row)
    return rows


def _best_choices(rows: list[Row]) -> list[Row]:
    """The fastest run that meets each of some errors in v0."""
    choices = []
    for method in ("exact", "hybrid"):
        for goal in (0.1, 0.03, 0.01, 0.003, 0.001):
            if good := [row for row in rows if row["method"] == method and row.get("error_v0", 1) <= goal]:
                best = min(good, key=lambda row: row["seconds"])
                choices.append(
                    {"method": method, "error_v0 at most": goal}
                    | {k: best[k] for k in ("element", "size", "error_v0", "seconds")}
                )
    return choices


def conduct(context: Context) -> Findings:
    findings, reference, model = (
        Findings(Page("Efficiency of the elements")),
        reference_run(context),
        _coarse_model(context),
    )
    findings.add_table("cost", "Full FE² at h = 2, with times relative to Q4G1", _cost_table(context))
    (figure, axes), rows = panels(2, height=4.4, width=10), []
    for panel, method in zip(axes, ("exact", "hybrid")):
        own = []
        for name, size, case in discretizations(context):
            run, summary = context.solve(case, method, model)
            own.append(
                {"method": method, "element": name, "size": size, "exact_share": summary["exact_share"]}
                | errors_of(run, summary, reference)
            )
        draw_by_element(panel, own, "seconds", "error_v0")
        label(panel, "solve time in s", "error in v0", method)
        rows += own
    findings.page.figure("efficiency", figure, "Error against time. Along each line the element size halves.")
    findings.add_table("choices", "The fastest way to a given error", _best_choices(rows))
    findings.add_table("error_and_time", "All runs", rows)
    findings.metrics = {f"{row['element']} relative time": row["time"] for row in findings.tables["cost"]}
    return findings
