"""Micromorphic FE² with a neural energy that falls back to the exact RVE point by point.

The names in `__all__` are the public interface. The packages `fullorder`, `surrogate`, `online` and `experiments` are
its implementation, and may change between releases.
"""

from experiments.bench import bench
from experiments.case import Case, load_case
from experiments.commands.localize import localize
from experiments.commands.offline import modes, sample, train
from experiments.commands.point import point
from experiments.commands.run import run
from experiments.commands.validate import validate
from experiments.studies import study
from fullorder.errors import ConvergenceError, InputError

__all__ = [
    "Case",
    "ConvergenceError",
    "InputError",
    "bench",
    "load_case",
    "localize",
    "modes",
    "point",
    "run",
    "sample",
    "study",
    "train",
    "validate",
]
