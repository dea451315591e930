"""The cantilever by each method on all cores: how long it takes, and how far it is from the beam with all its holes."""

import time
from typing import Any, NamedTuple

import numpy as np

from morphfe.experiments.bench.timing import require_agreement
from morphfe.experiments.case import Case, load_case
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.online.simulation import Simulation
from morphfe.online.warm_up import warm_up

ERROR_GOAL = 0.01
_HYBRID_AGREEMENT = 2e-3  # with FE²


class Beam(NamedTuple):
    """The case `cantilever` with another size and load. Lengths count holes."""

    length: int
    height: int
    traction: float  # at the middle of the free end
    steps: int
    rows: tuple[int, ...]  # of Q8G4 elements across the height, for each mesh. FE² leaves out the last
    repeats: int  # of each hybrid run, of which the fastest counts

    def changes(self, theory: str = "corrected", resolution: str = "fine", rows: int = 1) -> dict[str, Any]:
        half = self.height / 2
        return {
            "cell": {"theory": theory, "resolution": resolution},
            "structure": {"rectangle": {"x": [0, self.length], "y": [-half, half]}, "size": self.height / rows},
            "load": [{"on": "right", "traction": [0, f"-{self.traction} * (1 - (y / {half})**2)"]}],
            "probe": [{"name": "tip", "at": [self.length, 0]}],
            "solver": {"steps": self.steps},
        }

    def case(self, theory: str = "corrected", resolution: str = "fine", rows: int = 1) -> Case:
        return load_case("cantilever").changed(**self.changes(theory, resolution, rows))


# The first 13 of the case's 18 steps. In the next one the corrected theory's holes close.
BEAM = Beam(length=128, height=16, traction=0.0026, steps=13, rows=(1, 2, 3, 4, 8), repeats=3)
SMALL_BEAM = Beam(length=8, height=4, traction=0.002, steps=1, rows=(1, 2), repeats=1)


class Run(NamedTuple):
    seconds: float
    deflections: Array  # (steps,) of the tip

    def error(self, reference: "Run") -> float:
        """The largest along the path."""
        return float(np.abs(self.deflections / reference.deflections - 1).max())


def _run(case: Case, method: str) -> Run:
    """The time runs from a mesh, a model and loaded kernels to the last checked step. Nothing is written."""
    job = Job.checked(case, method)
    job.method.start(job.choice.model)
    warm_up(job.method)
    path = job.structure.path
    start = time.perf_counter()
    simulation = Simulation(job.structure, job.method)
    deflections = [simulation.advance(path.time_of(step + 1)).row["tip_uy"] for step in range(path.step_count)]
    return Run(time.perf_counter() - start, np.array(deflections))


def _fastest_hybrid_run(case: Case, repeats: int) -> Run:
    """The first may also find the constants of the edges, which are then cached."""
    return min((_run(case, "hybrid") for _ in range(repeats)), key=lambda run: run.seconds)


def hybrid_against_exact(size: float, repeats: int) -> dict[str, float]:
    """The case `cantilever` as it is, with elements of that `size`."""
    case = load_case("cantilever").changed(structure={"size": size})
    exact = _run(case, "exact")
    hybrid = _fastest_hybrid_run(case, repeats)
    require_agreement("The hybrid and the exact run", hybrid.error(exact), _HYBRID_AGREEMENT)
    return {
        "all_cores_hybrid_speedup": exact.seconds / hybrid.seconds,
        "all_cores_hybrid_seconds": hybrid.seconds,
        "all_cores_exact_seconds": exact.seconds,
    }


def error_against_time(beam: Beam) -> dict[str, float]:
    """The time and the error of each run, and the fastest corrected one that meets `ERROR_GOAL`, or comes closest."""
    corrected = {rows: _fastest_hybrid_run(beam.case(rows=rows), beam.repeats) for rows in beam.rows}
    runs = {f"hybrid_{rows}": run for rows, run in corrected.items()}
    for rows in beam.rows:
        runs[f"paper_{rows}"] = _fastest_hybrid_run(beam.case("paper", rows=rows), beam.repeats)
    for rows in beam.rows[:-1]:
        runs[f"exact_{rows}"] = _run(beam.case(rows=rows), "exact")
    runs["resolved_coarse"] = _run(beam.case(resolution="coarse"), "resolved")
    resolved = _run(beam.case(), "resolved")

    def merit(rows: int) -> tuple[float, float]:
        return max(corrected[rows].error(resolved), ERROR_GOAL), corrected[rows].seconds

    best = min(corrected, key=merit)
    figures = {
        "corrected_speedup": resolved.seconds / corrected[best].seconds,
        "corrected_error": corrected[best].error(resolved),
        "corrected_size": beam.height / best,
        "corrected_seconds": corrected[best].seconds,
        "beam_resolved_fine_seconds": resolved.seconds,
    }
    for name, run in runs.items():
        figures[f"beam_{name}_seconds"] = run.seconds
        figures[f"beam_{name}_error"] = run.error(resolved)
    return figures


def cantilevers(size: float, cores: int, small: bool) -> dict[str, float]:
    beam = SMALL_BEAM if small else BEAM
    with limit_threads(cores):
        return hybrid_against_exact(size, beam.repeats) | error_against_time(beam)
