"""A window: some elements of a mesh, with a numbering of their own for their nodes."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Block, Mesh


class MeshWindow:
    """The elements of the `whole` mesh that are `inside` (elements,)."""

    def __init__(self, whole: Mesh, inside: Array) -> None:
        self.whole = whole
        self.inside = inside
        self.nodes = whole.nodes_of(np.flatnonzero(inside))  # by their numbers in the whole
        self._numbers = np.full(len(whole.nodes), -1)
        self._numbers[self.nodes] = np.arange(len(self.nodes))

    @cached_property
    def mesh(self) -> Mesh:
        blocks = self.whole.with_elements(self.inside).blocks
        return Mesh(self.whole.nodes[self.nodes], tuple(self.renumbered(block) for block in blocks))

    def renumbered(self, block: Block) -> Block:
        """A `block` of elements inside, with the window's numbers for their nodes."""
        return Block(block.shape, self._numbers[block.cells])

    def border(self, graph: csr_array) -> Array:
        """Those of its nodes, by its own numbers, that have a neighbour outside in a `graph` of the whole."""
        return np.flatnonzero(graph[self.nodes] @ (self._numbers < 0))


def _incidence(mesh: Mesh) -> csr_array:
    """(elements, nodes)."""
    sizes = np.concatenate([np.full(len(block.cells), block.cells.shape[1]) for block in mesh.blocks])
    nodes = np.concatenate([block.cells.ravel() for block in mesh.blocks])
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return csr_array((np.ones(len(nodes), bool), nodes, starts), shape=(len(sizes), len(mesh.nodes)))


def windows_around(mesh: Mesh, chosen: Array, layers: int) -> list[MeshWindow]:
    """They hold the elements that are `chosen` (elements,), and so many `layers` around them. No two share a node."""
    incidence = _incidence(mesh)
    for _ in range(layers):
        chosen = incidence @ (chosen @ incidence)
    own = incidence[chosen]
    count, labels = connected_components(own @ own.T, directed=False)
    numbers = np.full(len(chosen), -1)
    numbers[chosen] = labels
    return [MeshWindow(mesh, numbers == number) for number in range(count)]
