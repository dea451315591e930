"""Draw a cushion of docs/gallery.md, homogenized beside resolved, and print their distances.

The argument is the case's name, by default `cushion`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import morphfe
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import draw_chart, draw_mesh
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun

NAMES = {"hybrid": "homogenized", "resolved": "resolved"}
COLOURS = {"hybrid": "#1d5fb8", "resolved": "#555e69"}
CASE = sys.argv[1] if sys.argv[1:] else "cushion"
SHORTENING = {"cushion": 30, "graded-cushion": 24}[CASE]  # in %, at the full load

figure = Figure(figsize=(10, 6.6), layout="constrained")
panels = figure.subplot_mosaic([list(NAMES), ["force", "share"]])
histories = {}
for method, name in NAMES.items():
    with tempfile.TemporaryDirectory() as folder:
        summary = morphfe.run(CASE, folder, method=method, report=False)
        run = StoredRun.open(Path(folder))
        step = run.step()
        holes = Microscope(run).holes(step) if run.rves else []
        positions = run.mesh.nodes + step.arrays["fields"][:, NODAL_U]
        histories[method] = history = run.history
    colour = COLOURS[method]
    draw_mesh(panels[method], run.mesh, positions, holes=holes, facecolors=colour, edgecolors=colour)
    panels[method].set_title(name)
    shortening = SHORTENING * np.append(0, history["t"])
    force = Line(shortening, np.append(0, -history["top_fy"]), name, ".-")
    share = Line(shortening, np.append(0, 100 * history["contact_share"]), name, ".-")
    draw_chart(panels["force"], Chart([force], "shortening, in %", "force, in N/mm"), color=colour)
    draw_chart(panels["share"], Chart([share], "shortening, in %", "points or holes in contact, in %"), color=colour)
    print(name, {key: summary[key] for key in ("contact", "warnings", "exact_share", "solve_seconds")})

figure.savefig(Path(__file__).parents[1] / f"images/gallery_{CASE}.png", dpi=90)
for column in ("top_fy", "energy"):
    print(column, histories["resolved"][column])
    print(column, np.round(100 * (histories["hybrid"][column] / histories["resolved"][column] - 1), 1), "%")
