"""The hourglass energy of Q4G1, and what happens without stabilization."""

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.reports.drawing import Axes, draw_mesh, label, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.convergence import sizes
from morphfe.fullorder.fem.integration import integration_points
from morphfe.online.hourglass.control import OnePointQuads
from morphfe.online.results.stored import StoredRun

_PAPER = {16: 21.8, 8: 1.98, 4: 0.304, 2: 0.0960, 1: 0.0138}


def _constants() -> dict[str, float]:
    """The paper's constants for square elements, and alpha1 without the enhanced strains; in the case's units."""
    cell = load_case("paper").cell
    averages = cell.volume_averages() * cell.units.stress * 4 / 3
    alpha = averages[0, 0] - averages[0, 3] ** 2 / averages[3, 3]
    return {"alpha1": alpha, "beta": averages[5, 5] + averages[6, 6], "unenhanced": averages[0, 0] + averages[1, 1]}


def _ratios(run: StoredRun) -> list[float]:
    return (run.history["hourglass_energy"] / run.history["energy"]).tolist()


def _table_row(context: Context, size: int, constants: dict[str, float]) -> Row:
    """Beside ours, the readings of the paper's definition that could explain a difference."""
    run = context.solve(context.beam("Q4G1", size))[0]
    plain = context.solve(
        context.beam("Q4G1", size, hourglass={"alpha1": constants["unenhanced"], "beta": constants["beta"]})
    )[0]
    ours, summary = context.solve(context.beam("Q4G1", size, hourglass="condensed"))
    quads = OnePointQuads.of(run.mesh.nodes, integration_points(run.mesh.nodes, run.mesh.blocks[0], 1))
    in_v = 0.5 * constants["beta"] * np.sum(quads.amplitudes(run.solution().fields)[:, 2] ** 2)
    ratios = _ratios(run)
    return {
        "size": size,
        "paper": _PAPER[size],
        "ours": ratios[-1],
        "paper / ours": _PAPER[size] / ratios[-1],
        "first step": ratios[0],
        "largest": max(ratios),
        "share of v1": float(in_v / run.history["hourglass_energy"][-1]),
        "no enhanced strain": _ratios(plain)[-1],
        "condensed": _ratios(ours)[-1],
        "tip, paper's": float(run.history["tip_uy"][-1]),
        "tip, condensed": float(ours.history["tip_uy"][-1]),
        "switched": len(summary["switched_elements"]),
    }


def _draw_run(axes: Axes, run: StoredRun, title: str) -> None:
    """The beam at half the load, with the switched elements marked."""
    if not run.step_count:
        axes.set_title(f"{title}: no equilibrium")
        return
    step = run.step(int(np.abs(run.history["t"] - 0.5).argmin()) + 1)
    switched = step.arrays["resume.switched"]
    draw_mesh(
        axes,
        run.mesh,
        run.mesh.nodes + step.arrays["fields"][:, :2],
        facecolors=np.where(switched, "#f5b971", "#cfe0f0"),
        edgecolors="k",
    )
    axes.set_title(f"{title}, t = {step.row['t']:.2g}", fontsize="medium")


def _draw_amplitude(axes: Axes, run: StoredRun, title: str) -> None:
    number = int(np.argmax(run.history["max_amplitude"] > 1e-3)) + 1
    cells, amplitude = run.mesh.blocks[0].cells, run.solution(number).fields[:, 2]
    limit, triangles = np.abs(amplitude).max() or 1, np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])
    colours = axes.tripcolor(
        *run.mesh.nodes.T, amplitude, triangles=triangles, shading="gouraud", cmap="coolwarm", vmin=-limit, vmax=limit
    )
    axes.figure.colorbar(colours, ax=axes, label="amplitude v", shrink=0.7)
    axes.set(aspect="equal", xlim=(0, 48), xlabel="x", ylabel="y")
    axes.set_title(f"{title}, t = {run.history['t'][number - 1]:.2g}", fontsize="medium")


def _failures(context: Context, constants: dict[str, float], findings: Findings) -> None:
    size, alpha, beta = 8 if context.small else 4, constants["alpha1"], constants["beta"]
    (figure, axes), rows = panels(2, 2, height=2.9, width=11), []
    for column, switch in enumerate((False, True)):
        for name, given in (("alpha = 0", {"alpha1": 0.0, "beta": beta}), ("beta = 0", {"alpha1": alpha, "beta": 0.0})):
            case = context.beam("Q4G1", size, hourglass=given, local_switch=switch)
            if name == "beta = 0":  # v = 0 on the clamp would hold the checkerboard too
                case = case.changed(support=[{"on": "left", "ux": 0, "uy": 0}])
            run, summary = context.solve(case)
            title = f"{name}{', local switch' * switch}"
            if name == "alpha = 0":
                _draw_run(axes[column], run, title)
            else:
                _draw_amplitude(axes[2 + column], run, title)
            last = run.step().row if run.step_count else {}
            rows.append(
                {
                    "stabilization": title,
                    "reached t": last.get("t", 0.0),
                    "tip_uy": last.get("tip_uy"),
                    "switched": len(summary["switched_elements"]),
                }
            )
    rows.append(
        {
            "stabilization": "Q4G4",
            "reached t": 1.0,
            "tip_uy": context.solve(context.beam("Q4G4", size))[0].step().row["tip_uy"],
        }
    )
    findings.page.figure(
        "hourglass_failures",
        figure,
        f"Missing stabilization at h = {size}, without and with the local switch. Switched elements are orange. For "
        f"beta = 0 the amplitude is free on the clamp.",
    )
    findings.add_table("failures", "Without stabilization", rows)


def conduct(context: Context) -> Findings:
    findings, constants = Findings(Page("Hourglass control")), _constants()
    constants = {name: float(value) for name, value in constants.items()}
    rows = [_table_row(context, size, constants) for size in sizes(context)]
    findings.add_table("hourglass_energy", "Hourglass energy over elastic energy", rows)
    findings.page.text(
        f"'ours' uses the paper's stabilization at the full load: alpha1 = {constants['alpha1']:.4g} and beta = "
        f"{constants['beta']:.4g}. The columns after it try other readings of the paper: another load, the share of "
        f"the "
        "amplitude's hourglass mode, and no enhanced strains. 'condensed' is the default stabilization."
    )
    figure, (axes,) = panels()
    for name in ("paper", "ours", "no enhanced strain", "condensed"):
        axes.loglog([row["size"] for row in rows], [row[name] for row in rows], "o-", label=name)
    label(axes, "element size h / l", "hourglass energy / elastic energy")
    findings.page.figure("hourglass_energy", figure, "The share of the hourglass energy at the full load.")
    _failures(context, constants, findings)
    findings.metrics = {f"ratio h{row['size']}": row["ours"] for row in rows}
    return findings
