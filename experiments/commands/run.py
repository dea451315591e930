"""`morphfe run`."""

from pathlib import Path
from typing import Any

from morphfe.experiments.case import CaseLike
from morphfe.experiments.commands.job import Certify, Job
from morphfe.experiments.commands.options import PathLike, check_restart, with_options
from morphfe.experiments.display import showing_progress, warn_about
from morphfe.fullorder.cluster import connected
from morphfe.online.methods import DEFAULT_METHOD
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE


def run(
    case: CaseLike,
    out: PathLike,
    *,
    method: str = DEFAULT_METHOD,
    theory: str | None = None,
    element: str | None = None,
    size: float | None = None,
    model: PathLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    certify: Certify = False,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    report: bool = True,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Solve a case into the folder `out`, and return the contents of its summary.json.

    `resume` goes on from the folder's last step, and `overwrite` replaces the run in it. Without `report`, neither
    report.html nor the RVEs in micro/ are written. The other options and the warnings are those of `solve`.

    >>> summary = morphfe.run("cantilever", "beam", size=8)
    >>> summary["converged"], summary["steps"]
    (True, 18)
    """
    check_restart(resume, overwrite)
    job = Job.checked(with_options(case, theory, element, size), method, model, tolerance, certify)
    with showing_progress(progress), connected(scheduler) as client:
        summary = job.execute(Path(out), resume, overwrite, client, report)
    warn_about(summary)
    return summary
