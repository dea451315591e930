"""Contact between the walls of each hole in a part whose mesh has the holes themselves, and its record in any part."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.cell.contact.energy import PAIR_NODES, Pressed, press, wall_forces
from morphfe.fullorder.cell.contact.search import ONE, touching_edges, without_folds
from morphfe.fullorder.cell.contact.walls import Walls
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial

# In l. An iterate is rough if two edges hold more energy than this, over their length and shear modulus: that takes a
# pressure of several moduli. Its deep points then get a simplified stiffness: see `press`. Depth alone would not tell,
# since single points on curved walls are that deep in equilibrium too, where the stiffness must be exact.
_ROUGH_ENERGY = 0.01
_EXACT_DEPTH = 0.007


@dataclass(frozen=True, kw_only=True)
class _Pressing(Contribution):
    pressed: Pressed


class WallContact(Term):
    """For the `walls` of a part's holes."""

    def __init__(self, walls: Walls) -> None:
        self._walls = walls

    def links(self) -> list[Array]:
        walls = self._walls
        return [np.unique(nodes) for nodes in np.split(walls.nodes[walls.edges], walls.starts[1:-1])]

    def _places(self, fields: Array) -> Array:
        return (self._walls.rest + fields[self._walls.nodes])[None]

    def _pressed(self, fields: Array) -> Pressed:
        walls = self._walls
        places = self._places(fields)
        pairs = touching_edges(walls, places)
        pressed = press(walls, places, pairs, exact_depth=np.inf)
        is_rough = (pressed.energy > _ROUGH_ENERGY * (walls.moduli * walls.lengths)[pairs[:, ONE]]).any()
        return press(walls, places, pairs, _EXACT_DEPTH) if is_rough else pressed

    def evaluate(self, fields: Array, time: float) -> Contribution:
        pressed = self._pressed(fields)
        forces = np.zeros(fields.shape)
        np.add.at(forces, self._walls.nodes, wall_forces(self._walls, pressed))
        return _Pressing(forces, energy=float(pressed.energy.sum()), pressed=pressed)

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        contribution = trial.contributions[self]
        assert isinstance(contribution, _Pressing)
        pressed = contribution.pressed
        if len(pressed.nodes):
            matrices = pressed.stiffness.reshape(-1, PAIR_NODES, 2, PAIR_NODES, 2)
            stiffness.add_elements(self._walls.nodes[pressed.nodes], matrices)

    def closed_share(self, trial: Trial) -> float:
        """The share of the holes whose walls touch."""
        edges = without_folds(touching_edges(self._walls, self._places(trial.fields)))[:, ONE]
        closed = np.unique(np.searchsorted(self._walls.starts, edges, side="right"))
        return len(closed) / (len(self._walls.starts) - 1)


class ContactLog(Term):
    """Adds nothing to the potential. It notes the `share` of the points or holes that touch in each accepted trial."""

    def __init__(self, share: Callable[[Trial], float]) -> None:
        self.share = share
        self._first_touch = np.nan  # the load factor
        self._last_share = 0.0
        self._largest_share = 0.0

    def evaluate(self, fields: Array, time: float) -> Contribution:
        return Contribution(np.zeros(fields.shape))

    def commit(self, trial: Trial) -> None:
        self._last_share = self.share(trial)
        self._largest_share = max(self._largest_share, self._last_share)
        if self._last_share and np.isnan(self._first_touch):
            self._first_touch = trial.t

    def checkpoint(self) -> dict[str, Array]:
        return {"contact": np.array([self._first_touch, self._last_share, self._largest_share])}

    def restore(self, checkpoint: dict[str, Array]) -> None:
        self._first_touch, self._last_share, self._largest_share = checkpoint["contact"].tolist()

    @staticmethod
    def stored_summary(checkpoint: dict[str, Array]) -> dict[str, float | None]:
        """The `summary` up to the step that has this checkpoint."""
        log = ContactLog(lambda _: np.nan)
        log.restore(checkpoint)
        return log.summary()

    def summary(self) -> dict[str, float | None]:
        """The keys are public: see docs/contact.md."""
        return {
            "first_touch": None if np.isnan(self._first_touch) else float(self._first_touch),
            "share": self._last_share,
            "largest_share": self._largest_share,
        }
