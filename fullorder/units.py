"""Reduced units. Everything between reading a case and writing results has lengths in l and stresses in a1."""

from dataclasses import dataclass, replace

import numpy as np

from fullorder.law import Array, Response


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

    def of_state(self, size: int) -> Array:
        """The unit (k,) of each entry of a state: only amplitudes are lengths."""
        scale = np.ones(size)
        scale[4::3] = self.length
        return scale

    def restore(self, response: Response) -> Response:
        """A reduced response in the user's units."""
        scale = self.of_state(response.stress.shape[1])
        return replace(
            response,
            energy=response.energy * self.stress,
            stress=response.stress * self.stress / scale,
            tangent=response.tangent * self.stress / np.outer(scale, scale),
        )
