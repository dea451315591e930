"""Random, ordinary parts against resolved runs: a check of the errors that runs expect, and the data for them."""

import numpy as np

from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.survey.cell_meshes import DIAMETERS, cell_mesh_errors
from morphfe.experiments.studies.survey.figures import figures_by_kind
from morphfe.experiments.studies.survey.outcomes import Outcome, outcomes_of
from morphfe.experiments.studies.survey.parts import draw_part
from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.online.theories import THEORIES, Corrected
from morphfe.online.trust.kinds import GRADED_KINDS, LAB_KINDS, kinds_of
from morphfe.online.trust.survey import LARGEST_FIGURE, surveyed

_GOOD = 0.03  # an expected error
_LEAST_DRAWN = 2e-4
_SMALL_PARTS = 2
_IN_LAB = 0.3  # further parts for each, with tools, suction and the like
_GRADED = 0.2  # and with a field of holes


def conduct(context: Context) -> Findings:
    seed = surveyed()["seed"] if context.seed is None else context.seed
    count = context.parts or (_SMALL_PARTS if context.small else surveyed()["parts"])
    outcomes: list[Outcome] = []
    parts = [draw_part(seed, number, context.small) for number in range(count)]
    parts += [draw_part(seed, number, context.small, in_lab=True) for number in range(round(_IN_LAB * count))]
    parts += [draw_part(seed, number, context.small, graded=True) for number in range(round(_GRADED * count))]
    for done, part in enumerate(parts):
        report_progress("Surveying parts", done, len(parts))
        outcomes += outcomes_of(part, context.folder / "runs" / "survey")
    report_progress("Surveying parts", len(parts), len(parts))
    by_theory = {name: [each for each in outcomes if each.theory == name] for name in THEORIES}

    findings = Findings(Page(f"A survey of {len(parts)} random parts, from the seed {seed}"))
    if seed == surveyed()["seed"]:
        findings.page.text("The expected errors rest on these very parts. Another --seed checks them.", warning=True)
    scores = {name: _score(own) for name, own in by_theory.items()}
    findings.add_table("promises", "How the expected errors hold", [{"theory": name} | scores[name] for name in scores])
    findings.metrics = {f"{theory} {name}": value for theory in scores for name, value in scores[theory].items()}
    _draw(findings.page, by_theory[Corrected.name])
    findings.add_table("parts", "The parts", [each.row() for each in outcomes])

    stackings, diameters = (("square",), DIAMETERS[2:3]) if context.small else (tuple(STACKINGS), DIAMETERS)
    cell_meshes = cell_mesh_errors(stackings, diameters)
    findings.add_table("cell_meshes", "The errors of the built-in cells' meshes", cell_meshes)
    theories = {name: _by_kind(own) for name, own in by_theory.items()}
    rows = [{"theory": name, "kind": kind} | row for name in theories for kind, row in theories[name]["kinds"].items()]
    findings.add_table("kinds", "The errors by kind of part, and what a run would expect from these alone", rows)
    findings.documents["survey"] = {"seed": seed, "parts": count, "theories": theories, "cell_meshes": cell_meshes}
    return findings


def _figures(outcomes: list[Outcome]) -> Row:
    return figures_by_kind([each.facts for each in outcomes], np.array([each.error for each in outcomes]))


def _by_kind(outcomes: list[Outcome]) -> Row:
    usable = [each for each in outcomes if each.is_usable]
    found = _figures([each for each in usable if not (each.part.in_lab or each.part.is_graded)])
    in_lab = _figures([each for each in usable if each.part.in_lab])
    found["kinds"] |= {name: in_lab["kinds"][name] for name in LAB_KINDS}
    found["kinds"] |= graded_figures([each for each in usable if each.part.is_graded], found["kinds"])
    return found


def graded_figures(outcomes: list[Outcome], other_kinds: Row) -> Row:
    """Those of `GRADED_KINDS`, from the graded parts that would have a figure if they were uniform."""

    def has_figure(outcome: Outcome) -> bool:
        figures = [other_kinds[name]["expected_error"] for name in kinds_of(outcome.facts) if name not in GRADED_KINDS]
        return None not in figures and max(figures) <= LARGEST_FIGURE

    found = _figures(list(filter(has_figure, outcomes)))
    return {name: found["kinds"][name] for name in GRADED_KINDS}


def _score(outcomes: list[Outcome]) -> Row:
    compared = [each for each in outcomes if each.has_reference]
    stated = [(each.error, each.expected_error) for each in compared if each.expected_error is not None]
    return {
        "parts": len(outcomes),
        "solved by resolved": len(compared),
        "with no first step": sum(each.error is None for each in compared),
        "with an expected error": len(stated),
        "that holds": sum(error <= expected for error, expected in stated if error is not None),
        "of 3 % or less": sum(expected <= _GOOD for _, expected in stated),
        "largest error over expected": max((error / expected for error, expected in stated if error), default=0.0),
    }


def _draw(page: Page, outcomes: list[Outcome]) -> None:
    unknown = 2 * LARGEST_FIGURE
    points = [(each.expected_error or unknown, max(each.error, _LEAST_DRAWN)) for each in outcomes if each.error]
    expected, errors = 100 * np.reshape(points, (-1, 2)).T
    is_stated = expected < 100 * unknown
    ends = [1, 100 * LARGEST_FIGURE]
    lines = [
        Line(expected[is_stated], errors[is_stated], "a part", "."),
        Line(expected[~is_stated], errors[~is_stated], "a part whose run does not know", "x"),
        Line(ends, ends, "error as expected", "k", faint=True),
    ]
    chart = Chart(lines, "expected error (%)", "error of the main curve (%)", logarithmic="xy")
    figure = chart_figure(chart, height=4.2, width=6)
    page.figure("survey", figure, "The corrected theory against every hole meshed. A point below the line holds.")
