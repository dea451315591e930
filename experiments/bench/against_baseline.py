"""The two blocks on all cores, by this checkout and by another."""

import csv
import json
from pathlib import Path
from typing import Any, NamedTuple

from morphfe.experiments.bench.baseline import THIS_CHECKOUT, Checkout
from morphfe.experiments.bench.blocks import BASE_CASE, BLOCKS, SMALL_BLOCKS, TimedBlock
from morphfe.experiments.bench.timing import require_agreement

_AGREEMENT = 2e-3  # of the force at the last step

# It uses only what every release has.
_PROGRAM = """
import json, sys, morphfe
base, changes, method, out = sys.argv[1:]
morphfe.run(morphfe.load_case(base).changed(**json.loads(changes)), out, method=method)
"""


class _Run(NamedTuple):
    summary: dict[str, Any]
    force: float


def _run(checkout: Checkout, block: TimedBlock, out: Path) -> _Run:
    checkout.python("-c", _PROGRAM, BASE_CASE, json.dumps(block.changes()), block.method, out)
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    if not summary["converged"]:
        raise RuntimeError(f"the {block.method} block did not converge: {summary['failure']}")
    with (out / "history.csv").open(newline="", encoding="utf-8") as file:
        *_, last_row = csv.DictReader(file)
    return _Run(summary, float(last_row["top_fy"]))


def _figures(prefix: str, run: _Run) -> dict[str, float]:
    figures = {
        f"{prefix}_seconds": run.summary["solve_seconds"],
        f"{prefix}_iterations": run.summary["macro_iterations"],
        f"{prefix}_force": run.force,
    }
    return figures | {f"{prefix}_seconds_{phase}": value for phase, value in run.summary["phase_seconds"].items()}


def _compare(block: TimedBlock, baseline: Checkout | None, folder: Path) -> dict[str, float]:
    name = f"{block.method}_block"
    own = _run(THIS_CHECKOUT, block, folder / name)
    if baseline is None:
        return _figures(name, own)
    earlier = _run(baseline, block, folder / f"baseline_{name}")
    difference = abs(own.force / earlier.force - 1)
    require_agreement(f"The forces of the two checkouts on the {block.method} block", difference, _AGREEMENT)
    return {
        f"{name}_speedup": earlier.summary["solve_seconds"] / own.summary["solve_seconds"],
        f"{name}_force_difference": difference,
        **_figures(name, own),
        **_figures(f"baseline_{name}", earlier),
    }


def clamped_blocks(folder: Path, baseline: Checkout | None, small: bool) -> dict[str, float]:
    """By `solve_seconds`, which leaves out the compiling of kernels in every release."""
    figures: dict[str, float] = {}
    for block in SMALL_BLOCKS[:1] if small else BLOCKS:
        figures |= _compare(block, baseline, folder)
    return figures
