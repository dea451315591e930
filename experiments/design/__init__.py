"""`morphfe design`: from the curve that is wanted to the part that is cut."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from morphfe.experiments.case import CaseLike, load_case
from morphfe.experiments.commands.options import PathLike, check_restart
from morphfe.experiments.display import showing_progress, warn_about
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cluster import connected
from morphfe.fullorder.files.folders import claim_folder, locked
from morphfe.fullorder.machine.environment import check_environment
from morphfe.online.results.files.output import write_json

if TYPE_CHECKING:
    from morphfe.experiments.design.trials import Brief

_OUTPUTS = ("design.toml", "design-*.toml", "design-*.vtu", "design.json", "progress.json", "report.html", "part.dxf")


def design(
    case: CaseLike,
    out: PathLike,
    *,
    method: str | None = None,
    model: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Vary the values of the case's [design] until its targets are met, and check the result with the holes meshed.

    It writes design.toml, design.json, report.html and part.dxf into the folder `out`, and returns the contents of
    design.json. A design that misses its targets has `found["met"]` false, and issues a `RunWarning`.

    The trial runs use `method`: by default hybrid, or exact if a material varies. With a `scheduler`, the starts are
    shared among its workers. The other options are those of `run`.

    >>> found = morphfe.design("fitted-rubber", "fit")
    >>> found["met"], round(found["values"]["material.c10"], 3)
    (True, 0.3)
    """
    from morphfe.experiments.design.findings import findings
    from morphfe.experiments.design.rounds import Progress, Rounds
    from morphfe.experiments.design.trials import Brief
    from morphfe.experiments.tracking import Record

    check_environment()
    check_restart(resume, overwrite)
    folder = Path(out)
    brief = Brief.of(load_case(case), method, model)
    if any(
        each.file and each.file.resolve().parent == folder.resolve() and each.file.match("design*.toml")
        for each in brief.cases
    ):
        raise InputError(f"The design would be written over its own case in {folder}. Choose another --out.")
    with showing_progress(progress), connected(scheduler) as client, locked(folder):
        inputs = _inputs(brief)
        brief, shares, first = brief.settled()
        claim_folder(folder, "design", inputs, resume=resume, overwrite=overwrite, outputs=_OUTPUTS)
        so_far = Progress.load(folder)
        rounds = Rounds(brief, so_far, folder)
        check = rounds.best_check(shares, first, client)
        found = findings(brief, so_far, check)
        files = _write(folder, brief, so_far.searches[check.search].shares, found)
    metrics = {"checked distance": found["distance"]} if found["distance"] is not None else {}
    rounds.journal.write(
        Record("", {"case": brief.cases[0].name, "method": brief.method}, metrics, files), is_last=True
    )
    warn_about({"warnings": [*found["warnings"], *([] if found["met"] else [found["verdict"]])]})
    return found


def _inputs(brief: "Brief") -> dict[str, Any]:
    """What must not change before a restart."""

    def digest(content: Any) -> str:
        text = json.dumps(content, sort_keys=True, default=lambda each: getattr(each, "points", each).tolist())
        return hashlib.sha256(text.encode()).hexdigest()

    return {
        "case": digest([each.content for each in brief.cases]),
        "measured curves": digest([each.measured for each in brief.targets]),
        "method": brief.method,
    }


def _write(folder: Path, brief: "Brief", shares: list[float], found: dict[str, Any]) -> list[Path]:
    """The results come first, so that a part that is too large to draw loses nothing."""
    import numpy as np

    from morphfe.experiments.case.writing import write_case
    from morphfe.experiments.design.report import write_design_report
    from morphfe.experiments.export.drawings import write_dxf
    from morphfe.experiments.export.outlines import loops_of
    from morphfe.experiments.export.real_part import real_mesh

    cases = [brief.space.applied(each, np.array(shares)) for each in brief.cases]
    for number, case in enumerate(cases, 1):
        write_case(case, folder / ("design.toml" if number == 1 else f"design-{number}.toml"))
    write_json(folder / "design.json", found)
    try:
        loops = loops_of(real_mesh(cases[0], for_outlines=True))
        write_dxf(folder / "part.dxf", loops)
    except InputError as error:
        loops = []
        found["warnings"].append(f"There is no part.dxf. {error}")
        write_json(folder / "design.json", found)
    write_design_report(folder / "report.html", cases[0].name, found, loops)
    return [folder / name for name in ("design.toml", "design.json", "report.html")]
