"""What makes single holes of a part differ from the endless lattice's: solid regions, a rim, and an imperfection."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.plane import cross
from morphfe.fullorder.cell.lattice.contours import Contour
from morphfe.fullorder.cell.lattice.cutting import folded_elements
from morphfe.fullorder.cell.lattice.filling import filled
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.cell.lattice.patch import IN_HOLE, Patch
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.fem.edge_rule import places_along
from morphfe.fullorder.fem.mesh import place
from morphfe.online.structure.part import Imperfection
from morphfe.online.tiling.footprint import Footprint
from morphfe.online.tiling.tiles import Tiles, Zone

_ALONG_A_WALL = np.arange(8) / 8  # the shares of each edge at which its distance from the outline is taken
_ROUNDING = 1e-4  # in l. A mesh's wall is this near to the true circle
_BETWEEN_NODES = 0.005  # in l: so much nearer than its nodes may a wall come to the outline
_ON_A_SIDE = 1e-6
_NAMING_GRID = 64  # in each l. A hole is known by its place on it, wherever the mesh begins and ends
_OFF_THE_GRID = 0.123  # of a periodic shift: where its holes are counted from, away from any that is in a round place
_NEAREST_WALL_NODES = 24  # that move a node inside the solid


def whole_holes(patch: Patch) -> list[Array]:
    """The loops of the patch's closed holes, as in `Holes`. A gap between its cells is none."""
    cell = patch.cell
    lengths = {len(loop) for loop in Holes(cell.mesh, cell.identity).loops}
    return [loop for loop in Holes(patch.mesh).loops if len(loop) in lengths]


def _walls(patch: Patch, loops: list[Array]) -> tuple[Array, Array, Array]:
    """Points (p, 2) close together on the walls, the hole (p,) of each, and an element (holes,) beside each hole."""
    mesh = patch.mesh
    hole_of_node = np.full(len(mesh.nodes), -1)
    for number, loop in enumerate(loops):
        hole_of_node[loop[:, 0]] = number
    edges = mesh.boundary_edges()
    edges = edges[(hole_of_node[edges] >= 0).all(axis=1)]
    holes = hole_of_node[edges[:, 0]]
    beside = np.zeros(len(loops), int)
    beside[holes] = mesh.owners_of(edges)
    points = places_along(mesh.nodes[edges], _ALONG_A_WALL).reshape(-1, 2)
    return points, np.repeat(holes, len(_ALONG_A_WALL)), beside


def _is_in_rim(footprint: Footprint, points: Array, slack: float = -_ROUNDING) -> Array:
    """Which `points` (..., 2) on walls make the part's rim leave their hole out."""
    rim = footprint.part.rim
    if rim is None:
        return np.zeros(points.shape[:-1], bool)
    # With no rim at all, it is enough that the outline cuts the hole. Then some of its points are near.
    distances = footprint.real_edges.distances(points, rim + footprint.cell.mesh.extent)
    is_inside = footprint.encloses_with_images(points)
    return np.where(is_inside, distances < rim + slack, np.isfinite(distances) & (distances > _ROUNDING))


def left_out_walls(tiles: Tiles) -> Array:
    """Points (p, 2) on the holes that the part's rim leaves out, and perhaps on some that it just keeps."""
    footprint = tiles.footprint
    found = [np.empty((0, 2))]
    if footprint.part.rim is not None:
        centres = tiles.cells_around(tiles.within(footprint.real_edges.starts, footprint.part.rim + tiles.radius), 1)
        for walls in footprint.walls_at(centres):
            is_left_out = _is_in_rim(footprint, walls, _BETWEEN_NODES).any(axis=1)
            found.append(walls[is_left_out & footprint.lattice.encloses(walls).any(axis=1)].reshape(-1, 2))
    return np.vstack(found)


def with_holes_filled(patch: Patch, footprint: Footprint) -> Patch:
    """Those that the rim leaves out become like the solid around them. Those that reach into a region are `IN_HOLE`."""
    part = footprint.part
    loops = whole_holes(patch) if part.regions or part.rim is not None else []
    if not loops:
        return patch
    points, holes, beside = _walls(patch, loops)
    is_left_out = np.bincount(holes, _is_in_rim(footprint, points)) > 0
    borders = Contour.of(footprint.borders)
    is_in_region = borders.encloses(points) | borders.touches(points, patch.cell.mesh.extent / 2)
    chosen = np.flatnonzero(is_left_out | (np.bincount(holes, is_in_region) > 0))
    sources = np.where(is_left_out, patch.source[beside], IN_HOLE)
    return filled(patch, [loops[hole] for hole in chosen], sources[chosen])


def _random_numbers(centre: Array, footprint: Footprint, seed: int) -> Array:
    """Three normal ones, which are the same for the hole at this `centre` in every mesh, and for its images."""
    offset = centre - footprint.centre
    shifts = np.reshape(footprint.part.periodic_shifts, (-1, 2))
    offset = offset - np.floor(offset @ np.linalg.pinv(shifts) + _OFF_THE_GRID) @ shifts
    name = np.floor(offset * _NAMING_GRID + _OFF_THE_GRID).astype(np.int64) % 2**32
    return np.random.default_rng([seed, *name.tolist()]).normal(size=3)


def _wall_moves(wall: Array, footprint: Footprint, imperfection: Imperfection) -> Array:
    """Of the places (w, 2) around one hole. Its diameter is that of the circle of equal area."""
    centre = wall.mean(axis=0)
    arms = wall - centre
    diameter = np.sqrt(2 * abs(cross(arms, np.roll(arms, 1, axis=0)).sum()) / np.pi)
    growth, *shift = _random_numbers(centre, footprint, imperfection.seed)
    scaling = imperfection.diameter * growth / diameter if diameter > _ROUNDING else 0.0  # a slit has none
    return scaling * arms + imperfection.position * np.array(shift)


def _spread(walls: Array, moves: Array, places: Array) -> Array:
    """The `moves` (w, 2) of the `walls` (w, 2) at other `places` (p, 2), weighted by inverse distance.

    A weight ends at the last neighbour, so periodic images move alike, whichever of two equally near ones that is.
    """
    from scipy.spatial import KDTree

    distances, nearest = KDTree(walls).query(places, min(_NEAREST_WALL_NODES, len(walls)))
    weights = 1 / np.maximum(distances, _ON_A_SIDE) - 1 / (distances[:, -1:] + _ON_A_SIDE**2)
    return np.einsum("pk,pki->pi", weights / weights.sum(axis=1, keepdims=True), moves[nearest])


def with_imperfection(patch: Patch, footprint: Footprint, zone: Zone | None) -> Patch:
    """With holes of random sizes and places. Those that are not wholly in the `zone` stay as the RVE has them."""
    imperfection = footprint.part.imperfection
    loops = [loop[:, 0] for loop in whole_holes(patch)] if imperfection else []
    if not (imperfection and loops):
        return patch
    nodes = patch.mesh.nodes
    on_walls = np.concatenate(loops)
    of_walls = np.vstack([_wall_moves(nodes[loop], footprint, imperfection) for loop in loops])
    if zone:
        holes = np.repeat(np.arange(len(loops)), [len(loop) for loop in loops])
        of_walls[np.isin(holes, holes[~zone.holds(nodes[on_walls])])] = 0
    moves = _spread(nodes[on_walls], of_walls, nodes)
    # A line of the mesh that lies on a side stays there, or the cut would leave slivers all along it.
    for side in [*footprint.outline, *footprint.borders, *(zone.seams if zone else ())]:
        if isinstance(side, Side):
            on_side = np.abs(side.depth(nodes)) < _ON_A_SIDE
            moves[on_side] -= np.outer(moves[on_side] @ side.inward, side.inward)
    moves[on_walls] = of_walls
    mesh = replace(patch.mesh, nodes=nodes + moves)
    centres = mesh.centres()[folded_elements(mesh)]
    centres = centres[footprint.lattice.encloses(centres)]
    if len(centres):
        where = place(centres[0] * patch.cell.units.length)
        raise InputError(f"structure.imperfection leaves no ligament between the holes at {where}. Make it smaller.")
    return replace(patch, mesh=mesh)
