"""The folder of a run."""

import json
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np

from morphfe.fullorder.support.storage import atomic_path
from morphfe.online.results.files.fields import at_rest, step_grid
from morphfe.online.results.files.output import write_csv, write_json
from morphfe.online.results.files.vtu import write_mesh, write_series
from morphfe.online.results.steps import Step, StepFiles
from morphfe.online.results.stored import SETUP_FILE, StoredRun

RESULT_VERSION = 1

# All that a run writes, as glob patterns: --overwrite removes these and nothing else.
_NUMBERED_STEP = "steps/step_[0-9][0-9][0-9][0-9]"
OUTPUTS = [
    "history.csv",
    "summary.json",
    "final.vtu",
    "series.pvd",
    "report.html",
    SETUP_FILE,
    *(f"{_NUMBERED_STEP}{fifth_digit}.{ending}" for fifth_digit in ("", "[0-9]") for ending in ("safetensors", "vtu")),
    "micro/rve_most_stressed.vtu",
    "micro/rve_probe_[0-9].vtu",
    "micro/rve_probe_[0-9]*[0-9].vtu",
]


def release() -> str:
    """morphfe's version, which a checkout knows only once it is installed."""
    try:
        return version("morphfe")
    except PackageNotFoundError:
        return "not installed"


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"morphfe": release(), **libraries, "python": python_version()}


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The summary of a run that has ended."""
    path = folder / "summary.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None


class RunFolder:
    """Writes the steps of `run` as they come, after those that the folder holds already."""

    def __init__(self, folder: Path, run: StoredRun) -> None:
        self._folder = folder
        self._run = run
        self._rows = [step.row for step in StepFiles(folder)]
        run.save_setup(folder)
        if self._rows and not self._vtu(0).exists():  # release 1 wrote no frame at rest
            write_mesh(self._vtu(0), at_rest(step_grid(run, Step.load(folder, 1))))

    def _vtu(self, number: int) -> Path:
        return Step.path(self._folder, number).with_suffix(".vtu")

    def add(self, step: Step) -> None:
        """The step's own file goes last, so a step that exists is complete."""
        number = len(self._rows) + 1
        grid = step_grid(self._run, step)
        if number == 1:
            write_mesh(self._vtu(0), at_rest(grid))
        write_mesh(self._vtu(number), grid)
        step.save(self._folder, number)
        self._rows.append(step.row)
        self._write_tables()

    def _write_tables(self) -> None:
        write_csv(self._folder / "history.csv", self._rows, () if self._rows else ["t", "energy"])
        numbers = range(len(self._rows) + 1 if self._rows else 0)
        factors = [0.0, *(row["t"] for row in self._rows)]
        # ParaView sorts the frames by their time. A path that unloads comes back to the same t.
        times = factors if (np.diff(factors) > 0).all() else numbers
        files = {time: self._vtu(number).relative_to(self._folder).as_posix() for time, number in zip(times, numbers)}
        write_series(self._folder / "series.pvd", files)

    def finish(self, summary: dict[str, Any]) -> None:
        """Write the last converged step as final.vtu, and the summary."""
        self._write_tables()
        if self._rows:
            with atomic_path(self._folder / "final.vtu") as temporary:
                temporary.write_bytes(self._vtu(len(self._rows)).read_bytes())
        write_json(self._folder / "summary.json", summary)
