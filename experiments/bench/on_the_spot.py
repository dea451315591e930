"""What a user waits for with the corrected theory and a cell that has no model yet. These runs use all cores."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from morphfe.experiments.bench.baseline import THIS_CHECKOUT, Checkout
from morphfe.experiments.bench.timing import require_agreement
from morphfe.experiments.case import load_case
from morphfe.experiments.commands.validate import compare
from morphfe.fullorder.files.storage import cache_folder
from morphfe.online.results.stored import StoredRun

# The corrected beam is softer than the paper's, and its holes would close under the load of the case `cantilever`.
_LIGHTER_LOAD = {"-0.0036": "-0.0026"}
_UNSEEN_CELL = {"kappa = 55.0": "kappa = 56.0"}
_WITH_CONTACT = {"[cell]": "[cell]\ncontact = true"}
_AGREEMENT = 1e-3


class _Run(NamedTuple):
    seconds: float  # from the command's launch to its end, its report included
    summary: dict[str, Any]
    stored: StoredRun


def _write_case(path: Path, changes: dict[str, str]) -> None:
    text = load_case("cantilever").path.read_text(encoding="utf-8")
    for old, new in changes.items():
        if old not in text:
            raise RuntimeError(f"the case `cantilever` no longer has '{old}'")
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")


def _with_new_cache(checkout: Checkout, folder: Path) -> Checkout:
    """That has its compiled kernels, but no model and no constants."""
    folder.mkdir()
    kernels = checkout.cache / "kernels" if checkout.cache else cache_folder("kernels")
    if kernels:
        kernels.mkdir(parents=True, exist_ok=True)
        (folder / "kernels").symlink_to(kernels, target_is_directory=True)
    return checkout.with_cache(folder)


def _timed_run(case: Path, options: list[str], method: str, out: Path, checkout: Checkout) -> _Run:
    run = checkout.morphfe("run", case, *options, "--method", method, "--out", out)
    return _Run(run.seconds, json.loads((out / "summary.json").read_text(encoding="utf-8")), StoredRun.open(out))


def first_and_second_run(folder: Path, size: float, small: bool = False) -> dict[str, float]:
    """The cantilever by FE², by the hybrid method that first has to train, and by that again.

    A `small` benchmark keeps the cell of the shipped model, and so trains nothing. It draws no reports either.
    """
    folder = folder / "on_the_spot"
    folder.mkdir()
    case = folder / "case.toml"
    _write_case(case, _LIGHTER_LOAD if small else _LIGHTER_LOAD | _UNSEEN_CELL)
    options = ["--theory", "corrected", "--size", str(size)]
    if small:
        options.append("--no-report")
    exact = _timed_run(
        case, options, "exact", folder / "exact", _with_new_cache(THIS_CHECKOUT, folder / "cache_of_exact")
    )
    checkout = _with_new_cache(THIS_CHECKOUT, folder / "cache")
    first = _timed_run(case, options, "hybrid", folder / "first", checkout)
    second = _timed_run(case, options, "hybrid", folder / "second", checkout)
    errors = compare(second.stored, exact.stored)
    require_agreement("The hybrid and the exact run", errors["error_v0"], _AGREEMENT)
    return {
        "on_the_spot_exact_wall_seconds": exact.seconds,
        "on_the_spot_first_wall_seconds": first.seconds,
        "on_the_spot_second_wall_seconds": second.seconds,
        "on_the_spot_first_time_share": first.seconds / exact.seconds,
        "on_the_spot_second_time_share": second.seconds / exact.seconds,
        "on_the_spot_speedup": exact.summary["solve_seconds"] / second.summary["solve_seconds"],
        "on_the_spot_exact_share": second.summary["exact_share"],
        "on_the_spot_error_v0": errors["error_v0"],
        "on_the_spot_error_v1": errors["error_v1"],
    }


def _first_run(checkout: Checkout, changes: dict[str, str], size: float, folder: Path) -> dict[str, float]:
    """An exact run with large elements goes before it, so that it hardly compiles."""
    folder.mkdir()
    case = folder / "case.toml"
    _write_case(case, changes)
    options = ["--theory", "corrected", "--size"]
    _timed_run(case, [*options, "16"], "exact", folder / "exact", _with_new_cache(checkout, folder / "exact_cache"))
    run = _timed_run(case, [*options, str(size)], "hybrid", folder / "run", _with_new_cache(checkout, folder / "cache"))
    return {"seconds": run.seconds, "exact_share": run.summary["exact_share"]}


def against_baseline(folder: Path, size: float, baseline: Checkout | None) -> dict[str, float]:
    """The first run with a new cell: with open holes, and with contact under the full load, which closes some."""
    figures: dict[str, float] = {}
    for name, changes in {"new_cell": _LIGHTER_LOAD, "new_contact_cell": _WITH_CONTACT}.items():
        for prefix, checkout in ((name, THIS_CHECKOUT), (f"baseline_{name}", baseline)):
            if checkout:
                own = _first_run(checkout, changes | _UNSEEN_CELL, size, folder / prefix)
                figures |= {f"{prefix}_{key}": value for key, value in own.items()}
        if baseline:
            figures[f"{name}_speedup"] = figures[f"baseline_{name}_seconds"] / figures[f"{name}_seconds"]
    return figures
