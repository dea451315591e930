"""What a new user waits for: `morphfe run cantilever` with no compiled kernels, and again with them."""

from pathlib import Path

from morphfe.experiments.bench.baseline import THIS_CHECKOUT, Checkout, Finished
from morphfe.online.results.stored import SETUP_FILE

_WARM_RUNS = 3


def _demo(checkout: Checkout, out: Path) -> Finished:
    return checkout.morphfe("run", "cantilever", "--out", out, "--overwrite")


def _warm_demo(checkout: Checkout, out: Path) -> dict[str, float]:
    run = _demo(checkout, out)
    return {"start_up_seconds": (out / SETUP_FILE).stat().st_mtime - run.launched, "demo_wall_seconds": run.seconds}


def first_and_warm_runs(folder: Path, baseline: Checkout | None, small: bool) -> dict[str, float]:
    """Times from the command's launch. A `small` benchmark compiles nothing, and so has no first run."""
    if small:
        return _warm_demo(THIS_CHECKOUT, folder / "demo")

    # The keys of each checkout's figures begin with its name.
    checkouts = {"": THIS_CHECKOUT.with_cache(folder / "empty_cache")}
    if baseline is not None:
        checkouts["baseline_"] = baseline.with_cache(folder / "empty_baseline_cache")
    figures = {}
    for name, checkout in checkouts.items():
        figures[f"{name}first_run_seconds"] = _demo(checkout, folder / f"{name}demo").seconds
    for _ in range(_WARM_RUNS):
        for name, checkout in checkouts.items():
            for key, seconds in _warm_demo(checkout, folder / f"{name}demo").items():
                figures[name + key] = min(seconds, figures.get(name + key, seconds))
    if baseline is not None:
        figures["first_run_time_share"] = figures["first_run_seconds"] / figures["baseline_first_run_seconds"]
        figures["demo_time_share"] = figures["demo_wall_seconds"] / figures["baseline_demo_wall_seconds"]
    return figures
