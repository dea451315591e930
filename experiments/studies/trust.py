"""The shipped model against full FE²: on four structures, at several tolerances, and on foreign states."""

import numpy as np

from morphfe.experiments.case import Case, load_case
from morphfe.experiments.commands.validate import compare
from morphfe.experiments.reports.drawing import label, panels
from morphfe.experiments.reports.model import draw_estimates
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.independent_states import REACH, independent_states
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import TEST, Samples
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model

STRUCTURES = ("cantilever", "lifted-beam", "sheared-block", "compressed-block")


def _case(context: Context, name: str) -> Case:
    return load_case(name).changed(structure={"size": 16}, solver={"steps": 4}) if context.small else load_case(name)


def _validation(context: Context, name: str, tolerance: float) -> Row:
    (run, summary), (reference, exact) = (
        context.solve(_case(context, name), "hybrid", None, tolerance),
        context.solve(_case(context, name)),
    )
    row = {"case": name, "tolerance": tolerance} | compare(run, reference) | {"exact_share": summary["exact_share"]}
    row |= {"largest audited error": summary["audits"]["max_error"], "seconds": summary["solve_seconds"]}
    return row | {"speedup": exact["solve_seconds"] / summary["solve_seconds"]}


def _gate_on_foreign_states(context: Context, findings: Findings) -> None:
    solver, model = RveSolver(load_case("cantilever").cell), Model.load(SHIPPED_MODEL)
    (figure, axes), rows = panels(3, height=3.4, width=11), []
    for seed, (panel, (name, reach)) in enumerate(zip(axes, REACH.items())):
        states = independent_states(32 if context.small else 3000, reach, seed)
        samples = Samples.of(states, solver.respond(states, 1e-6), TEST)
        estimated, true, _ = true_errors(model, samples, solver.error_floor)
        trusted = estimated <= DEFAULT_TOLERANCE
        row: Row = {
            "states": name,
            "count": len(states),
            "not stable": int((~samples.stable).sum()),
            "trusted share": float(trusted.mean()),
        }
        row |= {"trusted, above tolerance": int((true[trusted] > DEFAULT_TOLERANCE).sum())}
        rows.append(
            row
            | {
                "trusted, above estimate": int((true > estimated)[trusted].sum()),
                "largest trusted error": float(np.max(true[trusted], initial=0)),
            }
        )
        draw_estimates(panel, estimated, true, name)
    findings.add_table("foreign_states", "The gate on states from another generator", rows)
    findings.page.figure(
        "gate", figure, "A point in the upper left quarter would be trusted and wrong. Infinite errors are drawn at 1."
    )


def conduct(context: Context) -> Findings:
    findings = Findings(Page("How far the surrogate can be trusted"))
    findings.add_table(
        "structures", "Hybrid against full FE²", [_validation(context, name, DEFAULT_TOLERANCE) for name in STRUCTURES]
    )
    tolerances = (1e-3, 1e-2) if context.small else (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
    rows = [_validation(context, "cantilever", tolerance) for tolerance in tolerances]
    findings.add_table("tolerances", "The cantilever at other tolerances", rows)
    figure, axes = panels(2)
    for name in ("error_v0", "error_v1", "error_energy"):
        axes[0].loglog(tolerances, [max(row[name], 1e-9) for row in rows], "o-", label=name)
    axes[1].loglog(tolerances, [row["seconds"] for row in rows], "o-", label="hybrid")
    axes[1].axhline(rows[0]["seconds"] * rows[0]["speedup"], color="k", linestyle="--", label="exact")
    label(axes[0], "tolerance", "error against full FE²")
    label(axes[1], "tolerance", "solve time in s")
    findings.page.figure("tolerance", figure, "Error and time of the cantilever against --tolerance.")
    _gate_on_foreign_states(context, findings)
    findings.metrics = {f"{row['case']} v0": row["error_v0"] for row in findings.tables["structures"]}
    return findings
