"""`morphfe study`: the paper's studies, and two beyond it. Each is a module with a function `conduct(context)`."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from morphfe.experiments import tracking
from morphfe.experiments.commands.options import PathLike
from morphfe.experiments.display import showing_progress
from morphfe.fullorder.support.cluster import connected
from morphfe.fullorder.support.errors import choose
from morphfe.fullorder.support.folders import MARKER, claim_folder, locked, read_marker
from morphfe.online.results.files.folder import OUTPUTS
from morphfe.online.results.files.output import write_csv

if TYPE_CHECKING:
    from morphfe.experiments.studies.context import Findings

STUDIES = ("quadrature", "modes", "convergence", "hourglass", "efficiency", "trust", "models")
COARSE_MODEL = "coarse.safetensors"  # which the study of efficiency trains

_REPORT = "report.html"
_SMALL = (
    "This is a small study (--small): it has few load steps and coarse meshes, and only shows that the study runs. "
    "Do not quote its figures; run it without --small for those."
)
# What a repeated study takes up again, and so what --overwrite removes. Tables and figures are simply written anew.
_KEPT_WORK = [*(f"runs/*-*-*/{file}" for file in (MARKER, *OUTPUTS)), COARSE_MODEL, f"{COARSE_MODEL}.html"]


def _claim(root: Path, folders: list[Path], inputs: dict[str, object], overwrite: bool) -> None:
    outputs = list(_KEPT_WORK)
    if read_marker(root) is None:
        # The folder is not ours, and any table or figure in it could have the name of one that is still to come.
        for folder in folders:
            outputs += [(folder.relative_to(root) / pattern).as_posix() for pattern in (_REPORT, "*.csv", "*.png")]
    claim_folder(root, "study", inputs, resume=True, overwrite=overwrite, outputs=outputs)


def _write(findings: "Findings", folder: Path) -> list[Path]:
    """Returns the files."""
    tables = {folder / f"{name}.csv": rows for name, rows in findings.tables.items()}
    for path, rows in tables.items():
        write_csv(path, rows)
    findings.page.write(folder / _REPORT)
    return [folder / _REPORT, *findings.page.write_images(folder), *tables]


@showing_progress()
def study(
    name: str, out: PathLike, *, small: bool = False, overwrite: bool = False, scheduler: str | None = None
) -> list[Path]:
    """Write a study's CSV tables, figures and report.html into `out`, and return the report in a list.

    The name "all" does every study, each in its own folder. Repeating an interrupted call resumes it.

    >>> (report,) = morphfe.study("modes", "study", small=True)
    """
    from morphfe.experiments.studies.context import Context  # imports Matplotlib, which other commands may not need

    name = choose(name, (*STUDIES, "all"), "study")
    root = Path(out)
    folders = {each: root / each for each in STUDIES} if name == "all" else {name: root}
    with locked(root), connected(scheduler) as client:
        _claim(root, list(folders.values()), {"study": name, "small": small}, overwrite)
        for each, folder in folders.items():
            findings = import_module(f"{__name__}.{each}").conduct(Context(root, small, client))
            if small:
                findings.page.warn_at_top(_SMALL)
            files = _write(findings, folder)
            tracking.log(tracking.Record(f"study {each}", {"study": each, "small": small}, findings.metrics, files))
    return [folder / _REPORT for folder in folders.values()]
