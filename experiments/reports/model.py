"""The reports of a model and of a cell's modes."""

import numpy as np

from morphfe.experiments.reports.drawing import Axes, draw_mesh, element_values, label, panels
from morphfe.experiments.reports.page import Page
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.rve.modes import BucklingMode
from morphfe.fullorder.support.arrays import Array
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE
from morphfe.surrogate.model.model import Model


def draw_estimates(axes: Axes, estimated: Array, true: Array, title: str = "") -> None:
    """Estimated against true errors (m,). Infinite ones are drawn at 1."""
    axes.loglog(np.minimum(estimated, 1), np.clip(true, 1e-6, 1), ".", markersize=2, alpha=0.4)
    axes.plot([1e-5, 1], [1e-5, 1], "k", linewidth=1, label="true = estimated")
    axes.axvline(DEFAULT_TOLERANCE, color="C3", linewidth=1, label="default tolerance")
    axes.axhline(DEFAULT_TOLERANCE, color="C3", linewidth=1)
    label(axes, "estimated error", "true error", title)


def model_page(name: str, model: Model, estimated: Array, true: Array) -> Page:
    page, header = Page(f"Model {name}"), model.header
    page.facts(
        {"fingerprint": model.fingerprint, "cell": header["cell"], "parent": header["parent"]} | header["recipe"]
    )
    page.heading("On test states")
    page.facts(header["accuracy"])
    figure, axes = panels(2)
    draw_estimates(axes[0], estimated, true)
    axes[1].semilogy(np.linspace(0, header["recipe"]["steps"], len(header["losses"]) + 1)[1:], header["losses"], ".-")
    label(axes[1], "training step", "loss")
    caption = f"The estimate is calibrated to lie above the true error for {header['coverage']:.0%} of such states."
    page.figure("gate", figure, f"{caption} The loss rises where the hardest states are added.")
    page.heading("Data")
    page.facts({f"{kind} states": count for kind, count in header["samples"].items()} | header["data"])
    page.facts({f"{kind} symmetries": count for kind, count in header["symmetries"].items()})
    return page


def modes_page(name: str, cell: Cell, modes: list[BucklingMode]) -> Page:
    page, columns = Page(f"Modes of {name}"), min(len(modes), 3)
    page.table(
        [{"mode": i, "loading": mode.loading, "critical strain": mode.strain} for i, mode in enumerate(modes, 1)]
    )
    figure, axes = panels(
        columns, -(-len(modes) // columns), height=3.8 if columns > 1 else 5, width=4.5 + 2.5 * columns
    )
    for i, (panel, mode) in enumerate(zip(axes, modes), 1):
        lengths = np.linalg.norm(mode.field, axis=1)
        positions = (cell.mesh.nodes + 0.15 * mode.field / lengths.max()) * cell.units.length
        draw_mesh(panel, cell.mesh, positions, element_values(cell.mesh, lengths), "length of the mode")
        panel.set_title(f"mode {i}: strain {mode.strain:.4g}", fontsize="medium")
    for panel in axes[len(modes) :]:
        panel.remove()
    page.figure("modes", figure, "Each mode has a mean length of 1 over the solid, and is drawn at a small amplitude.")
    return page
