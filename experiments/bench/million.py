"""A pad of a million holes, shortened through its buckling on a graded mesh. docs/large-parts.md has the same case."""

import json
import sys
from pathlib import Path

from morphfe.experiments.api.runs import open_run
from morphfe.experiments.bench.baseline import THIS_CHECKOUT
from morphfe.experiments.bench.blocks import TimedBlock
from morphfe.experiments.bench.scaling import peak_memory
from morphfe.experiments.commands.job import Job

PAD = TimedBlock("hybrid", columns=4000, rows=250, resolution="fine", shortening=0.045, steps=9)
_GRADED = {"size": 32, "edge_size": 2}


def _run(out: Path) -> dict[str, float]:
    summary = Job.checked(PAD.case().changed(structure=_GRADED), PAD.method).execute(out, report=False)
    if not summary["converged"]:
        raise RuntimeError(f"the pad of a million holes did not converge: {summary['failure']}")
    return {
        "points": summary["points"],
        "iterations": summary["macro_iterations"],
        "force": float(open_run(out).history["bottom_fy"][-1]),
        "peak_gb": peak_memory() / 1e9,
    }


def million_holes(folder: Path) -> dict[str, float]:
    """On all cores, in a process of its own. The time is from its launch, and includes the output of each step."""
    finished = THIS_CHECKOUT.python("-m", __name__, folder / "million")
    figures = json.loads(finished.output) | {"seconds": finished.seconds}
    return {f"million_holes_{key}": value for key, value in figures.items()}


if __name__ == "__main__":
    print(json.dumps(_run(Path(sys.argv[1]))))
