"""`morphfe localize`, and the look inside the material that ends every run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.case.boundary.site import require_inside
from morphfe.experiments.commands.options import PathLike, beside, check_new_file
from morphfe.fullorder.rve.localization import MicroField
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError, InputError
from morphfe.fullorder.support.folders import locked
from morphfe.fullorder.support.storage import section
from morphfe.online.methods import Method
from morphfe.online.results.files.fields import micro_grid
from morphfe.online.results.files.output import write_json
from morphfe.online.results.files.vtu import write_mesh
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun
from morphfe.online.structure.contact import ContactLog
from morphfe.surrogate.model.model import Model


@dataclass(frozen=True)
class _Sample:
    """An RVE that was solved again."""

    name: str
    place: Array  # (2,) in reduced units
    field: MicroField

    def summary(self) -> dict[str, Any]:
        units = self.field.cell.units
        x, y = (self.place * units.length).tolist()
        largest = float(self.field.principal.max() * units.stress)
        return {"name": self.name, "x": x, "y": y, "largest_principal_stress": largest}


def _samples(microscope: Microscope, notes: list[str]) -> dict[str, _Sample]:
    """The RVEs at the most stressed point and at the probes, by their files. Appends to `notes` where there is none."""
    step = microscope.run.step(microscope.run.most_loaded)
    samples = {}
    most_stressed = microscope.most_stressed(step)
    if most_stressed:
        samples["micro/rve_most_stressed.vtu"] = _Sample("most stressed point", *most_stressed)
    for number, (name, at) in enumerate(microscope.run.probes.items(), 1):
        try:
            field = microscope.at(step, np.array(at))
        except (ConvergenceError, InputError) as failure:
            if not any(note.startswith(f"The probe '{name}'") for note in notes):
                notes.append(f"The probe '{name}' gives displacements only. {failure}")
        else:
            samples[f"micro/rve_probe_{number}.vtu"] = _Sample(f"probe {name}", np.array(at), field)
    return samples


def write_run_report(
    run: StoredRun, folder: Path, summary: dict[str, Any], method: Method | None = None, guide: Model | None = None
) -> dict[str, Any]:
    """Look inside the material, then draw. Returns the completed summary.

    The run's `method` lends its solver and its model. Without one, a model as the `guide` makes RVEs quicker to solve.
    """
    from morphfe.experiments.reports.run import run_page

    microscope = None
    samples = {}
    notes = list(summary.get("notes", []))
    if run.step_count and run.rves:
        microscope = Microscope(run, *method.rve_tools()) if method else Microscope(run, guide)
        samples = _samples(microscope, notes)
    for file, sample in samples.items():
        write_mesh(folder / file, micro_grid(sample.field))
    micro = [
        sample.summary() | {"t": run.history["t"][run.most_loaded - 1].item(), "file": file}
        for file, sample in samples.items()
    ]
    summary = summary | {"micro": micro, "notes": list(dict.fromkeys(notes))}
    write_json(folder / "summary.json", summary)
    fields = {sample.name: sample.field for sample in samples.values()}
    run_page(run, summary, microscope, fields).write(folder / "report.html")
    return summary


def localize(
    run_folder: PathLike, out: PathLike, at: Sequence[float], *, step: int | None = None, overwrite: bool = False
) -> dict[str, Any]:
    """Write the deformed RVE at the place `at` of a run to the VTU file `out`, and draw it in `out`.html.

    `step` counts from 1, and is the last by default. Returns the largest and the mean micro stress, and for a cell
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
        sample = _Sample(path.stem, place, Microscope(run).at(chosen, place))
        write_mesh(path, micro_grid(sample.field))
        mean_stress = sample.field.mean_stress * run.units.stress
        facts = sample.summary() | {"t": chosen.row["t"], "mean_stress": mean_stress.tolist()}
        if run.cell.contact:
            so_far = ContactLog.stored_summary(section("resume", chosen.arrays))
            facts["contact"] = {"touches": sample.field.touches} | so_far
        micro_page(sample.field, facts).write(beside(path, ".html"))
    return facts
