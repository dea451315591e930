"""A plane mesh with named groups."""

from dataclasses import dataclass, field, replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.shapes import Shape


@dataclass(frozen=True)
class Block:
    """Elements of one shape, anticlockwise."""

    shape: Shape
    cells: Array  # (e, nodes)


@dataclass(frozen=True)
class GroupDoubts:
    """What a file leaves unclear about its groups. It matters only once a case names the group."""

    refusals: dict[str, str] = field(default_factory=dict)  # for a name that cannot be used: the cause and the mend
    warnings: dict[str, str] = field(default_factory=dict)  # for a name that may not mean what the user thinks
    lost_names: str | None = None  # why a name that the user gave to a group may be missing from the file


@dataclass(frozen=True)
class MeshData:
    """A number for each node or each element of a file. It goes by their places, so no renumbering concerns it."""

    places: Array  # (p, 2) of the nodes, or the means of each element's
    values: Array  # (p,)
    is_at_nodes: bool


@dataclass(frozen=True)
class Mesh:
    """Nodes, elements and groups. Elements are numbered through the blocks in their order."""

    nodes: Array  # (n, 2)
    blocks: tuple[Block, ...]
    node_groups: dict[str, Array] = field(default_factory=dict)
    edge_groups: dict[str, Array] = field(default_factory=dict)  # (edges, 2) end nodes, where the file has lines
    element_groups: dict[str, Array] = field(default_factory=dict)
    labels: Array | None = None  # (n,) the nodes' numbers in their file, for messages
    notes: tuple[str, ...] = ()  # warnings about the mesh, for the summary of a run
    doubts: GroupDoubts = field(default_factory=GroupDoubts)
    data: dict[str, MeshData] = field(default_factory=dict)

    @property
    def element_count(self) -> int:
        return sum(len(block.cells) for block in self.blocks)

    @property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.nodes, axis=0).max())

    @property
    def bounds(self) -> Array:
        """The lower left and upper right corners (2, 2) of the bounding box."""
        return np.array([self.nodes.min(axis=0), self.nodes.max(axis=0)])

    def by_block(self, values: Array) -> list[Array]:
        """Split values (elements, ...) into one array for each block."""
        return np.split(values, np.cumsum([len(block.cells) for block in self.blocks])[:-1])

    def centres(self) -> Array:
        """The mean (elements, 2) of each element's nodes."""
        return np.concatenate([self.nodes[block.cells].mean(axis=1) for block in self.blocks])

    def edges(self) -> Array:
        """The edges of all elements (edges, 2 or 3): start, end and perhaps the middle. The solid is on their left."""
        by_element = [block.cells[:, block.shape.edges] for block in self.blocks]
        return np.concatenate([edges.reshape(-1, edges.shape[2]) for edges in by_element])

    def edge_owners(self) -> Array:
        """The element (e,) that each of the `edges` belongs to."""
        corners = np.concatenate([np.full(len(block.cells), block.shape.corners) for block in self.blocks])
        return np.repeat(np.arange(self.element_count), corners)

    def edge_keys(self, edges: Array) -> Array:
        """A number (edges,) for each pair of end nodes, the same in both directions."""
        return np.sort(edges[:, :2]) @ [len(self.nodes), 1]

    def among(self, edges: Array, others: Array) -> Array:
        """Which of the `edges` (e,) are among the `others`, whichever way they run."""
        return np.isin(self.edge_keys(edges), self.edge_keys(others))

    def _rows_of(self, edges: Array) -> Array:
        """Where (e,) in `edges()` pairs of end nodes stand, whichever way they run; -1 for those that are no edge."""
        keys = self.edge_keys(self.edges())
        order = np.argsort(keys, kind="stable")
        wanted = self.edge_keys(edges)
        rows = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        return np.where(keys[rows] == wanted, rows, -1)

    def owners_of(self, edges: Array) -> Array:
        """The first element (e,) that has each of the `edges`."""
        return self.edge_owners()[self._rows_of(edges)]

    def faces_of(self, edges: Array) -> Array:
        """That element, and which of its edges (e, 2) each one is."""
        rows = self._rows_of(edges)
        owners = self.edge_owners()
        return np.column_stack([owners[rows], rows - np.searchsorted(owners, owners[rows])])

    def edges_between(self, ends: Array) -> Array:
        """The edges that run between pairs (e, 2) of `ends`, in that direction. Other pairs are left out."""
        rows = self._rows_of(ends)
        return np.hstack([ends[:, :2], self.edges()[rows, 2:]])[rows >= 0]

    def boundary_edges(self, identity: Array | None = None) -> Array:
        """The edges that only one element has. Nodes with the same `identity` (n,) count as one."""
        edges = self.edges()
        identified = edges if identity is None else identity[edges]
        keys = self.edge_keys(identified)
        if self.blocks[0].shape.quadratic:
            # Two edges with the same ends may still differ in their middles. Ranks keep the product from overflowing.
            ranks = np.unique(keys, return_inverse=True)[1]
            keys = ranks * len(self.nodes) + identified[:, 2]
        _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return edges[counts[which] == 1]

    def nodes_of(self, elements: Array) -> Array:
        """The sorted nodes of the elements with the indices `elements`."""
        chosen = self.by_block(np.isin(np.arange(self.element_count), elements))
        return np.unique(np.concatenate([block.cells[mask].ravel() for block, mask in zip(self.blocks, chosen)]))

    def renumbered(self, kept: Array, new_index: Array | None = None) -> "Mesh":
        """The mesh with the nodes `kept`, in that order. `new_index` (n,) may send other nodes to them too."""
        if new_index is None:
            new_index = np.full(len(self.nodes), -1)
            new_index[kept] = np.arange(len(kept))
        groups = {name: new_index[nodes] for name, nodes in self.node_groups.items()}
        lines = {name: new_index[ends] for name, ends in self.edge_groups.items()}
        return replace(
            self,
            nodes=self.nodes[kept],
            blocks=tuple(Block(block.shape, new_index[block.cells]) for block in self.blocks),
            node_groups={name: np.unique(nodes[nodes >= 0]) for name, nodes in groups.items()},
            edge_groups={name: ends[(ends >= 0).all(axis=1)] for name, ends in lines.items()},
            labels=None if self.labels is None else self.labels[kept],
        )

    def without_unused_nodes(self) -> "Mesh":
        return self.renumbered(self.nodes_of(np.arange(self.element_count)))

    def with_elements(self, keep: Array) -> "Mesh":
        """The elements where `keep` (elements,) is true; the nodes stay."""
        blocks = (Block(block.shape, block.cells[mask]) for block, mask in zip(self.blocks, self.by_block(keep)))
        new_index = np.cumsum(keep) - 1
        groups = {name: new_index[members[keep[members]]] for name, members in self.element_groups.items()}
        return replace(self, blocks=tuple(block for block in blocks if len(block.cells)), element_groups=groups)


def place(point: Array) -> str:
    """A point as text, for messages. Adding zero turns -0 into 0."""
    return f"({point[0] + 0.0:.6g}, {point[1] + 0.0:.6g})"
