"""How the time of a step and the memory grow with the number of points."""

import json
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from morphfe.experiments.bench.baseline import THIS_CHECKOUT
from morphfe.experiments.case import load_case
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.online.simulation import Simulation
from morphfe.online.warm_up import warm_up

_TIMED_STEPS = 3  # all before the cantilever buckles


def peak_memory() -> int:
    """In bytes. Linux's getrusage would report the parent's peak too."""
    status = Path("/proc/self/status")
    if not status.exists():
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    _, _, after_key = status.read_text().partition("VmHWM:")
    kibibytes = int(after_key.split()[0])
    return 1024 * kibibytes


def _time_steps(size: float) -> dict[str, float]:
    """The fastest step but the first of the hybrid cantilever, and this process's peak memory."""
    job = Job.checked(load_case("cantilever").changed(structure={"size": size}), "hybrid")
    job.method.start(job.choice.model)
    warm_up(job.method)
    seconds = []
    with threadpool_limits(1), limit_threads(1):
        simulation = Simulation(job.structure, job.method)
        for number in range(1, _TIMED_STEPS + 1):
            start = time.perf_counter()
            simulation.advance(job.structure.path.time_of(number))
            seconds.append(time.perf_counter() - start)
    return {"points": float(job.structure.point_count), "seconds": min(seconds[1:]), "peak_gb": peak_memory() / 1e9}


def step_growth(small_mesh_size: float, large_mesh_size: float) -> dict[str, float]:
    """Each element size runs in a process of its own, so that its peak memory is its own."""
    result: dict[str, float] = {}
    for name, size in (("small_mesh", small_mesh_size), ("large_mesh", large_mesh_size)):
        figures = json.loads(THIS_CHECKOUT.python("-m", __name__, str(size)).output)
        result |= {f"{name}_{key}": value for key, value in figures.items()}
    return {"step_time_growth": result["large_mesh_seconds"] / result["small_mesh_seconds"]} | result


if __name__ == "__main__":
    print(json.dumps(_time_steps(float(sys.argv[1]))))
