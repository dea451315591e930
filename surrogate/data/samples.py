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
    def from_arrays(cls, arrays: dict[str, Array]) -> Self:
        """Undo `arrays`."""
        return cls(
            states=arrays["states"],
            energy=arrays["energy"],
            stress=arrays["stress"],
            tangent=arrays["tangent"],
            solved=arrays["solved"],
            stable=arrays["stable"],
            roles=arrays["roles"],
        )

    def arrays(self) -> dict[str, Array]:
        """The samples under the keys that they have in every file."""
        return {
            "states": self.states,
            "energy": self.energy,
            "stress": self.stress,
            "tangent": self.tangent,
            "solved": self.solved,
            "stable": self.stable,
            "roles": self.roles,
        }

    @classmethod
    def load(cls, path: Path) -> Self:
        arrays, _ = load_arrays(path, "samples")
        return cls.from_arrays(arrays)

    def save(self, path: Path) -> None:
        save_arrays(path, "samples", self.arrays(), {})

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
