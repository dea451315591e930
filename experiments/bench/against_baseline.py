"""The blocks and the resolved cantilever on all cores, by this checkout and by another."""

import csv
import json
from pathlib import Path
from typing import Any, NamedTuple

from morphfe.experiments.bench.against_resolved import BEAM
from morphfe.experiments.bench.baseline import THIS_CHECKOUT, Checkout
from morphfe.experiments.bench.blocks import BASE_CASE, BLOCKS, CONTACT_BLOCK, SMALL_BLOCKS, TimedBlock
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
    wall_seconds: float  # from the launch, with all files


def _solved(checkout: Checkout, base: str, changes: dict[str, Any], method: str, out: Path) -> tuple[Any, float]:
    """The summary, and the seconds from the launch."""
    finished = checkout.python("-c", _PROGRAM, base, json.dumps(changes), method, out)
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    if not summary["converged"]:
        raise RuntimeError(f"the {method} run of {base} did not converge: {summary['failure']}")
    return summary, finished.seconds


def _run(checkout: Checkout, block: TimedBlock, out: Path) -> _Run:
    summary, seconds = _solved(checkout, BASE_CASE, block.changes(), block.method, out)
    with (out / "history.csv").open(newline="", encoding="utf-8") as file:
        *_, last_row = csv.DictReader(file)
    return _Run(summary, float(last_row["top_fy"]), seconds)


def _figures(prefix: str, run: _Run) -> dict[str, float]:
    figures = {
        f"{prefix}_seconds": run.summary["solve_seconds"],
        f"{prefix}_iterations": run.summary["macro_iterations"],
        f"{prefix}_force": run.force,
        f"{prefix}_wall_seconds": run.wall_seconds,
    }
    return figures | {f"{prefix}_seconds_{phase}": value for phase, value in run.summary["phase_seconds"].items()}


def _compare(block: TimedBlock, baseline: Checkout | None, folder: Path) -> dict[str, float]:
    name = block.name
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


def _compile_contact(baseline: Checkout | None, folder: Path) -> None:
    """Those kernels are compiled when walls first touch, and so within the time of a solve."""
    for number, checkout in enumerate(filter(None, (THIS_CHECKOUT, baseline))):
        _run(checkout, CONTACT_BLOCK._replace(columns=2, rows=2, shortening=0.3), folder / f"first_contact_{number}")


def resolved_beam(folder: Path, baseline: Checkout | None, corrected_seconds: float) -> dict[str, float]:
    """The `baseline`'s resolved cantilever, against the time of our fastest corrected one."""
    if baseline is None:
        return {}
    summary, _ = _solved(baseline, "cantilever", BEAM.changes(), "resolved", folder / "baseline_beam")
    return {
        "baseline_beam_resolved_seconds": summary["solve_seconds"],
        "corrected_speedup_over_baseline": summary["solve_seconds"] / corrected_seconds,
    }


def clamped_blocks(folder: Path, baseline: Checkout | None, small: bool) -> dict[str, float]:
    """By `solve_seconds`, which leaves out the compiling of kernels in every release."""
    figures: dict[str, float] = {}
    for block in SMALL_BLOCKS[:1] if small else (*BLOCKS, CONTACT_BLOCK):
        if block.contact:
            _compile_contact(baseline, folder)
        figures |= _compare(block, baseline, folder)
    return figures
