"""What gradients and designs cost, in runs of the same part, on all cores."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.api.runs import solve
from morphfe.experiments.case import Case, load_case
from morphfe.experiments.commands.gradients import Differentiation
from morphfe.experiments.commands.job import Job
from morphfe.experiments.design import design
from morphfe.experiments.display import RunWarning
from morphfe.fullorder.compiled.threads import limit_threads

_KEY = "cell.diameter"
_FORCE = "top_fy"
_RANGE = [0.8, 0.92]
_SHORTENING = 0.04
_STEPS = 10
_RISING_PLATEAU = [np.nan] * 7 + [-0.034, -0.035, -0.036]  # the force for each hole across


def _pad(width: int, height: int, diameter: Any = 0.85, steps: int = _STEPS) -> Case:
    """Between glued platens."""
    return load_case("designed-cushion").changed(
        cell={"diameter": diameter},
        structure={"rectangle": {"x": [0, width], "y": [0, height]}, "size": 2, "thickness": 1},
        support=[
            {"on": "bottom", "ux": 0, "uy": 0},
            {"on": "top", "ux": 0, "uy": -_SHORTENING * height * steps / _STEPS},
        ],
        solver={"steps": steps},
        design=None,
    )


def _seconds(work: Callable[[], object], repeats: int = 1) -> float:
    durations = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        durations.append(time.perf_counter() - start)
    return min(durations)


def _gradient_cost(case: Case, method: str, repeats: int) -> float:
    """Of all those of one column. The two runs take turns."""

    def with_gradients() -> None:
        Differentiation.checked(case, [_KEY], method, None, columns=[_FORCE]).job.solve([], lambda step: None)

    def without() -> None:
        Job.checked(case, method).solve([], lambda step: None)

    longer, shorter = np.min([[_seconds(with_gradients), _seconds(without)] for _ in range(repeats)], axis=0)
    return float(longer / shorter - 1)


def _designed(case: Case, grid: list[int], forces: Any, folder: Path) -> dict[str, float]:
    vary = {"key": _KEY, "range": _RANGE, "grid": grid}
    case = case.changed(design={"vary": [vary], "target": [{"column": _FORCE, "values": forces}]})
    found: dict[str, Any] = {}
    seconds = _seconds(lambda: found.update(design(case, folder)))
    one_run = _seconds(lambda: solve(folder / "design.toml"), repeats=2)
    return {
        "seconds": seconds,
        "in_runs": seconds / one_run,
        "search_in_runs": (seconds - found["check_seconds"]) / one_run,
        "trials": found["runs"],
        "distance": found["distance"],
        "warnings": len(found["warnings"]),
    }


def gradients_and_designs(folder: Path, cores: int, small: bool) -> dict[str, float]:
    """A `small` benchmark has only a gradient, of a tiny pad."""
    ramp = {"grid": np.linspace(np.full(10, 0.82), np.full(10, 0.89), 10)}
    with limit_threads(cores), warnings.catch_warnings(action="ignore", category=RunWarning):
        if small:
            return {"hybrid_gradient_cost": _gradient_cost(_pad(2, 2, ramp, steps=1), "hybrid", 1)}
        figures = {f"{each}_gradient_cost": _gradient_cost(_pad(16, 24, ramp), each, 6) for each in ("hybrid", "exact")}
        figures["large_gradient_cost"] = _gradient_cost(_pad(200, 50, ramp), "hybrid", 4)
        hidden = solve(_pad(16, 24, ramp), method="resolved").history[_FORCE]
        designs = {
            "hidden": _designed(_pad(16, 24), [2, 9], hidden, folder / "hidden"),
            "large": _designed(_pad(200, 50), [10, 10], 200 * np.array(_RISING_PLATEAU), folder / "large"),
        }
    return figures | {f"{name}_design_{key}": value for name, own in designs.items() for key, value in own.items()}
