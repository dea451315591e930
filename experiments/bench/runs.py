"""Benchmarks of whole runs."""

from pathlib import Path

from morphfe.experiments.bench.timing import best_times, relative_difference, require_agreement
from morphfe.experiments.case import Case, load_case
from morphfe.experiments.commands.job import Job
from morphfe.experiments.commands.validate import compare
from morphfe.online.potential import filled_with
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model


def _cantilever(size: float) -> Case:
    return load_case("cantilever").changed(structure={"size": size})


def end_to_end(folder: Path, size: float) -> dict[str, float]:
    """The cantilever by FE², by the hybrid method, and by that with its last step certified."""
    case = _cantilever(size)
    exact = Job.checked(case, "exact").execute(folder / "exact", report=False)
    hybrid = Job.checked(case, "hybrid").execute(folder / "hybrid", report=False)
    certified = Job.checked(case, "hybrid", certify=True).execute(folder / "certified", report=False)
    reference = StoredRun.open(folder / "exact")
    hybrid_errors = compare(StoredRun.open(folder / "hybrid"), reference)
    certified_errors = compare(StoredRun.open(folder / "certified"), reference)
    require_agreement("The hybrid and the exact run", hybrid_errors["error_v0"], 2e-3)
    result = {
        "hybrid_speedup": exact["solve_seconds"] / hybrid["solve_seconds"],
        "hybrid_exact_share": hybrid["exact_share"],
        "hybrid_error_v0": hybrid_errors["error_v0"],
        "hybrid_error_v1": hybrid_errors["error_v1"],
        "certified_time_share": certified["solve_seconds"] / exact["solve_seconds"],
        "certified_error_v0": certified_errors["error_v0"],
    }
    for name, summary in (("exact", exact), ("hybrid", hybrid)):
        result[f"{name}_seconds"] = summary["solve_seconds"]
        for phase, seconds in sorted(summary["phase_seconds"].items()):
            result[f"{name}_seconds_{phase}"] = seconds
    return result


def factorizations(size: float, rounds: int) -> dict[str, float]:
    """Ours against the libraries with wheels that give the inertia, on the cantilever's stiffness at rest."""
    import qdldl
    from scipy.sparse import triu
    from scipy.sparse.linalg import splu

    structure = _cantilever(size).structure()
    problem = filled_with(structure, Model.load(SHIPPED_MODEL))
    free = ~structure.constraints.fixed.ravel()
    matrix = problem.pattern.matrix(problem.metric).tocsr()[free][:, free].tocsc()
    upper = triu(matrix, format="csc")
    library = qdldl.Solver(upper, upper=True)

    load = problem.external_forces(structure.at_rest(), 1.0)
    problem.system.factor(problem.metric)
    own = problem.system.solve(load).ravel()[free]
    theirs = library.solve(load.ravel()[free])
    require_agreement("Our solution and qdldl's", relative_difference(own, theirs), 1e-6)

    rivals = {
        "own": lambda: problem.system.factor(problem.metric),
        "qdldl": lambda: library.update(upper, upper=True),
        "superlu": lambda: splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}),
    }
    return {f"macro_factor_ms_{name}": 1e3 * seconds for name, seconds in best_times(rivals, rounds).items()}
