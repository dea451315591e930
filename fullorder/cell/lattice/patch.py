"""A piece of the lattice with every hole meshed."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.periodicity import lattice_points, matching_tolerance
from morphfe.fullorder.fem.building import clusters, glue
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import Shape

IN_HOLE = -1  # the `source` of an element that fills a hole
_OVERLAP = 1e-3  # in l: a cell that reaches no further than this into the bounds is not needed


@dataclass(frozen=True)
class Patch:
    """A mesh in reduced units that remembers where in the cell its elements and nodes come from."""

    cell: Cell
    mesh: Mesh
    source: Array  # (elements,) the cell's element that each is a copy of, or a piece of one
    modes: Array  # (nodes, n, 2)

    @classmethod
    def covering(cls, cell: Cell, centre: Array, bounds: Array) -> "Patch":
        """Whole cells that cover the box with the corners `bounds` (2, 2). One cell of the lattice is at `centre`."""
        return cls.of_cells(cell, covering_centres(cell, centre, bounds))

    @classmethod
    def of_cells(cls, cell: Cell, centres: Array, graded: Array | None = None) -> "Patch":
        """Whole cells around the `centres` (c, 2). They may each have their own, `graded` nodes (c, nodes, 2)."""
        shapes = [cell.mesh.nodes] * len(centres) if graded is None else graded
        copies = [nodes + place for nodes, place in zip(shapes, centres)]
        of_copies = np.array([cell.modes_at(nodes) if graded is not None else cell.modes for nodes in shapes])
        mesh, source = glue(cell.mesh, copies, 2 * matching_tolerance(cell.mesh))
        modes = np.zeros((len(mesh.nodes), cell.n_modes, 2))
        for block, original in zip(mesh.blocks, cell.mesh.blocks):
            modes[block.cells] = np.concatenate(of_copies.swapaxes(1, 2)[:, original.cells])
        return cls(cell, mesh, source, modes)

    def with_elements(self, keep: Array) -> "Patch":
        """The elements where `keep` (elements,) is true, and their nodes."""
        mesh = self.mesh.with_elements(keep)
        used = np.unique(np.concatenate([block.cells.ravel() for block in mesh.blocks]))
        return Patch(self.cell, mesh.renumbered(used), self.source[keep], self.modes[used])

    def with_added(self, nodes: Array, modes: Array, shape: Shape, cells: Array, source: Array) -> "Patch":
        """With further `nodes` (p, 2) that have `modes` (p, n, 2), and further elements `cells` (e, nodes)."""
        by_shape = {block.shape: block.cells for block in self.mesh.blocks}
        sources = dict(zip(by_shape, self.mesh.by_block(self.source)))
        by_shape[shape] = np.vstack([by_shape.get(shape, cells[:0]), cells])
        sources[shape] = np.concatenate([sources.get(shape, source[:0]), source])
        blocks = tuple(Block(*pair) for pair in by_shape.items())
        mesh = Mesh(np.vstack([self.mesh.nodes, nodes]), blocks)
        return Patch(self.cell, mesh, np.concatenate(list(sources.values())), np.concatenate([self.modes, modes]))


def covering_centres(cell: Cell, centre: Array, bounds: Array) -> Array:
    """The centres (c, 2) of the cells in `Patch.covering`."""
    reach = bounds - cell.mesh.bounds[::-1] + [[_OVERLAP], [-_OVERLAP]]
    return lattice_points(cell.periods, centre, reach)


def element_pieces(mesh: Mesh, identity: Array | None = None) -> Array:
    """A label (elements,) that is the same for elements which shared edges join. A shared node is only a hinge.

    Nodes with the same `identity` (nodes,) count as one.
    """
    ends = mesh.edges()[:, :2]
    if identity is not None:
        ends = identity[ends]
    edge_numbers = np.unique(mesh.edge_keys(ends), return_inverse=True)[1]
    links = np.column_stack([mesh.edge_owners(), mesh.element_count + edge_numbers])
    return clusters(links, links.max() + 1)[: mesh.element_count]
