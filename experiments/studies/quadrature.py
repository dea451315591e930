"""The error of one element's forces and stiffness against the number of integration points."""

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.reports.drawing import Axes, label, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.single_element import assembler_for, single_element, spurious_modes
from morphfe.fullorder.fem.quadrature import rule_sizes
from morphfe.fullorder.fem.shapes import SHAPES, Shape
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array

AMPLITUDE_SCALE = 0.04
_STYLES = {"f0": "-", "f1": "--", "K00": "-", "K11": "--", "K01": "-."}


def _parts(solver: RveSolver, shape: Shape, count: int, deformed: bool) -> dict[str, Array]:
    mesh = single_element(shape)
    (x, y), assembler = mesh.nodes.T, assembler_for(mesh, count, 1)
    fields = deformed * np.column_stack([0 * x, -0.05 * y, AMPLITUDE_SCALE * (x + y + 3) / 2])
    response, of_v = solver.respond(assembler.states(fields)), np.arange(fields.size) % 3 == 2
    forces, matrix = (
        assembler.forces(response.stress),
        assembler.matrix(assembler.stiffness(response.tangent)).toarray(),
    )
    parts = {"K00": matrix[~of_v][:, ~of_v], "K11": matrix[of_v][:, of_v]}
    return parts | ({"K01": matrix[~of_v][:, of_v], "f0": forces[:, :2], "f1": forces[:, 2]} if deformed else {})


def _errors(solver: RveSolver, shape: Shape, deformed: bool) -> list[Row]:
    *counts, most = rule_sizes(shape)
    best, rows = _parts(solver, shape, most, deformed), []
    for count in counts:
        parts = _parts(solver, shape, count, deformed)
        errors = {
            name: float(np.linalg.norm(part - best[name]) / np.linalg.norm(best[name])) for name, part in parts.items()
        }
        spurious = len(spurious_modes(single_element(shape), count, solver.rest_tangent))
        rows.append({"shape": shape.name, "points": count, "spurious modes": spurious, **errors})
    return rows


def _draw(axes: Axes, rows: list[Row], shapes: list[str], quantities: list[str], title: str) -> None:
    for shape in shapes:
        own, colour = [row for row in rows if row["shape"] == shape], f"C{list(SHAPES).index(shape)}"
        for name in quantities:
            counts, errors = np.array([(row["points"], max(row[name], 1e-16)) for row in own]).T
            axes.loglog(counts, errors, _STYLES[name], marker=".", color=colour, label=f"{shape} {name}")
            singular = [row["spurious modes"] > 0 for row in own]
            axes.plot(counts[singular], errors[singular], "o", color="red", fillstyle="none", markersize=9)
    label(axes, "integration points", "relative error", title)


def conduct(context: Context) -> Findings:
    solver, findings = RveSolver(load_case("paper").cell), Findings(Page("Quadrature of one element"))
    rest, deformed = (
        [row for shape in SHAPES.values() for row in _errors(solver, shape, flag)] for flag in (False, True)
    )
    findings.page.text(
        "Errors are against 13 points on triangles and 49 on quadrilaterals. Red circles mark rules with spurious "
        "modes. "
        f"The deformed state has H22 = -0.05 and v = {AMPLITUDE_SCALE} (X1 + X2 + 3) / 2. The paper's amplitude of 1 "
        f"to 2 "
        f"is scaled by {AMPLITUDE_SCALE}, to the size that the pattern takes at this strain: 0.2 would close the holes."
    )
    figure, axes = panels(2)
    _draw(axes[0], rest, ["T3", "T6"], ["K00", "K11"], "triangles")
    _draw(axes[1], rest, ["Q4", "Q8"], ["K00", "K11"], "quadrilaterals")
    findings.page.figure("quadrature_at_rest", figure, "The stiffness at rest.")
    figure, axes = panels(2, height=4.6, width=10)
    _draw(axes[0], deformed, list(SHAPES), ["f0", "f1"], "forces")
    _draw(axes[1], deformed, list(SHAPES), ["K00", "K11", "K01"], "stiffness")
    findings.page.figure("quadrature_deformed", figure, "Forces and stiffness in the deformed state.")
    rules = {("T3", 1): 0.005, ("T6", 3): 0.005, ("Q8", 4): 0.05}
    reduced = [row | {"paper, about": rules[key]} for row in rest if (key := (row["shape"], row["points"])) in rules]
    findings.add_table("reduced_rules", "The reduced rules at rest, beside the paper", reduced)
    findings.add_table("at_rest", "At rest", rest)
    findings.add_table("deformed", "Deformed", deformed)
    findings.metrics = {f"{row['shape']}G{row['points']} K11": row["K11"] for row in reduced}
    return findings
