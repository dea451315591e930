"""Contact between all faces of a part, for `[structure] contact = true`. Any two of them may meet."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import cross, left_of
from morphfe.fullorder.contact.faces import Faces, face_pairs
from morphfe.fullorder.contact.holes import Holes, boundary_loops
from morphfe.fullorder.contact.search import ONE, OTHER
from morphfe.fullorder.contact.walls import Walls, walls_of
from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.fullorder.laws.material import Materials
from morphfe.online.contact.boundary import Boundary
from morphfe.online.contact.walls import WallContact
from morphfe.online.structure.terms import Contribution, Trial

# The constants of contact are in l. In a solid part, these stand for it, whichever is less.
_EDGES_IN_L = 5
_SHARE_OF_THE_PART = 0.1
_DEEPEST = 0.5  # in l, or the length of a usual edge if that is less
_BEHIND = 0.25  # of that
# In lengths of a usual edge.
_LINKED_AHEAD = 4
_FARTHEST_LOOK = 30


class _Accepted(NamedTuple):
    """The last accepted state."""

    fields: Array
    opposite: Array  # (p, 2) of edges that lie in front of each other
    touching: Array  # the keys of pairs of edges


def _faces_of(boundary: Boundary, materials: Materials, others: Walls | None) -> tuple[Faces, float]:
    """Also returns the length that their coordinates are counted in."""
    mesh = boundary.part.mesh
    edges = boundary.faces
    usual = float(np.median(np.linalg.norm(mesh.nodes[edges[:, 1]] - mesh.nodes[edges[:, 0]], axis=1)))
    scale = min(_EDGES_IN_L * usual, _SHARE_OF_THE_PART) if boundary.lattice_walls is None else 1.0
    scaled = replace(mesh, nodes=mesh.nodes / scale)
    is_on_face = np.isin(np.arange(len(mesh.nodes)), edges)
    around = Holes(scaled)
    around.loops = [loop for loop in boundary_loops(mesh) if is_on_face[loop].any()]
    walls = walls_of(scaled, around, materials)

    loops = np.repeat(np.arange(len(around.loops)), np.diff(walls.starts))
    areas = np.bincount(loops, cross(*(walls.rest[walls.edges[:, :2]] - walls.rest[0]).swapaxes(0, 1)))
    pieces = clusters(mesh.edges()[:, :2], len(mesh.nodes))[[loop[0, 0] for loop in around.loops]]
    own_edges = walls.nodes[walls.edges]
    owners = np.full(len(loops), -1)
    for number, theirs in enumerate(np.split(others.nodes[others.edges], others.starts[1:-1]) if others else ()):
        if is_on_face[theirs].all(axis=1).any():
            owners[mesh.among(own_edges, theirs)] = number
    windings = np.where(areas > np.finfo(float).eps * scaled.extent**2 * len(loops), 2 * np.pi, -2 * np.pi)
    walls = walls._replace(joined=loops)
    return Faces(
        walls, loops, windings, pieces, owners, mesh.among(own_edges, edges), min(_DEEPEST, usual / scale)
    ), scale


class FaceContact(WallContact):
    """Of the faces on a `boundary`, whose elements have the `materials`. The walls of `others` keep their own."""

    _links_key = "linked_faces"

    def __init__(self, boundary: Boundary, materials: Materials, others: WallContact | None) -> None:
        self._faces, scale = _faces_of(boundary, materials, others.walls if others else None)
        super().__init__(self._faces.walls, scale=scale)
        self._usual = float(np.median(self.walls.lengths[self._faces.is_face]))
        at_rest = np.zeros(boundary.part.mesh.nodes.shape)
        self._link(self._near(at_rest))
        self._accept(at_rest, np.zeros(0, np.int64))

    def _pairs(self, places: Array) -> Array:
        """Two thin spurs that lie side by side have their far faces back to back, which looks like an overlap.

        But these did not get there by pressing on each other.
        """
        pairs = face_pairs(self._faces, places[0]).touching
        edges = pairs[:, [ONE, OTHER]]
        was_behind = cross(*self._separations(self._accepted.fields, edges)) > _BEHIND * self._faces.deepest
        return pairs[~was_behind | np.isin(self._keys(edges), self._accepted.touching)]

    def _near(self, fields: Array) -> Array:
        return face_pairs(self._faces, self._places(fields)[0], _LINKED_AHEAD * self._usual).opposite

    def _separations(self, fields: Array, pairs: Array) -> tuple[Array, Array]:
        """For `pairs` (p, 2) of edges: their common tangents (p, 2), and from one's centre to the other's (p, 2)."""
        (places,) = self._places(fields)
        ends = places[self.walls.edges[pairs]]
        tangents = (ends[:, :, 1] - ends[:, :, 0]) / self.walls.lengths[pairs, None]
        along = tangents[:, 0] - tangents[:, 1]
        centres = ends.mean(axis=2)
        return along / np.linalg.norm(along, axis=1, keepdims=True).clip(min=1), centres[:, 1] - centres[:, 0]

    def _offsets(self, fields: Array, pairs: Array) -> tuple[Array, Array]:
        """How far (p,) the edges of `pairs` (p, 2) lie beside each other, and how far (p,) behind."""
        along, apart = self._separations(fields, pairs)
        return (apart * along).sum(axis=1), cross(along, apart)

    def _have_passed_through(self, fields: Array) -> bool:
        """Beyond the deepest overlap no energy is left, so a long move would find that state very attractive.

        An edge that was beside the other when it drew level has gone around a tip.
        """
        pairs = self._accepted.opposite
        beside, behind = self._offsets(fields, pairs)
        was_beside, was_behind = self._offsets(self._accepted.fields, pairs)
        share = (-was_behind / np.maximum(behind - was_behind, np.finfo(float).eps)).clip(0, 1)
        when_level = was_beside + share * (beside - was_beside)
        lengths = self.walls.lengths[pairs].max(axis=1)
        is_abreast = (np.abs(beside) < lengths / 2) & (np.abs(when_level) < lengths)
        return bool((is_abreast & (behind > self._faces.deepest)).any())

    def evaluate(self, fields: Array, time: float) -> Contribution:
        contribution = super().evaluate(fields, time)
        return replace(contribution, energy=np.nan) if self._have_passed_through(fields) else contribution

    def commit(self, trial: Trial) -> None:
        self._accept(trial.fields, self._keys(self.at(trial).pairs[:, [ONE, OTHER]]))

    def _accept(self, fields: Array, touching: Array) -> None:
        pairs = self._near(fields)
        is_in_front = cross(*self._separations(fields, pairs)) < _BEHIND * self._faces.deepest
        self._accepted = _Accepted(fields, pairs[is_in_front], touching)

    def clear_multiple(self, fields: Array, move: Array) -> float:
        """Up to where two edges, if they went on straight, would lie half the deepest overlap behind each other."""
        walls = self.walls
        deepest = self._faces.deepest
        moves = move[:, NODAL_U][walls.nodes[walls.edges]].mean(axis=1) / self.scale
        spread = float(np.linalg.norm(np.ptp(moves[self._faces.is_face], axis=0)))
        if not spread > deepest / 2:
            return np.inf
        (places,) = self._places(fields)
        pairs = face_pairs(self._faces, places, min(spread, _FARTHEST_LOOK * self._usual)).opposite
        along, apart = self._separations(fields, pairs)
        one, other = pairs.T
        nearing = moves[other] - moves[one]
        rooms = deepest / 2 + np.maximum(-(apart * left_of(along)).sum(axis=1), 0)
        multiples = rooms / np.maximum((nearing * left_of(along)).sum(axis=1), np.finfo(float).eps)
        offsets = np.abs(((apart + multiples[:, None] * nearing) * along).sum(axis=1))
        return float(multiples[offsets < np.maximum(walls.lengths[one], walls.lengths[other])].min(initial=np.inf))

    def checkpoint(self) -> dict[str, Array]:
        return super().checkpoint() | {"touching_faces": self._accepted.touching}

    def restore(self, checkpoint: dict[str, Array]) -> None:
        self._accept(checkpoint["fields"], checkpoint["touching_faces"])
        super().restore(checkpoint)
