"""The paper's theory and the corrected one against resolved parts, along the whole path."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from morphfe.experiments.case import Case
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.models.parts import FEATURED, SMALL_SPECIMENS, SPECIMENS, Specimen
from morphfe.fullorder.base.arrays import Array
from morphfe.online.results.stored import StoredRun
from morphfe.online.trust.extent import narrowest_width


class Variant(Enum):
    PAPER = "paper"
    WITHOUT_EDGES = "G alone"
    CORRECTED = "corrected"


_WIDTH_CLASSES = (6, 8, 16)  # in holes
_PANELS_IN_A_ROW = 4


@dataclass(frozen=True)
class _Comparison:
    """All runs of one specimen."""

    specimen: Specimen
    width: float
    resolved: StoredRun
    homogenized: dict[Variant, StoredRun]
    expected: dict[Variant, float | None]  # the error that each run expects

    def errors(self, variant: Variant) -> Array:
        """The relative error of the quantity at each step that the run reached while the real holes were open."""
        run = self.homogenized[variant]
        steps = min(run.step_count, steps_with_open_holes(self.resolved))
        if not steps:
            return np.full(1, np.nan)
        quantity = self.specimen.loading.quantity
        return run.history[quantity][:steps] / self.resolved.history[quantity][:steps] - 1

    def worst_error(self, variant: Variant) -> float:
        return float(np.abs(self.errors(variant)).max())


def steps_with_open_holes(resolved: StoredRun) -> int:
    """Once its holes close, the resolved run is no truth either."""
    return sum("holes" not in step.status["warnings"] for step in resolved.steps())


def _with_theory(case: Case, variant: Variant) -> Case:
    if variant is Variant.PAPER:
        return case.changed(cell={"kinematics": "fixed"})
    return case.changed(cell={"theory": "corrected"}, structure={"edges": variant is Variant.CORRECTED})


def _compare(context: Context, specimen: Specimen) -> _Comparison:
    case = specimen.case(context.folder / "runs" / "meshes-of-parts")
    resolved, _ = context.solve(case, "resolved")
    solved = {variant: context.solve(_with_theory(case, variant)) for variant in Variant}
    homogenized = {variant: each.run for variant, each in solved.items()}
    expected = {variant: each.summary["expected_error"] for variant, each in solved.items()}
    return _Comparison(specimen, narrowest_width(case.structure()), resolved, homogenized, expected)


def _row(comparison: _Comparison) -> Row:
    specimen = comparison.specimen
    steps = min(len(comparison.errors(variant)) for variant in Variant)
    runs = {"resolved": comparison.resolved} | {each.value: run for each, run in comparison.homogenized.items()}
    return {
        "part": specimen.name,
        "stacking": specimen.stacking,
        "diameter": specimen.diameter,
        "material": specimen.material.get("law", "bertoldi"),
        "cut": specimen.cut if specimen.stacking == "square" else None,
        "load": specimen.loading.name,
        "narrowest": comparison.width,
        **{f"error {variant.value}": comparison.worst_error(variant) for variant in Variant},
        "expected error corrected": comparison.expected[Variant.CORRECTED],
        "all compared to t": steps / specimen.loading.steps,
        **{f"amplitude {name}": _amplitude(run, steps) for name, run in runs.items()},
    }


def _amplitude(run: StoredRun, step: int) -> float | None:
    return float(run.history["max_amplitude"][step - 1]) if run.step_count >= step else None


def _expected_errors(comparisons: list[_Comparison]) -> list[Row]:
    """The largest errors by width, beside the largest that any of those runs expects."""
    rows = []
    for n_modes in sorted({each.resolved.cell.n_modes for each in comparisons}):
        alike = [each for each in comparisons if each.resolved.cell.n_modes == n_modes]
        for width in _WIDTH_CLASSES:
            wide_enough = [each for each in alike if round(each.width) >= width]
            if not wide_enough:
                continue
            row: Row = {"modes": n_modes, "at least so wide": width}
            for variant in Variant:
                row[variant.value] = max(each.worst_error(variant) for each in wide_enough)
                row[f"{variant.value}, in notes"] = max(
                    filter(None, (each.expected[variant] for each in wide_enough)), default=None
                )
            rows.append(row)
    return rows


def _draw_force(page: Page, comparison: _Comparison) -> None:
    specimen = comparison.specimen
    shortening = -specimen.loading.supports[-1]["uy"]
    curves = (
        ("paper's theory", comparison.homogenized[Variant.PAPER], "C1--"),
        ("corrected theory", comparison.homogenized[Variant.CORRECTED], "C0"),
        ("every hole meshed", comparison.resolved, "k."),
    )
    lines = []
    for name, run, style in curves:
        displacements = np.append(0, shortening * run.history["t"])
        forces = np.append(0, -run.history[specimen.loading.quantity])
        lines.append(Line(displacements, forces, name, style))
    title = f"A block of {specimen.width:g} x {specimen.height:g} holes between two plates"
    chart = Chart(lines, "displacement (mm)", "force (N per mm of thickness)", title)
    figure = chart_figure(chart, height=3.6, width=6)
    page.figure("theories", figure, f"{title}. The force levels off when the pattern forms.")


def _error_chart(comparison: _Comparison, labelled: bool) -> Chart:
    specimen = comparison.specimen
    lines = [Line([0, 1], [0, 0], style="k", faint=True)]
    for variant, style in zip(Variant, ("C1--", "C2:", "C0-")):
        errors = comparison.errors(variant)
        t = np.arange(1, len(errors) + 1) / specimen.loading.steps
        lines.append(Line(t, 100 * errors, variant.value if labelled else "", style))
    lattice = specimen.cut if specimen.stacking == "square" else specimen.stacking
    title = f"{specimen.name}, {specimen.loading.name}\nd = {specimen.diameter}, {lattice}"
    return Chart(lines, "load factor t", "error (%)", title) if labelled else Chart(lines, "", "", title)


def _draw_errors(page: Page, comparisons: list[_Comparison]) -> None:
    """The panels are small and alike, so only the first has labels and a legend."""
    charts = [_error_chart(each, labelled=each is comparisons[0]) for each in comparisons]
    figure = chart_figure(*charts, columns=_PANELS_IN_A_ROW, height=2.1, width=13)
    page.figure("theories_errors", figure, "The error of the force or deflection along the path of each part.")


def compare_theories(context: Context, findings: Findings) -> None:
    specimens = SMALL_SPECIMENS if context.small else SPECIMENS
    comparisons = [_compare(context, specimen) for specimen in specimens]
    rows = [_row(comparison) for comparison in comparisons]
    findings.add_table("theories", "The largest error of the force or deflection along the path", rows)
    _draw_force(findings.page, comparisons[0 if context.small else specimens.index(FEATURED)])
    _draw_errors(findings.page, comparisons)
    if expected := _expected_errors(comparisons):
        findings.add_table("expected_errors", "The largest errors by width", expected)
    for variant in Variant:
        findings.metrics[f"largest error {variant.value}"] = max(row[f"error {variant.value}"] for row in rows)
