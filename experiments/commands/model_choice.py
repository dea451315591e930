"""Which model a run uses: the user's, a shipped one, one that is trained on the spot, or none."""

import logging
from functools import cached_property
from pathlib import Path
from typing import Any

from morphfe.experiments.case import Case
from morphfe.experiments.commands.models import model_on_the_spot
from morphfe.experiments.commands.options import PathLike, model_for
from morphfe.fullorder.base.errors import choose
from morphfe.fullorder.cell.cell import Cell
from morphfe.online.methods import METHODS, WITHOUT_CELL, Method
from morphfe.surrogate.model.family import refitted
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model

_logger = logging.getLogger("morphfe")


class ModelChoice:
    """A model that exists already, or none. The `notes` say which method was picked for want of a model or a cell."""

    def __init__(
        self,
        model: Model | None = None,
        file: PathLike | None = None,
        notes: tuple[str, ...] = (),
        warnings: tuple[str, ...] = (),
    ) -> None:
        self._given = model, file
        self.notes = notes
        self.warnings = warnings

    def _model_and_file(self) -> tuple[Model | None, PathLike | None]:
        return self._given

    @property
    def model(self) -> Model | None:
        model, _ = self._model_and_file()
        return model

    def serving(self, cell: Cell) -> "ModelChoice":
        """For a `cell` within the family that it was chosen for."""
        model, file = self._model_and_file()
        return ModelChoice(refitted(model, cell) if model else None, file, self.notes, self.warnings)

    def model_with_warnings(self) -> Model | None:
        """The model, for a command that has no summary to hold the warnings: they are logged."""
        for warning in self.warnings:
            _logger.warning("%s", warning)
        return self.model

    @property
    def identity(self) -> str | None:
        """What a restart must find again."""
        return self.model.fingerprint if self.model else None

    def summary(self) -> dict[str, Any]:
        """The entries in summary.json."""
        model, file = self._model_and_file()
        if model is None:
            return {"model_fingerprint": None, "model": None}
        described = {"file": None if file is None else str(file), "accuracy": model.accuracy()}
        return {"model_fingerprint": model.fingerprint, "model": described}


class OnTheSpot(ModelChoice):
    """The model is looked up or trained when it is first needed, after all input has been checked."""

    def __init__(self, cell: Cell, served: Cell | None = None) -> None:
        super().__init__()
        self._cell = cell
        self._served = served

    def serving(self, cell: Cell) -> ModelChoice:
        return OnTheSpot(self._cell, cell)

    @cached_property
    def _found(self) -> tuple[Model, Path | None]:
        model, path = model_on_the_spot(self._cell)
        return refitted(model, self._served) if self._served else model, path

    def _model_and_file(self) -> tuple[Model | None, PathLike | None]:
        return self._found

    @property
    def identity(self) -> str:
        """Another machine trains slightly other weights, which serve as well."""
        return "on the spot"


def choose_model(case: Case, source: PathLike | None) -> ModelChoice:
    """The model at `source`, or the one that comes with the case's cell and theory."""
    if source is None and case.theory.trains_on_the_spot:
        return OnTheSpot(case.cell)
    model = model_for(case, source)
    file = source or SHIPPED_MODEL
    if not model.is_too_stiff(case.cell, case.theory.name):
        return ModelChoice(model, file)
    warning = (
        f"The model {file} has learnt the paper's constraints on phi X, which make this cell too stiff, and which the "
        f"corrected theory does without. The results may be far off. Train again with {case.training_command}, or "
        "leave out --model."
    )
    return ModelChoice(model, file, warnings=(warning,))


def _lacks_model(case: Case, source: PathLike | None) -> bool:
    if source is not None or case.theory.trains_on_the_spot:
        return False
    return bool(Model.load(SHIPPED_MODEL).differences(case.cell))


def choose_method(case: Case, name: str, source: PathLike | None) -> tuple[type[Method], ModelChoice]:
    """The method of that name with its model; or its stand-in, where the case has no cell or its cell no model."""
    kind = METHODS[choose(name, METHODS, "method")]
    if case.table.cell is None:
        return WITHOUT_CELL, ModelChoice(notes=("The case has no [cell], so the part is solid, with no lattice.",))
    if not kind.needs_model:
        return kind, ModelChoice()
    if kind.without_model and _lacks_model(case, source):
        note = (
            f"There is no model for this cell, so the method is {kind.without_model}. For faster runs, train one with "
            f"{case.training_command} and add --model MODEL. The corrected theory would train its own."
        )
        return METHODS[kind.without_model], ModelChoice(notes=(note,))
    return kind, choose_model(case, source)
