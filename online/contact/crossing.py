"""Faces of a part that have passed through each other, through their periodic images, or through a plane of symmetry.

A point just behind a face lies in the part once. If the deformed outline winds around it twice, other rubber is there
too. Unlike a search for edges that cross, that also finds the two faces of a cut, which stay parallel.
"""

from collections.abc import Iterator

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import kernel
from morphfe.fullorder.contact.holes import straight_pieces
from morphfe.fullorder.laws.layout import DIMENSIONS, NODAL_U
from morphfe.online.structure.part import Attachment, Structure
from morphfe.online.structure.terms import Finding, Trial

_DEPTH = 1e-4  # of a piece's length
_DEPTH_WITH_CONTACT = 0.01  # in l: twice what walls that press on each other may overlap
_STRAIGHT = 1e-7  # of the part's size
_BEYOND_PLANE = 0.01  # of the largest displacement

_NO_CONTACT = "Only the walls of a [cell]'s holes can have contact, so the results are too soft from here on."
_CROSSED = f"Faces of the part pass through each other {{where}}. {_NO_CONTACT}"
_THROUGH_PLANE = (
    "A face crosses the plane of the support '{name}' {{where}}. If that is a plane of symmetry or a platen, the "
    "face passes through its mirror image or the platen, and the results are too soft from here on."
)


@kernel
def _count_windings(starts: Array, ends: Array, points: Array, windings: Array) -> None:
    """Add to `windings` (p,) how often the pieces (s, 2) wind around each of the `points` (p, 2), sorted by x."""
    for piece in range(len(starts)):
        start_x, start_y = starts[piece, 0], starts[piece, 1]
        end_x, end_y = ends[piece, 0], ends[piece, 1]
        first = _first_from(points, min(start_x, end_x))
        last = _first_from(points, max(start_x, end_x))
        for point in range(first, last):
            height = start_y + (end_y - start_y) * (points[point, 0] - start_x) / (end_x - start_x)
            if height < points[point, 1]:
                windings[point] += 1 if end_x > start_x else -1


@kernel
def _first_from(points: Array, x: float) -> int:
    """The first of the sorted `points` that is not to the left of x."""
    low = 0
    high = len(points)
    while low < high:
        middle = (low + high) // 2
        if points[middle, 0] < x:
            low = middle + 1
        else:
            high = middle
    return low


def _windings(starts: Array, ends: Array, points: Array) -> Array:
    order = np.argsort(points[:, 0])
    in_order = np.zeros(len(points), np.int64)
    _count_windings(starts, ends, points[order], in_order)
    windings = np.empty_like(in_order)
    windings[order] = in_order
    return windings


class Faces:
    """The outline of a structure's mesh. With `contact`, the walls of its holes may overlap a little."""

    def __init__(self, structure: Structure, contact: bool) -> None:
        mesh = structure.mesh
        self._nodes = mesh.nodes
        self._pieces = straight_pieces(mesh.boundary_edges())
        self._least_depth = _DEPTH_WITH_CONTACT if contact else 0.0
        self._rounding = _STRAIGHT * mesh.extent
        self._periodic = [side.pairs for side in structure.attachments if side.pairs is not None]
        self._rollers = [each for each in structure.attachments if self._is_bounding_roller(each)]

    def _is_bounding_roller(self, support: Attachment) -> bool:
        """Whether it holds a straight face, only across it, and has the whole part to one side."""
        if len(support.axes) != 1 or len(support.nodes) < 2:
            return False
        across = self._nodes[:, support.axes[0]]
        own = across[support.nodes]
        return any(np.abs(own - end).max() < self._rounding for end in (across.min(), across.max()))

    def _images(self, positions: Array) -> Iterator[Array]:
        """The shifts (2,) to the part's periodic neighbours."""
        for first, second in (pairs.T for pairs in self._periodic):
            shifts = positions[second] - positions[first]
            if np.ptp(shifts, axis=0).max() < self._rounding:
                yield from (shifts[0], -shifts[0])

    def overlap(self, trial: Trial) -> Finding | None:
        positions = self._nodes + trial.fields[:, NODAL_U]
        starts, ends = (positions[nodes] for nodes in self._pieces.T)
        inward = (ends - starts) @ [[0, 1], [-1, 0]]
        depths = np.maximum(_DEPTH, self._least_depth / np.linalg.norm(inward, axis=1))
        behind = (starts + ends) / 2 + depths[:, None] * inward
        shifts = [np.zeros(DIMENSIONS), *self._images(positions)]
        layers = np.sum([_windings(starts, ends, behind + shift) for shift in shifts], axis=0)
        if layers.max() < 2:
            return None
        return Finding(self._nodes[self._pieces[layers.argmax()]].mean(axis=0), _CROSSED)

    def beyond_plane(self, trial: Trial) -> Finding | None:
        displacements = trial.fields[:, NODAL_U]
        allowed = max(_BEYOND_PLANE * np.abs(displacements).max(), self._rounding)
        for roller in self._rollers:
            (axis,) = roller.axes
            at_rest = self._nodes[:, axis] - self._nodes[roller.nodes[0], axis]
            moves = displacements[roller.nodes, axis]
            is_flat = np.ptp(moves) < self._rounding
            is_partial = np.count_nonzero(np.abs(at_rest) < self._rounding) > len(roller.nodes)
            if not is_flat or (is_partial and abs(moves[0]) > self._rounding):  # the latter is a punch
                continue
            beyond = -np.sign(at_rest.sum()) * (at_rest + displacements[:, axis] - moves[0])
            if beyond.max() > allowed:
                return Finding(self._nodes[beyond.argmax()], _THROUGH_PLANE.format(name=roller.name))
        return None
