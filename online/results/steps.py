"""What is kept of a converged step, and its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.files.storage import load_arrays, prefixed, save_arrays
from morphfe.fullorder.laws import layout
from morphfe.online.methods.method import StepReport
from morphfe.online.results.files import cauchy
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial

_UNKNOWN_ERROR = 1e3  # stands for an infinite estimate in files


@dataclass(frozen=True)
class Step:
    """`row` is in the user's units, and `arrays` in reduced ones. A step is also the checkpoint after it.

    The arrays are `fields` on the solver's mesh; `macro_fields`, `places` and `rve_states` as the method has them;
    `drives` (see `actions`); and the sections `cell` (element means), `exact` (solved RVEs, for refining a model) and
    `resume`. Steps of release 1 have neither `drives` nor the means `cauchy` and `in_plane_only`.
    """

    row: dict[str, float]
    arrays: dict[str, Array]
    status: dict[str, Any]  # counts and warnings up to here

    @staticmethod
    def path(folder: Path, number: int) -> Path:
        return folder / "steps" / f"step_{number:04}.safetensors"

    @classmethod
    def load(cls, folder: Path, number: int) -> Self:
        arrays, header = load_arrays(cls.path(folder, number), "step")
        return cls(header["row"], arrays, header["status"])

    def save(self, folder: Path, number: int) -> None:
        save_arrays(self.path(folder, number), "step", self.arrays, {"row": self.row, "status": self.status})


class StepFiles(Sequence[Step]):
    """The steps that a folder holds now. Each is read when it is asked for, so a long run needs no more memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._count = 0
        while Step.path(folder, self._count + 1).exists():
            self._count += 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Step:  # type: ignore[override]
        return Step.load(self._folder, range(1, self._count + 1)[index])


def step_arrays(problem: Problem, trial: Trial, report: StepReport) -> dict[str, Array]:
    """The arrays that describe a trial. The keys belong to the format of a step."""
    response = trial.response
    at_points = report.at_points | {
        "stress": response.stress,
        "exact_share": response.exact.astype(float),
        "estimated_error": np.minimum(response.estimated_error, _UNKNOWN_ERROR),
    }
    means = {name: problem.bulk.integration.element_means(values) for name, values in at_points.items()}
    means["cauchy"] = np.zeros((problem.structure.mesh.element_count, cauchy.COMPONENTS))
    means["in_plane_only"] = (problem.bulk.integration.counts > 0) & cauchy.is_in_plane_only(problem.bulk.law)
    for material in problem.materials:
        own = material.contribution_to(trial)
        element_means = material.integration.element_means
        means["cauchy"] += cauchy.element_cauchy(material.law, own.states, own.response.stress, element_means)
        if material is not problem.bulk:
            means["stress"][:, layout.H] += element_means(own.response.stress)
    arrays = {"fields": trial.fields, "macro_fields": report.macro_fields}
    return arrays | report.arrays | prefixed("cell", means)
