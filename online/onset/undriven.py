"""The onset in a run whose amplitudes are zero until an instability, as in a homogenized part of a symmetric cell."""

from contextlib import suppress

from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.online.methods import Method
from morphfe.online.onset.samples import INSTABILITY, Onset, Resolve, critical_loads, time_of
from morphfe.online.results.steps import Step
from morphfe.online.structure.loading import LoadPath

_ACCURACY = 0.005  # of the load factor
_MOST_BISECTIONS = 10
_BEFORE_PATTERN = 1e-6  # an amplitude below this, in l, is rounding


class UndrivenOnset:
    """Is shown a run's steps in order, and keeps the two between which the pattern appears.

    The solver finds the load of most bifurcations on its way. It does not see those inside single RVEs. For them, the
    onset is where the largest amplitude passes the method's threshold.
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
        new_loads = critical_loads(step)[len(critical_loads(self._before)) :]
        amplitude = self._amplitude(step)
        if new_loads and amplitude > max(2 * self._amplitude(self._before), _BEFORE_PATTERN):
            self._bifurcation = new_loads[-1]
        elif amplitude < _BEFORE_PATTERN:
            self._bifurcation = None
        if amplitude > self._threshold:
            self._after = step
        else:
            self._before = step

    def _middle(self) -> float:
        return (time_of(self._before) + time_of(self._after)) / 2

    def onset(self, resolve: Resolve) -> Onset:
        if self._after is None:
            return Onset() if self._bifurcation is None else Onset(self._bifurcation, INSTABILITY)
        with suppress(ConvergenceError):
            for _ in range(_MOST_BISECTIONS):
                if self._bifurcation is not None:
                    return Onset(self._bifurcation, INSTABILITY)
                t = self._path.factor(self._middle())
                if abs(self._after.row["t"] - t) <= _ACCURACY * abs(t):
                    break
                self._narrow(resolve(self._before, self._middle()))
            return Onset(self._path.factor(self._middle()), INSTABILITY)
        return Onset(None, INSTABILITY)
