"""The knee of a curve that flattens: the point at which it lies farthest above its chord."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.online.onset.samples import PathSamples, changed_branch, time_of
from morphfe.online.results.steps import Step

_ACCURACY = 0.02  # of the load factor. A knee is rounded over more than this
_MOST_SOLVES = 14


class LoadGraph(NamedTuple):
    """From rest through some steps."""

    x: Array  # (steps + 1,)
    y: Array  # (steps + 1,)


class Knee(NamedTuple):
    time: float
    changes_branch: bool  # whether the solver met a bifurcation there


def _heights(times: Array, graph: LoadGraph, start: float, end: float) -> Array:
    """Of the graph's points (steps + 1,) above its chord between two pseudo-times, over its largest y there.

    A curve may run towards negative x and y. Points outside the chord have no height.
    """
    x_start, x_end = np.interp([start, end], times, graph.x)
    y_start, y_end = np.interp([start, end], times, graph.y)
    inside = (times > start) & (times < end)
    scale = np.abs([y_start, y_end, *graph.y[inside]]).max()
    if x_end == x_start or not scale:
        return np.zeros(len(times))
    chord = y_start + (y_end - y_start) * (graph.x - x_start) / (x_end - x_start)
    return inside * np.sign(y_end or y_start) * (graph.y - chord) / scale


def find_knee(
    samples: PathSamples, graph_of: Callable[[list[Step]], LoadGraph], start: float, end: float, least_height: float
) -> Knee | None:
    """Between two pseudo-times, with more `samples` around it. None unless it is higher than `least_height`."""
    samples.solve(start)
    for solves in range(_MOST_SOLVES + 1):
        steps = [None, *samples.steps]
        times = np.array([time_of(step) for step in steps])
        heights = _heights(times, graph_of(samples.steps), start, end)
        inside = np.flatnonzero((times > start) & (times < end))
        if not len(inside):
            samples.solve((start + end) / 2)
            continue
        peak = inside[heights[inside].argmax()]
        farther = max(times[peak - 1], times[peak + 1], key=lambda time: abs(time - times[peak]))
        if solves == _MOST_SOLVES or samples.are_close(farther, times[peak], _ACCURACY):
            break
        samples.solve((farther + times[peak]) / 2)
    if heights[peak] <= least_height:
        return None
    return Knee(float(times[peak]), changed_branch(steps[peak - 1], samples.steps[peak]))
