"""The report of a run."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from morphfe.experiments.reports.drawing import (
    Axes,
    amplitude_style,
    draw_mesh,
    draw_micro_field,
    element_values,
    label,
    panels,
    plain,
)
from morphfe.experiments.reports.page import Page
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.rve.localization import MicroField
from morphfe.fullorder.support.arrays import Array
from morphfe.online.results.stored import StoredRun

_MOST_MICRO_PANELS = 6


def draw_history(axes: list[Axes], history: dict[str, Array], prefix: str = "", **style: Any) -> None:
    """Load against deflection, reactions and amplitude, on three panels. Of each vector, the larger component."""
    t = np.r_[0, history["t"]]
    for panel, endings in zip(axes, (("_ux", "_uy"), ("_fx", "_fy"))):
        stems = [name[:-3] for name in history if name.endswith(endings[0])]
        for stem in [stem for stem in stems if not stem.endswith("_mean")] or stems:
            name = max((stem + ending for ending in endings), key=lambda name: np.abs(history[name]).max())
            values = np.r_[0, history[name]]
            panel.plot(*((values, t) if panel is axes[0] else (t, values)), label=plain(prefix + name), **style)
    axes[2].plot(t, np.r_[0, history["max_amplitude"]], label=prefix.strip(" :") or None, **style)
    label(axes[0], "displacement", "load factor t")
    label(axes[1], "load factor t", "reaction")
    label(axes[2], "load factor t", "largest amplitude")


def draw_deformed(axes: Axes, run: StoredRun, number: int | None = None, holes: list[Array] | None = None) -> None:
    """The deformed part at a step, coloured by amplitude."""
    arrays, length = run.step(number).arrays, run.cell.units.length
    if "cell.amplitude" in arrays:
        amplitudes = arrays["cell.amplitude"]
    elif run.method == "resolved":
        amplitudes = interpolation(run.macro, run.mesh.centres())[0][0] @ arrays["macro_fields"][:, 2:]
    else:
        amplitudes = element_values(run.mesh, arrays["macro_fields"][:, 2:])
    values, name, style = amplitude_style(amplitudes * length)
    outlines = [hole * length for hole in holes or []]
    draw_mesh(axes, run.mesh, (run.mesh.nodes + arrays["fields"][:, :2]) * length, values, name, outlines, **style)


def _height(positions: Array) -> float:
    width, height = np.ptp(positions, axis=0)
    return float(np.clip(7.3 * height / width + 0.8, 2.2, 6.5))


def _exact_map(run: StoredRun) -> Figure:
    length, (figure, (axes,)) = run.cell.units.length, panels(height=_height(run.mesh.nodes))
    draw_mesh(axes, run.mesh, run.mesh.nodes * length)
    steps = [(step.arrays["places"][step.arrays["exact_points"]], step.row["t"]) for step in run.steps()]
    points = np.vstack([np.column_stack([places * length, np.full(len(places), t)]) for places, t in reversed(steps)])
    dots = axes.scatter(*points[:, :2].T, c=points[:, 2], s=14, vmin=0, vmax=1, cmap="plasma")
    figure.colorbar(dots, ax=axes, label="t when first exact", shrink=0.8)
    axes.set_title(
        f"{len(np.unique(points[:, :2], axis=0))} of {len(run.step().arrays['places'])} points", fontsize="medium"
    )
    return figure


def _with_holes(run: StoredRun, holes: list[Array]) -> Figure:
    figure, axes = panels(2, height=4.6, width=12)
    for panel in axes:
        draw_deformed(panel, run, holes=holes)
    axes[0].collections[0].colorbar.remove()
    arrays, length = run.step().arrays, run.cell.units.length
    strongest = arrays["places"][np.abs(arrays["rve_states"][:, 4:]).sum(axis=1).argmax()]
    x, y = (strongest + run.states_at(run.step(), strongest[None])[0][0]) * length
    axes[1].set(xlim=(x - 9 * length, x + 9 * length), ylim=(y - 7 * length, y + 7 * length))
    return figure


def _add_pictures(page: Page, run: StoredRun, holes: list[Array], micro: dict[str, MicroField]) -> None:
    figure, axes = panels(3, height=3.3)
    draw_history(axes, run.history, marker=".")
    page.figure("history", figure, "Load against deflection, the reactions, and the growth of the pattern.")
    height = _height(run.mesh.nodes + run.step().arrays["fields"][:, :2])
    figure, axes = panels(height=height)
    draw_deformed(axes[0], run)
    page.figure("deformed", figure, f"The deformed part at t = {run.history['t'][-1]:.4g}, to scale.")
    if holes:
        caption = (
            "The same with its holes, each group from the exact RVE at its place; and where the pattern is strongest."
        )
        page.figure("holes", _with_holes(run, holes), caption)
    if run.method == "hybrid":
        page.figure(
            "exact",
            _exact_map(run),
            "The integration points that went exact at any step. Audited points are not shown.",
        )
    if shown := list(micro.items())[:_MOST_MICRO_PANELS]:
        figure, axes = panels(min(len(shown), 2), -(-len(shown) // 2), height=3.6)
        for panel, (name, field) in zip(axes, shown):
            draw_micro_field(panel, field, name)
        for panel in axes[len(shown) :]:
            panel.remove()
        page.figure("micro", figure, "Inside the material at the last step: exact RVEs with their Cauchy stress.")


def run_page(run: StoredRun, summary: dict[str, Any], holes: list[Array], micro: dict[str, MicroField]) -> Page:
    page = Page(f"{summary['case']}: {summary['method']} run")
    for warning in filter(None, [summary["failure"], *summary["warnings"]]):
        page.text(warning, warning=True)
    names = (
        "converged",
        "points",
        "unknowns",
        "solve_seconds",
        "exact_share",
        "rve_iterations",
        "tolerance",
        "model_fingerprint",
    )
    facts = {name: summary[name] for name in names} | {"switched elements": len(summary["switched_elements"])}
    if "audits" in summary:
        facts |= {"audited points": summary["audits"]["count"], "largest audited error": summary["audits"]["max_error"]}
    page.facts(facts)
    if run.step_count:
        _add_pictures(page, run, holes, micro)
    tables = {"Micro stresses": summary["micro"], "Distance from the certified answer": summary["certificates"]}
    for title, rows in (tables | {"History": [step.row for step in run.steps()]}).items():
        if rows:
            page.heading(title)
            page.table(rows)
    page.text("All quantities are in the units of the case file, per unit thickness.")
    return page


def micro_page(field: MicroField, facts: dict[str, Any]) -> Page:
    page, (figure, (axes,)) = Page(f"RVE {facts['name']}"), panels(height=6.5)
    page.facts({name: value for name, value in facts.items() if name != "mean_stress"})
    page.table([dict(zip(("Theta11", "Theta12", "Theta21", "Theta22"), facts["mean_stress"]))])
    draw_micro_field(axes, field, "")
    page.figure("micro", figure, "The deformed RVE with its Cauchy stress, as a mean in each element.")
    return page
