"""`morphfe localize`: the RVE at one place of a stored run."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.case.boundary.site import require_inside
from morphfe.experiments.commands.options import PathLike, beside, check_new_file
from morphfe.experiments.commands.reporting import SolvedRve
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.folders import locked
from morphfe.fullorder.files.storage import section
from morphfe.online.contact.log import ContactLog
from morphfe.online.results.files.fields import micro_grid
from morphfe.online.results.files.vtu import OutputGrid, write_mesh
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun
from morphfe.online.results.windows import Window


def localize(
    run_folder: PathLike, out: PathLike, at: Sequence[float], *, step: int | None = None, overwrite: bool = False
) -> dict[str, Any]:
    """Write the deformed RVE at the place `at` of a run to the VTU file `out`, and draw it in `out`.html.

    Where the holes are meshed, it is the real solid within one period about the place. `step` counts from 1,
    and is the last by default. Returns the largest and the mean micro stress, and for a cell
    with contact whether its walls touch, the share of the part in contact, and the load at first touch.

    >>> summary = morphfe.run("compressed-block", "block", size=8, report=False)
    >>> morphfe.localize("block", "rve.vtu", at=(16, 16))["t"]
    1.0
    """
    from morphfe.experiments.reports.run import micro_page

    run = StoredRun.open(Path(run_folder))
    path = Path(out)
    point = np.array(at, float)
    if point.shape != (2,) or not np.isfinite(point).all():
        raise InputError(f"--at {tuple(at)} is outside the part. Give x and y as two finite numbers.")
    require_inside(replace(run.macro, nodes=run.macro.nodes * run.units.length), point, f"--at {tuple(at)}")
    with locked(path):
        check_new_file(path, overwrite)
        check_new_file(beside(path, ".html"), overwrite)
        chosen = run.step(step)
        place = point / run.units.length
        look = _in_zone if run.is_meshed_at(place) else _in_rve
        grid, facts = look(run, chosen, place, path.stem)
        write_mesh(path, grid)
        micro_page(grid, facts, run.is_meshed_at(place)).write(beside(path, ".html"))
    return facts


def _contact_so_far(step: Step) -> dict[str, Any]:
    return dict(ContactLog.stored_summary(section("resume", step.arrays)))


def _in_rve(run: StoredRun, step: Step, place: Array, name: str) -> tuple[OutputGrid, dict[str, Any]]:
    sample = SolvedRve(name, place, Microscope(run).at(step, place))
    mean_stress = sample.field.mean_stress * run.units.stress
    facts = sample.summary() | {"t": step.row["t"], "mean_stress": mean_stress.tolist()}
    if run.cell.contact:
        facts["contact"] = {"touches": sample.field.in_contact} | _contact_so_far(step)
    return micro_grid(sample.field), facts


def _in_zone(run: StoredRun, step: Step, place: Array, name: str) -> tuple[OutputGrid, dict[str, Any]]:
    window = Window.around(run, step, place)
    x, y = (place * run.units.length).tolist()
    largest = float(window.grid.cell_data["principal_stress"].max())
    facts = {"name": name, "x": x, "y": y, "largest_principal_stress": largest, "t": step.row["t"]}
    facts["mean_stress"] = window.mean_stress.tolist()
    if "resume.contact" in step.arrays:
        facts["contact"] = {"touches": window.has_contact(run.cell)} | _contact_so_far(step)
    return window.grid, facts
