"""`morphfe study`: the paper's studies, and two beyond it."""

from importlib import import_module
from pathlib import Path

from morphfe.experiments import tracking
from morphfe.experiments.commands.options import PathLike
from morphfe.fullorder.support.cluster import connected
from morphfe.fullorder.support.errors import choose
from morphfe.fullorder.support.folders import MARKER, claim_folder
from morphfe.online.results.folder import OUTPUTS
from morphfe.online.results.output import write_csv

STUDIES = ("quadrature", "modes", "convergence", "hourglass", "efficiency", "trust", "models")


def study(
    name: str, out: PathLike, *, small: bool = False, overwrite: bool = False, scheduler: str | None = None
) -> list[Path]:
    """Write a study's CSV tables, figures and report.html into `out`, and return the report in a list.

    The name "all" does every study, each in its own folder. Repeating an interrupted call resumes it.
    """
    from morphfe.experiments.studies.context import Context

    name, root, reports = choose(name, (*STUDIES, "all"), "study"), Path(out), []
    folders = {each: root / each for each in STUDIES} if name == "all" else {name: root}
    with connected(scheduler) as client:
        outputs = [f"runs/*-*-*/{name}" for name in (MARKER, *OUTPUTS)] + ["coarse.safetensors*"]
        claim_folder(root, "study", {"study": name, "small": small}, resume=True, overwrite=overwrite, outputs=outputs)
        for each, folder in folders.items():
            findings = import_module(f"morphfe.experiments.studies.{each}").conduct(Context(root, small, client))
            for table, rows in findings.tables.items():
                write_csv(folder / f"{table}.csv", rows)
            findings.page.write(folder / "report.html")
            files = [
                folder / "report.html",
                *findings.page.write_images(folder),
                *(folder / f"{t}.csv" for t in findings.tables),
            ]
            tracking.log(tracking.Record(f"study {each}", {"study": each, "small": small}, findings.metrics, files))
            reports.append(folder / "report.html")
    return reports
