"""What a study works with, and what it returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from morphfe.experiments.case import Case, load_case
from morphfe.experiments.commands.job import Job
from morphfe.experiments.commands.options import PathLike
from morphfe.experiments.reports.page import Page
from morphfe.fullorder.cluster import Client
from morphfe.fullorder.files.storage import digest
from morphfe.online.results.files.folder import read_summary
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

Row = dict[str, Any]

_PAPER_STEPS = 20
_SMALL_STEPS = 6


@dataclass
class Findings:
    """A page, the tables that are also written as CSV, and the figures that MLflow gets as metrics."""

    page: Page
    tables: dict[str, list[Row]] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    documents: dict[str, Row] = field(default_factory=dict)  # written as NAME.json

    def add_table(self, name: str, title: str, rows: list[Row]) -> None:
        """Show the table under `title`, and write it as NAME.csv."""
        self.tables[name] = rows
        self.page.heading(title)
        self.page.table(rows)


class Solved(NamedTuple):
    """A run that has ended, converged or not."""

    run: StoredRun
    summary: Row

    @property
    def seconds(self) -> float:
        return self.summary["solve_seconds"]


@dataclass(frozen=True)
class Context:
    """Runs are kept under `folder` by their inputs, so a study resumes, and studies in one folder share them."""

    folder: Path
    small: bool
    client: Client | None
    seed: int | None = None  # of the survey's parts
    parts: int | None = None

    def solve(
        self, case: Case, method: str = "exact", model: PathLike | None = None, tolerance: float = DEFAULT_TOLERANCE
    ) -> Solved:
        job = Job.checked(case, method, model, tolerance)
        inputs_key = digest({}, job.inputs())[:12]
        folder = self.folder / "runs" / f"{case.name}-{method}-{inputs_key}"
        summary = read_summary(folder) or job.execute(folder, resume=True, client=self.client, report=False)
        return Solved(StoredRun.open(folder), summary)

    def beam(self, element: str, size: float, **structure: Any) -> Case:
        """The paper's cantilever. Q4G1 has the paper's stabilization unless `structure` says otherwise."""
        changes: Row = {"element": element, "size": size}
        if element == "Q4G1":
            changes["hourglass"] = "paper"
        steps = _SMALL_STEPS if self.small else _PAPER_STEPS
        return load_case("paper").changed(structure=changes | structure, solver={"steps": steps})
