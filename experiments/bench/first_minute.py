"""What a new user waits for: `morphfe run cantilever` with no compiled kernels, and again with them."""

from pathlib import Path

from morphfe.experiments.bench.baseline import THIS_RELEASE, Finished, Release
from morphfe.online.results.stored import SETUP_FILE

_WARM_RUNS = 3


def _demo(release: Release, out: Path) -> Finished:
    return release.morphfe("run", "cantilever", "--out", out, "--overwrite")


def _warm_demo(release: Release, out: Path) -> dict[str, float]:
    run = _demo(release, out)
    return {"start_up_seconds": (out / SETUP_FILE).stat().st_mtime - run.launched, "demo_wall_seconds": run.seconds}


def first_and_warm_runs(folder: Path, baseline: Release | None, small: bool) -> dict[str, float]:
    """Times from the command's launch. A `small` benchmark compiles nothing, and so has no first run."""
    if small:
        return _warm_demo(THIS_RELEASE, folder / "demo")

    # The keys of each release's figures begin with its name.
    releases = {"": THIS_RELEASE.with_cache(folder / "empty_cache")}
    if baseline is not None:
        releases["baseline_"] = baseline.with_cache(folder / "empty_baseline_cache")
    figures = {}
    for name, release in releases.items():
        figures[f"{name}first_run_seconds"] = _demo(release, folder / f"{name}demo").seconds
    for _ in range(_WARM_RUNS):
        for name, release in releases.items():
            for key, seconds in _warm_demo(release, folder / f"{name}demo").items():
                figures[name + key] = min(seconds, figures.get(name + key, seconds))
    if baseline is not None:
        figures["first_run_time_share"] = figures["first_run_seconds"] / figures["baseline_first_run_seconds"]
        figures["demo_time_share"] = figures["demo_wall_seconds"] / figures["baseline_demo_wall_seconds"]
    return figures
