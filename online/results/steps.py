"""What is kept of a converged step: its row of the history, its fields, and its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import load_arrays, save_arrays
from morphfe.fullorder.support.units import Units
from morphfe.online.structure.part import Structure
from morphfe.online.structure.problem import Trial


@dataclass(frozen=True)
class Step:
    """`row` is in the user's units, and `arrays` in reduced ones. A step's file is also the checkpoint after it.

    The arrays are `fields` on the solver's mesh; `macro_fields`, `places` and `rve_states` as the method has them; and
    the sections `cell` (element means), `exact` (solved RVEs, for retraining) and `resume`.
    """

    row: dict[str, float]
    arrays: dict[str, Array]
    status: dict[str, Any]  # counts and warnings up to here

    @staticmethod
    def path(folder: Path, number: int) -> Path:
        return folder / "steps" / f"step_{number:04}.safetensors"

    @staticmethod
    def count(folder: Path) -> int:
        """How many steps a run has stored."""
        number = 0
        while Step.path(folder, number + 1).exists():
            number += 1
        return number

    @classmethod
    def load(cls, folder: Path, number: int) -> Self:
        arrays, header = load_arrays(cls.path(folder, number), "step")
        return cls(header["row"], arrays, header["status"])

    def save(self, folder: Path, number: int) -> None:
        save_arrays(self.path(folder, number), "step", self.arrays, {"row": self.row, "status": self.status})


def history_row(structure: Structure, trial: Trial, units: Units, probed: Array, amplitude: float) -> dict[str, float]:
    """The columns of history.csv. `probed` (probes, 2) are the displacements at the probes."""
    row = {
        "t": trial.t,
        "energy": trial.energy * units.energy,
        "hourglass_energy": trial.hourglass_energy * units.energy,
        "max_amplitude": amplitude * units.length,
        "exact_share": trial.response.exact.mean(),
    }
    for name, displacement in zip(structure.probes, probed * units.length):
        row[f"{name}_ux"], row[f"{name}_uy"] = displacement
    x, y = (structure.mesh.nodes + trial.fields[:, :2]).T
    for name, held in structure.supports.items():
        fx, fy = (trial.residual[:, :2] * held).T
        row[f"{name}_fx"], row[f"{name}_fy"] = fx.sum() * units.force, fy.sum() * units.force
        if len(structure.supports) == 1:
            # Modes that do not turn leave a couple in the material, which no real support would feel. Statics gives a
            # lone support's moment without it.
            fx, fy = -trial.t * structure.external[:, :2].T
        row[f"{name}_moment"] = (x @ fy - y @ fx) * units.energy
    for name, nodes in structure.loaded.items():
        row[f"{name}_mean_ux"], row[f"{name}_mean_uy"] = np.mean(trial.fields[nodes, :2], axis=0) * units.length
    return {name: float(value) + 0.0 for name, value in row.items()}
