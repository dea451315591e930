"""A model on the spot: the one that a run with the corrected theory uses when it is given none."""

import logging
from pathlib import Path

from threadpoolctl import threadpool_limits

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.files.storage import cache_folder
from morphfe.fullorder.files.turns import turn_at
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.sampling import sample_in_memory
from morphfe.surrogate.model.model import SHIPPED_CORRECTED_MODEL, Model
from morphfe.surrogate.model.theories import CORRECTED
from morphfe.surrogate.training import recipes
from morphfe.surrogate.training.start import Start

_logger = logging.getLogger("morphfe")
# In seconds. A run that holds the lock for longer has probably been suspended, and the waiting one trains for itself.
_LONGEST_WAIT = 900
_WAITING = "Waiting for another run's model"


def _stored_model(path: Path, cell: Cell) -> Model | None:
    """The model at `path`, unless it is absent, damaged, or not for this cell and the corrected theory."""
    try:
        model = Model.load(path)
    except (InputError, OSError):
        return None
    return model if model.theory == CORRECTED.name and not model.differences(cell) else None


def _cached_model(path: Path, cell: Cell) -> Model | None:
    model = _stored_model(path, cell)
    return model if model and not model.is_too_stiff(cell, CORRECTED.name) else None


def train_on_the_spot(cell: Cell) -> Model:
    """Sample and train a model of `cell` for the corrected theory. It writes no file."""
    # Imported here, so that a run which finds its model does not wait for scikit-learn.
    from morphfe.surrogate.training.pipeline import Training

    order, recipe = recipes.on_the_spot(cell.n_modes, cell.contact)
    solver = RveSolver(cell, uniform=True)
    # BLAS's threads would compete with ours, and make the result depend on the number of cores.
    with threadpool_limits(1):
        return Training(solver, sample_in_memory(solver, order), recipe, Start(), folder=None).run()


def model_on_the_spot(cell: Cell) -> tuple[Model, Path | None]:
    """A model of `cell` for the corrected theory, and its file: the shipped one, one from the cache, or a new one.

    A new one is kept in the cache. It has no file if the cache cannot be written.
    """
    shipped = _stored_model(SHIPPED_CORRECTED_MODEL, cell)
    if shipped:
        return shipped, SHIPPED_CORRECTED_MODEL
    folder = cache_folder("models")
    if folder is None:
        _logger.warning("The cache cannot be written, so each run trains its model again. Set MORPHFE_CACHE.")
        return train_on_the_spot(cell), None

    path = folder / f"{cell.fingerprint()}-{recipes.ON_THE_SPOT_VERSION}.safetensors"
    if model := _cached_model(path, cell):
        return model, path
    # Training is deterministic and files are replaced whole, so two that train do no harm.
    with turn_at(path.with_suffix(".lock"), _LONGEST_WAIT, _WAITING):
        if model := _cached_model(path, cell):
            return model, path
        model = train_on_the_spot(cell)
        try:
            model.save(path)
        except (InputError, OSError) as error:
            _logger.warning("The model could not be kept, so the next run trains it again: %s", error)
            return model, None
    return model, path
