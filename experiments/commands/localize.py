"""`morphfe localize`, and the look inside the material that ends every run."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.commands.options import PathLike, beside, check_new_file
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.rve.localization import MicroField
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError, InputError
from morphfe.online.methods.resolved import Resolved
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.results.microstructure import Microscope, write_micro_field
from morphfe.online.results.output import write_json
from morphfe.online.results.stored import StoredRun
from morphfe.online.structure.boundary import inside


def _micro_summary(name: str, point: Array, field: MicroField) -> dict[str, Any]:
    units = field.cell.units
    x, y = (point * units.length).tolist()
    return {"name": name, "x": x, "y": y, "largest_principal_stress": float(field.principal.max() * units.stress)}


def write_run_report(run: StoredRun, method: TwoScale | Resolved, summary: dict[str, Any]) -> dict[str, Any]:
    """Look inside the material at the probes and the most stressed point, then draw. Returns the completed summary."""
    from morphfe.experiments.reports.run import run_page

    holes, found = [], []
    if run.step_count and isinstance(method, TwoScale):
        microscope, step = Microscope(run, method.model, method.solver), run.step()
        holes = microscope.holes(step)
        if worst := microscope.most_stressed(step):
            found.append(("most stressed point", "rve_most_stressed", *worst))
        for number, (name, at) in enumerate(run.probes.items(), 1):
            with suppress(ConvergenceError):  # a probe on the boundary may lie beyond every integration point's state
                found.append((f"probe {name}", f"rve_probe_{number}", np.array(at), microscope.at(step, np.array(at))))
    for name, stem, point, field in found:
        write_micro_field(run.folder / "micro" / f"{stem}.vtu", field)
        summary["micro"].append(_micro_summary(name, point, field) | {"file": f"micro/{stem}.vtu"})
    write_json(run.folder / "summary.json", summary)
    run_page(run, summary, holes, {name: field for name, _, _, field in found}).write(run.folder / "report.html")
    return summary


def localize(
    run_folder: PathLike, out: PathLike, at: Sequence[float], *, step: int | None = None, overwrite: bool = False
) -> dict[str, Any]:
    """Write the deformed RVE at the place `at` of a run to the VTU file `out`, and draw it in `out`.html.

    `step` counts from 1, and is the last by default. Returns the largest and the mean micro stress.
    """
    from morphfe.experiments.reports.run import micro_page

    stored, path = StoredRun.open(Path(run_folder)), Path(out)
    check_new_file(path, overwrite)
    point, chosen = np.array(at, float) / stored.cell.units.length, stored.step(step)
    if point.shape != (2,) or not np.isfinite(point).all() or not inside(stored.macro, point[None])[0]:
        extent = " to ".join(map(place, stored.macro.bounds * stored.cell.units.length))
        raise InputError(f"--at {tuple(at)} is outside the part, which spans {extent}.")
    field = Microscope(stored).at(chosen, point)
    write_micro_field(path, field)
    facts = _micro_summary(path.stem, point, field) | {"t": chosen.row["t"]}
    facts["mean_stress"] = (field.mean_stress * stored.cell.units.stress).tolist()
    micro_page(field, facts).write(beside(path, ".html"))
    return facts
