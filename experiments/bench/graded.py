"""Graded parts and other holes: their errors, and what a point, a run and a model cost beyond a uniform one."""

import time
from typing import Any

import numpy as np

from morphfe.experiments.bench.moving import MovingPoints, ends_around
from morphfe.experiments.bench.timing import best_times
from morphfe.experiments.bench.whole_runs import fastest_run, timed_run
from morphfe.experiments.case import Case, load_case
from morphfe.experiments.commands.models import train_on_the_spot
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.results.curves import largest_difference

_FORCE = "top_fy"
_PATTERNED = [-0.1, 0, 0, -0.1, 0.12, 0, 0]
_USUAL = {"grid": [[0.78, 0.93]]}

# The field, and the shortening. The largest holes close soon after.
_GRADINGS = {
    "along": ("0.78 + 0.0075 * y", 0.045),
    "along_steeply": ("0.78 + 0.0093 * y", 0.036),
    "across": ("0.78 + 0.0093 * x", 0.06),
    "both_ways": ("0.78 + 0.0046 * (x + y)", 0.05),
}
_OTHER_HOLES: dict[str, dict[str, Any]] = {
    "pores": {"diameter": 0.8, "shape": [0.11, -0.05]},
    "biholar": {"diameter": 1.0, "second_diameter": 0.7},
}
_FAMILIES: dict[int, dict[str, Any]] = {
    1: {"diameter": _USUAL},
    2: {"diameter": _USUAL, "second_diameter": {"grid": [[0.7], [0.85]]}},
    3: {"diameter": {"grid": [[0.76, 0.84]]}, "shape": [{"grid": [[-0.05], [0.05]]}, {"grid": [[-0.03, 0.03, -0.03]]}]},
}


def _block(holes: int, shortening: float, steps: int, **cell: Any) -> Case:
    """Between glued platens."""
    return load_case("compressed-block").changed(
        cell={"theory": "corrected"} | cell,
        structure={"rectangle": {"x": [0, holes], "y": [0, holes]}, "size": 2},
        support=[{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -shortening * holes}],
        probe=[],
        solver={"steps": steps},
    )


def _point_cost(rounds: int, count: int) -> float:
    """Of warm RVEs that each have a diameter of their own, over those of a uniform cell."""
    uniform, graded = (_block(2, 0, 1, diameter=each).cell for each in (0.855, {"grid": [[0.85, 0.86]]}))
    assert graded.family is not None
    ends = ends_around(_PATTERNED, count)
    offsets = graded.family.drawn(count, np.random.default_rng(0))
    rivals = {
        "uniform": MovingPoints(RveSolver(uniform, uniform=True), ends),
        "graded": MovingPoints(RveSolver(graded, uniform=True), np.dstack([ends, [offsets, offsets]])),
    }
    times = best_times(rivals, rounds)
    return times["graded"] / times["uniform"]


def _graded_block(field: str, shortening: float, holes: int, steps: int, repeats: int) -> dict[str, float]:
    case = _block(holes, shortening, steps, diameter=field)
    hybrid = fastest_run(case, "hybrid", repeats)
    uniform = fastest_run(_block(holes, shortening, steps), "hybrid", repeats)
    exact, resolved = (timed_run(case, method).column(_FORCE) for method in ("exact", "resolved"))
    iterations = hybrid.summary["macro_iterations"] / uniform.summary["macro_iterations"]
    return {
        "error": largest_difference(hybrid.column(_FORCE), resolved),
        "hybrid_error": largest_difference(hybrid.column(_FORCE), exact),
        "exact_share": hybrid.summary["exact_share"],
        "solve_cost": hybrid.summary["solve_seconds"] / uniform.summary["solve_seconds"],
        "run_cost": hybrid.seconds / uniform.seconds,
        "iterations_ratio": iterations,
    }


def _training_seconds(**cell: Any) -> float:
    built = _block(2, 0, 1, **cell).cell
    start = time.process_time()
    train_on_the_spot(built)
    return time.process_time() - start


def graded_figures(rounds: int, count: int, small: bool) -> dict[str, float]:
    """A `small` benchmark has one small block, and trains nothing."""
    figures = {"graded_point_cost": _point_cost(rounds, count)}
    holes, steps, repeats = (2, 1, 1) if small else (16, 10, 4)
    for name, (field, shortening) in list(_GRADINGS.items())[: 1 if small else None]:
        own = _graded_block(field, shortening / 10 if small else shortening, holes, steps, repeats)
        figures |= {f"graded_{name}_{key}": value for key, value in own.items()}
    if small:
        return figures
    for name, cell in _OTHER_HOLES.items():
        exact, resolved = (timed_run(_block(holes, 0.07, steps, **cell), method) for method in ("exact", "resolved"))
        figures[f"{name}_error"] = largest_difference(exact.column(_FORCE), resolved.column(_FORCE))
    single = _training_seconds(diameter=0.855)
    figures["single_training_seconds"] = single
    for parameters, cell in _FAMILIES.items():
        figures[f"family_{parameters}_training_cost"] = _training_seconds(**cell) / single
    return figures
