"""The states of a run at which an onset is looked for: its own steps, and further ones that are solved between them."""

from bisect import insort
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from morphfe.online.results.steps import Step
from morphfe.online.structure.loading import LoadPath

# What an onset is taken from.
INSTABILITY = "instability"
KNEE = "knee"

_KEPT_ARRAYS = ("resume.t", "drives", "macro_fields", "cell.amplitude")

# Solves again from a step, or from rest, up to a pseudo-time.
Resolve = Callable[[Step | None, float], Step]


class Onset(NamedTuple):
    """Both are None without a pattern. The load factor alone is None if it could not be solved for."""

    load: float | None = None
    source: str | None = None


def may_have_pattern(summary: Mapping[str, Any]) -> bool:
    """False if a run's summary rules one out. That of an unfinished run, or of an earlier release, does not."""
    return summary.get("pattern_onset_from", "unknown") is not None


def time_of(step: Step | None) -> float:
    """The pseudo-time. None stands for the part at rest, here and below."""
    return float(step.arrays["resume.t"]) if step else 0.0


def critical_loads(step: Step | None) -> list[float]:
    return step.status.get("critical_loads", []) if step else []


def changed_branch(before: Step | None, after: Step) -> bool:
    """Whether the solver left an unstable equilibrium between the two."""
    earlier = before.status["bifurcations"] if before else []
    return len(after.status["bifurcations"]) > len(earlier)


def without_checkpoint(step: Step) -> Step:
    """What is looked at of a step, which takes little memory. The curve of release 1 comes from its other arrays."""
    if "drives" not in step.arrays:
        return step
    return replace(step, arrays={name: step.arrays[name] for name in _KEPT_ARRAYS if name in step.arrays})


class PathSamples:
    """`steps` are in the order of their pseudo-times."""

    def __init__(self, steps: list[Step], path: LoadPath, resolve: Resolve) -> None:
        self.steps = list(steps)
        self.path = path
        self._resolve = resolve
        self._starts: list[Step] = []  # those with a checkpoint

    def solve(self, time: float) -> Step:
        """Add the state at a pseudo-time. The first starts from rest: little happens before an onset."""
        earlier = [step for step in self._starts if time_of(step) < time]
        step = self._resolve(max(earlier, key=time_of, default=None), time)
        self._starts.append(step)
        insort(self.steps, step, key=time_of)
        return step

    def before(self, step: Step) -> Step | None:
        earlier = [each for each in self.steps if time_of(each) < time_of(step)]
        return earlier[-1] if earlier else None

    def are_close(self, first: float, second: float, share: float) -> bool:
        """Whether the load factors at two pseudo-times differ by no more than a `share` of the second."""
        t = self.path.factor(second)
        return abs(self.path.factor(first) - t) <= share * abs(t)
