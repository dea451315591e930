"""The folder of a run."""

import json
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np

from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.laws import layout
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import atomic_path, section
from morphfe.online.results.output import write_csv, write_json, write_series, write_vtu
from morphfe.online.results.steps import Step
from morphfe.online.simulation import Simulation

RESULT_VERSION = 1
OUTPUTS = [
    "history.csv",
    "summary.json",
    "final.vtu",
    "series.pvd",
    "report.html",
    "setup.safetensors",
    "steps/step_*",
    "micro/rve_*",
]


def versions() -> dict[str, str]:
    return {name: version(name) for name in ("morphfe", "numpy", "scipy", "numba")} | {"python": python_version()}


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The summary of a run that has ended."""
    return json.loads(path.read_text(encoding="utf-8")) if (path := folder / "summary.json").exists() else None


class RunFolder:
    """Writes each step as it comes. The step's own file goes last, so a step that exists is complete."""

    def __init__(self, folder: Path, simulation: Simulation, rows: list[dict[str, float]]) -> None:
        self.folder, self.simulation, self.rows, self._to_nodes = folder, simulation, rows, None
        if simulation.macro_mesh is not simulation.structure.mesh:
            self._to_nodes = interpolation(simulation.macro_mesh, simulation.structure.mesh.nodes)[0][0]

    def _nodal_amplitudes(self, step: Step) -> Array:
        """v (nodes, n). A first-order run has no such field: it gets the mean of |v| in the elements around a node."""
        mesh, amplitudes = self.simulation.structure.mesh, step.arrays["macro_fields"][:, 2:]
        if self._to_nodes is not None:
            return self._to_nodes @ amplitudes
        if "cell.amplitude" not in step.arrays:
            return amplitudes
        values = np.column_stack([np.ones(mesh.element_count), step.arrays["cell.amplitude"]])
        sums = np.zeros((len(mesh.nodes), values.shape[1]))
        for block, part in zip(mesh.blocks, mesh.by_block(values)):
            np.add.at(sums, block.cells, part[:, None])
        return sums[:, 1:] / sums[:, :1]

    def add(self, step: Step) -> None:
        simulation, number, units = self.simulation, len(self.rows) + 1, self.simulation.units
        amplitudes, cell_data = self._nodal_amplitudes(step) * units.length, section("cell", step.arrays)
        point_data = {
            "displacement": step.arrays["fields"][:, :2] * units.length,
            "amplitude": amplitudes if amplitudes.shape[1] > 1 else amplitudes.sum(axis=1),
        }
        cell_data["stress"] = (
            cell_data["stress"] * units.stress / layout.state_units(cell_data["stress"].shape[1], units.length)
        )
        cell_data.pop("amplitude", None)
        cell_data["switched"] = step.arrays["resume.switched"].astype(np.int8)
        write_vtu(
            Step.path(self.folder, number).with_suffix(".vtu"),
            simulation.structure.mesh,
            units.length,
            point_data,
            cell_data,
        )
        step.save(self.folder, number)
        self.rows.append(step.row)
        self.write_tables()

    def write_tables(self) -> None:
        write_csv(self.folder / "history.csv", self.rows, () if self.rows else ["t", "energy"])
        files = {row["t"]: f"steps/step_{number:04}.vtu" for number, row in enumerate(self.rows, 1)}
        write_series(self.folder / "series.pvd", files)

    def finish(self, description: dict[str, Any], failure: str | None) -> dict[str, Any]:
        """Write the last converged step as final.vtu, and the summary. Returns the summary."""
        self.write_tables()
        if self.rows:
            with atomic_path(self.folder / "final.vtu") as temporary:
                temporary.write_bytes(Step.path(self.folder, len(self.rows)).with_suffix(".vtu").read_bytes())
        status = self.simulation.status()
        ledger, warnings = status.pop("ledger"), list(status.pop("warnings").values())
        summary = {"format": RESULT_VERSION, **description, "converged": failure is None, "failure": failure}
        summary |= {"steps": len(self.rows), "solve_seconds": sum(status["phase_seconds"].values()), **status}
        share = ledger["exact_evaluations"] / ledger["evaluations"] if ledger else description["method"] != "surrogate"
        summary |= {"exact_share": min(float(share), 1.0), "warnings": warnings, "versions": versions()}
        if ledger:
            errors = ledger["audit_errors"]
            summary["audits"] = {"count": len(errors), "max_error": max(errors, default=0.0), "errors": errors}
            summary["audits"] |= {"failed": ledger["failed_audits"], "threshold": ledger["threshold"]}
        write_json(self.folder / "summary.json", summary)
        return summary
