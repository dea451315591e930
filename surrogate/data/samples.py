"""Solved states, each with the one purpose that it may serve."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import load_arrays, save_arrays

TRAIN, INDICATOR, CALIBRATION, TEST = range(4)


@dataclass(frozen=True)
class Samples:
    """m states in reduced units. Failed and unstable ones are kept: the gate learns from them, the energy never."""

    states: Array  # (m, k)
    energy: Array
    stress: Array
    tangent: Array
    solved: Array
    stable: Array
    roles: Array  # (m,) TRAIN, INDICATOR, CALIBRATION or TEST

    @classmethod
    def of(cls, states: Array, response: Response, roles: Array | int) -> Self:
        answers = response.energy, response.stress, response.tangent, response.solved, response.stable
        return cls(states.copy(), *answers, np.broadcast_to(roles, len(states)).astype(np.int8))

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(**load_arrays(path, "samples")[0])

    def save(self, path: Path) -> None:
        save_arrays(path, "samples", vars(self), {})

    def __len__(self) -> int:
        return len(self.states)

    def take(self, rows: Array | slice) -> "Samples":
        return Samples(*(array[rows] for array in vars(self).values()))

    def usable(self, role: int) -> "Samples":
        """The stable ones with this role."""
        return self.take(self.stable & (self.roles == role))

    def counts(self) -> dict[str, int]:
        return {
            "all": len(self),
            "failed": int((~self.solved).sum()),
            "unstable": int((self.solved & ~self.stable).sum()),
        }
