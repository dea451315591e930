"""The holes that the outline of a part opens, and which therefore hold no pressure."""

import functools

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.periodicity import lattice_shifts
from morphfe.fullorder.contact.holes import Holes
from morphfe.online.structure.integration import Integration
from morphfe.online.tiling.footprint import Footprint
from morphfe.online.tiling.tiles import Tiles

_SAMPLES = 16  # along each period


def _catchments(cell: Cell, walls: list[Array]) -> list[Array]:
    """For each hole of a cell, evenly spread places (p, 2) that are nearer to it than to any other."""
    shares = (np.indices((_SAMPLES, _SAMPLES)).reshape(2, -1).T + 0.5) / _SAMPLES - 0.5
    images = (shares @ cell.periods)[:, None] + np.vstack([[0, 0], lattice_shifts(cell.periods)])
    centres = np.array([wall.mean(axis=0) for wall in walls])
    distances = np.linalg.norm(images[:, :, None] - centres, axis=3).reshape(len(images), -1)
    shifts, holes = np.divmod(distances.argmin(axis=1), len(walls))
    places = images[np.arange(len(images)), shifts]
    return [places[holes == hole] for hole in range(len(walls))]


@functools.lru_cache(maxsize=2)
def _vented_places(footprint: Footprint) -> Array:
    """Those (p, 2) in the part that belong to an open hole. Each stands for the same area."""
    cell = footprint.cell
    walls = [outline[0, :-1] for outline in Holes(cell.mesh, cell.identity).outlines(cell.mesh.nodes[None])]
    found = [np.empty((0, 2))]
    if walls and len(footprint.real_edges.starts):
        tiles = Tiles.of(footprint)
        centres = tiles.cells_around(tiles.within(footprint.real_edges.starts, tiles.radius), 1)
        for own, catchment in zip(footprint.walls_at(centres), _catchments(cell, walls)):
            is_open = ~footprint.encloses_with_images(own).all(axis=1)
            places = centres[is_open, None] + catchment
            found.append(places[footprint.whole.encloses(places)])
    places = np.vstack(found)
    return places[footprint.lattice.encloses(places)]


def vented_shares(footprint: Footprint, integration: Integration) -> Array:
    """The share (m,) of each point's weight that belongs to open holes."""
    from scipy.spatial import KDTree

    places = _vented_places(footprint)
    points = integration.places()
    weights = np.abs(integration.weights)
    distances, nearest = KDTree(points).query(places)
    is_near = distances < 2 * np.sqrt(weights[nearest])  # the others lie in a zone
    areas = np.bincount(nearest[is_near], minlength=len(points)) * footprint.cell.area / _SAMPLES**2
    return np.minimum(areas / weights, 1)
