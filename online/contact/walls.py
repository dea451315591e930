"""Contact between the walls of each hole in a part whose mesh has the holes themselves."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.lines import straight_sides
from morphfe.fullorder.contact.energy import PAIR_NODES, ContactEnergy, contact_energy, wall_forces
from morphfe.fullorder.contact.holes import Holes, open_chains
from morphfe.fullorder.contact.search import ONE, contact_pairs, without_folds
from morphfe.fullorder.contact.walls import Walls, walls_of
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.fullorder.laws.material import Materials
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial

# In l. An iterate is rough if two edges hold more energy than this, over their length and shear modulus: that takes a
# pressure of several moduli. Its deep points then get a simplified stiffness: see `contact_energy`. Depth alone would
# not tell: single points on curved walls are that deep in equilibrium too, where the stiffness must be exact.
_ROUGH_ENERGY = 0.01
_EXACT_DEPTH = 0.007

_ON_OUTLINE = 1e-3  # in l


@dataclass(frozen=True, kw_only=True)
class _ContactContribution(Contribution):
    contact: ContactEnergy


class WallContact(Term):
    """For the `walls` of a part's holes."""

    def __init__(self, walls: Walls) -> None:
        self._walls = walls

    def links(self) -> list[Array]:
        walls = self._walls
        return [np.unique(nodes) for nodes in np.split(walls.nodes[walls.edges], walls.starts[1:-1])]

    def _places(self, fields: Array) -> Array:
        return (self._walls.rest + fields[self._walls.nodes, NODAL_U])[None]

    def _contact(self, fields: Array) -> ContactEnergy:
        walls = self._walls
        places = self._places(fields)
        pairs = contact_pairs(walls, places)
        contact = contact_energy(walls, places, pairs, exact_depth=np.inf)
        is_rough = (contact.energy > _ROUGH_ENERGY * (walls.moduli * walls.lengths)[pairs[:, ONE]]).any()
        return contact_energy(walls, places, pairs, _EXACT_DEPTH) if is_rough else contact

    def evaluate(self, fields: Array, time: float) -> Contribution:
        contact = self._contact(fields)
        forces = np.zeros(fields.shape)
        np.add.at(forces[:, NODAL_U], self._walls.nodes, wall_forces(self._walls, contact))
        return _ContactContribution(forces, energy=float(contact.energy.sum()), contact=contact)

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        contribution = trial.contributions[self]
        assert isinstance(contribution, _ContactContribution)
        contact = contribution.contact
        if len(contact.nodes):
            matrices = contact.stiffness.reshape(-1, PAIR_NODES, 2, PAIR_NODES, 2)
            stiffness.add_elements(self._walls.nodes[contact.nodes], matrices)

    def closed_share(self, trial: Trial) -> float:
        """The share of the holes whose walls touch."""
        edges = without_folds(contact_pairs(self._walls, self._places(trial.fields)))[:, ONE]
        closed = np.unique(np.searchsorted(self._walls.starts, edges, side="right"))
        return len(closed) / (len(self._walls.starts) - 1)


def _notches(tiled: Mesh, part: Mesh) -> list[Array]:
    """The nodes along the wall of each hole that the outline of a `part` has cut open."""
    edges = tiled.boundary_edges()
    ends = tiled.nodes[edges]
    is_on_outline = np.zeros(len(edges), bool)
    for side, _ in straight_sides(part.nodes, part.boundary_edges()):
        is_on_outline |= side.touches(ends, _ON_OUTLINE).all(axis=1)
    return open_chains(edges[~is_on_outline])


def wall_contact(tiled: Mesh, materials: Materials, part: Mesh) -> WallContact | None:
    """The term for a `part` that has been `tiled` with cells; None if it has no hole."""
    holes = Holes(tiled)
    on_holes = {node for loop in holes.loops for node in loop[:, 0].tolist()}
    # A window in the part is a hole, together with the notches in its edges.
    notches = [notch for notch in _notches(tiled, part) if notch[1] not in on_holes]
    return WallContact(walls_of(tiled, holes, materials, notches)) if holes.loops or notches else None
