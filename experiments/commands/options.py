"""Checks of the options that several commands share."""

from dataclasses import replace
from pathlib import Path

from morphfe.experiments.case import Case, CaseLike, load_case
from morphfe.fullorder.base.errors import InputError
from morphfe.surrogate.model.family import fitted_to, taught_cell
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model

PathLike = str | Path


def with_options(
    case: CaseLike, theory: str | None = None, element: str | None = None, size: float | None = None
) -> Case:
    """The case under --theory, --element and --size."""
    case = load_case(case)
    structure = {key: value for key, value in (("element", element), ("size", size)) if value is not None}
    if structure:
        case = case.changed(structure=structure)
    if theory is not None and case.table.cell:
        changed = case.changed(cell={"theory": theory})
        if case.argument and changed.argument is None:
            changed = replace(changed, argument=f"{case.argument} --theory {changed.theory.name}")
        case = changed
    return case


def open_model(source: PathLike) -> Model:
    """A model file, or a registered model."""
    if str(source).startswith("models:/"):
        from morphfe.experiments.tracking import fetch_model

        return fetch_model(str(source))
    return Model.load(Path(source))


def model_for(case: Case, source: PathLike | None) -> Model:
    """The model at `source`, or the shipped one. Refuses one that was made for another cell."""
    model = open_model(SHIPPED_MODEL if source is None else source)
    name = "The shipped model" if source is None else f"The model {source}"
    mend = f"Train one with {case.training_command} and add --model MODEL, or use --method exact."
    fitted = fitted_to(model, case.cell)
    if fitted is None:
        different = model.differences(taught_cell(model, case.cell))
        raise InputError(f"{name} was made for another {' and '.join(different)} than this case's cell has. {mend}")
    if not model.serves(case.theory.name):
        raise InputError(f"{name} was made for the {model.theory} theory, which this case does not use. {mend}")
    return fitted


def check_tolerance(tolerance: float) -> None:
    if not 0 <= tolerance <= 1:
        raise InputError(f"--tolerance {tolerance} is a relative error. Give one from 0 to 1, such as 0.01.")


def check_restart(resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("--resume keeps the steps that are there, and --overwrite removes them. Give one of the two.")


def check_new_file(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, and the output is a file. Choose another --out.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another --out, or add --overwrite.")


def beside(path: Path, ending: str) -> Path:
    """The companion of an output file: model.safetensors has model.safetensors.html."""
    return path.with_name(path.name + ending)
