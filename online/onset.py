"""The load at which the pattern starts, found more closely than a step."""

from collections.abc import Callable
from contextlib import suppress

from morphfe.fullorder.support.errors import ConvergenceError
from morphfe.online.methods import Method
from morphfe.online.results.steps import Step
from morphfe.online.structure.loading import LoadPath

_ACCURACY = 0.005  # of the load factor
_MOST_BISECTIONS = 10
_BEFORE_PATTERN = 1e-6  # an amplitude below this, in l, is rounding

# Solves again from a step, or from rest, up to a pseudo-time.
Resolve = Callable[[Step | None, float], Step]


def _time(step: Step | None) -> float:
    return float(step.arrays["resume.t"]) if step else 0.0


def _critical_loads(step: Step | None) -> list[float]:
    return step.status.get("critical_loads", []) if step else []


class OnsetWatch:
    """Is shown a run's steps in order, and keeps the two between which the pattern appears.

    Most patterns start at a bifurcation, whose load the solver finds on its way. Others grow from the start, or inside
    single RVEs. For those, the onset is where the largest amplitude passes the method's threshold.
    """

    def __init__(self, method: Method, path: LoadPath) -> None:
        self._path = path
        self._length = method.setting.units.length
        self._threshold = method.onset_amplitude
        self._before: Step | None = None
        self._after: Step | None = None
        self._bifurcation: float | None = None  # from which the amplitudes have grown

    def _amplitude(self, step: Step | None) -> float:
        return step.row["max_amplitude"] / self._length if step else 0.0

    def add(self, step: Step) -> None:
        if self._after is None:
            self._narrow(step)

    def _narrow(self, step: Step) -> None:
        """Take a step that lies after the last one without a pattern."""
        new_loads = _critical_loads(step)[len(_critical_loads(self._before)) :]
        amplitude = self._amplitude(step)
        if new_loads and amplitude > max(2 * self._amplitude(self._before), _BEFORE_PATTERN):
            self._bifurcation = new_loads[-1]
        elif amplitude < _BEFORE_PATTERN:
            self._bifurcation = None
        if amplitude > self._threshold:
            self._after = step
        else:
            self._before = step

    def load(self, resolve: Resolve) -> float | None:
        """The load factor of the onset; None if there is no pattern, or the onset could not be solved for."""
        with suppress(ConvergenceError):
            for _ in range(_MOST_BISECTIONS):
                if self._bifurcation is not None or self._after is None:
                    return self._bifurcation
                middle = (_time(self._before) + _time(self._after)) / 2
                t = self._path.factor(middle)
                if abs(self._after.row["t"] - t) <= _ACCURACY * abs(t):
                    break
                self._narrow(resolve(self._before, middle))
            return self._path.factor((_time(self._before) + _time(self._after)) / 2)
        return None
