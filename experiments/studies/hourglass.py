"""The hourglass energy of Q4G1, and what happens without stabilization."""

from typing import NamedTuple

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import PLAIN_ELEMENT, Axes, chart_figure, draw_mesh, panels
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row, Solved
from morphfe.experiments.studies.convergence import sizes
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.laws.layout import H11, H12, H22, NODAL_U, NODAL_V, Layout
from morphfe.online.hourglass.quads import OnePointQuads
from morphfe.online.results.stored import StoredRun

# The paper's hourglass energy over the elastic energy, by element size.
_PAPER = {16: 21.8, 8: 1.98, 4: 0.304, 2: 0.0960, 1: 0.0138}

_SQUARE_FACTOR = 4 / 3  # the integral of (d(xi eta)/dx)^2 over a square of any size
_FIRST_PATTERN = 1e-3  # in l: the amplitude from which a step is drawn as the first with a pattern
_NEAR_CLAMP = (0, 48)  # the range of x in which the beam patterns
_SWITCHED_ELEMENT = "#f5b971"


class _Constants(NamedTuple):
    """The paper's stabilization for square elements, in the case's units."""

    alpha1: float
    beta: float
    unenhanced_alpha1: float  # without the enhanced strains


def _constants() -> _Constants:
    cell = load_case("paper").cell
    moduli = cell.volume_averages() * cell.units.stress * _SQUARE_FACTOR
    grad_v = Layout(1).grad_v_of(0)
    return _Constants(
        alpha1=float(moduli[H11, H11] - moduli[H11, H22] ** 2 / moduli[H22, H22]),
        beta=float(np.trace(moduli[grad_v, grad_v])),
        unenhanced_alpha1=float(moduli[H11, H11] + moduli[H12, H12]),
    )


def _energy_ratios(run: StoredRun) -> list[float]:
    """Hourglass energy over elastic energy, at each step."""
    return (run.history["hourglass_energy"] / run.history["energy"]).tolist()


def _share_of_amplitude(run: StoredRun, beta: float) -> float:
    """The share of the last step's hourglass energy that is in the amplitude's hourglass mode."""
    mesh = run.mesh
    quads = OnePointQuads.of(mesh.nodes, integration_points(mesh.nodes, mesh.blocks[0], 1))
    of_amplitude = quads.amplitudes(run.solution().fields)[:, NODAL_V]
    return float(0.5 * beta * np.sum(of_amplitude**2) / run.history["hourglass_energy"][-1])


def _energy_row(context: Context, size: int, constants: _Constants) -> Row:
    """Beside ours, the readings of the paper's definition that could explain a difference."""
    without_enhancement = {"alpha1": constants.unenhanced_alpha1, "beta": constants.beta}
    as_in_paper = context.solve(context.beam("Q4G1", size)).run
    unenhanced = context.solve(context.beam("Q4G1", size, hourglass=without_enhancement)).run
    condensed = context.solve(context.beam("Q4G1", size, hourglass="condensed"))
    ratios = _energy_ratios(as_in_paper)
    return {
        "size": size,
        "paper": _PAPER[size],
        "ours": ratios[-1],
        "paper / ours": _PAPER[size] / ratios[-1],
        "first step": ratios[0],
        "largest": max(ratios),
        "share of v1": _share_of_amplitude(as_in_paper, constants.beta),
        "no enhanced strain": _energy_ratios(unenhanced)[-1],
        "condensed": _energy_ratios(condensed.run)[-1],
        "tip, paper's": float(as_in_paper.history["tip_uy"][-1]),
        "tip, condensed": float(condensed.run.history["tip_uy"][-1]),
        "switched": len(condensed.summary["switched_elements"]),
    }


def _add_energies(context: Context, constants: _Constants, findings: Findings) -> None:
    rows = [_energy_row(context, size, constants) for size in sizes(context)]
    findings.add_table("hourglass_energy", "Hourglass energy over elastic energy", rows)
    findings.page.text(
        f"'ours' uses the paper's stabilization at the full load: alpha1 = {constants.alpha1:.4g} and beta = "
        f"{constants.beta:.4g}. The columns after it try other readings of the paper: another load, the share of the "
        "amplitude's hourglass mode, and no enhanced strains. 'condensed' is the default stabilization."
    )
    columns = ("paper", "ours", "no enhanced strain", "condensed")
    lines = [Line(sizes(context), [row[column] for row in rows], column, "o-") for column in columns]
    figure = chart_figure(Chart(lines, "element size h / l", "hourglass energy / elastic energy", logarithmic="xy"))
    findings.page.figure("hourglass_energy", figure, "The share of the hourglass energy at the full load.")
    findings.metrics = {f"ratio h{row['size']}": row["ours"] for row in rows}


def _draw_displacements(axes: Axes, run: StoredRun, title: str) -> None:
    """The beam at half the load, with the switched elements marked."""
    if not run.step_count:
        axes.set_title(f"{title}: no equilibrium")
        return
    step = run.step(int(np.abs(run.history["t"] - 0.5).argmin()) + 1)
    switched = np.isin(np.arange(run.mesh.element_count), step.status["switched_elements"])
    colours = np.where(switched, _SWITCHED_ELEMENT, PLAIN_ELEMENT)
    positions = run.mesh.nodes + step.arrays["fields"][:, NODAL_U]
    draw_mesh(axes, run.mesh, positions, facecolors=colours, edgecolors="k")
    axes.set_title(f"{title}, t = {step.row['t']:.2g}", fontsize="medium")


def _draw_amplitude(axes: Axes, run: StoredRun, title: str) -> None:
    """The amplitude near the clamp, at the first step with a pattern."""
    number = int(np.argmax(run.history["max_amplitude"] > _FIRST_PATTERN)) + 1
    (amplitude,) = run.solution(number).fields[:, NODAL_V].T
    limit = np.abs(amplitude).max() or 1
    cells = run.mesh.blocks[0].cells
    triangles = np.vstack([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]])
    colours = axes.tripcolor(
        *run.mesh.nodes.T, amplitude, triangles=triangles, shading="gouraud", cmap="coolwarm", vmin=-limit, vmax=limit
    )
    axes.figure.colorbar(colours, ax=axes, label="amplitude v", shrink=0.7)
    axes.set(aspect="equal", xlim=_NEAR_CLAMP, xlabel="x", ylabel="y")
    axes.set_title(f"{title}, t = {run.step(number).row['t']:.2g}", fontsize="medium")


def _outcome(title: str, solved: Solved) -> Row:
    last = solved.run.step().row if solved.run.step_count else {}
    return {
        "stabilization": title,
        "reached t": last.get("t", 0.0),
        "tip_uy": last.get("tip_uy"),
        "switched": len(solved.summary["switched_elements"]),
    }


def _add_failures(context: Context, constants: _Constants, findings: Findings) -> None:
    size = 8 if context.small else 4
    figure, axes = panels(4, columns=2, height=2.9, width=11)
    rows = []
    for local_switch, upper_panel, lower_panel in zip((False, True), axes[:2], axes[2:]):
        remark = ", local switch" if local_switch else ""

        no_alpha = {"alpha1": 0.0, "beta": constants.beta}
        solved = context.solve(context.beam("Q4G1", size, hourglass=no_alpha, local_switch=local_switch))
        _draw_displacements(upper_panel, solved.run, f"alpha = 0{remark}")
        rows.append(_outcome(f"alpha = 0{remark}", solved))

        no_beta = {"alpha1": constants.alpha1, "beta": 0.0}
        case = context.beam("Q4G1", size, hourglass=no_beta, local_switch=local_switch)
        # v = 0 on the clamp would hold the checkerboard too.
        solved = context.solve(case.changed(support=[{"on": "left", "ux": 0, "uy": 0}]))
        _draw_amplitude(lower_panel, solved.run, f"beta = 0{remark}")
        rows.append(_outcome(f"beta = 0{remark}", solved))
    rows.append(_outcome("Q4G4", context.solve(context.beam("Q4G4", size))) | {"switched": None})
    caption = (
        f"Missing stabilization at h = {size}, without and with the local switch. Switched elements are orange. For "
        "beta = 0 the amplitude is free on the clamp."
    )
    findings.page.figure("hourglass_failures", figure, caption)
    findings.add_table("failures", "Without stabilization", rows)


def conduct(context: Context) -> Findings:
    findings = Findings(Page("Hourglass control"))
    constants = _constants()
    _add_energies(context, constants, findings)
    _add_failures(context, constants, findings)
    return findings
