"""Contact between the walls of each hole in a part whose mesh has the holes themselves.

Any two edges of a hole may meet, but to couple them all makes a factorization seven times as dear. So only edges that
have come near each other are linked, and the stiffness gets a new pattern when others touch.
"""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.contours import Contour
from morphfe.fullorder.contact.energy import PAIR_NODES, ContactEnergy, contact_energy
from morphfe.fullorder.contact.holes import Holes, open_chains, straight_pieces
from morphfe.fullorder.contact.search import ONE, OTHER, contact_pairs, without_folds
from morphfe.fullorder.contact.walls import Walls, walls_of
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.fullorder.laws.material import Materials
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial, Unlinked

# In l. An iterate is rough if two edges hold more energy than this, over their length and shear modulus: that takes a
# pressure of several moduli. Its deep points then get a simplified stiffness: see `contact_energy`. Depth alone would
# not tell: single points on curved walls are that deep in equilibrium too, where the stiffness must be exact.
_ROUGH_ENERGY = 0.01
_EXACT_DEPTH = 0.007

_NEAR = 0.2  # in l: edges that lie this far apart are linked, with their neighbours on either side
_NEIGHBOURS = 1.5  # in lengths of an edge
_NEARLY_FACING = -0.3  # as in `search`

_ON_OUTLINE = 1e-3  # in l


@dataclass(frozen=True, kw_only=True)
class _ContactContribution(Contribution):
    pairs: Array
    contact: ContactEnergy


class WallContact(Term):
    """For the `walls` of a part's holes. Where their nodes are ghosts (w,), an RVE has the contact among those.

    Their coordinates are counted in the `scale`, which stands for l.
    """

    is_wall = True
    _links_key = "linked_walls"  # in a checkpoint

    def __init__(self, walls: Walls, is_ghost: Array | None = None, scale: float = 1.0) -> None:
        self.scale = scale
        self.walls = walls
        self._linked = np.zeros(0, np.int64)  # the keys of pairs of edges
        self._is_own = np.ones(len(walls.edges), bool)
        if is_ghost is not None:
            self._is_own[is_ghost[walls.edges].any(axis=1)] = False

    def _pairs(self, places: Array) -> Array:
        pairs = contact_pairs(self.walls, places)
        return pairs[self._is_own[pairs[:, [ONE, OTHER]]].any(axis=1)]

    def _keys(self, pairs: Array) -> Array:
        return pairs @ [len(self.walls.edges), 1]

    def links(self) -> list[Array]:
        pairs = np.column_stack(np.divmod(self._linked, len(self.walls.edges)))
        return list(self.walls.nodes[self.walls.edges[pairs]].reshape(len(pairs), PAIR_NODES))

    def _near(self, fields: Array) -> Array:
        """The pairs (p, 2) of edges that lie across a void from each other, and may soon meet."""
        from scipy.spatial import KDTree

        walls = self.walls
        ends = self._places(fields)[0, walls.edges]
        centres = ends.mean(axis=1)
        tangents = (ends[:, 1] - ends[:, 0]) / walls.lengths[:, None]
        holes = np.repeat(np.arange(len(walls.starts) - 1), np.diff(walls.starts))
        reaches = np.hypot(_NEAR, _NEIGHBOURS * walls.lengths)
        farthest = reaches.max()
        apart_by_holes = np.column_stack([centres, 2 * farthest * holes])
        pairs = KDTree(apart_by_holes).query_pairs(farthest, output_type="ndarray")
        one, other = pairs.T
        is_near = np.linalg.norm(centres[one] - centres[other], axis=1) < reaches[pairs].max(axis=1)
        facing = -np.einsum("pi,pi->p", tangents[one], tangents[other])
        return pairs[is_near & (facing > _NEARLY_FACING)]

    def _link(self, pairs: Array) -> None:
        self._linked = np.union1d(self._linked, self._keys(pairs))

    def _places(self, fields: Array) -> Array:
        return (self.walls.rest + fields.take(self.walls.nodes, axis=0)[:, NODAL_U] / self.scale)[None]

    def _contact(self, places: Array, pairs: Array) -> ContactEnergy:
        walls = self.walls
        contact = contact_energy(walls, places, pairs, exact_depth=np.inf)
        is_rough = (contact.energy > _ROUGH_ENERGY * (walls.moduli * walls.lengths)[pairs[:, ONE]]).any()
        return contact_energy(walls, places, pairs, _EXACT_DEPTH) if is_rough else contact

    def evaluate(self, fields: Array, time: float) -> Contribution:
        places = self._places(fields)
        pairs = self._pairs(places)
        contact = self._contact(places, pairs)
        forces = np.zeros(fields.shape)
        on_pairs = self.scale * contact.forces.reshape(-1, PAIR_NODES, 2)
        np.add.at(forces[:, NODAL_U], self.walls.nodes[contact.nodes], on_pairs)
        return _ContactContribution(forces, self.scale**2 * float(contact.energy.sum()), pairs=pairs, contact=contact)

    def at(self, trial: Trial) -> _ContactContribution:
        contribution = trial.contributions[self]
        assert isinstance(contribution, _ContactContribution)
        return contribution

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        own = self.at(trial)
        nodes = self.walls.nodes[own.contact.nodes]
        if not stiffness.pattern.couples(nodes):
            self._link(np.vstack([self._near(trial.fields), own.pairs[:, [ONE, OTHER]]]))
            raise Unlinked("edges that were far apart have met")
        if len(nodes):
            stiffness.add_elements(nodes, own.contact.stiffness.reshape(-1, PAIR_NODES, 2, PAIR_NODES, 2))

    def checkpoint(self) -> dict[str, Array]:
        return {self._links_key: self._linked}

    def restore(self, checkpoint: dict[str, Array]) -> None:
        self._linked = np.union1d(self._linked, checkpoint.get(self._links_key, self._linked))
        self._link(self._pairs(self._places(checkpoint["fields"]))[:, [ONE, OTHER]])  # release 2 stored no links

    def closed_share(self, trial: Trial) -> float:
        """The share of the holes whose walls touch."""
        edges = without_folds(self._pairs(self._places(trial.fields)))[:, ONE]
        closed = np.unique(np.searchsorted(self.walls.starts, edges, side="right"))
        return len(closed) / (len(self.walls.starts) - 1)


def meshed_walls(tiled: Mesh, materials: Materials, outline: Contour, reaching: Array | None = None) -> Walls | None:
    """Those of the holes in a `tiled` part, and of the notches that its `outline` leaves of others; None without any.

    With the nodes `reaching`, only of those that have one of them.
    """
    edges = tiled.boundary_edges()
    is_on_outline = outline.touches(tiled.nodes[edges], _ON_OUTLINE).all(axis=1)
    notches = open_chains(edges[~is_on_outline])
    holes = Holes(tiled)
    if reaching is not None:
        is_reached = np.isin(np.arange(len(tiled.nodes)), reaching)
        on_windows = set(map(tuple, straight_pieces(edges[is_on_outline]).tolist()))
        holes.loops = [
            loop for loop in holes.loops if is_reached[loop].any() and on_windows.isdisjoint(map(tuple, loop.tolist()))
        ]
        notches = [notch for notch in notches if is_reached[notch].any()]
    # A window in the part is a hole, together with the notches in its edges.
    on_holes = {node for loop in holes.loops for node in loop[:, 0].tolist()}
    notches = [notch for notch in notches if notch[1] not in on_holes]
    return walls_of(tiled, holes, materials, notches) if holes.loops or notches else None
