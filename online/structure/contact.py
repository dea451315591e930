"""Contact between the walls of each hole in a part whose mesh has the holes themselves, and its record in any part."""

from collections.abc import Callable

import numpy as np

from morphfe.fullorder.cell.contact.energy import PAIR_NODES, Pressed, press
from morphfe.fullorder.cell.contact.search import ONE, touching_edges, without_folds
from morphfe.fullorder.cell.contact.walls import walls_of
from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.material import Materials
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial

# In l. Only Newton's iterates overlap by more, and their stiffness is simplified: see `press`.
_EXACT_DEPTH = 0.005


class WallContact(Term):
    """For a `mesh` with at least one of these `holes`, whose elements have the `materials`."""

    def __init__(self, mesh: Mesh, holes: Holes, materials: Materials) -> None:
        self._holes = holes
        self._walls = walls_of(mesh, holes, materials)

    def links(self) -> list[Array]:
        return [loop[:, 0] for loop in self._holes.loops]

    def _places(self, fields: Array) -> Array:
        return (self._walls.rest + fields[self._walls.nodes])[None]

    def _pressed(self, fields: Array, exact_depth: float) -> Pressed:
        places = self._places(fields)
        return press(self._walls, places, touching_edges(self._walls, places), exact_depth)

    def evaluate(self, fields: Array, time: float) -> Contribution:
        pressed = self._pressed(fields, np.inf)
        forces = np.zeros(fields.shape)
        np.add.at(forces, self._walls.nodes[pressed.nodes], pressed.forces.reshape(-1, PAIR_NODES, 2))
        return Contribution(forces, energy=float(pressed.energy.sum()))

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        pressed = self._pressed(trial.fields, _EXACT_DEPTH)
        if len(pressed.nodes):
            matrices = pressed.stiffness.reshape(-1, PAIR_NODES, 2, PAIR_NODES, 2)
            stiffness.add_elements(self._walls.nodes[pressed.nodes], matrices)

    def closed_share(self, trial: Trial) -> float:
        """The share of the holes whose walls touch."""
        edges = without_folds(touching_edges(self._walls, self._places(trial.fields)))[:, ONE]
        closed = np.unique(np.searchsorted(self._walls.starts, edges, side="right"))
        return len(closed) / len(self._holes.loops)


class ContactLog(Term):
    """Adds nothing to the potential. It notes the `share` of the points or holes that touch in each accepted trial."""

    def __init__(self, share: Callable[[Trial], float]) -> None:
        self._share = share
        self._first_touch = np.nan  # the load factor
        self._last_share = 0.0
        self._largest_share = 0.0

    def evaluate(self, fields: Array, time: float) -> Contribution:
        return Contribution(np.zeros(fields.shape))

    def commit(self, trial: Trial) -> None:
        self._last_share = self._share(trial)
        self._largest_share = max(self._largest_share, self._last_share)
        if self._last_share and np.isnan(self._first_touch):
            self._first_touch = trial.t

    def checkpoint(self) -> dict[str, Array]:
        return {"contact": np.array([self._first_touch, self._last_share, self._largest_share])}

    def restore(self, checkpoint: dict[str, Array]) -> None:
        self._first_touch, self._last_share, self._largest_share = checkpoint["contact"].tolist()

    def summary(self) -> dict[str, float | None]:
        """The keys are public: see docs/contact.md."""
        return {
            "first_touch": None if np.isnan(self._first_touch) else float(self._first_touch),
            "share": self._last_share,
            "largest_share": self._largest_share,
        }
