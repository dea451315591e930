"""Leading RVEs along a path of states, in strides that adapt to each. A stride is a share of a path."""

from collections.abc import Callable

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import H
from morphfe.fullorder.rve.kernel.newton import Memory

ON_THE_WAY = 2e-3  # the tolerance on the last Newton step, in l, before the end of a path

_STRIDE_AFTER_SUCCESS = 1.3
_STRIDE_AFTER_FAILURE = 0.5
_SHORTEST_STRIDE = 1 / 64
_FIRST_STRIDE_ON_LINE = 0.4  # the whole line has just failed

# The first stride from rest covers about this much, which Newton's method usually manages.
_ROTATION_IN_STRIDE = 0.45
_STRAIN_IN_STRIDE = 0.1
_CAREFUL_SHORTENING = 3
_MOST_FIRST_STRIDES = 24

_Path = Callable[[Array, Array], Array]  # rows (r,) and their progress in [0, 1] to states (r, k)
_Attempt = Callable[[Memory, Array, Array, Array], Response]  # such as `RveSolver.newton`


def _follow(memory: Memory, slots: Array, path: _Path, strides: Array, tolerance: float, attempt: _Attempt) -> Response:
    """Follow `path` to its end, each row with its own stride, which halves on failure and grows on success."""
    response = Response.unsolved(len(slots), memory.states.shape[1])
    progress = np.zeros(len(slots))
    strides = strides.copy()
    rows = np.arange(len(slots))  # those that are still on their way
    while len(rows):
        goal = np.minimum(progress[rows] + strides[rows], 1.0)
        at_end = goal == 1.0
        trial = attempt(memory, slots[rows], path(rows, goal), np.where(at_end, tolerance, ON_THE_WAY))
        growth = np.where(trial.solved, _STRIDE_AFTER_SUCCESS, _STRIDE_AFTER_FAILURE)
        strides[rows] = (goal - progress[rows]) * growth
        progress[rows[trial.solved]] = goal[trial.solved]
        arrived = trial.solved & at_end
        response.put(rows[arrived], trial.take(arrived))
        given_up = ~trial.solved & ~(strides[rows] >= _SHORTEST_STRIDE)
        rows = rows[~arrived & ~given_up]
    return response


def from_rest(
    memory: Memory, slots: Array, states: Array, tolerance: float, attempt: _Attempt, careful: bool = False
) -> Response:
    """Go to `states` with slots that are at rest.

    Rotation and amplitudes grow with s and the stretch with s^2: that path stays near the real states.
    """
    angle = rotation_angle(states)
    unrotated = rotated(states, -angle)

    def path(rows: Array, s: Array) -> Array:
        grown = unrotated[rows] * s[:, None]
        grown[:, H] *= s[:, None]
        return np.where(s[:, None] < 1, rotated(grown, s * angle[rows]), states[rows])

    largest_entry = np.abs(unrotated).max(axis=1, initial=0)
    stride_counts = np.abs(angle) / _ROTATION_IN_STRIDE + largest_entry / _STRAIN_IN_STRIDE
    if careful:
        stride_counts *= _CAREFUL_SHORTENING
    strides = 1 / np.clip(stride_counts, 1, _MOST_FIRST_STRIDES)
    return _follow(memory, slots, path, strides, tolerance, attempt)


def along_line(memory: Memory, slots: Array, states: Array, tolerance: float, attempt: _Attempt) -> Response:
    """Go straight from the slots' states to `states`, in several strides."""
    way_back = memory.states[slots] - states

    def line(rows: Array, s: Array) -> Array:
        return states[rows] + (1 - s[:, None]) * way_back[rows]

    return _follow(memory, slots, line, np.full(len(slots), _FIRST_STRIDE_ON_LINE), tolerance, attempt)
