"""Dividing the elements of a patch at new nodes on their edges: for a cut, or to make them smaller."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.patch import Patch
from morphfe.fullorder.fem.building import close_pairs
from morphfe.fullorder.fem.edge_rule import edge_functions
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import T3, T6

_SAME_PLACE = 1e-6  # in l
_TIE_BREAK = np.array([1e-7, 1.3e-7])  # of equally long edges, every element takes the same one as its longest

# The longest that an edge may be (e,), from where its middle (e, 2) lies.
Sizes = Callable[[Array], Array]


def _key(start: int, end: int) -> tuple[int, int]:
    """The name of an edge, whichever way it runs."""
    return min(start, end), max(start, end)


class _Divider:
    """See `divided`."""

    def __init__(self, patch: Patch, crossing: Array, share: Callable[[list[int]], float], from_longest: bool) -> None:
        self.patch = patch
        self.from_longest = from_longest
        self.quadratic = crossing.shape[1] == 3
        self.first_new = len(patch.mesh.nodes)
        # A row of values holds a node's place and its modes, which are interpolated alike.
        self.old_values = np.concatenate([patch.mesh.nodes[:, None], patch.modes], axis=1)
        self.new_values: list[Array] = []
        self.crossings: dict[tuple[int, int], int] = {}
        self.middles: dict[tuple[int, int], int] = {}
        for edge in crossing.tolist():
            if _key(*edge[:2]) not in self.crossings:
                self._split(edge, share(edge))

    def _values(self, node: int) -> Array:
        return self.old_values[node] if node < self.first_new else self.new_values[node - self.first_new]

    def _add_node(self, values: Array) -> int:
        self.new_values.append(values)
        return self.first_new + len(self.new_values) - 1

    def _split(self, edge: list[int], crossed_at: float) -> None:
        """Both halves keep to the edge's curve."""

        def node_at(s: float) -> int:
            return self._add_node(np.tensordot(edge_functions(s, len(edge)), self.old_values[edge], 1))

        start, end = edge[:2]
        crossing = node_at(crossed_at)
        self.crossings[_key(start, end)] = crossing
        if self.quadratic:
            self.middles[_key(start, crossing)] = node_at(crossed_at / 2)
            self.middles[_key(crossing, end)] = node_at((crossed_at + 1) / 2)

    def _middle(self, start: int, end: int) -> int:
        """New edges inside an element are straight."""
        if _key(start, end) not in self.middles:
            self.middles[_key(start, end)] = self._add_node((self._values(start) + self._values(end)) / 2)
        return self.middles[_key(start, end)]

    def _hub(self, divided_edges: list[list[int]]) -> int:
        chosen = _lengths(self.patch.mesh.nodes, np.array(divided_edges)).argmax() if self.from_longest else 0
        return self.crossings[_key(*divided_edges[chosen][:2])]

    def _triangles(self, edges: list[list[int]]) -> list[list[int]]:
        """Those that replace the element with `edges`: a fan around a new node, on each side of the cut."""
        outline = []
        for start, end, *middle in edges:
            outline.append(start)
            if _key(start, end) in self.crossings:
                outline.append(self.crossings[_key(start, end)])
            elif middle:
                self.middles[_key(start, end)] = middle[0]
        # In a convex element the fan has the cut among its edges, whichever new node it starts from.
        hub = outline.index(self._hub([edge for edge in edges if _key(*edge[:2]) in self.crossings]))
        outline = outline[hub:] + outline[:hub]
        triangles = [[outline[0], *pair] for pair in pairwise(outline[1:])]
        if not self.quadratic:
            return triangles
        return [[a, b, c, self._middle(a, b), self._middle(b, c), self._middle(c, a)] for a, b, c in triangles]

    def divided(self) -> Patch:
        mesh = self.patch.mesh
        base = [self.first_new, 1]
        crossed_keys = np.array(list(self.crossings)) @ base
        triangles = []
        sources = []
        kept = []
        for block, block_sources in zip(mesh.blocks, mesh.by_block(self.patch.source)):
            edges = block.cells[:, block.shape.edges]
            crossed = np.isin(np.sort(edges[..., :2]) @ base, crossed_keys).any(axis=1)
            kept.append(~crossed)
            for element_edges, source in zip(edges[crossed].tolist(), block_sources[crossed]):
                pieces = self._triangles(element_edges)
                triangles += pieces
                sources += [source] * len(pieces)

        keep = np.concatenate(kept)
        rest = replace(self.patch, mesh=mesh.with_elements(keep), source=self.patch.source[keep])
        values = np.array(self.new_values)
        shape = T6 if self.quadratic else T3
        return rest.with_added(values[:, 0], values[:, 1:], shape, np.array(triangles), np.array(sources))


def divided(patch: Patch, edges: Array, share: Callable[[list[int]], float], from_longest: bool = False) -> Patch:
    """The patch with a node at a `share` of the way along each of the `edges`, and triangles around these nodes.

    An element becomes a fan around its first new node, or with `from_longest` around that of its longest edge.
    """
    return _Divider(patch, edges, share, from_longest).divided()


def _lengths(nodes: Array, edges: Array) -> Array:
    chords = nodes[edges[..., 1]] - nodes[edges[..., 0]]
    return np.linalg.norm(chords, axis=-1) * (1 + np.abs(chords) @ _TIE_BREAK)


def _edges_to_halve(mesh: Mesh, sizes: Sizes, shifts: tuple[Array, ...]) -> Array:
    """Those that are too long, their periodic images, and the longest of each triangle that has one of them."""
    edges = mesh.edges()
    owners = mesh.edge_owners()
    numbers = np.unique(mesh.edge_keys(edges), return_inverse=True)[1]
    lengths = _lengths(mesh.nodes, edges)
    middles = mesh.nodes[edges[:, :2]].mean(axis=1)
    longest = np.zeros(mesh.element_count)
    np.maximum.at(longest, owners, lengths)
    is_longest = (lengths == longest[owners]) & (np.bincount(owners)[owners] == T3.corners)
    images = [close_pairs(middles + shift, middles, _SAME_PLACE) for shift in shifts]

    chosen = lengths > sizes(middles)
    while True:
        wider = np.isin(numbers, numbers[chosen]) | (is_longest & np.isin(owners, owners[chosen]))
        for pairs in images:
            wider[pairs] |= wider[pairs].any(axis=1, keepdims=True)
        if np.array_equal(wider, chosen):
            return edges[chosen]
        chosen = wider


def refined(patch: Patch, sizes: Sizes, shifts: tuple[Array, ...] = ()) -> Patch:
    """The patch with no edge longer than the `sizes`. Sides that lie one of the `shifts` apart stay alike.

    Triangles are halved across their longest edges, which keeps their angles from shrinking.
    """
    while len(edges := _edges_to_halve(patch.mesh, sizes, shifts)):
        halved = divided(patch, edges, lambda edge: 0.5, from_longest=True)
        patch = halved.with_elements(np.ones(halved.mesh.element_count, bool))  # drops the old middles
    return patch


def with_matching_sides(patch: Patch, shift: Array) -> Patch:
    """The patch with a corner wherever the straight edge that lies a `shift` away has one."""
    for move in (shift, -shift):
        while len(unmatched := _unmatched(patch.mesh, move)):
            patch = divided(patch, np.array(list(unmatched)), lambda edge: unmatched[tuple(edge)])
    return patch


def _unmatched(mesh: Mesh, move: Array) -> dict[tuple[int, ...], float]:
    """Edges of the boundary onto which the `move` takes a corner of it, each with the share of the way at which."""
    edges = mesh.boundary_edges()
    starts, ends = (mesh.nodes[edges[:, :2]] @ [1, 1j]).T
    lengths = np.abs(ends - starts)
    found: dict[tuple[int, ...], float] = {}
    for image in starts + move @ [1, 1j]:
        seen = (image - starts) / (ends - starts) * lengths
        is_hit = (np.abs(seen.imag) < _SAME_PLACE) & (np.abs(seen.real - lengths / 2) < lengths / 2 - _SAME_PLACE)
        found |= {tuple(edges[row].tolist()): float(seen[row].real / lengths[row]) for row in np.flatnonzero(is_hit)}
    return found
