"""Integration points of a mesh, and interpolation at arbitrary places."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import ALONG_X, ALONG_Y, BASIS_ROWS, DERIVATIVES, SHAPES, VALUE, Shape

_MOST_NODES = max(len(shape.nodes) for shape in SHAPES.values())

# Finding a place in an element by Newton's method. All distances are in parent coordinates.
_MOST_ITERATIONS = 12
_EXACT_STEP = 1e-13  # rounding
_CONVERGED_STEP = 1e-6  # after a longer last step the place counts as not found in this element
_FARTHEST = 2.0  # a curved element's map may fold beyond this, so iterates are kept within it
_SINGULAR_STEP = 9.0  # in place of 0 / 0: any length that does not pass for convergence
_INSIDE = 1e-9  # a place no farther outside than this needs no better element


@dataclass(frozen=True)
class Points:
    """The g integration points in each of the e elements of a block."""

    block: Block
    basis: Array  # (e, g, 3, nodes): N, dN/dX1, dN/dX2
    weights: Array  # (e, g), with the Jacobian

    def interpolate(self, values: Array) -> Array:
        """Nodal values (n, c) at the points (e g, c)."""
        by_element = self.basis[:, :, VALUE] @ values[self.block.cells]
        return by_element.reshape(self.weights.size, -1)


def jacobians(nodes: Array, block: Block, parent_points: Array) -> Array:
    """dX_j / dxi_i as (e, p, i, j)."""
    derivatives = block.shape.functions(parent_points)[:, DERIVATIVES]
    return derivatives @ nodes[block.cells][:, None]


def integration_points(nodes: Array, block: Block, count: int | None = None) -> Points:
    """The Gauss rule with `count` points on a block; by default the shape's standard one."""
    parent_points, weights = gauss_rule(block.shape, count or block.shape.standard_points)
    parent_basis = block.shape.functions(parent_points)
    jacobian = jacobians(nodes, block, parent_points)
    basis = np.empty((len(block.cells), *parent_basis.shape))
    basis[:, :, VALUE] = parent_basis[:, VALUE]
    basis[:, :, DERIVATIVES] = np.linalg.inv(jacobian) @ parent_basis[:, DERIVATIVES]
    return Points(block, basis, weights * np.linalg.det(jacobian))


def mass_times(points: list[Points], values: Array) -> Array:
    """The integral (n, c) of each shape function against the fields with the nodal `values` (n, c)."""
    result = np.zeros(values.shape)
    for part in points:
        functions = part.basis[:, :, VALUE]
        weighted = part.weights[:, :, None] * (functions @ values[part.block.cells])
        np.add.at(result, part.block.cells, functions.swapaxes(1, 2) @ weighted)
    return result


def _newton_step(shape: Shape, element_nodes: Array, parent_points: Array, targets: Array) -> Array:
    """The change (p, 2) of `parent_points` that would map them to `targets`, by Cramer's rule."""
    mapped = shape.functions(parent_points) @ element_nodes
    miss_x, miss_y = (targets - mapped[:, VALUE]).T
    dx_dxi, dy_dxi = mapped[:, ALONG_X].T
    dx_deta, dy_deta = mapped[:, ALONG_Y].T
    determinant = dx_dxi * dy_deta - dx_deta * dy_dxi
    numerators = np.column_stack([dy_deta * miss_x - dx_deta * miss_y, dx_dxi * miss_y - dy_dxi * miss_x])
    with np.errstate(all="ignore"):
        return np.nan_to_num(numerators / determinant[:, None], nan=_SINGULAR_STEP)


def _invert_mapping(shape: Shape, element_nodes: Array, targets: Array) -> tuple[Array, Array]:
    """Parent points (p, 2) of `targets`, each in its element with nodes at `element_nodes` (p, nodes, 2).

    Also returns how far (p,) they lie outside; infinity for those that were not found.
    """
    centre = np.mean(shape.nodes, axis=0)
    parent_points = np.tile(centre, (len(targets), 1))
    last_steps = np.full(len(targets), np.inf)
    for _ in range(_MOST_ITERATIONS):
        moving = np.flatnonzero(last_steps >= _EXACT_STEP)
        if not len(moving):
            break
        step = _newton_step(shape, element_nodes[moving], parent_points[moving], targets[moving])
        parent_points[moving] = np.clip(parent_points[moving] + step, -_FARTHEST, _FARTHEST)
        last_steps[moving] = np.abs(step).max(axis=1)
    found = last_steps < _CONVERGED_STEP
    return parent_points, np.where(found, shape.distance_outside(parent_points), np.inf)


def _basis_at(shape: Shape, element_nodes: Array, parent_points: Array) -> Array:
    """N, dN/dX1 and dN/dX2 (p, 3, nodes) at one parent point in each of p elements."""
    basis = shape.functions(parent_points)
    jacobian = basis[:, DERIVATIVES] @ element_nodes
    basis[:, DERIVATIVES] = np.linalg.solve(jacobian, basis[:, DERIVATIVES])
    return basis


def _nearest_elements(nodes: Array, block: Block, targets: Array, count: int) -> Array:
    """The elements (count, p) whose centres are nearest to each target, the nearest first."""
    from scipy.spatial import KDTree

    centres = nodes[block.cells].mean(axis=1)
    ranks = np.arange(1, min(count, len(centres)) + 1)
    _, elements = KDTree(centres).query(targets, ranks)
    return elements.T


def interpolation(mesh: Mesh, targets: Array, candidates: int = 8) -> tuple[list[csr_array], Array]:
    """Matrices (p, n) for the value and the two derivatives of a nodal field at `targets` (p, 2).

    Also returns how far (p,) each target lies outside the mesh, in parent coordinates. A target is sought in the
    `candidates` elements of each block whose centres are nearest.
    """
    count = len(targets)
    # For each target, the best element so far. One with fewer nodes is padded with zeros.
    outside = np.full(count, np.inf)
    node_numbers = np.zeros((count, _MOST_NODES), int)
    basis = np.zeros((count, BASIS_ROWS, _MOST_NODES))
    for block in mesh.blocks:
        size = len(block.shape.nodes)
        for elements in _nearest_elements(mesh.nodes, block, targets, candidates):
            seeking = np.flatnonzero(outside > _INSIDE)
            if not len(seeking):
                break
            cells = block.cells[elements[seeking]]
            parent_points, distance = _invert_mapping(block.shape, mesh.nodes[cells], targets[seeking])
            better = distance < outside[seeking]
            improved = seeking[better]
            outside[improved] = distance[better]
            node_numbers[improved, :size] = cells[better]
            basis[improved] = 0
            basis[improved, :, :size] = _basis_at(block.shape, mesh.nodes[cells[better]], parent_points[better])

    row_starts = _MOST_NODES * np.arange(count + 1)
    matrices = [
        csr_array((basis[:, row].ravel(), node_numbers.ravel(), row_starts), shape=(count, len(mesh.nodes)), copy=True)
        for row in range(BASIS_ROWS)
    ]
    return matrices, outside
