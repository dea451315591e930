"""Which model a run uses: the user's, a shipped one, one that is trained on the spot, or none."""

from dataclasses import dataclass
from typing import Any

from morphfe.experiments.case import Case
from morphfe.experiments.commands.options import PathLike, model_for
from morphfe.fullorder.support.errors import choose
from morphfe.online.methods import METHODS, WITHOUT_CELL, Method
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model


@dataclass(frozen=True)
class ModelChoice:
    """A model that exists already, or none."""

    given: Model | None = None
    source: PathLike | None = None
    notes: tuple[str, ...] = ()

    @property
    def model(self) -> Model | None:
        return self.given

    @property
    def file(self) -> PathLike | None:
        return self.source

    @property
    def identity(self) -> str | None:
        """What a restart must find again."""
        return self.given.fingerprint if self.given else None

    def summary(self) -> dict[str, Any]:
        """The entries in summary.json."""
        model = self.model
        if model is None:
            return {"model_fingerprint": None, "model": None}
        described = {"file": self.file and str(self.file), "accuracy": model.header.get("accuracy")}
        return {"model_fingerprint": model.fingerprint, "model": described}


def choose_model(case: Case, source: PathLike | None) -> ModelChoice:
    """The model at `source`, or the one that comes with the case's cell and theory."""
    return ModelChoice(model_for(case, source), source or SHIPPED_MODEL)


def choose_method(case: Case, name: str, source: PathLike | None) -> tuple[type[Method], ModelChoice]:
    """The method of that name with its model; or its stand-in, where the user has no model for the case's cell."""
    kind = METHODS[choose(name, METHODS, "method")]
    if case.table.cell is None:
        return WITHOUT_CELL, ModelChoice(notes=("The case has no [cell], so the part is solid, with no lattice.",))
    if not kind.needs_model:
        return kind, ModelChoice()
    if source is None and kind.without_model and Model.load(SHIPPED_MODEL).differences(case.cell):
        note = (
            f"There is no model for this cell, so the method is {kind.without_model}. For faster runs, train one with "
            f"{case.training_command} and add --model MODEL."
        )
        return METHODS[kind.without_model], ModelChoice(notes=(note,))
    return kind, choose_model(case, source)
