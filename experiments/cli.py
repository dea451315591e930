"""The `morphfe` command. Each subcommand calls the function of its name, and prints the main results."""

import gc
import io
import json
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import morphfe
from morphfe.experiments.flags import (
    AlwaysResumes,
    Case,
    File,
    Folder,
    Model,
    NoReport,
    Overwrite,
    RunFlags,
    Samples,
    Scheduler,
    Seed,
    StartingModel,
    Theory,
    Tolerance,
    TrainingSteps,
    with_run_flags,
)
from morphfe.experiments.studies import STUDIES
from morphfe.experiments.terminal import NOT_CONVERGED, show, show_notes, show_warnings, stop, tell, working
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.online.results.files.folder import release
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

app = typer.Typer(
    help="Micromorphic FE² with a neural energy that falls back to the exact RVE point by point.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"morphfe {release()}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    _: Annotated[bool, Option("--version", help="Show the version.", callback=_show_version, is_eager=True)] = False,
) -> None:
    pass


def _given(**options: Any) -> dict[str, Any]:
    """The options that the user gave. The others keep the function's defaults."""
    return {name: value for name, value in options.items() if value is not None}


def _picked(results: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: results[name] for name in names}


@app.command()
def new(file: Annotated[Path, Argument(help="The case file to write, such as block.toml.")]) -> None:
    """Write a commented case that runs as it stands."""
    with working():
        morphfe.new(file)
    show({"case": file})
    tell(f"Run it with: {shlex.join(['morphfe', 'run', str(file), '--out', str(file.with_suffix(''))])}")


@app.command()
def schema(
    out: Annotated[Path | None, Option(help="The file to write. By default the schema is printed.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Give the JSON schema of case files, with which editors complete and check the keys."""
    with working():
        content = morphfe.schema(out, overwrite=overwrite)
    if out is None:
        print(json.dumps(content, indent=2))


def _show_run(summary: dict[str, Any]) -> None:
    show(_picked(summary, "steps", "points", "solve_seconds", "exact_share"))
    if summary["theory"]:
        show(_picked(summary, "meshed_share"))
        show({"expected_error": "not known" if summary["expected_error"] is None else summary["expected_error"]})
    if summary["pattern_onset"] is not None:
        show(_picked(summary, "pattern_onset", "pattern_onset_from"))
    for name in ("peak_stress", "peak_stretch"):
        if peak := summary[name]:
            show({name: f"{peak['value']:.4g} at ({peak['x']:.4g}, {peak['y']:.4g})"})
    show({f"contact, {name}": value for name, value in summary.get("contact", {}).items()})
    for certificate in summary["certificates"]:
        for name in ("error_v0", "error_v1"):
            show({f"certified at t = {certificate['t']:.4g}, {name}": certificate[name]})


@app.command()
@with_run_flags
def run(case: Case, out: Folder, flags: RunFlags, no_report: NoReport = False) -> None:
    """Solve a case."""
    with working():
        summary = morphfe.run(case, out, report=not no_report, **flags.keywords(case))
    _show_run(summary)
    show({"results": out} if no_report else {"report": out / "report.html"})
    show_notes(summary["notes"])
    show_warnings(summary["warnings"])
    if not summary["converged"]:
        raise stop(summary["failure"], NOT_CONVERGED)


@app.command()
@with_run_flags
def validate(
    case: Case,
    out: Folder,
    flags: RunFlags,
    against: Annotated[str, Option(help="exact, resolved or zones.")] = "exact",
) -> None:
    """Compare a run with full FE², or with the fully resolved structure."""
    with working():
        result = morphfe.validate(case, out, against=against, **flags.keywords(case))
    show(_picked(result, "error_curve", *filter(None, [result["judged_by"]])))
    show(_picked(result, "error_v0", "error_v1", "error_energy", "speedup", "exact_share"))
    show({"report": out / "report.html"})
    show_notes(result["notes"])
    show_warnings(result["warnings"])
    if not result["converged"]:
        raise stop("A run did not converge.", NOT_CONVERGED)
    if not result["passed"]:
        from morphfe.experiments.reports.validation import missed_limit  # imports Matplotlib

        raise stop(f"Not passed: {missed_limit(result)}.", NOT_CONVERGED)


@app.command()
def design(
    case: Case,
    out: Folder,
    method: Annotated[str | None, Option(help="Of the trial runs. By default hybrid, or exact for a material.")] = None,
    model: Model = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last trial design.")] = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Vary the holes or a material until the case's targets are met, and check the result."""
    with working():
        found = morphfe.design(
            case, out, method=method, model=model, resume=resume, overwrite=overwrite, scheduler=scheduler
        )
    show(_picked(found, "runs", "checked_by", "distance"))
    show({key: value for key, value in found["values"].items() if isinstance(value, float)})
    show({"case": out / "design.toml", "report": out / "report.html"})
    show_notes(found["notes"])
    show_warnings(found["warnings"])
    if not found["met"]:
        raise stop(found["verdict"], NOT_CONVERGED)
    tell(found["verdict"])


@app.command()
def export(
    case: Case,
    out: Annotated[Path, Option(help="The file to write: .dxf or .svg to cut, .stl to print, or .inp to solve.")],
    overwrite: Overwrite = False,
) -> None:
    """Write the part with all its holes."""
    with working():
        morphfe.export(case, out, overwrite=overwrite)
    show({"part": out})


def _warn_about_states(response: dict[str, Array]) -> None:
    solved = response["solved"]
    faults = {"have no solution, and are NaN": ~solved}
    if "stable" in response:
        faults["are unstable in a way that the modes do not describe"] = solved & ~response["stable"]
    else:
        faults["are not trusted, and may be wrong"] = solved & ~response["trusted"]
    for fault, has_it in faults.items():
        if has_it.any():
            show_warnings([f"{has_it.sum()} states {fault}; the first is number {has_it.argmax() + 1}."])


@app.command()
def point(
    case: Case,
    states: Annotated[Path, Option(help="A CSV table: H11, H12, H21, H22, v1, dv1_dx, dv1_dy, v2, ...")],
    out: File,
    method: Annotated[str, Option(help="exact, surrogate or hybrid.")] = "exact",
    theory: Theory = None,
    model: Model = None,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    overwrite: Overwrite = False,
) -> None:
    """Compute energy, stress and tangent at given states."""
    with working():
        response = morphfe.point(
            case, states, out, method=method, theory=theory, model=model, tolerance=tolerance, overwrite=overwrite
        )
    show({"states": len(response["solved"])})
    show({flag: int(response[flag].sum()) for flag in ("solved", "stable", "trusted", "touching") if flag in response})
    _warn_about_states(response)


@app.command()
def modes(case: Case, out: File, overwrite: Overwrite = False) -> None:
    """Find the patterning modes of a cell, and how many copies of its mesh they span."""
    from morphfe.experiments.commands.offline import write_modes

    with working():
        found = write_modes(case, out, overwrite)
    show({f"first instability under {each.loading}": each.description for each in found.instabilities})
    show({"repeat": list(found.repeat), "modes": len(found.modes)})
    for number, mode in enumerate(found.modes, 1):
        show({f"mode {number}, critical strain under {mode.loading}": mode.strain})
    show({"report": f"{out}.html"})


@app.command()
def sample(
    case: Case,
    out: Folder,
    samples: Samples = None,
    seed: Seed = 0,
    spread: Annotated[float, Option(help="Scales the sampled region.")] = 1.0,
    theory: Theory = None,
    resume: AlwaysResumes = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Solve the states that structures reach, as training data."""
    with working():
        counts = morphfe.sample(
            case,
            out,
            seed=seed,
            spread=spread,
            theory=theory,
            overwrite=overwrite,
            scheduler=scheduler,
            **_given(samples=samples),
        )
    show(counts)


@app.command(context_settings={"allow_extra_args": True})
def train(
    context: typer.Context,
    case: Case,
    out: File,
    data: Annotated[
        Path | None, Option(help="A folder from `morphfe sample`. Without it, sampling comes first.")
    ] = None,
    samples: Samples = None,
    steps: TrainingSteps = None,
    seed: Seed = 0,
    refine: Annotated[list[Path] | None, Option(help="Run folders whose exact solves to learn from.")] = None,
    model: StartingModel = None,
    theory: Theory = None,
    register: Annotated[str | None, Option(help="NAME or NAME@ALIAS in MLflow. By default the file's name.")] = None,
    resume: AlwaysResumes = False,
    overwrite: Overwrite = False,
) -> None:
    """Train the surrogate and calibrate its gate."""
    with working():
        if context.args and not refine:
            raise InputError(f"Unexpected argument '{context.args[0]}'. Run folders go after --refine.")
        header = morphfe.train(
            case,
            out,
            data=data,
            steps=steps,
            seed=seed,
            refine=[*(refine or []), *context.args],  # an option takes one word, and the other folders are left over
            model=model,
            register=register,
            theory=theory,
            overwrite=overwrite,
            **_given(samples=samples),
        )
    show(header["accuracy"] | {"report": f"{out}.html"})


@app.command()
def localize(
    run_folder: Annotated[Path, Argument(help="The --out of a run.")],
    at: Annotated[tuple[float, float], Option(help="x and y in the undeformed part.")],
    out: File,
    step: Annotated[int | None, Option(help="Counted from 1. By default the last.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the deformed RVE at a place of a run, with its stress, as VTU."""
    with working():
        facts = morphfe.localize(run_folder, out, at, step=step, overwrite=overwrite)
    contact = {f"contact, {name}": value for name, value in facts.pop("contact", {}).items()}
    show(facts | contact | {"report": f"{out}.html"})


@app.command()
def study(
    name: Annotated[str, Argument(help=f"One of {', '.join(STUDIES)}; or all.")],
    out: Folder,
    small: Annotated[bool, Option("--small", help="A form that takes seconds, to try the study out.")] = False,
    seed: Annotated[int | None, Option(help="Of the survey's random parts.")] = None,
    parts: Annotated[int | None, Option(help="How many parts the survey draws.")] = None,
    resume: AlwaysResumes = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Reproduce a study of the paper, or one beyond it."""
    with working():
        reports = morphfe.study(
            name, out, small=small, seed=seed, parts=parts, overwrite=overwrite, scheduler=scheduler
        )
    for report in reports:
        show({"report": report})


@app.command()
def bench(
    out: File,
    small: Annotated[bool, Option("--small", help="A quick form, whose figures mean little.")] = False,
    overwrite: Overwrite = False,
    baseline: Annotated[Path | None, Option(help="Another checkout of morphfe, to run side by side.")] = None,
) -> None:
    """Time morphfe against its peers, and its methods against each other."""
    with working():
        figures = morphfe.bench(out, small=small, overwrite=overwrite, baseline=baseline)
    show({name: value for name, value in figures.items() if isinstance(value, float | str)})


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a path may not fit the terminal's encoding
    gc.freeze()  # what the imports made lives to the end: searching it for garbage, at the exit too, is wasted
    app()
