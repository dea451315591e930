"""`morphfe study`: the paper's studies, and four beyond it. Each is a module with a function `conduct(context)`."""

from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from morphfe.experiments import tracking
from morphfe.experiments.commands.options import PathLike
from morphfe.experiments.display import showing_progress
from morphfe.fullorder.base.errors import InputError, choose
from morphfe.fullorder.cluster import connected
from morphfe.fullorder.files.folders import MARKER, claim_folder, locked, read_marker
from morphfe.online.results.files.folder import OUTPUTS
from morphfe.online.results.files.output import write_csv, write_json

if TYPE_CHECKING:
    from morphfe.experiments.studies.context import Findings

STUDIES = ("quadrature", "modes", "convergence", "hourglass", "efficiency", "trust", "models", "survey", "zones")
COARSE_MODEL = "coarse.safetensors"  # which the study of efficiency trains

_SURVEYS = ("survey", "zones")
_MOST_PARTS = 10_000  # of a survey, which then takes days
_REPORT = "report.html"
_PRODUCTS = (_REPORT, "*.csv", "*.png", "survey.json", "zones.json")
_SMALL = (
    "This is a small study (--small): it has few load steps and coarse meshes, and only shows that the study runs. "
    "Do not quote its figures; run it without --small for those."
)
# What a repeated study takes up again, and so what --overwrite removes. Tables and figures are simply written anew.
_KEPT_WORK = [
    *(f"runs/*-*-*/{file}" for file in (MARKER, *OUTPUTS)),
    *(f"runs/{survey}/*-*.{ending}" for survey in _SURVEYS for ending in ("json", "modes")),
    COARSE_MODEL,
    f"{COARSE_MODEL}.html",
]


def _claim(root: Path, folders: list[Path], inputs: dict[str, object], overwrite: bool) -> None:
    outputs = list(_KEPT_WORK)
    if read_marker(root) is None:
        # The folder is not ours, and any table or figure in it could have the name of one that is still to come.
        for folder in folders:
            outputs += [(folder.relative_to(root) / pattern).as_posix() for pattern in _PRODUCTS]
    claim_folder(root, "study", inputs, resume=True, overwrite=overwrite, outputs=outputs)


def _check_survey_options(name: str, seed: int | None, parts: int | None) -> None:
    if name not in (*_SURVEYS, "all") and (seed is not None or parts is not None):
        raise InputError(
            f"--seed and --parts belong to the survey and to zones, and the study {name} has no use for them."
        )
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"--seed {seed}: give a whole number that is not negative.")
    if parts is not None and not (isinstance(parts, Integral) and 1 <= parts <= _MOST_PARTS):
        raise InputError(f"--parts {parts}: give a whole number from 1 to {_MOST_PARTS}.")


def _write(findings: "Findings", folder: Path) -> list[Path]:
    """Returns the files."""
    tables = {folder / f"{name}.csv": rows for name, rows in findings.tables.items()}
    for path, rows in tables.items():
        write_csv(path, rows)
    documents = {folder / f"{name}.json": content for name, content in findings.documents.items()}
    for path, content in documents.items():
        write_json(path, content)
    findings.page.write(folder / _REPORT)
    return [folder / _REPORT, *findings.page.write_images(folder), *tables, *documents]


@showing_progress()
def study(
    name: str,
    out: PathLike,
    *,
    small: bool = False,
    seed: int | None = None,
    parts: int | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
) -> list[Path]:
    """Write a study's CSV tables, figures and report.html into `out`, and return the report in a list.

    The name "all" does every study, each in its own folder. Repeating an interrupted call resumes it. The studies
    survey and zones draw a number of random `parts` from a `seed`; by default those on which `expected_error` is based.

    >>> (report,) = morphfe.study("modes", "study", small=True)
    """
    from morphfe.experiments.studies.context import Context  # imports Matplotlib, which other commands may not need

    name = choose(name, (*STUDIES, "all"), "study")
    _check_survey_options(name, seed, parts)
    root = Path(out)
    folders = {each: root / each for each in STUDIES} if name == "all" else {name: root}
    with locked(root), connected(scheduler) as client:
        _claim(root, list(folders.values()), {"study": name, "small": small}, overwrite)
        for each, folder in folders.items():
            findings = import_module(f"{__name__}.{each}").conduct(Context(root, small, client, seed, parts))
            if small:
                findings.page.warn_at_top(_SMALL)
            files = _write(findings, folder)
            tracking.log(tracking.Record(f"study {each}", {"study": each, "small": small}, findings.metrics, files))
    return [folder / _REPORT for folder in folders.values()]
