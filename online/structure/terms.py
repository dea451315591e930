"""The protocol between a problem and the terms of its potential."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.window import MeshWindow


@dataclass(frozen=True)
class Contribution:
    """What one term adds to the potential, energy + hourglass_energy - work. A term may extend it to keep more."""

    forces: Array  # (nodes, fields): the derivative of that sum by the nodal fields
    energy: float = 0.0  # elastic; NaN if the term has no value at these fields
    hourglass_energy: float = 0.0
    work: float = 0.0  # of a load
    give: Array | float = 0.0  # (nodes, fields): how far the rubber under a load moves beyond the fields


@dataclass(frozen=True)
class Trial:
    """Nodal `fields` at one pseudo-time, and all that follows from them."""

    time: float
    t: float  # the load factor
    fields: Array  # (nodes, 2 + n)
    contributions: dict["Term", Contribution]
    energy: float
    hourglass_energy: float
    work: float
    residual: Array  # (nodes, 2 + n) internal less external forces; at the supports, the reactions

    @property
    def solved(self) -> bool:
        return bool(np.isfinite(self.energy))

    @property
    def loaded_fields(self) -> Array:
        """The `fields` (nodes, 2 + n) as the loads feel them."""
        return self.fields + sum(contribution.give for contribution in self.contributions.values())

    @property
    def potential(self) -> float:
        return self.energy + self.hourglass_energy - self.work


@dataclass(frozen=True)
class Finding:
    """Why a converged step may be wrong. In the `message`, {where} stands for the place and the load."""

    place: Array  # (2,) in reduced units
    message: str


class Sites(NamedTuple):
    """A term as a sum over s sites. On a small move of the nodal fields, each does the work  forces . motion(move)."""

    places: Array  # (s, 2)
    energy: Array  # (s,)
    forces: Array  # (s, c)
    motion: Callable[[Array], Array]  # (nodes, fields) to (s, c)
    gives: bool = False  # if so, its `forces` are none, but how far the rubber gives: see `Contribution`


class Unlinked(ConvergenceError):
    """A term has stiffness for nodes that the pattern does not couple. Its `links` now name them."""


Check = Callable[[Trial], Finding | None]


class Term(Protocol):
    """One summand of the potential. A dead load writes `evaluate` alone, and a term without memory also its stiffness.

    On each stride of the path the solver calls `prepare`, then `evaluate` and `add_stiffness` until it has an
    equilibrium, then `review` and `adapt`, and at last `commit`. If the stride fails, it calls `discard`.
    """

    is_wall: bool = False  # whether it is a contact that a line search may `evaluate` alone, with no side effect

    def evaluate(self, fields: Array, time: float) -> Contribution:
        """The term at nodal `fields` (nodes, 2 + n) and a pseudo-time."""
        ...

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        """Add the derivative of the forces. What `evaluate` returned is `trial.contributions[self]`."""
        return

    def add_metric(self, rest: Trial, stiffness: Stiffness) -> None:
        """Add its share of the definite matrix that shifts and eigenvalues are measured against."""
        self.add_stiffness(rest, stiffness)

    def force_change(self, trial: Trial, time: float) -> Array | float:
        """That of its forces at a `trial`, if what it is given takes its values at a nearby `time`. Loads have none."""
        return 0.0

    def sites(self, fields: Array, time: float) -> Sites | None:
        """Those of an edge's term or a load that depends on the holes, for gradients."""
        return None

    def clear_multiple(self, fields: Array, move: Array) -> float:
        """The largest multiple of a `move` from `fields` on which nothing passes through anything else."""
        return np.inf

    def links(self) -> list[Array]:
        """Sets of nodes among which the term adds stiffness, although they share no element."""
        return []

    def within(self, window: MeshWindow) -> "Term | None":
        """The share of a term on integration points that lies in a `window`, on its nodes and without memory."""
        return None

    def prepare(self) -> None:
        """A stride begins."""
        return

    def review(self, trial: Trial) -> bool:
        """`trial` is an equilibrium. Return true if the term changed on seeing it, so that Newton must go on."""
        return False

    def adapt(self, trial: Trial) -> bool:
        """A stride ended at `trial`, converged or not. Return true if the term changed, so that it must start again."""
        return False

    def commit(self, trial: Trial) -> None:
        """Accept `trial`."""
        return

    def discard(self) -> None:
        """Return to the last accepted trial."""
        return

    def checkpoint(self) -> dict[str, Array]:
        """What a restart needs, under keys that no other term uses."""
        return {}

    def restore(self, checkpoint: dict[str, Array]) -> None:
        """Go on from the joint `checkpoint` of all terms."""
        return

    def checks(self) -> dict[str, Check]:
        """What to look for in a converged step, by the kind of warning."""
        return {}
