"""An earlier run of nearly the same part, as the start of those steps that were hard for it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from morphfe.fullorder.base.arrays import Array

_HARD = 4  # iterations; with no more, the path's own prediction is the better one


@dataclass(frozen=True)
class Precedent:
    """A run that follows it stays on its branch. So only trials that are checked from rest afterwards may."""

    moves: dict[tuple[float, float], Array] = field(default_factory=dict)  # (nodes, fields) between two pseudo-times

    @classmethod
    def of(cls, checkpoints: Iterable[dict[str, Array]], earlier: "Precedent") -> Self:
        """From the `checkpoints` of a run's steps. What was hard for an `earlier` one still counts as hard."""
        moves = {}
        before: dict[str, Any] = {"t": 0.0, "fields": 0.0, "iterations": 0}
        for after in checkpoints:
            if len(after["limit_load"]):  # where a part snaps, two states are stable
                return cls()
            times = float(before["t"]), float(after["t"])
            if after["iterations"] - before["iterations"] > _HARD or times in earlier.moves:
                moves[times] = after["fields"] - before["fields"]
            before = after
        return cls(moves)

    def move(self, fields: Array, start: float, goal: float) -> Array | None:
        """That from `fields` at the pseudo-time `start`, if it has one."""
        move = self.moves.get((start, goal))
        return move if move is not None and move.shape == fields.shape else None
