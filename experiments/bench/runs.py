"""Benchmarks of whole runs."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.bench.timing import best_times, require_agreement
from morphfe.experiments.case import load_case
from morphfe.experiments.commands.run import Job
from morphfe.experiments.commands.validate import compare
from morphfe.fullorder.support.threads import limit_threads
from morphfe.online.methods.two_scale import two_scale
from morphfe.online.results.stored import StoredRun
from morphfe.online.simulation import Simulation, warm_up
from morphfe.online.structure.problem import Problem
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model


def end_to_end(folder: Path, size: float) -> dict[str, float]:
    """The cantilever by FE², by the hybrid method, and by that with its last step certified."""
    case = load_case("cantilever").changed(structure={"size": size})
    jobs = {
        "exact": Job.checked(case, "exact"),
        "hybrid": Job.checked(case, "hybrid"),
        "certified": Job.checked(case, "hybrid", certify=True),
    }
    summaries = {name: job.execute(folder / name, report=False) for name, job in jobs.items()}
    errors, certified = (
        compare(StoredRun.open(folder / name), StoredRun.open(folder / "exact")) for name in ("hybrid", "certified")
    )
    require_agreement("The hybrid and the exact run", errors["error_v0"], 2e-3)
    seconds = {name: summary["solve_seconds"] for name, summary in summaries.items()}
    result = {
        "hybrid_speedup": seconds["exact"] / seconds["hybrid"],
        "hybrid_exact_share": summaries["hybrid"]["exact_share"],
    }
    result |= {f"hybrid_{name}": errors[name] for name in ("error_v0", "error_v1")}
    result |= {
        "certified_time_share": seconds["certified"] / seconds["exact"],
        "certified_error_v0": certified["error_v0"],
    }
    for name in ("exact", "hybrid"):
        result[f"{name}_seconds"] = seconds[name]
        result |= {
            f"{name}_seconds_{phase}": value for phase, value in sorted(summaries[name]["phase_seconds"].items())
        }
    return result


def factorizations(size: float, rounds: int) -> dict[str, float]:
    """Ours against the libraries with wheels that give the inertia, on the cantilever's stiffness at rest."""
    import qdldl
    from scipy.sparse import triu
    from scipy.sparse.linalg import splu

    structure = load_case("cantilever").changed(structure={"size": size}).structure()
    problem, free = Problem(structure, Model.load(SHIPPED_MODEL)), ~structure.fixed.ravel()
    matrix, load = problem.assembler.matrix(problem.metric).tocsr()[free][:, free].tocsc(), structure.external.ravel()
    upper = triu(matrix, format="csc")
    library = qdldl.Solver(upper, upper=True)
    problem.factor(problem.metric)
    own, theirs = problem.solve(load)[free], library.solve(load[free])
    require_agreement("Our solution and qdldl's", np.abs(own - theirs).max() / np.abs(theirs).max(), 1e-6)
    rivals = {
        "own": lambda: problem.factor(problem.metric),
        "qdldl": lambda: library.update(upper, upper=True),
        "superlu": lambda: splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}),
    }
    return {f"macro_factor_ms_{name}": 1e3 * seconds for name, seconds in best_times(rivals, rounds).items()}


def _time_steps(size: float) -> dict[str, Any]:
    """The faster of the second and third steps of the hybrid cantilever, and this process's peak memory."""
    from threadpoolctl import threadpool_limits

    job = Job.checked(load_case("cantilever").changed(structure={"size": size}), "hybrid")
    method, seconds = two_scale("hybrid", job.case.cell, False, job.model, job.tolerance), []
    warm_up(method)
    with threadpool_limits(1), limit_threads(1):
        simulation = Simulation(job.structure, method)
        for step in range(1, 4):
            start = time.perf_counter()
            simulation.advance(step / 18)
            seconds.append(time.perf_counter() - start)
    return {"points": job.structure.point_count, "seconds": min(seconds[1:]), "peak_gb": _peak_memory() / 1e9}


def _peak_memory() -> int:
    """In bytes. Linux's getrusage would report the parent's peak too."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def scaling(sizes: tuple[float, float]) -> dict[str, float]:
    """Each size runs in a process of its own, so that its peak memory is its own."""
    commands = ([sys.executable, "-m", __name__, str(size)] for size in sizes)
    few, many = (json.loads(subprocess.run(command, capture_output=True, check=True).stdout) for command in commands)
    result = {"step_time_growth": many["seconds"] / few["seconds"]}
    return result | {
        f"{name}_{key}": float(value)
        for name, run in (("small_mesh", few), ("large_mesh", many))
        for key, value in run.items()
    }


def start_up(folder: Path) -> dict[str, float]:
    """From the command's launch until its solve begins, with a warm cache."""
    out, launched = folder / "start", time.time()
    command = [
        sys.executable,
        "-c",
        "from morphfe.experiments.cli import main; main()",
        "run",
        "cantilever",
        "--out",
        str(out),
    ]
    subprocess.run(command, capture_output=True, check=True)
    return {
        "start_up_seconds": (out / "setup.safetensors").stat().st_mtime - launched,
        "demo_wall_seconds": time.time() - launched,
    }


if __name__ == "__main__":
    print(json.dumps(_time_steps(float(sys.argv[1]))))
