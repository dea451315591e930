"""What our own SVG and rasterizer save a run's report: a chart and a field, beside Matplotlib's."""

import io

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from morphfe.experiments.bench.baseline import THIS_CHECKOUT
from morphfe.experiments.bench.timing import best_times
from morphfe.experiments.case import load_case
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.scales import WARM, Scale
from morphfe.experiments.reports.svg.canvas import Canvas, bounds_of
from morphfe.experiments.reports.svg.chart import svg_chart
from morphfe.experiments.reports.svg.picture import Painter
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Mesh

_POINTS = 20  # of a curve, as many as a run has steps
_MOST_ROUNDS = 3  # the rivals are too far apart to need more
_FIELD_INCHES = (3.5, 0.875)  # about as many pixels as our own image of the cantilever has

# A run has imported NumPy and Pillow anyway.
_TIMED_IMPORT = """
import time, numpy, PIL.Image
start = time.perf_counter()
import matplotlib.figure
print(time.perf_counter() - start)
"""


def _field_by_matplotlib(mesh: Mesh, values: Array) -> None:
    """The `values` (nodes,) on a mesh of quadrilaterals, as a bare PNG image."""
    cells = mesh.blocks[0].cells
    triangles = np.vstack([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]])
    figure = Figure(_FIELD_INCHES)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    x, y = mesh.nodes.T
    axes.tripcolor(Triangulation(x, y, triangles), values, shading="gouraud")
    figure.savefig(io.BytesIO(), format="png")


def against_matplotlib(size: float, rounds: int) -> dict[str, float]:
    """The field is on the cantilever, with elements of this `size`."""
    t = np.linspace(0, 1, _POINTS)
    chart = Chart([Line(t, np.sqrt(t))], "displacement", "force")
    mesh = load_case("cantilever").changed(structure={"size": size}).structure().mesh
    values = np.sin(mesh.nodes.sum(axis=1))
    painter = Painter(mesh, "part")
    canvas = Canvas(bounds_of(mesh.nodes))
    rivals = {
        "chart_ms_own": lambda: svg_chart(chart),
        "chart_ms_matplotlib": lambda: chart_figure(chart).savefig(io.StringIO(), format="svg"),
        "field_ms_own": lambda: painter.layers(canvas, mesh.nodes, values[:, None], [Scale("", -1, 1, WARM)]),
        "field_ms_matplotlib": lambda: _field_by_matplotlib(mesh, values),
    }
    seconds = best_times(rivals, min(rounds, _MOST_ROUNDS))
    seconds["matplotlib_import_ms"] = float(THIS_CHECKOUT.python("-c", _TIMED_IMPORT).output)
    return {name: 1e3 * value for name, value in seconds.items()}
