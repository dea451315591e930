"""`morphfe modes`, `morphfe sample` and `morphfe train`."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from morphfe.experiments import tracking
from morphfe.experiments.case import Case, CaseLike, load_case
from morphfe.experiments.case.cell import build_cell
from morphfe.experiments.commands.options import PathLike, beside, check_new_file, model_for
from morphfe.fullorder.rve.modes import find_modes, save_modes
from morphfe.fullorder.support.cluster import connected
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.folders import claim_folder, read_marker
from morphfe.fullorder.support.storage import digest
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import TEST, Samples
from morphfe.surrogate.data.sampling import DEFAULT_COUNT, read_data_set, write_data_set
from morphfe.surrogate.model.model import Model

DEFAULT_STEPS = 50_000
_FEWEST_STEPS = 100


def modes(case: CaseLike, out: PathLike, *, overwrite: bool = False) -> list[dict[str, Any]]:
    """Load the cell until it buckles, save its modes in `out` for `[cell] modes`, and draw them in `out`.html.

    Returns the loading and the critical strain of each mode.
    """
    from morphfe.experiments.reports.model import modes_page

    case, path = load_case(case), Path(out)
    check_new_file(path, overwrite)
    cell = build_cell(case.table.cell, case.table.material, case.path.parent, read_modes=False)
    found = find_modes(cell)
    save_modes(path, cell, found)
    modes_page(case.name, cell, found).write(beside(path, ".html"))
    return [{"loading": mode.loading, "critical_strain": mode.strain} for mode in found]


def sample(
    case: CaseLike,
    out: PathLike,
    *,
    samples: int = DEFAULT_COUNT,
    seed: int = 0,
    spread: float = 1.0,
    overwrite: bool = False,
    scheduler: str | None = None,
) -> dict[str, int]:
    """Solve about `samples` states of the case's cell into the folder `out`. Repeating the call resumes it.

    `spread` scales the region that structures reach. Returns the numbers of all, failed and unstable states.
    """
    cell = load_case(case).cell
    with connected(scheduler) as client, threadpool_limits(1):
        write_data_set(cell, Path(out), samples, seed, spread, overwrite, client)
    return read_data_set(cell, Path(out))[0].counts()


def _exact_solves(case: Case, folders: Sequence[PathLike]) -> Samples:
    parts = []
    for run in (StoredRun.open(Path(folder)) for folder in folders):
        if different := case.cell.differences(run.cell.signature()):
            raise InputError(f"--refine: the run {run.folder} has another {' and '.join(different)} than this case.")
        parts += [part.take(part.stable) for part in run.exact_solves()]
    if not sum(map(len, parts)):
        raise InputError("--refine: these runs solved no point exactly, so there is nothing to learn from them.")
    return Samples.join(parts)


def _begun_with(folder: Path, inputs: dict[str, Any]) -> bool:
    """Work on the same inputs gives the same result, so even --overwrite may go on from it."""
    marker = read_marker(folder)
    return marker is not None and ({"spread": 1.0} | inputs).items() >= marker["inputs"].items()


def _publish(case: Case, path: Path, model: Model, test: Samples, floor: float, register: str | None) -> str | None:
    from morphfe.experiments.reports.model import model_page

    model.save(path)
    page, header = model_page(path.name, model, *true_errors(model, test, floor)[:2]), model.header
    page.write(beside(path, ".html"))
    lineage = {
        "fingerprint": model.fingerprint,
        "parent": header["parent"] or "none",
        "data": header["data_fingerprint"],
    }
    parameters = {"case": case.name, "cell": header["cell"]} | header["data"] | header["recipe"]
    files = [path, beside(path, ".html"), *page.write_images(beside(path, ".work"))]
    record = tracking.Record(
        f"train {path.name}", parameters, header["accuracy"], files, {"loss": header["losses"]}, lineage
    )
    return tracking.log(record, register or path.stem)


def train(
    case: CaseLike,
    out: PathLike,
    *,
    data: PathLike | None = None,
    samples: int = DEFAULT_COUNT,
    steps: int | None = None,
    seed: int = 0,
    refine: Sequence[PathLike] = (),
    model: PathLike | None = None,
    register: str | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Train a model into the file `out`, report on it in `out`.html, and register it in MLflow as NAME or NAME@ALIAS.

    Without `data`, `samples` states are sampled into `out`.data first. With `refine`, the exact solves of those runs
    are added, and training starts from `model` (by default the shipped one) and its data. Repeating an interrupted call
    resumes it. Returns the model's header.
    """
    case, path = load_case(case), Path(out)
    check_new_file(path, overwrite)
    if model is not None and not refine:
        raise InputError("--model names the model to refine. Add --refine RUN_DIR, or leave it out.")
    parent, from_runs = (model_for(case, model), _exact_solves(case, refine)) if refine else (None, None)
    steps = steps if steps is not None else parent.header["recipe"]["steps"] if parent else DEFAULT_STEPS
    if steps < _FEWEST_STEPS or seed < 0:
        raise InputError(f"--steps must be at least {_FEWEST_STEPS}, and --seed at least 0.")
    if data is None:
        data, wanted = beside(path, ".data"), parent.header["data"] if parent else {"samples": samples, "seed": seed}
        sample(
            case,
            data,
            overwrite=overwrite and not _begun_with(data, wanted | {"cell": case.cell.fingerprint()}),
            **wanted,
        )
    solved, options = read_data_set(case.cell, Path(data))
    if parent and from_runs:
        from_runs = Samples.join([from_runs, *parent.lessons()])
    fingerprint = digest({"sampled": solved.states, "runs": from_runs.states if from_runs else np.zeros(0)})[:16]
    inputs = {"data": fingerprint, "steps": steps, "seed": seed, "model": parent and parent.fingerprint}
    work = beside(path, ".work")
    afresh = overwrite and not _begun_with(work, inputs)
    claim_folder(work, "train", inputs, resume=True, overwrite=afresh, outputs=["*.safetensors", "*.png"])

    from morphfe.surrogate.training.pipeline import Recipe, Training

    with threadpool_limits(1):
        training = Training(case.cell, solved, Recipe(steps, seed), work, parent, from_runs)
        trained = training.run(
            {"data": {k: options[k] for k in ("samples", "seed", "spread")}, "data_fingerprint": fingerprint}
        )
    test = training.samples.take(training.samples.roles == TEST)
    run_id = _publish(case, path, trained, test, training.solver.error_floor, register)
    shutil.rmtree(work)
    return trained.header | {"fingerprint": trained.fingerprint, "mlflow_run": run_id}
