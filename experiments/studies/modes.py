"""The spurious singular modes of each integration rule."""

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.reports.drawing import Axes, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.single_element import single_element, spurious_modes
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.shapes import Q4, Q8, T6, VALUE, Shape
from morphfe.fullorder.laws.layout import NODAL_U, NODAL_V
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.elements import ELEMENTS

_RULES = ELEMENTS | {"T6G1": (T6, 1), "Q8G1": (Q8, 1)}
_PAPER = {"Q4G1": "3", "Q8G4": "1", "T6G1": "some", "Q8G1": "some"}  # it finds none for the others
_FIGURES = {"spurious_modes": ("Q8G4", "Q4G1"), "spurious_modes_one_point": ("T6G1", "Q8G1")}

_COLUMNS = 6
_GRID_LINES = 13  # along each side of a drawn element
_DRAWN_DISPLACEMENT = 0.15  # of the element's side


def _parent_grid(shape: Shape) -> Array:
    """Points (lines, lines, 2) that cover the parent element."""
    steps = np.linspace(0, 1, _GRID_LINES)
    s, t = np.meshgrid(steps, steps)
    if shape.is_triangle:
        return np.stack([s * (1 - t), s * t], axis=2)
    return np.stack([2 * s - 1, 2 * t - 1], axis=2)


def _draw_mode(axes: Axes, shape: Shape, mode: Array, title: str) -> None:
    """The element's grid, displaced by the `mode` (nodes, 3) and coloured by its amplitude."""
    mesh = single_element(shape)
    (nodes,) = mesh.blocks[0].cells
    functions = shape.functions(_parent_grid(shape).reshape(-1, 2))[:, VALUE]
    mode = mode / np.abs(mode).max()
    displaced = mesh.nodes + _DRAWN_DISPLACEMENT * mode[:, NODAL_U]
    x, y = (functions @ displaced[nodes]).T.reshape(2, _GRID_LINES, _GRID_LINES)
    amplitude = (functions @ mode[nodes, NODAL_V]).reshape(_GRID_LINES, _GRID_LINES)
    between_lines = (amplitude[1:, 1:] + amplitude[:-1, :-1]) / 2
    axes.pcolormesh(x, y, between_lines, cmap="coolwarm", vmin=-1, vmax=1, shading="flat")
    axes.fill(*mesh.nodes[nodes[shape.outline]].T, fill=False, linestyle=":")
    axes.set(aspect="equal", title=title, xlabel="X1", ylabel="X2", xticks=[], yticks=[])


def _find_modes() -> dict[str, Array]:
    """The spurious modes (s, nodes, 3) of each element."""
    cell = load_case("paper").cell
    tangent = RveSolver(cell).rest_tangent
    found = {
        name: spurious_modes(single_element(shape), count, cell.layout, tangent)
        for name, (shape, count) in _RULES.items()
    }
    for name, stabilizing in (("paper", cell.volume_averages()), ("condensed", tangent)):
        found[f"Q4G1, {name} stabilization"] = spurious_modes(single_element(Q4), 1, cell.layout, tangent, stabilizing)
    return found


def _row(name: str, modes: Array) -> Row:
    # A mode has the norm 1, and lies either in the displacements or in the amplitude.
    in_amplitude = int((np.linalg.norm(modes[..., NODAL_V], axis=(1, 2)) > 0.5).sum())
    return {
        "element": name,
        "spurious modes": len(modes),
        "in v0": len(modes) - in_amplitude,
        "in v1": in_amplitude,
        "paper": _PAPER.get(name, "0"),
    }


def conduct(context: Context) -> Findings:
    found = _find_modes()
    findings = Findings(Page("Spurious singular modes"))
    rows = [_row(name, modes) for name, modes in found.items()]
    findings.add_table("spurious_modes", "Modes without energy, beyond the three rigid motions", rows)
    for figure_name, elements in _FIGURES.items():
        drawn = [(name, number, mode) for name in elements for number, mode in enumerate(found[name], 1)]
        figure, axes = panels(len(drawn), _COLUMNS, height=2.2)
        for panel, (name, number, mode) in zip(axes, drawn):
            shape, _ = _RULES[name]
            _draw_mode(panel, shape, mode, f"{name}, {number}")
        caption = f"{' and '.join(elements)}: the shape shows v0, and the colour v1 from -1 to 1."
        findings.page.figure(figure_name, figure, caption)
    findings.metrics = {name: len(modes) for name, modes in found.items()}
    return findings
