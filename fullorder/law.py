"""The protocol between the macro solver and every material law.

Laws work in reduced units (see `fullorder.units`). With n modes a state has k = 4 + 3n entries:
[H11, H12, H21, H22, v1, dv1/dX1, dv1/dX2, v2, ...].
"""

from dataclasses import dataclass, fields
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass
class Response:
    """What a law answers for m states. Where `solved` is false the numbers are NaN."""

    energy: Array  # (m,)
    stress: Array  # (m, k)
    tangent: Array  # (m, k, k)
    solved: Array  # (m,)
    stable: Array  # (m,) false where the RVE buckles in a way that the modes do not describe
    exact: Array  # (m,) true where no surrogate was involved
    estimated_error: Array  # (m,) zero where exact

    @classmethod
    def unsolved(cls, count: int, size: int) -> Self:
        """A response to fill in, for `count` states of `size` entries."""
        numbers = (np.full((count, *shape), np.nan) for shape in ((), (size,), (size, size)))
        energy, stress, tangent = numbers
        no = np.zeros(count, bool)
        return cls(energy, stress, tangent, no, no.copy(), ~no, np.zeros(count))

    def take(self, rows: Array | slice) -> "Response":
        """The response of some of the states."""
        return Response(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Array | slice, other: "Response") -> None:
        """Overwrite `rows` with `other`."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


class Law(Protocol):
    """Maps a batch of states to energy, stress and tangent. Row i is the same material point in every call.

    A law without memory inherits the defaults and writes `evaluate` alone.
    """

    def evaluate(self, states: Array) -> Response:
        """Respond to trial states (m, k)."""
        ...

    def review(self) -> bool:
        """The last trial is an equilibrium. Return true if the law changed on seeing it, so that it must be redone."""
        return False

    def commit(self) -> None:
        """Accept the last trial."""
        return

    def discard(self) -> None:
        """Return to the last accepted states."""
        return

    def reset(self) -> None:
        """Forget all points: the next batch is another set of them."""
        return


def state_names(n_modes: int) -> list[str]:
    """The column names of a table of states."""
    of_modes = [name for i in range(1, n_modes + 1) for name in (f"v{i}", f"dv{i}_dx", f"dv{i}_dy")]
    return ["H11", "H12", "H21", "H22", *of_modes]


def stress_error(stress: Array, exact: Array, floor: float) -> Array:
    """The error (m,) of reduced stresses (m, k): relative, but to no less than `floor`. Infinite where NaN."""
    error = np.linalg.norm(stress - exact, axis=1) / np.maximum(np.linalg.norm(exact, axis=1), floor)
    return np.where(np.isnan(error), np.inf, error)
