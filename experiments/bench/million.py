"""Large parts far past their buckling, with the corrected theory and contact: two blocks, and a million holes."""

import json
import sys
from pathlib import Path

import numpy as np

from morphfe.experiments.api.runs import open_run
from morphfe.experiments.bench.baseline import THIS_CHECKOUT
from morphfe.experiments.bench.blocks import creasing
from morphfe.experiments.bench.scaling import peak_memory
from morphfe.experiments.bench.whole_runs import fastest_run, timed_run
from morphfe.experiments.case import Case
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.compiled.threads import limit_threads

_FORCE = "bottom_fy"


def _pad(size: float = 32, edge_size: float = 2) -> Case:
    """Its free edges fold so far that their faces meet."""
    return creasing(4000, 250, 0.15, "fine", size=size, edge_size=edge_size).changed(structure={"contact": True})


def _run(out: Path) -> dict[str, float]:
    summary = Job.checked(_pad()).execute(out, report=False)
    if not summary["converged"] or summary["warnings"]:
        raise RuntimeError(f"the pad of a million holes is in doubt: {summary['failure'] or summary['warnings']}")
    return {
        "points": summary["points"],
        "iterations": summary["macro_iterations"],
        "force": float(open_run(out).history[_FORCE][-1]),
        "peak_gb": peak_memory() / 1e9,
    }


def million_holes(folder: Path, cores: int) -> dict[str, float]:
    """On all cores, in a process of its own. The time is from its launch, and includes the output of each step."""
    with limit_threads(cores):
        finer = timed_run(_pad(size=16, edge_size=1), "hybrid")
    finished = THIS_CHECKOUT.python("-m", __name__, folder / "million")
    forces = open_run(folder / "million").history[_FORCE]
    figures = json.loads(finished.output) | {
        "seconds": finished.seconds,
        "mesh_error": float(np.abs(forces / finer.column(_FORCE) - 1).max()),
    }
    return {f"million_holes_{key}": value for key, value in figures.items()}


def creased_blocks(cores: int) -> dict[str, float]:
    """The small one runs before and after the large one, and counts with its mean: the machine's speed drifts."""
    small, large = (creasing(holes, holes, 0.2) for holes in (64, 200))
    with limit_threads(cores):
        before = fastest_run(small, "hybrid", 2)  # the first may train
        run = timed_run(large, "hybrid")
        after = timed_run(small, "hybrid")
    small_seconds = (before.seconds + after.seconds) / 2
    figures = {
        "time_growth": run.seconds / small_seconds,
        "small_seconds": small_seconds,
        "small_iterations": after.summary["macro_iterations"],
        "large_seconds": run.seconds,
        "large_warnings": len(run.summary["warnings"]),
        "large_iterations": run.summary["macro_iterations"],
    }
    figures |= {f"large_seconds_{phase}": seconds for phase, seconds in run.summary["phase_seconds"].items()}
    return {f"creased_block_{key}": value for key, value in figures.items()}


if __name__ == "__main__":
    print(json.dumps(_run(Path(sys.argv[1]))))
