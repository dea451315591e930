"""What Matplotlib's figures share: panels, and meshes coloured by a field."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun

Axes = Any

PLAIN_ELEMENT = "#cfe0f0"
_FAINT_EDGE = "#00000040"
_MOST_OUTLINED = 1500  # elements; the edges of more would hide their colours
# Dark at zero, so that white holes stand out where there is no pattern too.
_SIGNED = LinearSegmentedColormap.from_list("signed", ["#1d6fe0", "#7c8798", "#e8491d"])


def panels(columns: int = 1, rows: int = 1, height: float = 3.8, width: float = 9) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `width` is the figure's and `height` a row's, in inches."""
    figure = Figure((width, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def panels_for(count: int, most_columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """A figure with exactly `count` panels."""
    figure, axes = panels(min(count, most_columns), math.ceil(count / most_columns), height)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    """Name the axes of a plot of curves, and add its legend."""
    axes.set(xlabel=x, ylabel=y, title=title)
    axes.grid(alpha=0.25)
    labelled_curves, _ = axes.get_legend_handles_labels()
    if labelled_curves:
        axes.legend(fontsize="small")


def element_values(mesh: Mesh, nodal: Array) -> Array:
    """The mean (elements, ...) of `nodal` values (nodes, ...) in each element."""
    return np.concatenate([nodal[block.cells].mean(axis=1) for block in mesh.blocks])


def draw_mesh(
    axes: Axes,
    mesh: Mesh,
    positions: Array,
    values: Array | None = None,
    name: str = "",
    holes: Sequence[Array] = (),
    **style: Any,
) -> None:
    """Elements at `positions` (nodes, 2), coloured by `values` (elements,) under a bar called `name`."""
    outlines = [outline for block in mesh.blocks for outline in positions[block.cells[:, block.shape.outline]]]
    is_crowded = len(outlines) > _MOST_OUTLINED or len(holes) > 0
    defaults: dict[str, Any] = {"edgecolors": "face" if is_crowded else _FAINT_EDGE, "linewidths": 0.3}
    if values is None:
        defaults["facecolors"] = PLAIN_ELEMENT
    elements = PolyCollection(outlines, array=values, **(defaults | style))
    axes.add_collection(elements)
    axes.add_collection(PolyCollection(holes, facecolors="white", linewidths=0))
    axes.autoscale()
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    if name:
        axes.figure.colorbar(elements, ax=axes, label=name, shrink=0.8)


def amplitude_style(amplitudes: Array) -> tuple[Array, str, dict[str, Any]]:
    """Values (p,), name and colours for `amplitudes` (p, n): one mode with its sign, several by their norm."""
    if amplitudes.shape[1] == 1:
        limit = np.abs(amplitudes).max() or 1
        return amplitudes[:, 0], "amplitude v", {"cmap": _SIGNED, "clim": (-limit, limit)}
    return np.linalg.norm(amplitudes, axis=1), "amplitude |v|", {"cmap": "viridis"}


def _deformed_nodes(run: StoredRun, step: Step) -> Array:
    return run.mesh.nodes + step.arrays["fields"][:, NODAL_U]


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
