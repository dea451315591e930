"""Which nodes of a cell are images of each other."""

import itertools

import numpy as np

from morphfe.fullorder.fem.building import close_pairs, clusters
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError

_MEND = "Mesh opposite sides alike (Gmsh: Periodic Curve), or correct [cell] periods, stacking or size."


def lattice_shifts(periods: Array, reach: int = 2) -> Array:
    """The lattice vectors (s, 2) within `reach` periods, without zero."""
    return np.array([pair for pair in itertools.product(range(-reach, reach + 1), repeat=2) if any(pair)]) @ periods


def lattice_points(periods: Array, origin: Array, bounds: Array) -> Array:
    """The points (p, 2) of the lattice through `origin` that lie between the corners `bounds` (2, 2)."""
    indices = (np.array(list(itertools.product(*bounds.T))) - origin) @ np.linalg.inv(periods)
    spans = [range(int(np.floor(column.min())), int(np.ceil(column.max())) + 1) for column in indices.T]
    points = origin + np.array(list(itertools.product(*spans))) @ periods
    return points[((points >= bounds[0]) & (points <= bounds[1])).all(axis=1)]


def matching_tolerance(mesh: Mesh) -> float:
    """Wide enough for single-precision coordinates, also far from the origin; far below any element."""
    edges = mesh.edges()
    shortest = np.linalg.norm(mesh.nodes[edges[:, 0]] - mesh.nodes[edges[:, 1]], axis=1).min()
    return float(min(max(1e-5 * mesh.extent, 3e-7 * np.abs(mesh.nodes).max()), 0.05 * shortest))


def periodic_identity(mesh: Mesh, periods: Array) -> Array:
    """A label (n,) that images of one node share. Raises if the sides of the mesh do not match."""
    boundary, tolerance = np.unique(mesh.boundary_edges()), matching_tolerance(mesh)
    shifts, points = lattice_shifts(periods), mesh.nodes[boundary]
    pairs = [boundary[close_pairs(points + shift, points, tolerance)] for shift in shifts]
    identity = clusters(np.concatenate(pairs), len(mesh.nodes))
    free = mesh.boundary_edges(identity)
    for shift, matched in zip(shifts, pairs):
        _refuse_near_misses(mesh, free, shift, matched[:, 0])
    used = [shift for shift, matched in zip(shifts, pairs) if len(matched) > 1]
    if np.linalg.matrix_rank(np.array([*used, [0, 0]]), tolerance) < 2:
        size = " x ".join(f"{side:.6g}" for side in np.ptp(mesh.nodes, axis=0))
        vectors = " and ".join(map(place, periods))
        raise InputError(f"The cell's mesh, which measures {size}, does not repeat with the periods {vectors}. {_MEND}")
    if clusters(identity[mesh.edges()[:, :2]], len(identity))[identity[mesh.edges()[:, 0]]].std() > 0:
        raise InputError("The cell's mesh falls into pieces. Merge coincident nodes (Gmsh: Coherence).")
    return identity


def _refuse_near_misses(mesh: Mesh, free: Array, shift: Array, matched: Array) -> None:
    """The `free` edges should be walls of holes. A node of one that lands on another belongs to a side instead."""
    if not len(free):
        return
    start, along = mesh.nodes[free[:, 0]], mesh.nodes[free[:, 1]] - mesh.nodes[free[:, 0]]
    lengths, nodes = np.linalg.norm(along, axis=1), free.ravel()
    moved, reach = mesh.nodes[nodes] + shift, lengths.max()
    near = (moved > mesh.bounds[0] - reach).all(axis=1) & (moved < mesh.bounds[1] + reach).all(axis=1)
    candidates = np.flatnonzero(near & ~np.isin(nodes, matched))
    offset = moved[candidates, None] - start
    fraction = np.clip((offset * along).sum(axis=2) / lengths**2, 0, 1)
    distance = np.linalg.norm(offset - fraction[..., None] * along, axis=2)
    scale = np.minimum(lengths, lengths[candidates // free.shape[1], None])
    # Behind a wall, a thin ligament may lie between the two; in front of it nothing can.
    behind = along[:, 0] * offset[..., 1] > along[:, 1] * offset[..., 0]
    misses = candidates[(distance < np.where(behind, 0.05, 0.3) * scale).any(axis=1)]
    if len(misses):
        gaps = np.linalg.norm(moved[misses, None] - mesh.nodes[nodes], axis=2)
        worst = gaps.min(axis=1).argmax()
        labels = np.arange(1, len(mesh.nodes) + 1) if mesh.labels is None else mesh.labels
        one, other = (
            f"node {labels[i]} at {place(mesh.nodes[i])}" for i in nodes[[misses[worst], gaps[worst].argmin()]]
        )
        raise InputError(
            f"The sides of the cell do not match: {one}, moved by the period {place(shift)}, misses the nearest "
            f"{other} by a distance of {gaps[worst].min():.3g}. {_MEND}"
        )
