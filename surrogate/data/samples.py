"""Solved states, each with the one purpose that it may serve."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.files.storage import load_arrays, save_arrays
from morphfe.fullorder.laws.law import Response

# The roles, with the numbers that they have in files.
TRAIN = 0  # fits the energy
INDICATOR = 1  # fits the gate
CALIBRATION = 2  # calibrates the gate
TEST = 3  # measures the finished model


@dataclass(frozen=True)
class Samples:
    """m states in reduced units. Failed and unstable ones are kept: the gate learns from them, the energy never."""

    states: Array  # (m, k)
    energy: Array  # (m,)
    stress: Array  # (m, k)
    tangent: Array  # (m, k, k)
    solved: Array  # (m,)
    stable: Array  # (m,)
    roles: Array  # (m,)
    in_contact: Array  # (m,) where the walls of a hole press on each other

    @classmethod
    def of(cls, states: Array, response: Response, roles: Array | int) -> Self:
        """The samples of a law's `response` to `states` (m, k)."""
        return cls(
            states=states.copy(),
            energy=response.energy,
            stress=response.stress,
            tangent=response.tangent,
            solved=response.solved,
            stable=response.stable,
            roles=np.broadcast_to(roles, len(states)).astype(np.int8),
            in_contact=response.in_contact,
        )

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> Self:
        return cls(*(np.concatenate([getattr(part, entry.name) for part in parts]) for entry in fields(cls)))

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
            in_contact=arrays.get("touching", np.zeros(len(arrays["states"]), bool)),
        )

    def arrays(self) -> dict[str, Array]:
        """The samples under the keys that they have in every file. `touching` is left out if none is."""
        arrays = {
            "states": self.states,
            "energy": self.energy,
            "stress": self.stress,
            "tangent": self.tangent,
            "solved": self.solved,
            "stable": self.stable,
            "roles": self.roles,
        }
        return arrays | {"touching": self.in_contact} if self.in_contact.any() else arrays

    @classmethod
    def load(cls, path: Path) -> Self:
        arrays, _ = load_arrays(path, "samples")
        return cls.from_arrays(arrays)

    def save(self, path: Path) -> None:
        save_arrays(path, "samples", self.arrays(), {})

    def __len__(self) -> int:
        return len(self.states)

    def take(self, rows: Array | slice) -> "Samples":
        return Samples.from_arrays({name: array[rows] for name, array in self.arrays().items()})

    def usable(self, role: int) -> "Samples":
        """The stable ones with this role."""
        return self.take(self.stable & (self.roles == role))

    def counts(self) -> dict[str, int]:
        return {
            "all": len(self),
            "failed": int((~self.solved).sum()),
            "unstable": int((self.solved & ~self.stable).sum()),
        }
