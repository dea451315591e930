"""The shipped model against full FE²: on four structures, at several tolerances, and on foreign states."""

import numpy as np

from morphfe.experiments.case import Case, load_case
from morphfe.experiments.commands.validate import compare
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.model import gate_chart
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.independent_states import SPREADS, independent_states
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import TEST, Samples
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model

STRUCTURES = ("cantilever", "lifted-beam", "sheared-block", "compressed-block")

_TOLERANCES = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
_SMALL_TOLERANCES = (1e-3, 1e-2)
_RVE_TOLERANCE = 1e-6  # in l; its effect on a stress is far below the surrogate's error
_LEAST_DRAWN_ERROR = 1e-9


def _case(context: Context, name: str) -> Case:
    case = load_case(name)
    return case.changed(structure={"size": 16}, solver={"steps": 4}) if context.small else case


def _validation(context: Context, name: str, tolerance: float) -> Row:
    case = _case(context, name)
    hybrid = context.solve(case, "hybrid", tolerance=tolerance)
    exact = context.solve(case)
    return {
        "case": name,
        "tolerance": tolerance,
        **compare(hybrid.run, exact.run),
        "exact_share": hybrid.summary["exact_share"],
        "largest audited error": hybrid.summary["audits"]["max_error"],
        "seconds": hybrid.seconds,
        "speedup": exact.seconds / hybrid.seconds,
    }


def _add_tolerances(context: Context, findings: Findings) -> None:
    tolerances = _SMALL_TOLERANCES if context.small else _TOLERANCES
    rows = [_validation(context, "cantilever", tolerance) for tolerance in tolerances]
    findings.add_table("tolerances", "The cantilever at other tolerances", rows)
    errors = [
        Line(tolerances, [max(row[column], _LEAST_DRAWN_ERROR) for row in rows], column, "o-")
        for column in ("error_v0", "error_v1", "error_energy")
    ]
    exact_seconds = context.solve(_case(context, "cantilever")).seconds
    times = [
        Line(tolerances, [row["seconds"] for row in rows], "hybrid", "o-"),
        Line(tolerances, [exact_seconds] * len(tolerances), "exact", "k--"),
    ]
    figure = chart_figure(
        Chart(errors, "tolerance", "error against full FE²", logarithmic="xy"),
        Chart(times, "tolerance", "solve time in s", logarithmic="xy"),
    )
    findings.page.figure("tolerance", figure, "Error and time of the cantilever against --tolerance.")


def _gate_row(name: str, samples: Samples, estimated: Array, true: Array) -> Row:
    trusted = estimated <= DEFAULT_TOLERANCE
    return {
        "states": name,
        "count": len(samples),
        "not stable": int((~samples.stable).sum()),
        "trusted share": float(trusted.mean()),
        "trusted, above tolerance": int((true[trusted] > DEFAULT_TOLERANCE).sum()),
        "trusted, above estimate": int((true[trusted] > estimated[trusted]).sum()),
        "largest trusted error": float(np.max(true[trusted], initial=0)),
    }


def _add_foreign_states(context: Context, findings: Findings) -> None:
    solver = RveSolver(load_case("cantilever").cell)
    model = Model.load(SHIPPED_MODEL)
    count = 32 if context.small else 3000
    charts = []
    rows = []
    for seed, name in enumerate(SPREADS):
        states = independent_states(count, SPREADS[name], seed)
        samples = Samples.of(states, solver.respond(states, _RVE_TOLERANCE), TEST)
        estimated, true, _ = true_errors(model, samples, solver.error_floor)
        rows.append(_gate_row(name, samples, estimated, true))
        charts.append(gate_chart(estimated, true, name))
    findings.add_table("foreign_states", "The gate on states from another generator", rows)
    caption = "A point in the upper left quarter would be trusted and wrong. Infinite errors are drawn at 1."
    findings.page.figure("gate", chart_figure(*charts, height=3.4, width=11), caption)


def conduct(context: Context) -> Findings:
    findings = Findings(Page("How far the surrogate can be trusted"))
    rows = [_validation(context, name, DEFAULT_TOLERANCE) for name in STRUCTURES]
    findings.add_table("structures", "Hybrid against full FE²", rows)
    _add_tolerances(context, findings)
    _add_foreign_states(context, findings)
    findings.metrics = {f"{row['case']} v0": row["error_v0"] for row in rows}
    return findings
