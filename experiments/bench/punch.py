"""A bonded flat punch with `resolve = "auto"`: against every hole meshed, and on pads too large for that."""

from typing import NamedTuple

import meshio
import numpy as np

from morphfe.experiments.bench.whole_runs import timed_run
from morphfe.experiments.case import Case, load_case
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.online.results.curves import largest_difference


class Punch(NamedTuple):
    """On a pad that is twice as wide as it is high. Lengths count holes."""

    height: int
    size: int  # of the elements
    width: int  # of the punch
    depth: float
    steps: int = 8

    def case(self) -> Case:
        rows = self.height // self.size
        mesh = rectangle_mesh(np.array([[0, 0], [2 * self.height, self.height]]), 2 * rows, rows, Q8)
        x, y = mesh.nodes.T
        under_punch = np.flatnonzero((y == self.height) & (np.abs(x - self.height) <= self.width / 2))
        part = meshio.Mesh(mesh.nodes, [(Q8.meshio_name, mesh.blocks[0].cells)], point_sets={"punch": under_punch})
        return load_case("compressed-block").changed(
            cell={"theory": "corrected"},
            structure={"rectangle": None, "size": None, "mesh": part, "resolve": "auto"},
            support=[{"on": "bottom", "ux": 0, "uy": 0}, {"on": "punch", "ux": 0, "uy": -self.depth}],
            probe=[],
            solver={"steps": self.steps},
        )


PUNCH = Punch(height=32, size=2, width=8, depth=1.6)
SMALL_PUNCH = Punch(height=12, size=2, width=4, depth=0.1, steps=1)
# 25,088 and 100,352 holes, with equally many elements.
LARGE_PUNCHES = Punch(height=112, size=8, width=16, depth=2.4), Punch(height=224, size=16, width=32, depth=3.6)


def punches(cores: int, small: bool) -> dict[str, float]:
    punch = SMALL_PUNCH if small else PUNCH
    with limit_threads(cores):
        timed_run(SMALL_PUNCH.case(), "hybrid")  # which finds the constants of the edges
        zoned, resolved = (timed_run(punch.case(), method) for method in ("hybrid", "resolved"))
        large = {} if small else {2 * each.height**2: timed_run(each.case(), "hybrid") for each in LARGE_PUNCHES}
    peaks = [run.summary["peak_stress"]["value"] for run in (zoned, resolved)]
    figures = {
        "punch_speedup": resolved.seconds / zoned.seconds,
        "punch_seconds": zoned.seconds,
        "punch_meshed_share": zoned.summary["meshed_share"],
        "punch_force_error": largest_difference(zoned.column("punch_fy"), resolved.column("punch_fy")),
        "punch_peak_stress_error": abs(peaks[0] / peaks[1] - 1),
    }
    for holes, run in large.items():
        figures[f"punch_{holes}_holes_seconds"] = run.seconds
        figures[f"punch_{holes}_holes_meshed"] = run.summary["meshed_share"] * holes
    return figures
