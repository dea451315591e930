"""Draw the plot of docs/performance.md from the file that `morphfe bench` wrote:  python THIS_FILE bench.json"""

import json
import sys
from pathlib import Path

import matplotlib

from morphfe.experiments.bench.against_resolved import BEAM, ERROR_GOAL
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import draw_chart, panels

IMAGE = Path(__file__).parents[1] / "images" / "error_against_time.svg"
CURVES = {
    "paper": ("hybrid, the paper's theory", "C1s--"),
    "hybrid": ("hybrid, corrected theory", "C0o-"),
    "exact": ("FE², corrected theory", "C2^-"),
}

figures = json.loads(Path(sys.argv[1]).read_text())


def place(run: str) -> tuple[float, float]:
    return figures[f"beam_{run}_seconds"], 100 * figures[f"beam_{run}_error"]


lines = []
element_sizes = {}  # by the places of their points
for name, (title, style) in CURVES.items():
    places = {rows: place(f"{name}_{rows}") for rows in BEAM.rows if f"beam_{name}_{rows}_error" in figures}
    lines.append(Line(*zip(*places.values()), name=title, style=style))
    if name != "paper":  # whose points lie too close together
        element_sizes |= {at: BEAM.height / rows for rows, at in places.items()}
lines.append(Line(*place("resolved_coarse"), "resolved, coarse cell", "kD"))
cores = "one core" if figures["cores"] == 1 else f"{figures['cores']} cores"
title = "The cantilever. Numbers are the sizes of the elements, in holes"
chart = Chart(lines, f"time on {cores} (s)", "largest error of the tip's deflection (%)", title, logarithmic="xy")

figure, (axes,) = panels(1, height=4.2, width=7.5)
draw_chart(axes, chart)
for at, size in element_sizes.items():
    axes.annotate(f"{size:.2g}", at, xytext=(5, 4), textcoords="offset points", fontsize="small")
axes.axvline(figures["beam_resolved_fine_seconds"], color="k", label="resolved, fine cell: the reference")
axes.axhline(100 * ERROR_GOAL, color="k", linewidth=0.6, linestyle=":")
axes.legend(fontsize="small")
for axis in (axes.xaxis, axes.yaxis):
    axis.set_major_formatter("{x:g}")
# Text stays text, and the same figures give the same file.
with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "morphfe"}):
    figure.savefig(IMAGE, metadata={"Date": None})
