"""`morphfe validate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments import tracking
from morphfe.experiments.case import CaseLike
from morphfe.experiments.commands.options import PathLike, check_restart
from morphfe.experiments.commands.run import Job, with_mesh_options
from morphfe.fullorder.support.cluster import connected
from morphfe.fullorder.support.errors import InputError, choose
from morphfe.fullorder.support.folders import claim_folder
from morphfe.online.results.comparison import field_errors, history_error
from morphfe.online.results.folder import RESULT_VERSION
from morphfe.online.results.output import write_json
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

_SOLVER_ERROR = 1e-6  # two runs that converged to one solution differ by less
_ONSET_AMPLITUDE = 0.01  # in l; bending alone projects a little less on the modes of a resolved run


def onset(run: StoredRun) -> float | None:
    """The load factor of the first step with a pattern."""
    patterned = np.flatnonzero(run.history["max_amplitude"] > _ONSET_AMPLITUDE * run.cell.units.length)
    return float(run.history["t"][patterned[0]]) if len(patterned) else None


def compare(run: StoredRun, reference: StoredRun) -> dict[str, Any]:
    """The paper's errors, at the last step that both runs reached."""
    if not (last := min(run.step_count, reference.step_count)):
        return dict.fromkeys(("t", "error_v0", "error_v1", "error_energy", "onset", "reference_onset"))
    error_v0, error_v1 = field_errors(run.solution(last), reference.solution(last))
    energy = history_error(run.history["energy"][:last], reference.history["energy"][:last])
    errors = {
        "t": float(run.history["t"][last - 1]),
        "error_v0": error_v0,
        "error_v1": error_v1,
        "error_energy": energy,
    }
    return errors | {"onset": onset(run), "reference_onset": onset(reference)}


def _publish(folder: Path, job: Job, runs: list[StoredRun], result: dict[str, Any]) -> None:
    from morphfe.experiments.reports.validation import validation_page

    write_json(folder / "validation.json", result)
    page = validation_page(job.case.name, runs[0], runs[1], result)
    page.write(folder / "report.html")
    files = [folder / "validation.json", folder / "report.html", job.case.path, *page.write_images(folder)]
    metrics = {name: value for name, value in result.items() if isinstance(value, float)}
    curves = {
        f"{run.method} {name}": list(run.history.get(name, ())) for run in runs for name in ("energy", "max_amplitude")
    }
    parameters = {
        name: result[name] for name in ("case", "method", "against", "tolerance", "model_fingerprint", "points")
    }
    tracking.log(tracking.Record(f"validate {job.case.name}", parameters, metrics, files, curves))


def validate(
    case: CaseLike,
    out: PathLike,
    *,
    against: str = "exact",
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
    """Run a case with `method` and with `against` (exact or resolved), and return the contents of validation.json.

    `passed` says that both converged and, for a surrogate against exact, that error_v0 and error_energy are within the
    tolerance. The other options are those of `run`.
    """
    case, folder = with_mesh_options(case, element, size), Path(out)
    check_restart(resume, overwrite)
    against = choose(against, ("exact", "resolved"), "reference")
    jobs = Job.checked(case, method, model, tolerance, certify), Job.checked(case, against)
    if jobs[0].method == against:
        raise InputError(f"--method and --against are both {against}. Choose two different ones.")
    with connected(scheduler) as client:
        outputs = ["validation.json", "report.html", "validation_*.png"]
        claim_folder(
            folder,
            "validate",
            jobs[0].inputs() | {"against": against},
            resume=resume,
            overwrite=overwrite,
            outputs=outputs,
        )
        own, reference = (job.execute(folder / job.method, resume, overwrite, client) for job in jobs)
    runs = [StoredRun.open(folder / job.method) for job in jobs]
    result = {"format": RESULT_VERSION, "against": against, **compare(*runs)}
    result |= {
        name: own[name]
        for name in ("case", "method", "tolerance", "model_fingerprint", "points", "exact_share", "solve_seconds")
    }
    result |= {
        "reference_seconds": reference["solve_seconds"],
        "speedup": reference["solve_seconds"] / own["solve_seconds"],
    }
    result["converged"] = result["passed"] = own["converged"] and reference["converged"]
    if result["converged"] and against == "exact" and jobs[0].model:
        result["passed"] = max(result["error_v0"], result["error_energy"]) <= max(tolerance, _SOLVER_ERROR)
    result["warnings"] = [
        f"{s['method']}: {text}" for s in (own, reference) for text in (s["failure"], *s["warnings"]) if text
    ]
    _publish(folder, jobs[0], runs, result)
    return result
