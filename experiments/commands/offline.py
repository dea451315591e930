"""`morphfe modes`, `morphfe sample` and `morphfe train`."""

import logging
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from morphfe.experiments import tracking
from morphfe.experiments.case import Case, CaseLike, load_case
from morphfe.experiments.commands.models import model_on_the_spot
from morphfe.experiments.commands.options import PathLike, beside, check_new_file, model_for, with_options
from morphfe.experiments.commands.patterns import Patterns, find_patterns
from morphfe.experiments.display import showing_progress
from morphfe.experiments.reports.page import page_mark
from morphfe.experiments.tracking.registry import ModelName
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.cluster import connected
from morphfe.fullorder.files.folders import MARKER, claim_folder, locked, read_marker, remove
from morphfe.fullorder.rve.modes import save_modes
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.stiffening import constraints_matter
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.data.accuracy import Errors, true_errors
from morphfe.surrogate.data.samples import TRAIN, Samples
from morphfe.surrogate.data.sampling import DEFAULT_COUNT, DataSet, Order, is_too_stiff, read_data_set, write_data_set
from morphfe.surrogate.data.walkers import SAMPLE_TOLERANCE
from morphfe.surrogate.model.family import FamilyModel, states_in, taught_cell
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.theories import THEORIES, TheoryInputs
from morphfe.surrogate.training import recipes
from morphfe.surrogate.training.start import Start

_logger = logging.getLogger("morphfe")

_OPENING = 1_000_000  # bytes of a file that are enough to tell whose it is


def _theory_of(case: Case) -> TheoryInputs:
    return THEORIES[case.theory.name]


def _refuse_foreign_file(path: Path, mark: str) -> None:
    """Refuse to replace a file that lacks the `mark` which morphfe's own have near their start."""
    if not path.exists():
        return
    if path.is_file():
        with path.open("rb") as file:
            opening = file.read(_OPENING)
        if not opening or mark.encode() in opening:
            return
    raise InputError(f"{path} is in the way, and morphfe did not write it. Move it, or choose another --out.")


def _check_outputs(path: Path, kind: str, title: str, overwrite: bool) -> None:
    """Check that a file of this `kind`, and its report whose title begins with `title`, would replace nobody's work."""
    check_new_file(path, overwrite)
    _refuse_foreign_file(path, f'"morphfe-{kind}"')
    _refuse_foreign_file(beside(path, ".html"), page_mark(title))


def write_modes(case: CaseLike, out: PathLike, overwrite: bool) -> Patterns:
    """What `modes` does, with all that it has found."""
    from morphfe.experiments.reports.model import modes_page

    case = load_case(case)
    path = Path(out)
    with locked(path), threadpool_limits(1):
        _check_outputs(path, "modes", "Modes of", overwrite)
        found = find_patterns(case)
        save_modes(path, found.cell, found.modes, found.repeat)
        page = modes_page(case.name, found.cell, found.modes, found.repeat, found.instabilities)
        for warning in found.warnings:
            page.warn_at_top(warning)
            _logger.warning("%s", warning)
        page.write(beside(path, ".html"))
    return found


@showing_progress()
def modes(case: CaseLike, out: PathLike, *, overwrite: bool = False) -> list[dict[str, Any]]:
    """Load the lattice until it buckles, save its modes in `out` for `[cell] modes`, and draw them in `out`.html.

    A mesh without `repeat` is tiled until it holds its pattern. Returns the loading and the critical strain of each
    mode, with that `repeat` and the first of the lattice's `instabilities` under each loading.

    >>> morphfe.modes("paper", "square.modes")
    [{'loading': 'equal compression', 'critical_strain': 0.014..., 'repeat': [1, 1], 'instabilities': [...]}]
    """
    return write_modes(case, out, overwrite).records()


def _read_data(case: Case, folder: Path) -> DataSet:
    data = read_data_set(case.cell, folder)
    if is_too_stiff(case.cell, folder, data.order.theory):
        _logger.warning(
            "The data set %s was sampled with the paper's constraints on phi X, which make this cell too stiff, and "
            "so is any model that learns from it. Sample again with --overwrite, and train again.",
            folder,
        )
    return data


def _sampled(case: Case, folder: Path, order: Order, overwrite: bool, scheduler: str | None = None) -> DataSet:
    cell = case.cell
    with locked(folder), connected(scheduler) as client, threadpool_limits(1):
        write_data_set(cell, folder, order, overwrite, client)
        return _read_data(case, folder)


@showing_progress()
def sample(
    case: CaseLike,
    out: PathLike,
    *,
    samples: int = DEFAULT_COUNT,
    seed: int = 0,
    spread: float = 1.0,
    theory: str | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
) -> dict[str, int]:
    """Solve about `samples` states of the case's cell, for its theory, into the folder `out`. Repeating it resumes it.

    `spread` scales the region that structures reach. Returns the numbers of all, failed and unstable states.

    >>> morphfe.sample("paper", "data", samples=400, theory="corrected")["all"]
    400
    """
    case = with_options(case, theory)
    order = Order(_theory_of(case), samples, seed, spread)
    return _sampled(case, Path(out), order, overwrite, scheduler).samples.counts()


def _solved_again(case: Case, states: Array) -> Samples:
    """The samples of a run's `states` (m, k), without the constraints on phi X."""
    response = RveSolver(case.cell, uniform=True).respond(states, SAMPLE_TOLERANCE)
    return Samples.of(states, response, TRAIN)


def _in_family(samples: Samples, wider: Family, own: Family) -> Samples:
    states = states_in(wider, own, samples.states)
    missing = (0, states.shape[1] - samples.states.shape[1])
    stress, tangent = np.pad(samples.stress, ((0, 0), missing)), np.pad(samples.tangent, ((0, 0), missing, missing))
    return replace(samples, states=states, stress=stress, tangent=tangent)


def _exact_solves(case: Case, folders: Sequence[PathLike]) -> Samples:
    """The stable states that the runs in `folders` solved exactly, as far as the case's theory uses them."""
    theory = _theory_of(case)
    parts = []
    for folder in folders:
        run = StoredRun.open(Path(folder))
        wider, own = case.cell.family, run.cell.family
        is_within = wider and own and case.cell.is_graded and run.cell.has_stackings_modes and wider.covers(own)
        different = case.cell.differences((run.cell.in_family(wider) if wider and is_within else run.cell).signature())
        if different:
            raise InputError(f"--refine: the run {run.folder} has another {' and '.join(different)} than this case.")
        for part in run.exact_solves():
            if wider and own and is_within:
                part = _in_family(part, wider, own)
            if theory.uniform and not run.has_uniform_rves and constraints_matter(case.cell):
                part = _solved_again(case, part.states[theory.uses(part.states, case.cell.layout)])
            is_learnt = theory.uses(part.states, case.cell.layout) & (theory.uniform | ~part.in_contact)
            parts.append(part.take(part.stable & is_learnt))
    if not any(parts):
        raise InputError(
            f"--refine: these runs solved no point exactly that the {theory.name} theory uses, "
            "so there is nothing to learn from them."
        )
    return Samples.join(parts)


def _start(case: Case, model: PathLike | None, refine: Sequence[PathLike]) -> tuple[Case, Start]:
    """What the options --model and --refine give the training to build on. A family's model keeps its whole range."""
    theory = _theory_of(case)
    if not refine and model is None:
        return case, Start()
    if not refine and not theory.uniform:
        raise InputError("--model names the model to refine. Add --refine RUN_DIR, or leave it out.")
    if model is None and theory.uniform:
        _exact_solves(case, refine)  # bad input is refused before a model is trained for it
        parent, _ = model_on_the_spot(case.cell, of_families=case.cell.is_graded)
    else:
        parent = model_for(case, model)
    if isinstance(parent, FamilyModel):
        parent = parent.whole
        case = replace(case, wider_cell=taught_cell(parent, case.cell))
    run_solves = _exact_solves(case, refine) if refine else None
    if parent.theory != theory.name:
        raise InputError(
            f"The model {model} is for the {parent.theory} theory, and this case has the {theory.name} one. "
            "Training cannot start from it. Leave out --model, or change [cell] theory."
        )
    if parent.is_too_stiff(case.cell, theory.name):
        _logger.warning(
            "The model %s has learnt the paper's constraints on phi X, which make this cell too stiff. "
            "So training starts again from random weights.",
            model,
        )
        return case, Start(run_solves=run_solves)
    return case, Start.of(parent, run_solves)


def _begun_with(folder: Path, inputs: dict[str, Any]) -> bool:
    """Work on the same inputs gives the same result, so even --overwrite may go on from it."""
    marker = read_marker(folder)
    return marker is not None and all(marker["inputs"].get(name) == value for name, value in inputs.items())


def _given_data(case: Case, folder: Path) -> DataSet:
    data = _read_data(case, folder)
    theory = _theory_of(case)
    if data.order.theory != theory:
        raise InputError(
            f"The data set {folder} was sampled for the {data.order.theory.name} theory, "
            f"and this case has the {theory.name} one. Sample this case."
        )
    return data


def _own_data(case: Case, folder: Path, order: Order, start: Start, overwrite: bool) -> DataSet:
    """Sample into `folder`: as `order` says, or, to refine a model, the data set that it was trained on."""
    if start.parent and start.run_solves:
        options = start.parent.header["data"]
        order = Order(order.theory, options["samples"], options["seed"], options["spread"])
    is_reusable = _begun_with(folder, order.inputs(case.cell)) and not is_too_stiff(case.cell, folder, order.theory)
    return _sampled(case, folder, order, overwrite and not is_reusable)


def _checked_steps(theory: TheoryInputs, steps: int | None, start: Start) -> int:
    if steps is None:
        refined = start.parent if start.run_solves else None
        steps = refined.header["recipe"]["steps"] if refined else recipes.DEFAULT_STEPS[theory.name]
    fewest = recipes.FEWEST_STEPS[theory.name]
    if steps < fewest:
        raise InputError(f"--steps must be at least {fewest}.")
    return steps


def _publish(case: Case, path: Path, model: Model, errors: Errors, target: ModelName) -> str | None:
    """Write the model and its report, and log both. Returns the id of the MLflow run."""
    from morphfe.experiments.reports.model import model_page

    model.save(path)
    page = model_page(path.name, model, errors)
    page.write(beside(path, ".html"))
    header = model.header
    subject = {"case": case.name, "cell": header["cell"], "theory": model.theory}
    lineage = {
        "fingerprint": model.fingerprint,
        "parent": header["parent"] or "none",
        "data": header["data_fingerprint"],
    }
    with tempfile.TemporaryDirectory() as images:
        record = tracking.Record(
            name=f"train {path.name}",
            parameters=subject | header["data"] | header["recipe"],
            metrics=model.accuracy(),
            files=[path, beside(path, ".html"), *page.write_images(Path(images))],
            curves={"loss": header["losses"]},
            tags=lineage,
        )
        return tracking.log(record, tracking.Registration(model, case, target))


@showing_progress()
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
    theory: str | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Train a model for the case's theory into the file `out`, report on it in `out`.html, and register it in MLflow.

    `register` is NAME or NAME@ALIAS. Without `data`, `samples` states are sampled into `out`.data first. With `refine`,
    the exact solves of those runs are added, and training starts from `model` (by default the one that a run would use)
    and its data. With the corrected theory, `model` alone names one to start from, such as one that a run made on the
    spot. Repeating an interrupted call resumes it. Returns the model's header.

    >>> header = morphfe.train("column", "column.safetensors", theory="corrected")  # doctest: +SKIP
    """
    # Imported here, since scikit-learn would slow the start of every other command.
    from morphfe.surrogate.training.pipeline import WORK_FILES, Training

    case = with_options(case, theory)
    path = Path(out)
    work = beside(path, ".work")
    target = ModelName.of_file(path) if register is None else ModelName.parse(register)
    if seed < 0:
        raise InputError("--seed must be at least 0.")
    with locked(path), threadpool_limits(1):
        _check_outputs(path, "model", "Model", overwrite)
        case, start = _start(case, model, refine)
        steps = _checked_steps(_theory_of(case), steps, start)
        if data is None:
            order = Order(_theory_of(case), samples, seed, spread=1.0)
            data_set = _own_data(case, beside(path, ".data"), order, start, overwrite)
        else:
            data_set = _given_data(case, Path(data))

        parent = start.parent.fingerprint if start.parent else None
        inputs = {"data": start.data_fingerprint(data_set), "steps": steps, "seed": seed, "model": parent}
        afresh = overwrite and not _begun_with(work, inputs)
        claim_folder(work, "train", inputs, resume=True, overwrite=afresh, outputs=WORK_FILES)
        solver = RveSolver(case.cell, uniform=case.theory.uniform)
        recipe = recipes.thorough(data_set, steps, seed)
        training = Training(solver, data_set, recipe, start, work)
        trained = training.run()

        _check_outputs(path, "model", "Model", overwrite)  # again, since the training took minutes
        errors = true_errors(trained, training.test_samples, solver.error_floor)
        run_id = _publish(case, path, trained, errors, target)
        remove(work, [*WORK_FILES, MARKER])
        with suppress(OSError):  # the user has put files of their own there
            work.rmdir()
    return trained.header | {"fingerprint": trained.fingerprint, "mlflow_run": run_id}
