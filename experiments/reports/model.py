"""The reports of a model and of a cell's modes."""

from collections.abc import Sequence

import numpy as np

from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import Axes, chart_figure, draw_mesh, element_values, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.reports.scales import COOL, Scale
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.rve.bloch import ONE_CELL, Repeat, in_words
from morphfe.fullorder.rve.instability import Instability
from morphfe.fullorder.rve.modes import BucklingMode
from morphfe.surrogate.data.accuracy import Errors
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE
from morphfe.surrogate.model.model import Model

_SMALLEST_DRAWN_ERROR = 1e-6
_DRAWN_AMPLITUDE = 0.15  # the largest displacement of a mode, in l: plain to see, with the holes still open
_MOST_COLUMNS = 3


def gate_chart(estimated: Array, true: Array, title: str = "") -> Chart:
    """Estimated against true errors (m,). Infinite ones are drawn at 1."""
    ends = [_SMALLEST_DRAWN_ERROR, 1]
    tolerance = [DEFAULT_TOLERANCE] * 2
    lines = [
        Line(np.minimum(estimated, 1), np.clip(true, _SMALLEST_DRAWN_ERROR, 1), style=".", faint=True),
        Line(ends, ends, "true = estimated", "k", faint=True),
        Line(tolerance, ends, "default tolerance", "C3", faint=True),
        Line(ends, tolerance, style="C3", faint=True),
    ]
    return Chart(lines, "estimated error", "true error", title, logarithmic="xy")


def _loss_chart(losses: list[float], steps: int) -> Chart:
    ends_of_stages = np.linspace(0, steps, len(losses) + 1)[1:]
    return Chart([Line(ends_of_stages, losses, style=".-")], "training step", "loss", logarithmic="y")


def model_page(name: str, model: Model, errors: Errors) -> Page:
    """The report of a model, with its `errors` on the test states."""
    header = model.header
    page = Page(f"Model {name}")
    identity = {"theory": model.theory, "fingerprint": model.fingerprint, "cell": header["cell"]}
    page.facts(identity | {"parent": header["parent"]} | header["recipe"])

    page.heading("On test states")
    if not model.accuracy()["trusted_share"]:
        page.text("The gate trusts none of them, so a hybrid run will be an exact one. Train with more.", warning=True)
    page.facts(model.accuracy())
    gate = gate_chart(errors.estimated, errors.of_stress)
    losses = _loss_chart(header["losses"], header["recipe"]["steps"])
    caption = (
        f"The estimate is calibrated to lie above the true error for {header['coverage']:.0%} of such states. "
        "The loss rises where the hardest states are added."
    )
    page.figure("gate", chart_figure(gate, losses), caption)

    page.heading("Data")
    page.facts({f"{kind} states": count for kind, count in header["samples"].items()} | header["data"])
    page.facts({f"{kind} symmetries": count for kind, count in header["symmetries"].items()})
    return page


def _draw_mode(axes: Axes, cell: Cell, mode: BucklingMode) -> None:
    lengths = np.linalg.norm(mode.field, axis=1)
    positions = cell.mesh.nodes + _DRAWN_AMPLITUDE * mode.field / lengths.max()
    scale = Scale("length of the mode", 0, lengths.max(), COOL)
    draw_mesh(axes, cell.mesh, positions * cell.units.length, element_values(cell.mesh, lengths), scale)


def modes_page(
    name: str,
    cell: Cell,
    modes: list[BucklingMode],
    repeat: Repeat = ONE_CELL,
    instabilities: Sequence[Instability] = (),
) -> Page:
    """The `cell` is so many copies, `repeat`, of the user's mesh."""
    page = Page(f"Modes of {name}")
    page.heading("The first instability of the endless lattice")
    page.facts({instability.loading: instability.description for instability in instabilities})
    page.heading("Modes")
    if not modes:
        page.text("The cell has none. A run with this file is classical FE².")
        return page
    if repeat != ONE_CELL:
        page.text(f"They span {in_words(repeat)} copies of the mesh.")
    numbered = list(enumerate(modes, 1))
    page.table([{"mode": number, "loading": mode.loading, "critical strain": mode.strain} for number, mode in numbered])
    figure, axes = panels(len(modes), _MOST_COLUMNS, height=3.8 if len(modes) > 1 else 5)
    for panel, (number, mode) in zip(axes, numbered):
        _draw_mode(panel, cell, mode)
        panel.set_title(f"mode {number}: strain {mode.strain:.4g}", fontsize="medium")
    page.figure("modes", figure, "Each mode has a mean length of 1 over the solid, and is drawn at a small amplitude.")
    return page
