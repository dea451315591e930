"""An earlier run of nearly the same part, as the start of those steps that were hard for it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from morphfe.fullorder.base.arrays import Array

_HARD = 4  # iterations; with no more, the path's own prediction is the better one


@dataclass(frozen=True)
class Precedent:
    """A run that follows it stays on its branch. So only trials that are checked from rest afterwards may."""

    ends: dict[float, Array] = field(default_factory=dict)  # the fields (nodes, fields) by their pseudo-time

    @classmethod
    def of(cls, checkpoints: Iterable[dict[str, Array]], earlier: "Precedent") -> Self:
        """From the `checkpoints` of a run's steps. What was hard for an `earlier` one still counts as hard."""
        ends = {}
        iterations = 0
        for checkpoint in checkpoints:
            if len(checkpoint["limit_load"]):  # where a part snaps, two states are stable
                return cls()
            time = float(checkpoint["t"])
            if int(checkpoint["iterations"]) - iterations > _HARD or time in earlier.ends:
                ends[time] = checkpoint["fields"]
            iterations = int(checkpoint["iterations"])
        return cls(ends)
