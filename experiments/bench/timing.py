"""Timing rivals side by side."""

import time
from collections.abc import Callable, Mapping

_TURN = 0.02  # seconds


def best_times(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The shortest time of each. They take turns, so that a busy spell of the machine hits all alike."""
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, function in rivals.items():
            calls, turn_ends = 0, time.perf_counter() + _TURN
            while calls < 2 or time.perf_counter() < turn_ends:  # the first calls bring its data back into the cache
                start = time.perf_counter()
                function()
                calls, best[name] = calls + 1, min(best[name], time.perf_counter() - start)
    return best


def require_agreement(what: str, difference: float, limit: float) -> None:
    if not difference <= limit:
        raise RuntimeError(f"{what} differ by {difference:.3g}, more than {limit:.3g}: their times cannot be compared")
