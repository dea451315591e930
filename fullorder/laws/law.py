"""The protocol between the macro solver and every material law.

Laws work in reduced units (see `base.units`), on states that are laid out as a `Layout` says.
"""

from copy import copy
from dataclasses import dataclass, field, fields, replace
from typing import Protocol, Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.laws.layout import Layout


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
    in_contact: Array = field(default_factory=lambda: np.zeros(0, bool))  # (m,) true where walls of a hole touch

    def __post_init__(self) -> None:
        if not len(self.in_contact):
            self.in_contact = np.zeros(len(self.energy), bool)

    @classmethod
    def unsolved(cls, count: int, size: int) -> Self:
        """A response to fill in, for `count` states of `size` entries."""
        return cls(
            energy=np.full(count, np.nan),
            stress=np.full((count, size), np.nan),
            tangent=np.full((count, size, size), np.nan),
            solved=np.zeros(count, bool),
            stable=np.zeros(count, bool),
            exact=np.ones(count, bool),
            estimated_error=np.zeros(count),
        )

    def take(self, rows: Array | slice) -> "Response":
        """The response of some of the states."""
        return Response(*(getattr(self, entry.name)[rows] for entry in fields(self)))

    def put(self, rows: Array | slice, other: "Response") -> None:
        """Overwrite `rows` with `other`."""
        for entry in fields(self):
            getattr(self, entry.name)[rows] = getattr(other, entry.name)

    def in_units(self, units: Units, layout: Layout) -> "Response":
        """This reduced response in the user's units, without the entries of the geometry."""
        own = slice(layout.geometry.start)
        of_state = layout.units(units)[own]
        return replace(
            self,
            energy=self.energy * units.stress,
            stress=self.stress[:, own] * units.stress / of_state,
            tangent=self.tangent[:, own, own] * units.stress / np.outer(of_state, of_state),
        )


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

    def stand_in(self) -> "Law | None":
        """A quick law without memory that answers about as this one does, at any points. None if there is none."""
        return None


class Wrapper(Law):
    """A law that keeps no memory of its own, and leaves that to the law inside it."""

    def __init__(self, inner: Law) -> None:
        self.inner = inner

    def review(self) -> bool:
        return self.inner.review()

    def commit(self) -> None:
        self.inner.commit()

    def discard(self) -> None:
        self.inner.discard()

    def reset(self) -> None:
        self.inner.reset()

    def stand_in(self) -> Law | None:
        inner = self.inner.stand_in()
        if inner is None:
            return None
        twin = copy(self)
        twin.inner = inner
        return twin


def stress_error(stress: Array, exact: Array, floor: float) -> Array:
    """The error (m,) of reduced stresses (m, k): relative, but to no less than `floor`. Infinite where NaN."""
    error = np.linalg.norm(stress - exact, axis=1) / np.maximum(np.linalg.norm(exact, axis=1), floor)
    return np.where(np.isnan(error), np.inf, error)
