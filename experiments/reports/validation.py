"""The report of a validation."""

from typing import Any

import numpy as np

from morphfe.experiments.reports.drawing import panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.reports.run import draw_deformed, draw_history
from morphfe.online.results.stored import StoredRun


def _add_pictures(page: Page, run: StoredRun, reference: StoredRun, number: int) -> None:
    figure, axes = panels(3, height=3.3)
    draw_history(axes, reference.history, f"{reference.method}: ")
    draw_history(axes, run.history, f"{run.method}: ", marker="o", fillstyle="none", linestyle="")
    page.figure("validation_history", figure, "The two histories.")
    figure, axes = panels(2, width=11)
    for panel, each in zip(axes, (run, reference)):
        draw_deformed(panel, each, number)
        panel.set_title(each.method)
    page.figure("validation_fields", figure, f"The two solutions at t = {run.step(number).row['t']:.4g}.")


def _compared_step(run: StoredRun, reference: StoredRun, t: float) -> int:
    """The last step that both runs have at the load factor `t`. A load path may pass it more than once."""
    common = min(run.step_count, reference.step_count)
    return int(np.flatnonzero(run.history["t"][:common] == t)[-1]) + 1


def validation_page(name: str, run: StoredRun, reference: StoredRun, result: dict[str, Any]) -> Page:
    """`result` is the contents of validation.json."""
    page = Page(f"{name}: {run.method} against {reference.method}")
    for warning in result["warnings"]:
        page.text(warning, warning=True)
    for note in result.get("notes", []):
        page.text(note)
    page.facts({key: value for key, value in result.items() if key not in ("format", "warnings", "notes", "case")})
    if run.step_count and reference.step_count:
        _add_pictures(page, run, reference, _compared_step(run, reference, result["t"]))
    return page
