"""A model on the spot: the one that a run with the corrected theory uses when it is given none."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.files.storage import cache_folder
from morphfe.fullorder.files.turns import turn_at
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.sampling import sample_in_memory
from morphfe.surrogate.model.family import fitted_to, refitted
from morphfe.surrogate.model.model import SHIPPED_CONTACT_MODEL, SHIPPED_CORRECTED_MODEL, SHIPPED_FAMILY_MODEL, Model
from morphfe.surrogate.model.theories import CORRECTED
from morphfe.surrogate.training import recipes
from morphfe.surrogate.training.start import Start

_logger = logging.getLogger("morphfe")
# In seconds. A run that holds the lock for longer has probably been suspended, and the waiting one trains for itself.
_LONGEST_WAIT = 900
_WAITING = "Waiting for another run's model"
_SHIPPED = (SHIPPED_CORRECTED_MODEL, SHIPPED_CONTACT_MODEL)
_FAMILY = "family-"
_ENDING = f"-{recipes.ON_THE_SPOT_VERSION}.safetensors"
_USUAL_HOLES = np.array([[0.78, 0.78, 0, 0], [0.93, 0.93, 0, 0]])


def _stored_model(path: Path, cell: Cell) -> Model | None:
    """The model at `path`, unless it is absent, damaged, or not for this cell and the corrected theory."""
    try:
        model = Model.load(path)
    except (InputError, OSError):
        return None
    return fitted_to(model, cell) if model.theory == CORRECTED.name else None


def _cached_model(path: Path, cell: Cell) -> Model | None:
    model = _stored_model(path, cell)
    return model if model and not model.is_too_stiff(cell, CORRECTED.name) else None


def train_on_the_spot(cell: Cell, others: Sequence[Model] = ()) -> Model:
    """Make a model of `cell` for the corrected theory, from one of the `others` if that is near. It writes no file."""
    # Imported here, so that a run which finds its model does not wait for scikit-learn.
    from morphfe.surrogate.training.adaptation import Adaptation
    from morphfe.surrogate.training.pipeline import Training

    order, recipe = recipes.on_the_spot(cell.n_modes, cell.contact, len(cell.layout.geometry_names))
    solver = RveSolver(cell, uniform=True)
    # BLAS's threads would compete with ours, and make the result depend on the number of cores.
    with threadpool_limits(1):
        if not cell.is_graded and any(each.layout == cell.layout for each in others):
            adapted = Adaptation(solver, order, recipe).from_nearest(others)
            if adapted:
                return adapted
        return Training(solver, sample_in_memory(solver, order), recipe, Start(), folder=None).run()


def _path_of(cell: Cell, folder: Path) -> Path:
    return folder / f"{_FAMILY * cell.is_graded}{cell.fingerprint()}{_ENDING}"


def _single_models(folder: Path | None) -> list[Model]:
    """Those of single cells: the shipped ones, and then those in the cache."""
    models = []
    for path in [*_SHIPPED, *(sorted(folder.glob(f"*{_ENDING}")) if folder else [])]:
        if not path.name.startswith(_FAMILY):
            with suppress(InputError, OSError):
                models.append(Model.load(path))
    return [model for model in models if model.theory == CORRECTED.name]


def _existing(cell: Cell, folder: Path | None, of_families: bool) -> tuple[Model, Path] | None:
    """The cell's own comes before a family's, and of each a shipped one first."""
    paths = [*_SHIPPED, *([_path_of(cell, folder)] if folder else [])]
    if of_families and cell.has_stackings_modes:
        paths += [SHIPPED_FAMILY_MODEL, *(sorted(folder.glob(f"{_FAMILY}*{_ENDING}")) if folder else [])]
    return next(((model, path) for path in paths if (model := _cached_model(path, cell))), None)


def _is_swept(cell: Cell, family: Family, folder: Path) -> bool:
    """Whether the cache has the model of another uniform member of the `family`."""
    for path in folder.glob(f"*{_ENDING}"):
        with suppress(InputError, OSError):
            model = Model.load(path)
            other = model.family
            if other and not other.names and family.covers(other) and not model.differences(cell.in_family(other)):
                return True
    return False


def _to_train(cell: Cell, folder: Path | None) -> Cell:
    """A little more than a field needs. A second diameter is taken for a sweep, and gets the usual range."""
    if not (cell.family and cell.has_stackings_modes):
        return cell
    if cell.is_graded:
        return cell.in_family(cell.family.widened())
    usual = Family.around(cell.family.pores, _USUAL_HOLES, is_biholar=False)
    is_usual = cell.family.is_round and usual.covers(cell.family)
    return cell.in_family(usual) if folder and is_usual and _is_swept(cell, usual, folder) else cell


def model_on_the_spot(cell: Cell, of_families: bool = True) -> tuple[Model, Path | None]:
    """A model of `cell` for the corrected theory, and its file: a shipped one, one from the cache, or a new one.

    A new one is kept in the cache. It has no file if the cache cannot be written. Without `of_families`, it is made for
    this very cell.
    """
    folder = cache_folder("models")
    if found := _existing(cell, folder, of_families):
        return found
    taught = _to_train(cell, folder) if of_families else cell
    if folder is None:
        _logger.warning("The cache cannot be written, so each run trains its model again. Set MORPHFE_CACHE.")
        return refitted(train_on_the_spot(taught, _single_models(folder)), cell), None

    path = _path_of(taught, folder)
    # Training is deterministic and files are replaced whole, so two that train do no harm.
    with turn_at(path.with_suffix(".lock"), _LONGEST_WAIT, _WAITING):
        if model := _cached_model(path, cell):
            return model, path
        model = train_on_the_spot(taught, _single_models(folder))
        try:
            model.save(path)
        except (InputError, OSError) as error:
            _logger.warning("The model could not be kept, so the next run trains it again: %s", error)
            return refitted(model, cell), None
    return refitted(model, cell), path
