"""`morphfe run`."""

from pathlib import Path
from typing import Any

from morphfe.experiments.case import CaseLike
from morphfe.experiments.commands.job import Certify, Job
from morphfe.experiments.commands.options import PathLike, check_restart, with_options
from morphfe.fullorder.support.cluster import connected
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
) -> dict[str, Any]:
    """Solve a case into the folder `out`, and return the contents of its summary.json.

    `method` is hybrid, surrogate, exact, first-order or resolved. `theory`, `element` and `size` replace the case's.
    `certify` finishes the last step, or the steps with the given numbers, with the exact law. A run that loses its
    path keeps its steps, and has `converged` false.

    >>> summary = run("cantilever", "out/beam", size=8)
    """
    check_restart(resume, overwrite)
    job = Job.checked(with_options(case, theory, element, size), method, model, tolerance, certify)
    with connected(scheduler) as client:
        return job.execute(Path(out), resume, overwrite, client, report)
