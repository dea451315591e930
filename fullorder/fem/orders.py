"""Between linear and quadratic elements. One mesh cannot hold both."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import Q4, Q8, T3, T6, VALUE

# The nodes of the four linear elements in a quadratic one. The last node of a quadrilateral is its centre.
_QUARTERS = {
    T6: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    Q8: [[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]],
}


def _raised(mesh: Mesh) -> Mesh:
    edges = mesh.edges()
    _, firsts, numbers = np.unique(mesh.edge_keys(edges), return_index=True, return_inverse=True)
    ends = np.cumsum([block.cells.size for block in mesh.blocks])[:-1]
    blocks = [
        Block(T6 if block.shape == T3 else Q8, np.hstack([block.cells, middles.reshape(block.cells.shape)]))
        for block, middles in zip(mesh.blocks, np.split(len(mesh.nodes) + numbers, ends))
    ]
    return Mesh(np.vstack([mesh.nodes, mesh.nodes[edges[firsts]].mean(axis=1)]), tuple(blocks))


def _quartered(mesh: Mesh) -> Mesh:
    nodes = mesh.nodes
    blocks = []
    for block in mesh.blocks:
        cells = block.cells
        if block.shape == Q8:
            centres = Q8.functions(np.zeros((1, 2)))[0, VALUE] @ nodes[cells]
            cells = np.column_stack([cells, len(nodes) + np.arange(len(cells))])
            nodes = np.vstack([nodes, centres])
        blocks.append(Block(T3 if block.shape == T6 else Q4, np.concatenate(cells[:, _QUARTERS[block.shape]])))
    return Mesh(nodes, tuple(blocks))


def of_order(mesh: Mesh, quadratic: bool) -> tuple[Mesh, Array]:
    """A mesh of that order with the same nodes and more, but no groups; and where (elements,) each element lies."""
    numbers = np.arange(mesh.element_count)
    if mesh.blocks[0].shape.quadratic == quadratic:
        return Mesh(mesh.nodes, mesh.blocks), numbers
    return (_raised(mesh), numbers) if quadratic else (_quartered(mesh), np.repeat(numbers, len(_QUARTERS[Q8])))
