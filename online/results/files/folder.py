"""The folder of a run."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np

from morphfe.fullorder.files.folders import remove
from morphfe.fullorder.files.storage import atomic_path
from morphfe.online.results.files.fields import at_rest, step_grid
from morphfe.online.results.files.output import write_csv, write_json
from morphfe.online.results.files.vtu import write_mesh, write_series
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.steps import Step, StepFiles
from morphfe.online.results.stored import SETUP_FILE, StoredRun

RESULT_VERSION = 1

# The tables are written whole. After every step of a long run, that would take longer than the steps.
_ROWS_ALWAYS_WRITTEN = 50
_PAUSE = 50  # between two writes of longer tables, as a multiple of the time that one takes

# All that a run writes, as glob patterns: --overwrite removes these and nothing else.
_NUMBERED_STEP = "steps/step_[0-9][0-9][0-9][0-9]"
OUTPUTS = [
    "history.csv",
    "summary.json",
    "final.vtu",
    "series.pvd",
    "history.new.csv",
    "final.new.vtu",
    "series.new.pvd",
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

    def __init__(self, folder: Path, run: StoredRun, microscope: Microscope | None) -> None:
        self._folder = folder
        self._microscope = microscope
        self._run = run
        self._rows = [step.row for step in StepFiles(folder)]
        self._tables_due = 0.0  # on the monotonic clock
        run.save_setup(folder)
        if self._rows and not self._vtu(0).exists():  # release 1 wrote no frame at rest
            write_mesh(self._vtu(0), at_rest(step_grid(run, Step.load(folder, 1), microscope)))

    def start_over(self, run: StoredRun, microscope: Microscope | None) -> None:
        """Give up all steps, for those of a `run` on another mesh. They go before the setup that they belong to."""
        remove(self._folder, [pattern for pattern in OUTPUTS if pattern != SETUP_FILE])
        self._run = run
        self._microscope = microscope
        self._rows = []
        run.save_setup(self._folder)

    def _vtu(self, number: int) -> Path:
        return Step.path(self._folder, number).with_suffix(".vtu")

    def add(self, step: Step) -> None:
        """The step's own file goes last, so a step that exists is complete."""
        number = len(self._rows) + 1
        grid = step_grid(self._run, step, self._microscope)
        if number == 1:
            write_mesh(self._vtu(0), at_rest(grid))
        write_mesh(self._vtu(number), grid)
        step.save(self._folder, number)
        self._rows.append(step.row)
        if number <= _ROWS_ALWAYS_WRITTEN or time.monotonic() > self._tables_due:
            self.update_tables()

    def update_tables(self) -> None:
        start = time.monotonic()
        # Windows does not replace a file that another program has open. A later step tries again.
        with suppress(PermissionError):
            self._write_history(self._folder / "history.csv")
        with suppress(PermissionError):
            self._write_series(self._folder / "series.pvd")
        self._tables_due = start + _PAUSE * (time.monotonic() - start)

    def _write_history(self, path: Path) -> None:
        write_csv(path, self._rows, () if self._rows else ["t", "energy"])

    def _write_series(self, path: Path) -> None:
        numbers = range(len(self._rows) + 1 if self._rows else 0)
        factors = [0.0, *(row["t"] for row in self._rows)]
        # ParaView sorts the frames by their time. A path that unloads comes back to the same t.
        times = factors if (np.diff(factors) > 0).all() else numbers
        files = [self._vtu(number).relative_to(self._folder).as_posix() for number in numbers]
        write_series(path, dict(zip(times, files)))

    def _write_final(self, path: Path) -> None:
        with atomic_path(path) as temporary:
            temporary.write_bytes(self._vtu(len(self._rows)).read_bytes())

    def _write_in_place_or_beside(self, name: str, write: Callable[[Path], None]) -> list[str]:
        """Returns the warning, if another program holds the file."""
        path = self._folder / name
        beside = path.with_suffix(f".new{path.suffix}")
        try:
            write(path)
        except PermissionError:
            write(beside)
            return [f"{name} is out of date, since another program has it open. The whole one is {beside.name}."]
        with suppress(PermissionError):
            beside.unlink(missing_ok=True)
        return []

    def finish(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Write the tables, the last converged step as final.vtu, and the summary. Returns that, as it was written."""
        warnings = self._write_in_place_or_beside("history.csv", self._write_history)
        warnings += self._write_in_place_or_beside("series.pvd", self._write_series)
        if self._rows:
            warnings += self._write_in_place_or_beside("final.vtu", self._write_final)
        if warnings:
            summary = summary | {"warnings": [*summary["warnings"], *warnings]}
        write_json(self._folder / "summary.json", summary)
        return summary
