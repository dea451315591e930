"""How a result becomes the folder of a run: written from memory, or copied from the folder that it was opened from."""

import copy
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from morphfe.experiments.commands.job import Job
from morphfe.experiments.commands.reporting import write_run_report
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.folders import claim_folder, locked, read_marker
from morphfe.fullorder.files.storage import atomic_path
from morphfe.online.results.files.folder import OUTPUTS, RunFolder
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.model.model import Model

_OF_THE_REPORT = ("report.html", "micro")


def _claim(folder: Path, inputs: dict[str, Any], overwrite: bool) -> None:
    claim_folder(folder, "run", inputs, resume=False, overwrite=overwrite, outputs=OUTPUTS)


@dataclass(frozen=True)
class InMemory:
    """What `Job.execute` would have written. The job itself is let go, with the memory of all its RVEs."""

    run: StoredRun
    summary: dict[str, Any]
    inputs: dict[str, Any]  # for the folder's marker
    guide: Model | None  # with which the report's RVEs are solved again

    @classmethod
    def of(cls, job: Job, run: StoredRun, summary: dict[str, Any]) -> Self:
        model = job.choice.model
        return cls(run, copy.deepcopy(summary), job.inputs(), replace(model) if model else None)

    def step(self, number: int) -> Step:
        return self.run.step(number)

    def microscope(self) -> Microscope | None:
        return Microscope.of(self.run, self.guide)

    def save(self, folder: Path, overwrite: bool, report: bool) -> None:
        with locked(folder):
            _claim(folder, self.inputs, overwrite)
            results = RunFolder(folder, self.run, self.microscope())
            for step in self.run.steps():
                results.add(step)
            results.finish(self.summary)
            if report:
                write_run_report(StoredRun.open(folder), folder, self.summary, guide=self.guide)


@dataclass(frozen=True)
class InFolder:
    """The steps stay in their files until they are needed."""

    source: Path
    run: StoredRun

    def step(self, number: int) -> Step:
        """Refuses a step of another run that has taken the folder since."""
        step = self.run.step(number)
        if step.row != {name: column[number - 1] for name, column in self.run.history.items()}:
            raise InputError(f"The run in {self.source} has been replaced since it was opened. Open it again.")
        return step

    def microscope(self) -> Microscope | None:
        return Microscope.of(self.run)

    def _files(self, report: bool) -> list[Path]:
        """Relative to the source."""
        files = {path.relative_to(self.source) for pattern in OUTPUTS for path in self.source.glob(pattern)}
        return sorted(file for file in files if report or file.parts[0] not in _OF_THE_REPORT)

    def save(self, folder: Path, overwrite: bool, report: bool) -> None:
        if folder.exists() and folder.samefile(self.source):
            raise InputError(f"This result was opened from {folder}, and is there already. Choose another folder.")
        with locked(self.source), locked(folder):
            for number in range(1, self.run.step_count + 1):
                self.step(number)
            marker = read_marker(self.source)
            _claim(folder, marker["inputs"] if marker else {}, overwrite)
            for file in self._files(report):
                with atomic_path(folder / file) as temporary:
                    shutil.copyfile(self.source / file, temporary)
