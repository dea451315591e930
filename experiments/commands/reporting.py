"""The look inside the material and the report, which end every run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError, InputError
from morphfe.fullorder.rve.localization import MicroField
from morphfe.online.methods import Method
from morphfe.online.results.files.fields import micro_grid
from morphfe.online.results.files.output import write_json
from morphfe.online.results.files.vtu import write_mesh
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.model.model import Model


@dataclass(frozen=True)
class SolvedRve:
    """An RVE that was solved again."""

    name: str
    place: Array  # (2,) in reduced units
    field: MicroField

    def summary(self) -> dict[str, Any]:
        units = self.field.cell.units
        x, y = (self.place * units.length).tolist()
        largest = float(self.field.principal.max() * units.stress)
        return {"name": self.name, "x": x, "y": y, "largest_principal_stress": largest}


def _samples(microscope: Microscope, notes: list[str]) -> dict[str, SolvedRve]:
    """The RVEs at the most stressed point and at the probes, by their files. Appends to `notes` where there is none."""
    step = microscope.run.step(microscope.run.most_loaded)
    samples = {}
    most_stressed = microscope.most_stressed(step)
    if most_stressed:
        samples["micro/rve_most_stressed.vtu"] = SolvedRve("most stressed point", *most_stressed)
    for number, (name, at) in enumerate(microscope.run.probes.items(), 1):
        if microscope.run.is_meshed_at(np.array(at)):
            continue
        try:
            field = microscope.at(step, np.array(at))
        except (ConvergenceError, InputError) as failure:
            if not any(note.startswith(f"The probe '{name}'") for note in notes):
                notes.append(f"The probe '{name}' gives displacements only. {failure}")
        else:
            samples[f"micro/rve_probe_{number}.vtu"] = SolvedRve(f"probe {name}", np.array(at), field)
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
