"""Micromorphic FE² with a neural energy that falls back to the exact RVE point by point.

The names in `__all__` are the public interface. The subpackages `fullorder`, `surrogate`, `online` and `experiments`
are its implementation, and may change between releases.
"""

from pathlib import Path as _Path

# An installation has the four subpackages in this folder. A checkout has them beside it.
if not (_Path(__file__).parent / "fullorder").is_dir():
    __path__.append(str(_Path(__file__).parents[1]))

from morphfe.fullorder.machine.garbage import without_garbage_collection as _without_garbage_collection

with _without_garbage_collection():
    from morphfe.experiments.api.differentiable import differentiable
    from morphfe.experiments.api.law import LawResponse, MaterialLaw, law
    from morphfe.experiments.api.result import Result
    from morphfe.experiments.api.runs import open_run, solve
    from morphfe.experiments.bench import bench
    from morphfe.experiments.case import Case, load_case
    from morphfe.experiments.commands.localize import localize
    from morphfe.experiments.commands.new import new, schema
    from morphfe.experiments.commands.offline import modes, sample, train
    from morphfe.experiments.commands.point import point
    from morphfe.experiments.commands.run import run
    from morphfe.experiments.commands.validate import validate
    from morphfe.experiments.design import design
    from morphfe.experiments.display import RunWarning
    from morphfe.experiments.export import export
    from morphfe.experiments.studies import study
    from morphfe.fullorder.base.errors import ConvergenceError, InputError, ServiceError

__all__ = [
    "Case",
    "ConvergenceError",
    "InputError",
    "LawResponse",
    "MaterialLaw",
    "Result",
    "RunWarning",
    "ServiceError",
    "bench",
    "design",
    "differentiable",
    "export",
    "law",
    "load_case",
    "localize",
    "modes",
    "new",
    "open_run",
    "point",
    "run",
    "sample",
    "schema",
    "solve",
    "study",
    "train",
    "validate",
]
