"""Reduced units. Between reading a case and writing results, lengths are in l and stresses in the cell's own unit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Units:
    """The user's values of the reduced unit length and unit stress."""

    length: float = 1.0
    stress: float = 1.0

    @property
    def force(self) -> float:
        """Per unit thickness."""
        return self.stress * self.length

    @property
    def energy(self) -> float:
        """Per unit thickness; also the unit of moments."""
        return self.stress * self.length**2
