"""Draw the designs of docs/gallery.md: those that are named, or all."""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import morphfe
from morphfe.experiments.design.report import draw_part, target_chart
from morphfe.experiments.export.outlines import loops_of
from morphfe.experiments.export.real_part import real_mesh
from morphfe.experiments.reports.drawing import draw_chart, draw_deformed
from morphfe.online.results.stored import StoredRun

IMAGES = Path(__file__).parents[1] / "images"

for name in sys.argv[1:] or ("designed-cushion", "designed-strip", "fitted-rubber"):
    with tempfile.TemporaryDirectory() as folder:
        found = morphfe.design(name, folder)
        print(name, found["verdict"], found["runs"], found["checks"], found["warnings"])
        case = morphfe.load_case(Path(folder, "design.toml"))
        morphfe.run(case, Path(folder, "run"), method="resolved", report=False)
        run = StoredRun.open(Path(folder, "run"))
        figure = Figure(figsize=(10 if case.table.cell else 5, 4.3), layout="constrained")
        if name == "designed-strip":
            part, deformed = figure.subplots(2, 1, height_ratios=[2, 3])
            draw_deformed(deformed, run, run.step_count)
            places = [[probe.at[0] + run.history[f"{probe.name}_ux"][-1] for probe in case.table.probe]]
            wanted = [probe.at[1] + each["target"][-1] for probe, each in zip(case.table.probe, found["targets"])]
            deformed.plot(*places, wanted, "ko", label="target")
            deformed.legend()
        elif case.table.cell:
            curves, part, deformed = figure.subplots(1, 3, width_ratios=[4, 3, 4])
            draw_deformed(deformed, run, run.step_count)
        else:
            curves = figure.subplots()
        if case.table.cell:
            draw_part(part, loops_of(real_mesh(case, for_outlines=True)))
        if name != "designed-strip":
            draw_chart(curves, target_chart(found["targets"][0], found["checked_by"]))
        figure.savefig(IMAGES / f"gallery_{name}.png", dpi=90)
