"""Making meshes: rectangles, and meshes glued from copies."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import Shape

# Its slope is irrational, so that no two nodes of a regular mesh tie. It must never change.
_SORTING_DIRECTION = (1, np.e / np.pi)
# In radians. No row of a regular mesh is square to this direction, so few nodes share their place along it.
_SLANT = 0.6180339887
_SAME_LINE = 1e-6  # of a grid's width


def _nodes_in_square(shape: Shape) -> Array:
    """Where the nodes of the elements that fill one square lie (elements, nodes, 2), counted in half sides."""
    parent = np.array(shape.nodes, float)
    if shape.is_triangle:
        below_diagonal = parent @ [[2, 0], [2, 2]]
        above_diagonal = parent @ [[2, 2], [0, 2]]
        elements = [below_diagonal, above_diagonal]
    else:
        elements = [parent + 1]
    return np.rint(elements).astype(int)


def grid_cells(columns: int, rows: int, shape: Shape) -> Array:
    """Elements (e, nodes) on a grid of (2 columns + 1) x (2 rows + 1) nodes, numbered up each column in turn.

    Triangles split each square from its lower left to its upper right corner.
    """
    nodes_in_column = 2 * rows + 1
    lower_left_nodes = 2 * (nodes_in_column * np.arange(columns)[:, None] + np.arange(rows)).ravel()
    offsets = _nodes_in_square(shape) @ [nodes_in_column, 1]
    return (lower_left_nodes[:, None, None] + offsets).reshape(-1, len(shape.nodes))


def rectangle_mesh(bounds: Array, columns: int, rows: int, shape: Shape) -> Mesh:
    """A regular mesh between the corners `bounds` (2, 2)."""
    (left, bottom), (right, top) = bounds
    x = np.linspace(left, right, 2 * columns + 1)
    y = np.linspace(bottom, top, 2 * rows + 1)
    return grid_mesh(x, y, shape)


def grid_mesh(x: Array, y: Array, shape: Shape) -> Mesh:
    """`x` and `y` hold the places of the elements' sides and of their middles in turn."""
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    block = Block(shape, grid_cells(len(x) // 2, len(y) // 2, shape))
    return Mesh(nodes, (block,)).without_unused_nodes()


class Grading(NamedTuple):
    """Elements have the size `first` at both ends of a line. Each is `growth` times the one before, up to `largest`."""

    first: float
    growth: float
    largest: float

    def _profile(self) -> tuple[float, float, float]:
        """The size as a smooth function of the distance: its start, its slope, and the count at which it is largest."""
        slope = np.log(self.growth)
        start = self.first * slope / (self.growth - 1)
        return start, slope, (np.log(self.largest) - np.log(start)) / slope

    def element_count(self, length: float) -> float:
        """How many elements fill a line. It is not a whole number."""
        start, slope, growing = self._profile()
        graded = (self.largest - start) / slope
        if length / 2 > graded:
            return 2 * (growing + (length / 2 - graded) / self.largest)
        return 2 * np.log1p(slope * length / 2 / start) / slope

    def places(self, low: float, high: float, count: int) -> Array:
        """The ends and the middles (2 count + 1,) of `count` elements between `low` and `high`."""
        start, slope, growing = self._profile()
        signed = np.linspace(-1, 1, count + 1)
        from_end = (1 - np.abs(signed)) * self.element_count(high - low) / 2  # in elements
        distances = start * np.expm1(slope * np.minimum(from_end, growing)) / slope
        distances += self.largest * np.maximum(from_end - growing, 0)
        ends = np.where(signed < 0, low + distances, high - distances)
        return np.interp(np.arange(2 * count + 1) / 2, np.arange(count + 1), ends)


def through(places: Array, breaks: Array) -> Array:
    """The ends and middles of elements that are about as large as those at `places`, with an end at each break."""
    ends = places[::2]
    tolerance = _SAME_LINE * np.ptp(ends)
    breaks = np.sort(breaks[(breaks > ends[0] + tolerance) & (breaks < ends[-1] - tolerance)])
    if (np.abs(breaks[:, None] - ends).min(axis=1) < tolerance).all():
        return places
    breaks = breaks[np.diff(breaks, prepend=-np.inf) > tolerance]
    numbers = np.arange(len(ends))
    counts = np.interp([ends[0], *breaks, ends[-1]], ends, numbers)
    stretches = [np.linspace(first, last, 1 + max(round(last - first), 1))[1:] for first, last in pairwise(counts)]
    ends = np.interp(np.concatenate([[0], *stretches]), numbers, ends)
    return np.interp(np.arange(2 * len(ends) - 1) / 2, np.arange(len(ends)), ends)


def close_pairs(points: Array, others: Array, tolerance: float) -> Array:
    """Index pairs (p, 2) into `points` and `others` of those that coincide.

    A sort along a slanted line finds them, which spares every run the import of scipy.spatial.
    """
    direction = np.array([np.cos(_SLANT), np.sin(_SLANT)])
    places = points @ direction
    places_of_others = others @ direction
    order = np.argsort(places_of_others)
    # The candidates of point i are order[first[i] : end[i]].
    first = np.searchsorted(places_of_others[order], places - tolerance)
    end = np.searchsorted(places_of_others[order], places + tolerance)
    counts = end - first
    own = np.repeat(np.arange(len(points)), counts)
    among_candidates = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)
    other = order[first[own] + among_candidates]
    coincide = np.linalg.norm(points[own] - others[other], axis=1) <= tolerance
    return np.column_stack([own, other])[coincide]


def clusters(pairs: Array, count: int) -> Array:
    """A label (count,) that is the same for items that `pairs` (p, 2) link."""
    links = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    _, labels = connected_components(links, directed=False)
    return labels.astype(np.int64)


def sorting_order(nodes: Array) -> Array:
    """An order of `nodes` (n, 2) that depends on their places alone. Stored modes and models have it."""
    return np.argsort(nodes @ _SORTING_DIRECTION)


def glue(template: Mesh, placements: Sequence[Array], tolerance: float) -> tuple[Mesh, Array]:
    """Join copies of `template` whose nodes lie at `placements`, each (n, 2), merging nodes that coincide.

    Also returns the template's element for each element of the result.
    """
    nodes = np.concatenate(placements)
    first_nodes = len(template.nodes) * np.arange(len(placements))
    blocks = []
    for block in template.blocks:
        copies = Block(block.shape, np.concatenate(block.cells + first_nodes[:, None, None]))
        blocks.append(anticlockwise(nodes, copies))  # a copy may be a mirror image
    merged_index = clusters(close_pairs(nodes, nodes, tolerance), len(nodes))
    _, kept = np.unique(merged_index, return_index=True)
    mesh = Mesh(nodes, tuple(blocks)).renumbered(kept, merged_index)

    elements_by_block = template.by_block(np.arange(template.element_count))
    originals = np.concatenate([np.tile(elements, len(placements)) for elements in elements_by_block])
    return mesh, originals


def element_areas(mesh: Mesh) -> Array:
    """(elements,)."""
    return np.concatenate([signed_areas(mesh.nodes, block) for block in mesh.blocks])


def signed_areas(nodes: Array, block: Block) -> Array:
    """The area (e,) inside the nodes of each element; negative if they run clockwise."""
    first_nodes = nodes[block.cells[:, :1]]  # as the origin, so that a mesh far from (0, 0) loses no digits
    outline = nodes[block.cells[:, block.shape.outline]] - first_nodes
    following = np.roll(outline, -1, axis=1)
    cross_products = outline[..., 0] * following[..., 1] - outline[..., 1] * following[..., 0]
    return 0.5 * cross_products.sum(axis=1)


def anticlockwise(nodes: Array, block: Block) -> Block:
    """The block with its clockwise elements reversed."""
    clockwise = signed_areas(nodes, block) < 0
    reversed_cells = block.cells[:, block.shape.mirrored]
    return Block(block.shape, np.where(clockwise[:, None], reversed_cells, block.cells))
