"""Which nodes of a cell are images of each other."""

import itertools

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.building import close_pairs, clusters
from morphfe.fullorder.fem.mesh import Mesh, place

_MEND = "Mesh opposite sides alike (Gmsh: Periodic Curve), or correct [cell] periods, stacking or size."

# Two nodes match within the larger of the first two distances, but never beyond the third.
_SHARE_OF_EXTENT = 1e-5  # coordinates that were printed with six digits
_SHARE_OF_COORDINATE = 3e-7  # coordinates in single precision, far from the origin
_SHARE_OF_SHORTEST_EDGE = 0.05

# How near to a free edge, in lengths of an edge, the image of a node must land to count as a missed match. Behind a
# wall a thin ligament may lie between the two. In front of it nothing can.
_MISS_BEHIND = 0.05
_MISS_IN_FRONT = 0.3


def lattice_shifts(periods: Array, most: int = 2) -> Array:
    """The lattice vectors (s, 2) of at `most` so many periods in each direction, without zero."""
    counts = itertools.product(range(-most, most + 1), repeat=2)
    return np.array([pair for pair in counts if any(pair)]) @ periods


def lattice_points(periods: Array, origin: Array, bounds: Array) -> Array:
    """The points (p, 2) of the lattice through `origin` that lie between the corners `bounds` (2, 2)."""
    box_corners = np.array(list(itertools.product(*bounds.T)))
    in_periods = (box_corners - origin) @ np.linalg.inv(periods)
    spans = [range(int(np.floor(column.min())), int(np.ceil(column.max())) + 1) for column in in_periods.T]
    points = origin + np.array(list(itertools.product(*spans))) @ periods
    lower, upper = bounds
    return points[((points >= lower) & (points <= upper)).all(axis=1)]


def matching_tolerance(mesh: Mesh) -> float:
    """The distance within which two nodes are one: wide enough for rounded coordinates, and far below any element."""
    edges = mesh.edges()
    shortest_edge = np.linalg.norm(mesh.nodes[edges[:, 0]] - mesh.nodes[edges[:, 1]], axis=1).min()
    rounding = max(_SHARE_OF_EXTENT * mesh.extent, _SHARE_OF_COORDINATE * np.abs(mesh.nodes).max())
    return float(min(rounding, _SHARE_OF_SHORTEST_EDGE * shortest_edge))


def periodic_identity(mesh: Mesh, periods: Array) -> Array:
    """A label (nodes,) that images of one node share. Raises if the sides of the mesh do not match."""
    boundary = np.unique(mesh.boundary_edges())
    places = mesh.nodes[boundary]
    tolerance = matching_tolerance(mesh)
    shifts = lattice_shifts(periods)
    pairs_by_shift = [boundary[close_pairs(places + shift, places, tolerance)] for shift in shifts]
    identity = clusters(np.concatenate(pairs_by_shift), len(mesh.nodes))

    free_edges = mesh.boundary_edges(identity)
    for shift, pairs in zip(shifts, pairs_by_shift):
        _refuse_near_misses(mesh, free_edges, shift, matched=pairs[:, 0])
    # A single pair is two corners that touch, which joins no sides.
    joining_shifts = [shift for shift, pairs in zip(shifts, pairs_by_shift) if len(pairs) > 1]
    if np.linalg.matrix_rank(np.array([*joining_shifts, [0, 0]]), tolerance) < 2:
        size = " x ".join(f"{side:.6g}" for side in np.ptp(mesh.nodes, axis=0))
        vectors = " and ".join(map(place, periods))
        raise InputError(f"The cell's mesh, which measures {size}, does not repeat with the periods {vectors}. {_MEND}")
    _refuse_pieces(mesh, identity)
    return identity


def _refuse_pieces(mesh: Mesh, identity: Array) -> None:
    links = identity[mesh.edges()[:, :2]]
    piece_of_edge = clusters(links, len(identity))[links[:, 0]]
    if len(np.unique(piece_of_edge)) > 1:
        raise InputError("The cell's mesh falls into pieces. Merge coincident nodes (Gmsh: Coherence).")


def _distances(mesh: Mesh, edges: Array, places: Array) -> tuple[Array, Array]:
    """From `places` (p, 2) to the chords of `edges`: the distances (p, e), and whether each lies behind the edge."""
    starts = mesh.nodes[edges[:, 0]]
    along = mesh.nodes[edges[:, 1]] - starts
    lengths = np.linalg.norm(along, axis=1)
    offsets = places[:, None] - starts
    nearest_fractions = np.clip((offsets * along).sum(axis=2) / lengths**2, 0, 1)
    distances = np.linalg.norm(offsets - nearest_fractions[..., None] * along, axis=2)
    is_behind = along[:, 0] * offsets[..., 1] > along[:, 1] * offsets[..., 0]  # the solid is on an edge's left
    return distances, is_behind


def _lands_on_an_edge(mesh: Mesh, edges: Array, places: Array, own_lengths: Array) -> Array:
    """Which of `places` (p, 2) lie next to one of `edges`. Each comes from an edge with one of `own_lengths` (p,)."""
    distances, is_behind = _distances(mesh, edges, places)
    lengths = np.linalg.norm(mesh.nodes[edges[:, 1]] - mesh.nodes[edges[:, 0]], axis=1)
    limits = np.where(is_behind, _MISS_BEHIND, _MISS_IN_FRONT) * np.minimum(lengths, own_lengths[:, None])
    # However thin a ligament is, the side that runs along it is nearer than its other wall.
    outline = mesh.boundary_edges()
    to_outline = _distances(mesh, outline, places)[0].min(axis=1, keepdims=True)
    return ((distances < limits) & (distances <= to_outline)).any(axis=1)


def _refuse_near_misses(mesh: Mesh, free_edges: Array, shift: Array, matched: Array) -> None:
    """Free edges should be walls of holes. If `shift` puts a node of one onto another, they are sides that differ."""
    if not len(free_edges):
        return
    lengths = np.linalg.norm(mesh.nodes[free_edges[:, 1]] - mesh.nodes[free_edges[:, 0]], axis=1)
    nodes = free_edges.ravel()
    own_lengths = np.repeat(lengths, free_edges.shape[1])
    images = mesh.nodes[nodes] + shift
    lower, upper = mesh.bounds
    is_near_mesh = ((images > lower - lengths.max()) & (images < upper + lengths.max())).all(axis=1)
    candidates = np.flatnonzero(is_near_mesh & ~np.isin(nodes, matched))
    misses = candidates[_lands_on_an_edge(mesh, free_edges, images[candidates], own_lengths[candidates])]
    if not len(misses):
        return
    gaps = np.linalg.norm(images[misses, None] - mesh.nodes[nodes], axis=2)
    worst = gaps.min(axis=1).argmax()
    moved = _name_node(mesh, nodes[misses[worst]])
    nearest = _name_node(mesh, nodes[gaps[worst].argmin()])
    raise InputError(
        f"The sides of the cell do not match: {moved}, moved by the period {place(shift)}, misses the nearest "
        f"{nearest} by a distance of {gaps[worst].min():.3g}. {_MEND}"
    )


def _name_node(mesh: Mesh, node: int) -> str:
    label = node + 1 if mesh.labels is None else mesh.labels[node]
    return f"node {label} at {place(mesh.nodes[node])}"
