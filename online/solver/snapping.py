"""Telling a snap from a smooth stride, by the displacement under the loads.

On a smooth path its change lies about between what the tangents at the two ends predict. In a snap it is far larger.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.online.solver.predictor import Predictor
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial

SHARPNESS = 2e-3  # in pseudo-time: how closely a limit load is found. What jumps within this is a snap
_BEYOND_TANGENTS = 1.5
_NOTICEABLE = 0.01  # of the whole displacement


class Jump(ConvergenceError):
    """A stride may have passed a limit load."""


def has_jumped(problem: Problem, start: Predictor, stride: float, end: Trial, end_rate: Array) -> bool:
    ends = ((start.fields, end.time - stride), (end.fields, end.time))
    forces = max((problem.external_forces(*each) for each in ends), key=np.linalg.norm)
    before, after, *rates = np.tensordot([start.fields, end.fields, start.rate, end_rate], forces, 2)
    unexplained = abs(after - before) - _BEYOND_TANGENTS * stride * np.abs(rates).max()
    return bool(unexplained > _NOTICEABLE * max(abs(before), abs(after)))
