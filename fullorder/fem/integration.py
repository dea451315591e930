"""Integration points of a mesh, and interpolation at arbitrary places."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.support.arrays import Array


@dataclass(frozen=True)
class Points:
    """The g integration points in each of the e elements of a block."""

    block: Block
    basis: Array  # (e, g, 3, nodes): N, dN/dX1, dN/dX2
    weights: Array  # (e, g), with the Jacobian

    def interpolate(self, values: Array) -> Array:
        """Nodal values (n, c) at the points (e g, c)."""
        return (self.basis[:, :, 0] @ values[self.block.cells]).reshape(self.weights.size, -1)


def jacobians(nodes: Array, block: Block, parent_points: Array) -> Array:
    """dX_j / dxi_i as (e, p, i, j)."""
    return block.shape.functions(parent_points)[:, 1:] @ nodes[block.cells][:, None]


def integration_points(nodes: Array, block: Block, count: int | None = None) -> Points:
    """The Gauss rule with `count` points on a block; by default the shape's standard one."""
    parent_points, weights = gauss_rule(block.shape, count or block.shape.standard_points)
    functions, jacobian = block.shape.functions(parent_points), jacobians(nodes, block, parent_points)
    basis = np.empty((len(block.cells), *functions.shape))
    basis[:, :, 0] = functions[:, 0]
    basis[:, :, 1:] = np.linalg.inv(jacobian) @ functions[:, 1:]
    return Points(block, basis, weights * np.linalg.det(jacobian))


def mass_times(points: list[Points], values: Array) -> Array:
    """The integral (n, c) of each shape function against the fields with the nodal `values` (n, c)."""
    result = np.zeros(values.shape)
    for part in points:
        functions = part.basis[:, :, 0]
        weighted = part.weights[:, :, None] * (functions @ values[part.block.cells])
        np.add.at(result, part.block.cells, functions.swapaxes(1, 2) @ weighted)
    return result


def _invert_mapping(corners: Array, block: Block, targets: Array) -> tuple[Array, Array]:
    """Parent points (p, 2) of `targets` in the elements with nodes at `corners` (p, nodes, 2); how far outside."""
    parent = np.tile(np.mean(block.shape.nodes, axis=0), (len(targets), 1))
    for _ in range(12):
        mapped = block.shape.functions(parent) @ corners
        (a, c), (b, d) = mapped[:, 1].T, mapped[:, 2].T
        miss, determinant = targets - mapped[:, 0], a * d - b * c
        step = np.column_stack([d * miss[:, 0] - b * miss[:, 1], a * miss[:, 1] - c * miss[:, 0]])
        with np.errstate(all="ignore"):
            step = np.nan_to_num(step / determinant[:, None], nan=9.0)
        parent = np.clip(parent + step, -2, 2)
        if np.abs(step).max() < 1e-13:
            break
    return parent, np.where(np.abs(step).max(axis=1) < 1e-6, block.shape.distance_outside(parent), np.inf)


def interpolation(mesh: Mesh, targets: Array, candidates: int = 8) -> tuple[list[csr_array], Array]:
    """Matrices (p, n) for the value and the two derivatives of a nodal field at `targets` (p, 2).

    Also returns how far (p,) each target lies outside the mesh, in parent coordinates.
    """
    from scipy.spatial import KDTree

    count, outside = len(targets), np.full(len(targets), np.inf)
    columns, basis = np.zeros((count, 8), int), np.zeros((count, 3, 8))
    for block in mesh.blocks:
        ranks, size = np.arange(1, min(candidates, len(block.cells)) + 1), len(block.shape.nodes)
        for nearby in KDTree(mesh.nodes[block.cells].mean(axis=1)).query(targets, ranks)[1].T:
            seeking = np.flatnonzero(outside > 1e-9)
            if not len(seeking):
                break
            cells = block.cells[nearby[seeking]]
            parent, distance = _invert_mapping(mesh.nodes[cells], block, targets[seeking])
            better = distance < outside[seeking]
            rows, functions = seeking[better], block.shape.functions(parent[better])
            functions[:, 1:] = np.linalg.solve(functions[:, 1:] @ mesh.nodes[cells[better]], functions[:, 1:])
            basis[rows] = 0
            columns[rows, :size], basis[rows, :, :size], outside[rows] = cells[better], functions, distance[better]
    pattern, shape = (columns.ravel(), 8 * np.arange(count + 1)), (count, len(mesh.nodes))
    return [csr_array((basis[:, i].ravel(), *pattern), shape=shape, copy=True) for i in range(3)], outside
