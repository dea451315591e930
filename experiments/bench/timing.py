"""Timing rivals side by side."""

import math
import time
from collections.abc import Callable, Mapping

import numpy as np

from morphfe.fullorder.base.arrays import Array

_TURN_SECONDS = 0.02
_LEAST_CALLS = 2  # in a turn: the first brings the rival's data back into the cache


def _best_of_turn(function: Callable[[], object]) -> float:
    turn_ends = time.perf_counter() + _TURN_SECONDS
    durations: list[float] = []
    while len(durations) < _LEAST_CALLS or time.perf_counter() < turn_ends:
        start = time.perf_counter()
        function()
        durations.append(time.perf_counter() - start)
    return min(durations)


def best_times(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The shortest time of each, in seconds. They take turns, so that a busy spell of the machine hits all alike."""
    best = dict.fromkeys(rivals, math.inf)
    for _ in range(rounds):
        for name, function in rivals.items():
            best[name] = min(best[name], _best_of_turn(function))
    return best


def relative_difference(values: Array, reference: Array) -> float:
    """By the largest entries."""
    return float(np.abs(values - reference).max() / np.abs(reference).max())


def require_agreement(what: str, difference: float, limit: float) -> None:
    """Rivals must compute the same thing."""
    if not difference <= limit:
        raise RuntimeError(f"{what} differ by {difference:.3g}, more than {limit:.3g}: their times cannot be compared")
