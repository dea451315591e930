"""Draw the pictures of docs/gallery.md."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import morphfe
from morphfe.experiments.reports.curves import force_chart, main_curve
from morphfe.experiments.reports.drawing import draw_chart, draw_deformed
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun

CASES = ("gripped-specimen", "bent-beam", "plate-with-opening", "pressurized-ring", "sagging-sheet", "endless-layer")
IMAGES = Path(__file__).parents[1] / "images"

for name in CASES:
    with tempfile.TemporaryDirectory() as folder:
        morphfe.run(name, folder, report=False)
        run = StoredRun.open(Path(folder))
        figure = Figure(figsize=(10, 4.3), layout="constrained")
        part, curve = figure.subplots(1, 2, width_ratios=[3, 2])
        holes = Microscope(run).holes(run.step(run.most_loaded))
        draw_deformed(part, run, run.most_loaded, holes)
        draw_chart(curve, force_chart(main_curve(run)))
        figure.savefig(IMAGES / f"gallery_{name}.png", dpi=90)
