"""The arguments and flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from morphfe.experiments.case import load_case
from morphfe.fullorder.base.errors import InputError
from morphfe.online.methods import DEFAULT_METHOD
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

Case = Annotated[str, Argument(help="A TOML case file, or a built-in case such as cantilever.")]
Folder = Annotated[Path, Option("--out", help="The folder to write.")]
File = Annotated[Path, Option("--out", help="The file to write.")]
Method = Annotated[str, Option(help="hybrid, surrogate, exact, first-order or resolved.")]
Theory = Annotated[str | None, Option(help="paper or corrected, in place of the case's.")]
Element = Annotated[
    str | None, Option(help="T3G1, T3G3, T6G3, T6G6, Q4G1, Q4G4, Q8G4 or Q8G9, in place of the case's.")
]
Size = Annotated[float | None, Option(help="The size of a rectangle's elements, in place of the case's.")]
Model = Annotated[
    str | None,
    Option(
        help="A model file, or models:/NAME@ALIAS. By default the shipped one, if it was made for this cell. For any "
        "other cell, the corrected theory trains one, and a hybrid run with the paper's theory solves every RVE."
    ),
]
Tolerance = Annotated[
    float,
    Option(
        help="The hybrid method solves a point exactly where the estimated relative error of the model's stress is "
        "above this. The estimate is statistical: it bounds neither the error at every point nor that of the results."
    ),
]
Certify = Annotated[bool, Option("--certify", help="Finish the last step with the exact law.")]
CertifySteps = Annotated[str | None, Option(help="Finish these steps with the exact law, such as 10,18.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the last finished step.")]
AlwaysResumes = Annotated[bool, Option("--resume", help="Go on after an interruption. This command always does.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier output.")]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler, such as tcp://127.0.0.1:8786.")]
Samples = Annotated[int | None, Option(help="How many states to sample. By default 60000.")]
Seed = Annotated[int, Option(help="The seed of all random choices.")]
NoReport = Annotated[bool, Option("--no-report", help="Leave out report.html and the RVEs in micro/.")]
TrainingSteps = Annotated[
    int | None,
    Option(help="Training steps. By default 50000, or 200 with the corrected theory; to refine, the old model's."),
]
StartingModel = Annotated[str | None, Option(help="The model to refine or, with the corrected theory, to start from.")]


def _certified(case: str, last: bool, steps: str | None) -> bool | list[int]:
    """--certify and --certify-steps as one option."""
    if steps is None:
        return last
    try:
        numbers = {int(word) for word in steps.split(",")}
    except ValueError as error:
        raise InputError(f"--certify-steps {steps}: give step numbers between commas, such as 10,18.") from error
    if last:
        numbers.add(load_case(case).table.solver.step_count)
    return sorted(numbers)


@dataclass(frozen=True)
class RunFlags:
    """Those of every command that solves a case into a folder."""

    method: Method = DEFAULT_METHOD
    theory: Theory = None
    element: Element = None
    size: Size = None
    model: Model = None
    tolerance: Tolerance = DEFAULT_TOLERANCE
    certify: Certify = False
    certify_steps: CertifySteps = None
    resume: Resume = False
    overwrite: Overwrite = False
    scheduler: Scheduler = None

    def keywords(self, case: str) -> dict[str, Any]:
        """For the function behind the command."""
        keywords = asdict(self)
        steps = keywords.pop("certify_steps")
        return keywords | {"certify": _certified(case, self.certify, steps)}


def with_run_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer, which has no groups of options, the fields of `RunFlags` in place of the parameter `flags`."""
    shared = inspect.signature(RunFlags).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "flags"]

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        flags = RunFlags(**{name: given.pop(name) for name in shared})
        command(flags=flags, **given)

    parameters = [*own, *shared.values()]
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathered
