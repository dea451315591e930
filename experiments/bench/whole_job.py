"""One job, by morphfe and by what a user would pick instead: a clamped biholar block is shortened through its knee.

Its holes start their pattern by themselves, so the others need no imperfection. All have the same mesh of the cell.
"""

import shutil
from pathlib import Path

from threadpoolctl import threadpool_limits

from morphfe.experiments.bench import peer_jobs
from morphfe.experiments.bench.timing import relative_difference, require_agreement
from morphfe.experiments.bench.whole_runs import fastest_run
from morphfe.experiments.case import Case, load_case
from morphfe.fullorder.compiled.threads import limit_threads

_FORCE = "top_fy"
_AGREEMENT = 1e-4  # of our resolved run with scikit-fem's, which has the same elements
_ZONE_DEPTH = 2  # in holes, along both clamps


def _block(holes: int, shortening: float, steps: int) -> Case:
    cell = {"stacking": "square", "size": 1, "diameter": 0.95, "second_diameter": 0.75, "resolution": "coarse"}
    return load_case(
        {
            "cell": cell | {"theory": "corrected"},
            "material": {"law": "neo-hookean", "mu": 1.0, "kappa": 50.0},
            "structure": {"rectangle": {"x": [0, holes], "y": [0, holes]}, "size": 2},
            "support": [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -shortening * holes}],
            "solver": {"steps": steps},
        }
    )


def _with_zones(case: Case, holes: int) -> Case:
    spans = [0, _ZONE_DEPTH], [holes - _ZONE_DEPTH, holes]
    return case.changed(region=[{"rectangle": {"x": [0, holes], "y": span}, "resolved": True} for span in spans])


def biholar_block(folder: Path, cores: int, small: bool) -> dict[str, float]:
    """Errors are the largest of the force, against scikit-fem. A `small` benchmark has only that and resolved."""
    holes, repeats = (2, 1) if small else (16, 2)
    case = _block(holes, 0.01, 1) if small else _block(holes, 0.08, 8)
    ours = {"resolved": (case, "resolved")}
    if not small:
        ours |= {"zoned": (_with_zones(case, holes), "hybrid"), "hybrid": (case, "hybrid")}
    with threadpool_limits(cores):
        reference = peer_jobs.scikit_fem(case)
    jobs = {"scikit_fem": reference}
    if shutil.which("ccx") and not small:
        jobs["calculix"] = peer_jobs.calculix(case, folder, cores)
    with limit_threads(cores):
        for name, (own, method) in ours.items():
            run = fastest_run(own, method, repeats)
            jobs[name] = peer_jobs.PeerJob(run.seconds, run.column(_FORCE))

    figures = {"job_has_pardiso": float(peer_jobs.has_pardiso())}
    for name, job in jobs.items():
        steps = min(len(job.forces), len(reference.forces))
        figures[f"job_{name}_seconds"] = job.seconds
        figures[f"job_{name}_steps"] = len(job.forces)
        if steps:
            figures[f"job_{name}_error"] = relative_difference(job.forces[:steps], reference.forces[:steps])
    require_agreement("The forces of morphfe and scikit-fem", figures["job_resolved_error"], _AGREEMENT)
    return figures
