"""The report of a design: the verdict, the curves, the holes, and the course of the search."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from morphfe.experiments.export.outlines import Loop
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.reports.sections.verdict import Verdict, remarks

_RUBBER = "#555e69"
_CHECKS = {"resolved": "every hole meshed", "zones": "with zones", "solid": "the design"}


def target_chart(target: dict[str, Any], checked_by: str) -> Chart:
    """For an entry of `targets` in design.json."""
    wanted, checked, searched = (np.array([0, *target[name]], float) for name in ("target", "checked", "searched"))
    steps = np.arange(len(wanted))
    lines = [Line(steps[1:], wanted[1:], "target", "ko"), Line(steps, checked, _CHECKS[checked_by], "C0-")]
    if checked_by != "solid":
        lines.append(Line(steps, searched, "in the search", "C1--"))
    return Chart(lines, "step", target["column"], target["case"])


def draw_part(axes: Axes, loops: list[Loop]) -> None:
    for is_hole, colour in ((False, _RUBBER), (True, "white")):
        polygons = [loop.polygon() for loop in loops if loop.is_hole == is_hole]
        axes.add_collection(PolyCollection(polygons, facecolors=colour, linewidths=0))
    axes.autoscale()
    axes.set(aspect="equal", xlabel="x", ylabel="y")


def _grade(found: dict[str, Any]) -> str:
    if not found["met"]:
        return "bad"
    has_unknown_error = found["checked_by"] == "zones" and found["expected_error"] is None
    return "doubtful" if found["warnings"] or has_unknown_error else "good"


def write_design_report(path: Path, name: str, found: dict[str, Any], loops: list[Loop]) -> None:
    page = Page(f"The design of {name}")
    headline, _, reason = found["verdict"].partition(" met. ")
    page.add(Verdict(_grade(found), f"{headline} met.", reason).markup(), *remarks(found))

    page.heading("The targets")
    charts = [target_chart(each, found["checked_by"]) for each in found["targets"]]
    page.figure("targets", chart_figure(*charts, columns=2), "Each target, with the design's check.")
    page.table([{key: each[key] for key in ("case", "column", "distance")} for each in found["targets"]])

    page.heading("The part")
    if loops:
        figure, (axes,) = panels(1, height=6)
        draw_part(axes, loops)
        page.figure("part", figure, "As part.dxf has it. design.toml runs it.")
    page.facts({key: found[key] for key in ("mass", "peak_stress") if found[key] is not None})
    for key, values in found["values"].items():
        page.text(f"{key}, with the top row first:" if np.ndim(values) == 2 else f"{key}:")
        rows = np.reshape(values, (-1, np.shape(values)[-1] if np.ndim(values) else 1))[::-1]
        page.table([{f"column {number}": value for number, value in enumerate(row.tolist(), 1)} for row in rows])

    page.heading("The search")
    lines = [Line(1 + np.arange(len(each)), 100 * np.array(each, float), style=".-") for each in found["distances"]]
    chart = Chart(lines, "trial", "distance from the targets (%)", logarithmic="y")
    page.figure("search", chart_figure(chart, width=6), "A line for each start, and for each round after a check.")
    page.write(path)
