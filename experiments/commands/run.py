"""`morphfe run`."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from morphfe.experiments.case import Case, CaseLike, load_case
from morphfe.experiments.commands.localize import write_run_report
from morphfe.experiments.commands.options import PathLike, check_restart, check_tolerance, model_for
from morphfe.fullorder.support.cluster import Client, connected
from morphfe.fullorder.support.errors import ConvergenceError, InputError, choose
from morphfe.fullorder.support.folders import claim_folder
from morphfe.fullorder.support.progress import report_progress
from morphfe.fullorder.support.storage import digest
from morphfe.online.methods.resolved import Resolved
from morphfe.online.methods.two_scale import METHODS, TwoScale, two_scale
from morphfe.online.results.folder import OUTPUTS, RunFolder
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun, save_setup
from morphfe.online.simulation import Simulation, warm_up
from morphfe.online.structure.part import Structure
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE
from morphfe.surrogate.model.model import Model


def with_mesh_options(case: CaseLike, element: str | None, size: float | None) -> Case:
    """The case under --element and --size."""
    case, given = (
        load_case(case),
        {key: value for key, value in (("element", element), ("size", size)) if value is not None},
    )
    return case.changed(structure=given) if given else case


@dataclass(frozen=True)
class Job:
    """A run whose input has been checked."""

    case: Case
    method: str
    structure: Structure
    resolved: Resolved | None
    model: Model | None
    tolerance: float
    certified: tuple[int, ...]

    @classmethod
    def checked(
        cls,
        case: Case,
        method: str,
        model: PathLike | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        certify: bool | Sequence[int] = False,
    ) -> "Job":
        method, steps = choose(method, METHODS, "method"), case.table.solver.steps
        check_tolerance(tolerance)
        certified = (steps,) * certify if isinstance(certify, bool) else tuple(sorted(certify))
        if not set(certified) <= set(range(1, steps + 1)):
            raise InputError(f"--certify-steps: the case has the steps 1 to {steps}. Choose among those.")
        structure, resolved = (
            case.resolved() if method == "resolved" else (case.structure(method != "first-order"), None)
        )
        trained = model_for(case, model) if method in ("hybrid", "surrogate") else None
        return cls(case, method, structure, resolved, trained, tolerance, certified)

    def inputs(self) -> dict[str, Any]:
        """What must not change before a restart."""
        structure, cell = self.structure, self.case.cell
        arrays = {name: getattr(structure, name) for name in ("fixed", "prescribed", "external")}
        mesh = {"nodes": structure.mesh.nodes} | {block.shape.name: block.cells for block in structure.mesh.blocks}
        return {
            "method": self.method,
            "cell or material": [cell.fingerprint(), vars(cell.units), self.case.corotational],
            "mesh or element": digest(mesh, [structure.rules, repr(structure.hourglass), structure.local_switch]),
            "supports or loads": digest(arrays, [*structure.supports, *structure.loaded]),
            "probes": digest(structure.probes),
            "steps": self.case.table.solver.steps,
            "model, tolerance or certified steps": self.model
            and [self.model.fingerprint, self.tolerance, self.certified],
        }

    def _law(self, client: Client | None) -> TwoScale | Resolved:
        case = self.case
        return self.resolved or two_scale(self.method, case.cell, case.corotational, self.model, self.tolerance, client)

    def execute(
        self,
        folder: Path,
        resume: bool = False,
        overwrite: bool = False,
        client: Client | None = None,
        report: bool = True,
    ) -> dict[str, Any]:
        """Solve into `folder`, and return the summary."""
        with ExitStack() as cleanup:
            method = self._law(client)
            if isinstance(method, TwoScale):
                cleanup.callback(method.close)
                method.require_memory(self.structure.point_count, bool(self.certified))
            claim_folder(folder, "run", self.inputs(), resume=resume, overwrite=overwrite, outputs=OUTPUTS)
            warm_up(method)
            # BLAS's threads would only compete with ours.
            cleanup.enter_context(threadpool_limits(1))
            results, failure = self._solve(folder, method)
            stored, description = StoredRun.open(folder), self._description()
            summary = results.finish(description | {"micro": []}, failure)
            if report:
                summary = write_run_report(stored, method, summary)
            return summary

    def _description(self) -> dict[str, Any]:
        model = {"model_fingerprint": self.model and self.model.fingerprint, "tolerance": self.model and self.tolerance}
        return {
            "case": self.case.name,
            "method": self.method,
            "cell_fingerprint": self.case.cell.fingerprint(),
            **model,
        }

    def _solve(self, folder: Path, method: TwoScale | Resolved) -> tuple[RunFolder, str | None]:
        done, total = Step.count(folder), self.case.table.solver.steps
        simulation = Simulation(self.structure, method, Step.load(folder, done) if done else None)
        results = RunFolder(folder, simulation, [Step.load(folder, number).row for number in range(1, done + 1)])
        save_setup(folder, simulation, self.method)
        label = f"Solving ({self.method})"
        report_progress(label, done, total)
        for number in range(done + 1, total + 1):
            try:
                results.add(simulation.advance(number / total, number in self.certified))
            except ConvergenceError as failure:
                return results, str(failure)
            report_progress(label, number, total)
        return results, None


def run(
    case: CaseLike,
    out: PathLike,
    *,
    method: str = "hybrid",
    element: str | None = None,
    size: float | None = None,
    model: PathLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    certify: bool | Sequence[int] = False,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Solve a case into the folder `out`, and return the contents of its summary.json.

    `method` is hybrid, surrogate, exact, first-order or resolved. `certify` finishes the last step, or the steps with
    the given numbers, with the exact law. A run that loses its path keeps its steps, and has `converged` false.
    """
    check_restart(resume, overwrite)
    job = Job.checked(with_mesh_options(case, element, size), method, model, tolerance, certify)
    with connected(scheduler) as client:
        return job.execute(Path(out), resume, overwrite, client)
