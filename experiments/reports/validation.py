"""The report of a validation."""

from typing import Any

from morphfe.experiments.reports.drawing import panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.reports.run import draw_deformed, draw_history
from morphfe.online.results.stored import StoredRun


def validation_page(name: str, run: StoredRun, reference: StoredRun, result: dict[str, Any]) -> Page:
    page = Page(f"{name}: {run.method} against {reference.method}")
    for warning in result["warnings"]:
        page.text(warning, warning=True)
    page.facts({key: value for key, value in result.items() if key not in ("format", "warnings", "case")})
    if last := min(run.step_count, reference.step_count):
        figure, axes = panels(3, height=3.3)
        draw_history(axes, reference.history, f"{reference.method}: ")
        draw_history(axes, run.history, f"{run.method}: ", marker="o", fillstyle="none", linestyle="")
        page.figure("validation_history", figure, "The two histories.")
        figure, axes = panels(2, width=11)
        for panel, each in zip(axes, (run, reference)):
            draw_deformed(panel, each, last)
            panel.set_title(each.method)
        page.figure("validation_fields", figure, f"The two solutions at t = {result['t']:.4g}.")
    return page
