"""The error of one element's forces and stiffness against the number of integration points.

As in the paper, the index 0 stands for the displacements and 1 for the amplitude: f1 is a force, and K01 a coupling.
"""

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.single_element import assembler_for, single_element, spurious_modes
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.quadrature import rule_sizes
from morphfe.fullorder.fem.shapes import SHAPES, Shape
from morphfe.fullorder.laws.layout import NODAL_U, NODAL_V
from morphfe.fullorder.rve.solver import RveSolver

_H22 = -0.05  # of the deformed state
_AMPLITUDE_SCALE = 0.04
_PAPER_ERRORS = {("T3", 1): 0.005, ("T6", 3): 0.005, ("Q8", 4): 0.05}  # of its reduced rules, by shape and points

_LINES = {"f0": ".-", "f1": ".--", "K00": ".-", "K11": ".--", "K01": ".-."}
_ROUNDING = 1e-16  # where an error of zero is drawn


def _deformed_fields(nodes: Array) -> Array:
    x, y = nodes.T
    amplitude = _AMPLITUDE_SCALE * (x + y + 3) / 2
    return np.column_stack([np.zeros_like(x), _H22 * y, amplitude])


def _integrals(solver: RveSolver, shape: Shape, count: int, deformed: bool) -> dict[str, Array]:
    """The parts of the element's stiffness and forces with `count` points; at rest, those that are not zero."""
    mesh = single_element(shape)
    assembler = assembler_for(mesh, count, solver.layout)
    fields = _deformed_fields(mesh.nodes) if deformed else np.zeros((len(mesh.nodes), assembler.n_fields))
    response = solver.respond(assembler.states(fields))
    stiffness = assembler.matrix(assembler.stiffness(response.tangent)).toarray()
    unknowns = np.arange(fields.size).reshape(fields.shape)
    u = unknowns[:, NODAL_U].ravel()
    v = unknowns[:, NODAL_V].ravel()
    integrals = {"K00": stiffness[np.ix_(u, u)], "K11": stiffness[np.ix_(v, v)]}
    if deformed:
        forces = assembler.forces(response.stress).ravel()
        integrals |= {"K01": stiffness[np.ix_(u, v)], "f0": forces[u], "f1": forces[v]}
    return integrals


def _errors(solver: RveSolver, deformed: bool) -> list[Row]:
    """Of every rule against the finest one on its shape."""
    rows = []
    for shape in SHAPES.values():
        *counts, most = rule_sizes(shape)
        reference = _integrals(solver, shape, most, deformed)
        for count in counts:
            spurious = spurious_modes(single_element(shape), count, solver.layout, solver.rest_tangent)
            row: Row = {"shape": shape.name, "points": count, "spurious modes": len(spurious)}
            for name, integral in _integrals(solver, shape, count, deformed).items():
                row[name] = float(np.linalg.norm(integral - reference[name]) / np.linalg.norm(reference[name]))
            rows.append(row)
    return rows


def _chart(rows: list[Row], shapes: list[str], quantities: list[str], title: str) -> Chart:
    lines = []
    for shape in shapes:
        own = [row for row in rows if row["shape"] == shape]
        colour = f"C{list(SHAPES).index(shape)}"
        counts = np.array([row["points"] for row in own])
        singular = np.array([row["spurious modes"] > 0 for row in own])
        for name in quantities:
            errors = np.maximum([row[name] for row in own], _ROUNDING)
            lines.append(Line(counts, errors, f"{shape} {name}", f"{colour}{_LINES[name]}"))
            lines.append(Line(counts[singular], errors[singular], style="r", rings=True))
    return Chart(lines, "integration points", "relative error", title, logarithmic="xy")


def _beside_paper(at_rest: list[Row]) -> list[Row]:
    by_rule = {(row["shape"], row["points"]): row for row in at_rest}
    return [by_rule[rule] | {"paper, about": error} for rule, error in _PAPER_ERRORS.items()]


def conduct(context: Context) -> Findings:
    solver = RveSolver(load_case("paper").cell)
    at_rest = _errors(solver, deformed=False)
    deformed = _errors(solver, deformed=True)
    reduced = _beside_paper(at_rest)

    findings = Findings(Page("Quadrature of one element"))
    findings.page.text(
        "Errors are against 13 points on triangles and 49 on quadrilaterals. Red circles mark rules with spurious "
        f"modes. The deformed state has H22 = {_H22} and v = {_AMPLITUDE_SCALE} (X1 + X2 + 3) / 2. The paper's "
        f"amplitude of 1 to 2 is scaled by {_AMPLITUDE_SCALE}, to the size that the pattern takes at this strain: "
        "0.2 would close the holes."
    )
    triangles = _chart(at_rest, ["T3", "T6"], ["K00", "K11"], "triangles")
    quadrilaterals = _chart(at_rest, ["Q4", "Q8"], ["K00", "K11"], "quadrilaterals")
    findings.page.figure("quadrature_at_rest", chart_figure(triangles, quadrilaterals), "The stiffness at rest.")
    forces = _chart(deformed, list(SHAPES), ["f0", "f1"], "forces")
    stiffness = _chart(deformed, list(SHAPES), ["K00", "K11", "K01"], "stiffness")
    figure = chart_figure(forces, stiffness, height=4.6, width=10)
    findings.page.figure("quadrature_deformed", figure, "Forces and stiffness in the deformed state.")
    findings.add_table("reduced_rules", "The reduced rules at rest, beside the paper", reduced)
    findings.add_table("at_rest", "At rest", at_rest)
    findings.add_table("deformed", "Deformed", deformed)
    findings.metrics = {f"{row['shape']}G{row['points']} K11": row["K11"] for row in reduced}
    return findings
