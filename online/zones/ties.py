"""What a seam ties to what. Lengths are in l.

Each side of a tile that lies on a seam is a *face*. Along a face, the homogenized displacement counts as its best
straight line, so a uniform stress in the zone loads the homogenized part uniformly. H and the amplitudes count as their
means: the stress does no work on the fluctuation of a whole face, but it would on that of one half.

Three things are tied:

    a section   of a ligament that the seam cuts: its mean place and its direction follow the face's RVE
    a ghost     a node on the far wall of a hole that the seam cuts: it follows the RVE, for the near wall to press on
    a node      of a solid region: it follows that region's displacement on the other side
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import left_of
from morphfe.fullorder.fem.building import close_pairs, clusters
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.online.tiling.tiles import Zone
from morphfe.online.tiling.tiling import Tiling
from morphfe.online.zones.joining import Joined

NO_FACE = -1

_LONGEST_SECTION = 0.1  # a ligament that is tied in one piece warps, and makes a deep pattern 0.4 % too soft
_ALONG_A_FACE = (np.arange(32) + 0.5) / 32
_GRADIENT_DEPTH = 0.25  # behind a face. On it, the gradient may be that of a sliver that the cut has left
_LAST_RESORT = 1e-4  # the weight of a section's own ends on a face, which count where the part holds little else of it
_BESIDE = 1e-4
_CANDIDATES = 30  # elements that are tried for a place
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Ties:
    """t ties. The matrices (t, nodes) act on a nodal field of the joined mesh."""

    tied: csr_array  # its mean over the section, or its value at the node
    slope: csr_array  # its slope along the section
    followed: csr_array  # the homogenized field at the tie's foot on the face
    mean: csr_array  # the mean of that field over the face
    gradients: tuple[csr_array, csr_array]  # the derivatives of that field behind the face
    faces: Array  # (t,) numbered from 0, or NO_FACE
    offsets: Array  # (t, 2) from the foot to the tied place
    directions: Array  # (t, 2) of the face
    widths: Array  # (t,) of a section; zero for a node
    geometry: Array  # (t, parameters) of the RVE of each face
    to_cell: csr_array  # (nodes, cell's nodes): a periodic field of the cell at the tied nodes

    def nodes(self) -> csr_array:
        """Which nodes (t, nodes) each tie couples."""
        return csr_array(sum(abs(each) for each in (self.tied, self.slope, self.followed, self.mean, *self.gradients)))


class _Sections(NamedTuple):
    tied: csr_array
    slope: csr_array
    faces: Array
    widths: Array


class _Faces(NamedTuple):
    """With the zone on their left."""

    starts: Array  # (f, 2)
    chords: Array  # (f, 2)

    @property
    def directions(self) -> Array:
        return self.chords / np.linalg.norm(self.chords, axis=1, keepdims=True)

    def along(self, faces: Array, places: Array) -> Array:
        return ((places - self.starts[faces]) * self.directions[faces]).sum(axis=1)


def _faces_of(zone: Zone, ends: Array) -> tuple[_Faces, Array]:
    """The faces of the zone's edges that have these `ends` (e, 2, 2), and the number (e,) of each one's."""
    tiles = zone.tiles
    middles = tiles.coordinates(ends.mean(axis=1))
    chords = tiles.coordinates(ends[:, 1]) - tiles.coordinates(ends[:, 0])
    steps = np.rint(chords / np.abs(chords).max(axis=1, keepdims=True))
    starts = np.rint(middles - steps / 2)
    distinct, numbers = np.unique(np.hstack([starts, steps]).astype(int), axis=0, return_inverse=True)
    return _Faces(tiles.places(distinct[:, :2]), distinct[:, 2:] @ tiles.periods), numbers


def _means(groups: Array, weights: Array) -> csr_array:
    """The matrix (groups, p) of the weighted mean in each of the `groups` (p,)."""
    return csr_array((weights / np.bincount(groups, weights)[groups], (groups, np.arange(len(groups)))))


def _best_lines(groups: Array, along: Array, weights: Array) -> tuple[csr_array, csr_array, Array]:
    """From values at p points to the mean and the slope (groups, p) of their best line; and where that mean is."""
    means = _means(groups, weights)
    centres = means @ along
    arms = along - centres[groups]
    return means, csr_array(diags_array(1 / (means @ arms**2)) @ means @ diags_array(arms)), centres


def _sections(mesh: Mesh, edges: Array, faces: _Faces, face_of_edge: Array) -> _Sections:
    """The `edges` that hang together on one face make a section, unless that would be too long."""
    _, ends = np.unique(edges[:, :2] * len(faces.starts) + face_of_edge[:, None], return_inverse=True)
    chains = np.unique(clusters(ends, ends.max() + 1)[ends[:, 0]], return_inverse=True)[1]
    starts, stops = (faces.along(face_of_edge, mesh.nodes[nodes]) for nodes in edges[:, :2].T)
    lengths = np.bincount(chains, stops - starts)
    middles = _means(chains, stops - starts) @ ((starts + stops) / 2)
    counts = np.ceil(lengths / _LONGEST_SECTION - _BESIDE).clip(min=1)
    shares = ((starts + stops) / 2 - middles[chains]) / lengths[chains] + 0.5
    names = np.column_stack([chains, np.floor(shares * counts[chains])])
    _, firsts, sections = np.unique(names, axis=0, return_index=True, return_inverse=True)

    rule = EdgeRule.of(edges)
    count = len(rule.weights)
    rows, columns, values = np.broadcast_arrays(
        np.arange(len(edges) * count).reshape(-1, count, 1), edges[:, None], rule.values
    )
    at_points = csr_array((values.ravel(), (rows.ravel(), columns.ravel())), (len(edges) * count, len(mesh.nodes)))
    weights = rule.lengths(mesh.nodes[edges]).ravel()
    along = faces.along(np.repeat(face_of_edge, count), at_points @ mesh.nodes)
    means, slopes, _ = _best_lines(np.repeat(sections, count), along, weights)
    return _Sections(means @ at_points, slopes @ at_points, face_of_edge[firsts], np.bincount(sections, stops - starts))


def _pruned(matrix: csr_array) -> csr_array:
    matrix = csr_array(matrix)
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix


class _Samples(NamedTuple):
    """p places along the faces."""

    faces: Array  # (p,)
    along: Array  # (p,)
    weights: Array  # (p,)
    readings: list[csr_array]  # (p, nodes): a homogenized field there, and its two derivatives


def _jumps(lattice: Mesh, places: Array, shift: Array) -> csr_array:
    """The matrix (p, nodes) of a field's jump over the periodic `shift`, beside `places` (p, 2) at the first side."""
    from scipy.spatial import KDTree

    nodes = np.unique(lattice.boundary_edges())
    pairs = nodes[close_pairs(lattice.nodes[nodes] + shift, lattice.nodes[nodes], _BESIDE)]
    first, second = pairs[KDTree(lattice.nodes[pairs[:, 0]]).query(places)[1]].T
    return csr_array(_picking(second, len(lattice.nodes)) - _picking(first, len(lattice.nodes)))


def _samples(zone: Zone, lattice: Mesh, faces: _Faces, depth: float, own: tuple[Array, Array]) -> _Samples:
    """Those in the `lattice`, at a `depth` behind the faces. A face goes on across a periodic side.

    The places and faces `own` are always taken.
    """
    footprint = zone.tiles.footprint
    outward = -left_of(faces.directions)[:, None]
    places = faces.starts[:, None] + _ALONG_A_FACE[:, None] * faces.chords[:, None] + depth * outward
    numbers = [own[1]]
    taken = [own[0]]
    readings = [interpolation(lattice, own[0], _CANDIDATES)[0]]
    shifts = [sign * shift for shift in footprint.part.periodic_shifts for sign in (1, -1)]
    for shift in (np.zeros(2), *shifts):
        behind = places - shift + _BESIDE * outward
        is_inside = footprint.lattice.encloses(behind) & ~zone.holds(behind)
        if is_inside.any():
            (values, *derivatives), _ = interpolation(lattice, places[is_inside] - shift, _CANDIDATES)
            readings.append([values + _jumps(lattice, behind[is_inside], shift), *derivatives])
            numbers.append(np.nonzero(is_inside)[0])
            taken.append(places[is_inside])
    of_faces = np.concatenate(numbers)
    weights = np.where(np.arange(len(of_faces)) < len(own[1]), _LAST_RESORT, 1.0)
    stacked = [csr_array(vstack(each)) for each in zip(*readings)]
    return _Samples(of_faces, faces.along(of_faces, np.vstack(taken)), weights, stacked)


def _to_cell(zone: Zone, tiling: Tiling, joined: Joined, nodes: Array) -> csr_array:
    """For the joined mesh's `nodes`. Each is sought just inside an element of its own: the faces of a slit coincide."""
    footprint = zone.tiles.footprint
    cell = footprint.cell
    mesh = tiling.mesh
    owners = np.zeros(len(joined.mesh.nodes), int)
    for block, numbers in zip(mesh.blocks, mesh.by_block(np.arange(mesh.element_count))):
        cells = joined.numbers[block.cells]
        usable = (cells >= 0) & footprint.lattice.encloses(mesh.nodes[block.cells].mean(axis=1))[:, None]
        owners[cells[usable]] = np.broadcast_to(numbers[:, None], cells.shape)[usable]
    centres = mesh.centres()[owners[nodes]] - footprint.centre
    in_cell = cell.mesh.centres()[tiling.patch.source[owners[nodes]]]
    shifts = np.rint((centres - in_cell) @ np.linalg.inv(cell.periods)) @ cell.periods
    places = joined.mesh.nodes[nodes] - footprint.centre
    places = places + _BESIDE**1.5 * (centres - places) - shifts
    distinct, copies = np.unique(shifts * footprint.cell.is_graded, axis=0, return_inverse=True)
    found = csr_array((len(joined.mesh.nodes), len(cell.mesh.nodes)))
    for number, own_nodes in enumerate(footprint.cells_at(footprint.centre + distinct)):
        own = copies == number
        (values, _, _), _ = interpolation(replace(cell.mesh, nodes=own_nodes), places[own], _CANDIDATES)
        found += _picking(nodes[own], len(joined.mesh.nodes)).T @ values
    return _pruned(found)


def _picking(nodes: Array, count: int) -> csr_array:
    return eye_array(count, format="csr")[nodes]


def _lattice_ties(zone: Zone, tiling: Tiling, joined: Joined, edges: Array, ghosts: Array) -> Ties:
    from scipy.spatial import KDTree

    mesh = joined.mesh
    faces, face_of_edge = _faces_of(zone, mesh.nodes[edges[:, :2]])
    sections = _sections(mesh, edges, faces, face_of_edge)
    tied = csr_array(vstack([sections.tied, _picking(ghosts, len(mesh.nodes))]))
    numbers = np.concatenate([sections.faces, KDTree(faces.starts + faces.chords / 2).query(mesh.nodes[ghosts])[1]])
    places = tied @ mesh.nodes
    feet = faces.along(numbers, places)

    own = mesh.nodes[edges[:, :2].ravel()], np.repeat(face_of_edge, 2)
    on_faces = _samples(zone, joined.lattice, faces, 0.0, own)
    values, _, _ = on_faces.readings
    means, slopes, centres = _best_lines(on_faces.faces, on_faces.along, on_faces.weights)
    followed = (means[numbers] + diags_array(feet - centres[numbers]) @ slopes[numbers]) @ values
    behind = _samples(zone, joined.lattice, faces, _GRADIENT_DEPTH, own)
    _, along_x, along_y = behind.readings
    over_faces = _means(behind.faces, behind.weights)[numbers]
    return Ties(
        tied=tied,
        slope=csr_array(vstack([sections.slope, csr_array((len(ghosts), len(mesh.nodes)))])),
        followed=_pruned(followed),
        mean=_pruned(means[numbers] @ values),
        gradients=(_pruned(over_faces @ along_x), _pruned(over_faces @ along_y)),
        faces=numbers,
        offsets=places - faces.starts[numbers] - feet[:, None] * faces.directions[numbers],
        directions=faces.directions[numbers],
        widths=np.pad(sections.widths, (0, len(ghosts))),
        geometry=zone.tiles.footprint.part.offsets_at(faces.starts + faces.chords / 2)[numbers],
        to_cell=_to_cell(zone, tiling, joined, np.unique(tied.indices)),
    )


def _solid_ties(zone: Zone, joined: Joined, nodes: Array) -> Ties:
    mesh = joined.mesh
    none = csr_array((len(nodes), len(mesh.nodes)))
    (values, _, _), _ = interpolation(joined.homogenized, mesh.nodes[nodes], _CANDIDATES)
    return Ties(
        tied=_picking(nodes, len(mesh.nodes)),
        slope=none,
        followed=_pruned(values),
        mean=none,
        gradients=(none, none),
        faces=np.full(len(nodes), NO_FACE),
        offsets=np.zeros((len(nodes), 2)),
        directions=np.tile([1.0, 0.0], (len(nodes), 1)),
        widths=np.zeros(len(nodes)),
        geometry=zone.tiles.footprint.part.offsets_at(mesh.nodes[nodes]),
        to_cell=csr_array((len(mesh.nodes), len(zone.tiles.footprint.cell.mesh.nodes))),
    )


def ties_of(zone: Zone, tiling: Tiling, joined: Joined, edges: Array, ghosts: Array) -> list[Ties]:
    """Those in the lattice and those in solid regions, if there are any. `edges` are the zone's, on the seams."""
    starts, ends = joined.mesh.nodes[edges[:, :2]].swapaxes(0, 1)
    inward = left_of(ends - starts) / np.linalg.norm(ends - starts, axis=1, keepdims=True)
    in_lattice = zone.tiles.footprint.lattice.encloses((starts + ends) / 2 - _BESIDE * inward)
    ties = [_lattice_ties(zone, tiling, joined, edges[in_lattice], ghosts)] if in_lattice.any() else []
    return ties + ([] if in_lattice.all() else [_solid_ties(zone, joined, np.unique(edges[~in_lattice]))])
