"""Making meshes: rectangles, and meshes glued from copies."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import Shape
from morphfe.fullorder.support.arrays import Array


def grid_cells(columns: int, rows: int, shape: Shape) -> Array:
    """Elements on a grid of (2 columns + 1) x (2 rows + 1) nodes, numbered along the columns first.

    Triangles split each square from its lower left to its upper right corner.
    """
    parent = np.array(shape.nodes, float)
    halves = [parent @ [[2, 0], [2, 2]], parent @ [[2, 2], [0, 2]]]
    offsets = np.rint(halves if shape.corners == 3 else [parent + 1]).astype(int) @ [2 * rows + 1, 1]
    origins = 2 * ((2 * rows + 1) * np.arange(columns)[:, None] + np.arange(rows)).ravel()
    return (origins[:, None, None] + offsets).reshape(-1, len(parent))


def rectangle_mesh(bounds: Array, columns: int, rows: int, shape: Shape) -> Mesh:
    """A regular mesh between the corners `bounds` (2, 2)."""
    x, y = (np.linspace(bounds[0][axis], bounds[1][axis], 2 * count + 1) for axis, count in enumerate((columns, rows)))
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    return Mesh(nodes, (Block(shape, grid_cells(columns, rows, shape)),)).without_unused_nodes()


def close_pairs(points: Array, others: Array, tolerance: float) -> Array:
    """Index pairs (p, 2) into `points` and `others` of those that coincide.

    A sort along a slanted line finds them, which spares every run the import of scipy.spatial.
    """
    slant = np.array([np.cos(0.6180339887), np.sin(0.6180339887)])
    order = np.argsort(others @ slant)
    first, end = (np.searchsorted((others @ slant)[order], points @ slant + side) for side in (-tolerance, tolerance))
    own = np.repeat(np.arange(len(points)), end - first)
    other = order[np.arange(len(own)) - np.repeat(np.cumsum(end - first) - end, end - first)]
    return np.column_stack([own, other])[np.linalg.norm(points[own] - others[other], axis=1) <= tolerance]


def clusters(pairs: Array, count: int) -> Array:
    """A label (count,) that is the same for items that `pairs` (p, 2) link."""
    links = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.int64)


def glue(template: Mesh, placements: Sequence[Array], tolerance: float) -> tuple[Mesh, Array]:
    """Join copies of `template` whose nodes lie at `placements`, each (n, 2), merging nodes that coincide.

    Also returns the template's element for each element of the result.
    """
    nodes, shifts = np.concatenate(placements), len(template.nodes) * np.arange(len(placements))
    blocks = [Block(b.shape, np.concatenate(b.cells + shifts[:, None, None])) for b in template.blocks]
    origin = [np.tile(elements, len(placements)) for elements in template.by_block(np.arange(template.element_count))]
    label = clusters(close_pairs(nodes, nodes, tolerance), len(nodes))
    mesh = Mesh(nodes, tuple(anticlockwise(nodes, block) for block in blocks))
    return mesh.renumbered(np.unique(label, return_index=True)[1], label), np.concatenate(origin)


def signed_areas(nodes: Array, block: Block) -> Array:
    """The area (e,) inside the nodes of each element; negative if they run clockwise."""
    outline = nodes[block.cells[:, block.shape.outline]] - nodes[block.cells[:, :1]]
    following = np.roll(outline, -1, axis=1)
    return 0.5 * (outline[..., 0] * following[..., 1] - outline[..., 1] * following[..., 0]).sum(axis=1)


def anticlockwise(nodes: Array, block: Block) -> Block:
    """The block with its clockwise elements reversed."""
    clockwise = signed_areas(nodes, block) < 0
    return Block(block.shape, np.where(clockwise[:, None], block.cells[:, block.shape.mirrored], block.cells))
