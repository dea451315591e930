"""The two ways to a `Result`: solving a case, and opening the folder of a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from morphfe.experiments.api.result import Result
from morphfe.experiments.api.saving import InFolder, InMemory
from morphfe.experiments.case import CaseLike
from morphfe.experiments.case.in_memory import plain
from morphfe.experiments.commands.gradients import Differentiation
from morphfe.experiments.commands.job import SUMMARY_COUNTS, Certify, Job
from morphfe.experiments.commands.options import PathLike, with_options
from morphfe.experiments.display import showing_progress, warn_about
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cluster import connected
from morphfe.fullorder.files.folders import read_marker
from morphfe.fullorder.machine.environment import check_environment
from morphfe.online.methods import DEFAULT_METHOD
from morphfe.online.results.files.folder import RESULT_VERSION, read_summary
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import SETUP_FILE, StoredRun
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

_GO_ON = "To go on, repeat its command with --resume."


def solve(
    case: CaseLike,
    *,
    method: str = DEFAULT_METHOD,
    theory: str | None = None,
    element: str | None = None,
    size: float | None = None,
    model: PathLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    certify: Certify = False,
    scheduler: str | None = None,
    progress: bool | None = None,
    gradients: Sequence[str] = (),
) -> Result:
    """Solve a case in memory. Nothing is tracked, and nothing is written outside morphfe's cache.

    A run that loses its path keeps its steps, and has `summary["converged"]` false. That and each of the run's warnings
    is issued as a `RunWarning`.

    Args:
        case: A dict, a TOML file, the name of a built-in case, or a `Case`.
        method: hybrid, surrogate, exact, first-order or resolved.
        theory: paper or corrected, in place of the case's.
        element: Such as Q8G4, in place of the case's.
        size: Of a rectangle's elements, in place of the case's.
        model: A model file, or models:/NAME@ALIAS. By default the shipped model, or one that is trained on the spot.
        tolerance: The estimated relative error of the stress above which the hybrid method solves a point exactly.
        certify: Whether to finish the last step with the exact law; or the numbers of the steps to finish so.
        scheduler: The address of a Dask scheduler, whose workers then solve the RVEs.
        progress: Whether to show a bar. By default only a notebook does.
        gradients: Keys such as cell.diameter or material.c10, by which `Result.gradient` is to give derivatives.

    >>> result = morphfe.solve("compressed-block", size=8)
    >>> result.summary["converged"], len(result.history["t"])
    (True, 16)
    """
    check_environment()
    case = with_options(case, theory, element, size)
    if gradients and (certify or scheduler):
        raise InputError("Gradients are those of the run's own law, on this machine. Leave out certify and scheduler.")
    taken = Differentiation.checked(case, gradients, method, model, plain(tolerance)) if gradients else None
    job = taken.job if taken else Job.checked(case, method, model, plain(tolerance), plain(certify))
    steps: list[Step] = []
    with showing_progress(progress), connected(scheduler) as client:
        job.require_memory(client)
        summary = job.solve([], steps.append, client, steps.clear)
    summary["notes"] += taken.notes if taken else []
    warn_about(summary)
    run = StoredRun.of(job.method, job.structure, steps)
    return Result(run, summary, InMemory.of(job, run, summary), taken.gradients() if taken else None)


def open_run(folder: PathLike) -> Result:
    """The result in the folder of a run: finished, stopped early, killed or still going, and from any release.

    A run that has not ended has `summary["finished"]` and `summary["converged"]` false. Its summary, like that of an
    earlier release, lacks the keys that are not known. The warnings are issued as by `solve`.

    >>> summary = morphfe.run("compressed-block", "block", size=8, report=False)
    >>> morphfe.open_run("block").summary["steps"]
    16
    """
    path = Path(folder).absolute()
    _require_run(path)
    run = StoredRun.open(path)
    theory = run.theory.name if run.cell_if_any else None
    summary = _final_summary(path, run) or _summary_so_far(path, run)
    summary.setdefault("theory", theory)
    summary.setdefault("notes", [])
    warn_about(summary)
    return Result(run, summary, InFolder(path, run))


def _require_run(folder: Path) -> None:
    """Explain the two kinds of morphfe's own folders that might be taken for a run with results."""
    marker = read_marker(folder)
    kind = marker["kind"] if marker else None
    if kind == "run" and not (folder / SETUP_FILE).is_file():
        raise InputError(f"The run in {folder} was stopped before it stored anything. {_GO_ON}")
    if kind == "validate":
        runs = " or ".join(str(setup.parent) for setup in sorted(folder.glob(f"*/{SETUP_FILE}")))
        raise InputError(f"{folder} is a validation, whose runs have folders of their own. Open {runs or 'one'}.")


def _final_summary(folder: Path, run: StoredRun) -> dict[str, Any] | None:
    """None if the run has not ended. One that was resumed may still hold the summary of its earlier end."""
    try:
        summary = read_summary(folder)
    except ValueError as error:
        raise InputError(f"The summary.json in {folder} is damaged. Remove it, to open the steps alone.") from error
    if summary is None:
        return None
    if summary["format"] > RESULT_VERSION:
        raise InputError(f"{folder} was written by a newer morphfe. Upgrade morphfe.")
    if summary["steps"] > run.step_count:
        raise InputError(
            f"{folder} lacks {Step.path(folder, run.step_count + 1).relative_to(folder)}, one of the run's "
            f"{summary['steps']} steps. Restore it from a copy; or remove summary.json, to open the steps before it."
        )
    return summary if summary["steps"] == run.step_count else None


def _summary_so_far(folder: Path, run: StoredRun) -> dict[str, Any]:
    status = run.step().status if run.step_count else {"warnings": {}}
    failure = f"The run has not ended: it was interrupted after step {run.step_count}, or is still going. {_GO_ON}"
    return {
        "format": RESULT_VERSION,
        "case": folder.name,
        "method": run.method,
        "finished": False,
        "converged": False,
        "failure": failure,
        "warnings": list(status["warnings"].values()),
        "steps": run.step_count,
        **{name: status[name] for name in SUMMARY_COUNTS if name in status},
    }
