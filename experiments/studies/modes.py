"""The spurious singular modes of each integration rule."""

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.reports.drawing import Axes, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings
from morphfe.experiments.studies.single_element import single_element, spurious_modes
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q4, Q8, T6, Shape
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.elements import ELEMENTS

_PAPER = {"Q4G1": "3", "Q8G4": "1", "T6G1": "some", "Q8G1": "some"}
_COLUMNS = 6


def _draw_mode(axes: Axes, mesh: Mesh, shape: Shape, mode: Array, title: str) -> None:
    """The element's grid, displaced by the mode and coloured by its amplitude."""
    s, t = np.meshgrid(*[np.linspace(0, 1, 13)] * 2)
    parent = np.stack([2 * s - 1, 2 * t - 1] if shape.corners == 4 else [s * (1 - t), s * t], axis=2).reshape(-1, 2)
    values, cells = shape.functions(parent)[:, 0], mesh.blocks[0].cells[0]
    mode = mode / np.abs(mode).max()
    x, y = (values @ (mesh.nodes + 0.15 * mode[:, :2])[cells]).T.reshape(2, *s.shape)
    amplitude = (values @ mode[cells, 2]).reshape(s.shape)
    axes.pcolormesh(
        x, y, amplitude[1:, 1:] / 2 + amplitude[:-1, :-1] / 2, cmap="coolwarm", vmin=-1, vmax=1, shading="flat"
    )
    axes.fill(*mesh.nodes[cells[shape.outline]].T, fill=False, linestyle=":")
    axes.set(aspect="equal", title=title, xlabel="X1", ylabel="X2", xticks=[], yticks=[])


def conduct(context: Context) -> Findings:
    cell, findings = load_case("paper").cell, Findings(Page("Spurious singular modes"))
    tangent, rules = RveSolver(cell).rest_tangent, ELEMENTS | {"T6G1": (T6, 1), "Q8G1": (Q8, 1)}
    found = {name: spurious_modes(single_element(shape), count, tangent) for name, (shape, count) in rules.items()}
    for name, basis in (("paper", cell.volume_averages()), ("condensed", tangent)):
        found[f"Q4G1, {name} stabilization"] = spurious_modes(single_element(Q4), 1, tangent, basis)
    rows = []
    for name, modes in found.items():
        in_v = int((np.linalg.norm(modes[..., 2], axis=1) > 0.5).sum())
        rows.append(
            {
                "element": name,
                "spurious modes": len(modes),
                "in v0": len(modes) - in_v,
                "in v1": in_v,
                "paper": _PAPER.get(name, "0"),
            }
        )
    findings.add_table("spurious_modes", "Modes without energy, beyond the three rigid motions", rows)
    for key, names in (("spurious_modes", ("Q8G4", "Q4G1")), ("spurious_modes_one_point", ("T6G1", "Q8G1"))):
        drawn = [(name, number, mode) for name in names for number, mode in enumerate(found[name], 1)]
        figure, axes = panels(min(len(drawn), _COLUMNS), -(-len(drawn) // _COLUMNS), height=2.2)
        for panel, (name, number, mode) in zip(axes, drawn):
            _draw_mode(panel, single_element(rules[name][0]), rules[name][0], mode, f"{name}, {number}")
        for panel in axes[len(drawn) :]:
            panel.remove()
        findings.page.figure(key, figure, f"{' and '.join(names)}: the shape shows v0, and the colour v1 from -1 to 1.")
    findings.metrics = {name: len(modes) for name, modes in found.items()}
    return findings
