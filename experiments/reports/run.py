"""The report of a run."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from morphfe.experiments.reports.curves import plain
from morphfe.experiments.reports.drawing import (
    Axes,
    amplitude_style,
    draw_mesh,
    draw_micro_field,
    element_values,
    label,
    panels,
    panels_for,
)
from morphfe.experiments.reports.page import Page
from morphfe.fullorder.laws import layout
from morphfe.fullorder.rve.localization import MicroField
from morphfe.fullorder.support.arrays import Array
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun

_MOST_MICRO_PANELS = 6
_CLOSE_UP = (9, 7)  # half the width and height, in l, of the view on the strongest pattern

# The panel that shows a whole part, in inches.
_PART_WIDTH = 7.3
_LABEL_HEIGHT = 0.8
_LEAST_HEIGHT = 2.2
_MOST_HEIGHT = 6.5

# The entries of the summary that the page lists.
_FACTS = (
    "converged",
    "theory",
    "points",
    "unknowns",
    "solve_seconds",
    "exact_share",
    "rve_iterations",
    "tolerance",
    "model_fingerprint",
)


def _larger_components(history: dict[str, Array], x_ending: str, y_ending: str) -> list[str]:
    """For each vector among the columns, the name of its larger component. Means count only if there is no other."""
    vectors = [name.removesuffix(x_ending) for name in history if name.endswith(x_ending)]
    at_points = [vector for vector in vectors if not vector.endswith("_mean")]
    return [
        max(vector + x_ending, vector + y_ending, key=lambda name: np.abs(history[name]).max())
        for vector in at_points or vectors
    ]


def draw_history(axes: list[Axes], history: dict[str, Array], prefix: str = "", **style: Any) -> None:
    """Load against deflection, reactions and amplitude, on three panels. Of each vector, the larger component."""
    deflection_panel, reaction_panel, amplitude_panel = axes
    from_rest = {name: np.r_[0, values] for name, values in history.items()}
    t = from_rest["t"]
    for name in _larger_components(history, "_ux", "_uy"):
        deflection_panel.plot(from_rest[name], t, label=plain(prefix + name), **style)
    for name in _larger_components(history, "_fx", "_fy"):
        reaction_panel.plot(t, from_rest[name], label=plain(prefix + name), **style)
    amplitude_panel.plot(t, from_rest["max_amplitude"], label=prefix.strip(" :") or None, **style)
    label(deflection_panel, "displacement", "load factor t")
    label(reaction_panel, "load factor t", "reaction")
    label(amplitude_panel, "load factor t", "largest amplitude")


def _deformed_nodes(run: StoredRun, step: Step) -> Array:
    return run.mesh.nodes + step.arrays["fields"][:, layout.NODAL_U]


def _element_amplitudes(run: StoredRun, step: Step) -> Array:
    """(elements, n). A step holds them by element where they are no nodal field."""
    if "cell.amplitude" in step.arrays:
        return step.arrays["cell.amplitude"]
    return element_values(run.mesh, run.nodal_amplitudes(step))


def draw_deformed(axes: Axes, run: StoredRun, number: int | None = None, holes: list[Array] | None = None) -> None:
    """The deformed part at a step, coloured by amplitude. `holes` are outlines (points, 2) in reduced units."""
    step = run.step(number)
    length = run.units.length
    values, name, style = amplitude_style(_element_amplitudes(run, step) * length)
    outlines = [hole * length for hole in holes or []]
    draw_mesh(axes, run.mesh, _deformed_nodes(run, step) * length, values, name, outlines, **style)


def _panel_for(positions: Array) -> tuple[Figure, Axes]:
    """One panel with the proportions of the nodes at `positions` (nodes, 2)."""
    width, height = np.ptp(positions, axis=0)
    inches = np.clip(_PART_WIDTH * height / width + _LABEL_HEIGHT, _LEAST_HEIGHT, _MOST_HEIGHT)
    figure, (axes,) = panels(height=float(inches))
    return figure, axes


def _exact_map(run: StoredRun) -> Figure:
    """The points that fell back to the exact law, coloured by the load factor at which they first did."""
    first_exact: dict[tuple[float, ...], float] = {}
    for step in run.steps():
        for place in step.arrays["places"][step.arrays["exact_points"]].tolist():
            first_exact.setdefault(tuple(place), step.row["t"])
    x, y = np.reshape(list(first_exact), (-1, 2)).T * run.units.length
    factors = run.history["t"]
    figure, axes = _panel_for(run.mesh.nodes)
    draw_mesh(axes, run.mesh, run.mesh.nodes * run.units.length)
    limits = {"vmin": factors.min(initial=0), "vmax": factors.max(initial=1)}
    dots = axes.scatter(x, y, c=list(first_exact.values()), s=14, cmap="plasma", **limits)
    figure.colorbar(dots, ax=axes, label="t when first exact", shrink=0.8)
    axes.set_title(f"{len(first_exact)} of {len(run.step().arrays['places'])} points", fontsize="medium")
    return figure


def _with_holes(run: StoredRun, holes: list[Array]) -> Figure:
    figure, (whole, close_up) = panels(2, height=4.6, width=12)
    draw_deformed(whole, run, holes=holes)
    draw_deformed(close_up, run, holes=holes)
    whole.collections[0].colorbar.remove()
    step = run.step()
    strength = np.abs(step.arrays["rve_states"][:, layout.MODES]).sum(axis=1)
    strongest = step.arrays["places"][strength.argmax()]
    (displacement,), _ = run.states_at(step, strongest[None])
    left, bottom = (strongest + displacement - _CLOSE_UP) * run.units.length
    right, top = (strongest + displacement + _CLOSE_UP) * run.units.length
    close_up.set(xlim=(left, right), ylim=(bottom, top))
    return figure


def _micro_fields(micro: dict[str, MicroField]) -> Figure:
    figure, axes = panels_for(min(len(micro), _MOST_MICRO_PANELS), most_columns=2, height=3.6)
    for panel, (name, field) in zip(axes, micro.items()):
        draw_micro_field(panel, field, name)
    return figure


def _add_pictures(
    page: Page, run: StoredRun, summary: dict[str, Any], holes: list[Array], micro: dict[str, MicroField]
) -> None:
    figure, history_panels = panels(3, height=3.3)
    draw_history(history_panels, run.history, marker=".")
    page.figure("history", figure, "Load against deflection, the reactions, and the growth of the pattern.")
    figure, axes = _panel_for(_deformed_nodes(run, run.step()))
    draw_deformed(axes, run)
    page.figure("deformed", figure, f"The deformed part at t = {run.history['t'][-1]:.4g}, to scale.")
    if holes:
        caption = (
            "The same with its holes, each group from the exact RVE at its place; and where the pattern is strongest."
        )
        page.figure("holes", _with_holes(run, holes), caption)
    if "audits" in summary:  # a run that audits a model also falls back from it
        caption = "The integration points that went exact at any step. Audited points are not shown."
        page.figure("exact", _exact_map(run), caption)
    if micro:
        caption = "Inside the material at the last step: exact RVEs with their Cauchy stress."
        page.figure("micro", _micro_fields(micro), caption)


def _facts(summary: dict[str, Any]) -> dict[str, Any]:
    facts = {name: summary[name] for name in _FACTS if name in summary}  # release 1 wrote no theory
    facts["switched elements"] = len(summary["switched_elements"])
    if "audits" in summary:
        facts["audited points"] = summary["audits"]["count"]
        facts["largest audited error"] = summary["audits"]["max_error"]
    return facts


def run_page(run: StoredRun, summary: dict[str, Any], holes: list[Array], micro: dict[str, MicroField]) -> Page:
    """`holes` are the deformed outlines of the part's holes, and `micro` the RVEs to show, by their titles."""
    page = Page(f"{summary['case']}: {summary['method']} run")
    if summary["failure"]:
        page.text(summary["failure"], warning=True)
    for warning in summary["warnings"]:
        page.text(warning, warning=True)
    for note in summary.get("notes", []):
        page.text(note)
    page.facts(_facts(summary))
    if run.step_count:
        _add_pictures(page, run, summary, holes, micro)
    tables = {
        "Where supports and loads act": summary.get("groups"),
        "Micro stresses": summary["micro"],
        "Distance from the certified answer": summary["certificates"],
        "History": [step.row for step in run.steps()],
    }
    for title, rows in tables.items():
        if rows:
            page.heading(title)
            page.table(rows)
    page.text("All quantities are in the units of the case file, per unit thickness.")
    return page


def micro_page(field: MicroField, facts: dict[str, Any]) -> Page:
    """The report of `morphfe localize`."""
    page = Page(f"RVE {facts['name']}")
    page.facts({name: value for name, value in facts.items() if name != "mean_stress"})
    page.table([dict(zip(("Theta11", "Theta12", "Theta21", "Theta22"), facts["mean_stress"]))])
    figure, (axes,) = panels(height=_MOST_HEIGHT)
    draw_micro_field(axes, field, "")
    page.figure("micro", figure, "The deformed RVE with its Cauchy stress, as a mean in each element.")
    return page
