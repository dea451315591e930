"""The `morphfe` command. Each subcommand imports its function only when it runs, so that the others cost nothing."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from morphfe.experiments.terminal import NOT_CONVERGED, show, show_warnings, stop, working
from morphfe.fullorder.support.errors import InputError

app = typer.Typer(
    help="Micromorphic FE² with a neural energy that falls back to the exact RVE point by point.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Case = Annotated[str, Argument(help="A TOML case file, or a built-in case such as cantilever.")]
Folder = Annotated[Path, Option("--out", help="The folder to write.")]
File = Annotated[Path, Option("--out", help="The file to write.")]
Method = Annotated[str, Option(help="hybrid, surrogate, exact, first-order or resolved.")]
Theory = Annotated[str | None, Option(help="paper or corrected, in place of the case's.")]
Element = Annotated[
    str | None, Option(help="T3G1, T3G3, T6G3, T6G6, Q4G1, Q4G4, Q8G4 or Q8G9, in place of the case's.")
]
Size = Annotated[float | None, Option(help="The size of a rectangle's elements, in place of the case's.")]
Model = Annotated[str | None, Option(help="A model file or models:/NAME@ALIAS. By default the shipped model.")]
Tolerance = Annotated[float, Option(help="The largest relative error of the stress at a point.")]
Certify = Annotated[bool, Option("--certify", help="Finish the last step with the exact law.")]
CertifySteps = Annotated[str | None, Option(help="Finish these steps with the exact law, such as 10,18.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the last finished step.")]
AlwaysResumes = Annotated[bool, Option("--resume", help="Go on after an interruption. This command always does.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier output.")]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler, such as tcp://127.0.0.1:8786.")]
Samples = Annotated[int | None, Option(help="How many states to sample. By default 60000.")]
Seed = Annotated[int, Option(help="The seed of all random choices.")]


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _certified(case: str, last: bool, steps: str | None) -> bool | list[int]:
    """--certify and --certify-steps as one option."""
    from morphfe.experiments.case import load_case

    if steps is None:
        return last
    try:
        numbers = {int(word) for word in steps.split(",")}
    except ValueError as error:
        raise InputError(f"--certify-steps {steps}: give step numbers between commas, such as 10,18.") from error
    if last:
        numbers.add(load_case(case).table.solver.step_count)
    return sorted(numbers)


@app.command()
def run(
    case: Case,
    out: Folder,
    method: Method = "hybrid",
    theory: Theory = None,
    element: Element = None,
    size: Size = None,
    model: Model = None,
    tolerance: Tolerance = 0.01,
    certify: Certify = False,
    certify_steps: CertifySteps = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Solve a case."""
    with working():
        from morphfe.experiments.commands.run import run

        options = _given(
            theory=theory,
            element=element,
            size=size,
            model=model,
            scheduler=scheduler,
            resume=resume,
            overwrite=overwrite,
        )
        summary = run(
            case, out, method=method, tolerance=tolerance, certify=_certified(case, certify, certify_steps), **options
        )
    show({name: summary[name] for name in ("steps", "points", "solve_seconds", "exact_share")})
    for certificate in summary["certificates"]:
        show(
            {f"certified at t = {certificate['t']:.4g}, {name}": certificate[name] for name in ("error_v0", "error_v1")}
        )
    show({"report": out / "report.html"})
    show_warnings(summary["warnings"])
    if not summary["converged"]:
        raise stop(summary["failure"], NOT_CONVERGED)


@app.command()
def validate(
    case: Case,
    out: Folder,
    against: Annotated[str, Option(help="exact or resolved.")] = "exact",
    method: Method = "hybrid",
    theory: Theory = None,
    element: Element = None,
    size: Size = None,
    model: Model = None,
    tolerance: Tolerance = 0.01,
    certify: Certify = False,
    certify_steps: CertifySteps = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Compare a run with full FE², or with the fully resolved structure."""
    with working():
        from morphfe.experiments.commands.validate import validate

        options = _given(
            theory=theory,
            element=element,
            size=size,
            model=model,
            scheduler=scheduler,
            resume=resume,
            overwrite=overwrite,
        )
        options |= {"method": method, "tolerance": tolerance, "certify": _certified(case, certify, certify_steps)}
        result = validate(case, out, against=against, **options)
    show({name: result[name] for name in ("error_v0", "error_v1", "error_energy", "speedup", "exact_share")})
    show({"report": out / "report.html"})
    show_warnings(result["warnings"])
    if not result["passed"]:
        raise stop(
            "The errors exceed the tolerance." if result["converged"] else "A run did not converge.", NOT_CONVERGED
        )


@app.command()
def point(
    case: Case,
    states: Annotated[Path, Option(help="A CSV table: H11, H12, H21, H22, v1, dv1_dx, dv1_dy, v2, ...")],
    out: File,
    method: Annotated[str, Option(help="exact, surrogate or hybrid.")] = "exact",
    theory: Theory = None,
    model: Model = None,
    tolerance: Tolerance = 0.01,
    overwrite: Overwrite = False,
) -> None:
    """Compute energy, stress and tangent at given states."""
    with working():
        from morphfe.experiments.commands.point import point

        response = point(
            case, states, out, method=method, theory=theory, model=model, tolerance=tolerance, overwrite=overwrite
        )
    solved = response["solved"]
    show(
        {"states": len(solved)}
        | {name: int(response[name].sum()) for name in ("solved", "stable", "trusted") if name in response}
    )
    flags = {"have no solution, and are NaN": ~solved}
    if "stable" in response:
        flags["are unstable in a way that the modes do not describe"] = solved & ~response["stable"]
    else:
        flags["are not trusted, and may be wrong"] = solved & ~response["trusted"]
    show_warnings(
        [
            f"{rows.sum()} states {what}; the first is number {rows.argmax() + 1}."
            for what, rows in flags.items()
            if rows.any()
        ]
    )


@app.command()
def modes(case: Case, out: File, overwrite: Overwrite = False) -> None:
    """Find the patterning modes of a cell."""
    with working():
        from morphfe.experiments.commands.offline import modes

        found = modes(case, out, overwrite=overwrite)
    show(
        {
            f"mode {i}, critical strain under {mode['loading']}": mode["critical_strain"]
            for i, mode in enumerate(found, 1)
        }
    )
    show({"report": f"{out}.html"})


@app.command()
def sample(
    case: Case,
    out: Folder,
    samples: Samples = None,
    seed: Seed = 0,
    spread: Annotated[float, Option(help="Scales the sampled region.")] = 1.0,
    resume: AlwaysResumes = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Solve the states that structures reach, as training data."""
    with working():
        from morphfe.experiments.commands.offline import sample

        show(
            sample(
                case, out, seed=seed, spread=spread, overwrite=overwrite, **_given(samples=samples, scheduler=scheduler)
            )
        )


@app.command(context_settings={"allow_extra_args": True})
def train(
    context: typer.Context,
    case: Case,
    out: File,
    data: Annotated[
        Path | None, Option(help="A folder from `morphfe sample`. Without it, sampling comes first.")
    ] = None,
    samples: Samples = None,
    steps: Annotated[int | None, Option(help="Training steps. By default 50000; to refine, the old model's.")] = None,
    seed: Seed = 0,
    refine: Annotated[list[Path] | None, Option(help="Run folders whose exact solves to learn from.")] = None,
    model: Annotated[str | None, Option(help="The model to refine. By default the shipped one.")] = None,
    register: Annotated[str | None, Option(help="NAME or NAME@ALIAS in MLflow. By default the file's name.")] = None,
    resume: AlwaysResumes = False,
    overwrite: Overwrite = False,
) -> None:
    """Train the surrogate and calibrate its gate."""
    with working():
        from morphfe.experiments.commands.offline import train

        if context.args and not refine:
            raise InputError(f"Unexpected argument '{context.args[0]}'. Run folders go after --refine.")
        options = _given(data=data, samples=samples, steps=steps, model=model, register=register)
        header = train(case, out, seed=seed, refine=[*(refine or []), *context.args], overwrite=overwrite, **options)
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
        from morphfe.experiments.commands.localize import localize

        show(localize(run_folder, out, at, step=step, overwrite=overwrite) | {"report": f"{out}.html"})


@app.command()
def study(
    name: Annotated[str, Argument(help="quadrature, modes, convergence, hourglass, efficiency, trust, models or all.")],
    out: Folder,
    small: Annotated[bool, Option("--small", help="A form that takes seconds, to try the study out.")] = False,
    resume: AlwaysResumes = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
) -> None:
    """Reproduce a study of the paper, or one beyond it."""
    with working():
        from morphfe.experiments.studies import study

        for report in study(name, out, small=small, overwrite=overwrite, scheduler=scheduler):
            show({"report": report})


@app.command()
def bench(
    out: File,
    small: Annotated[bool, Option("--small", help="A quick form, whose figures mean little.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Time morphfe against its peers, and its methods against each other."""
    with working():
        from morphfe.experiments.bench import bench

        show(
            {
                name: value
                for name, value in bench(out, small=small, overwrite=overwrite).items()
                if isinstance(value, float | str)
            }
        )


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a path may not fit the terminal's encoding
    app()
