"""From [[region]] resolved = true, structure.rim and structure.resolve to the zone in which every hole is meshed."""

import numpy as np

from morphfe.experiments.case.boundary.site import naming
from morphfe.experiments.case.regions import region_tables
from morphfe.experiments.case.schema import CaseTable, RegionTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.lattice.contours import Contour, lines_of
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.meshes.groups import select
from morphfe.online.tiling.holes import left_out_walls
from morphfe.online.tiling.tiles import Tiles

_DEPTH_AT_A_LINE = 2.0  # in l, of a zone that is given by a side or a line
_BEYOND_A_RIM = 0.6  # in l: a seam takes the holes beside it for those of the endless lattice


def zone_key(table: CaseTable) -> str | None:
    """The first key that asks for meshed holes in a homogenized run, if one does."""
    structure = table.structure
    keys = [f"{key}.resolved" for key, region, _ in region_tables(table.region) if region.resolved]
    keys += [f"structure.{name}" for name in ("resolve", "rim") if structure and getattr(structure, name) is not None]
    return next(iter(keys), None)


def _tiles_under(tiles: Tiles, mesh: Mesh) -> Array:
    return tiles.covering(Contour.of(lines_of(tiles.footprint.cell, mesh.nodes, mesh.boundary_edges())))


def _of_region(table: RegionTable, tiles: Tiles, key: str) -> Array:
    footprint = tiles.footprint
    mesh = footprint.part.mesh
    if table.rectangle:
        corners = np.sort([table.rectangle.x, table.rectangle.y]).T / footprint.cell.units.length
        corners = np.clip(corners, *mesh.bounds)
        found = _tiles_under(tiles, rectangle_mesh(corners, 1, 1, Q4)) if np.ptp(corners, axis=0).all() else corners[:0]
        if not len(found):
            raise InputError(f"{key}.rectangle holds nothing of the part. Check its x and y.")
        return found
    with naming(f"{key}.on"):
        selection = select(mesh, str(table.on))
    if selection.elements is not None:
        return _tiles_under(tiles, mesh.with_elements(np.isin(np.arange(mesh.element_count), selection.elements)))
    edges = mesh.edges()
    along = Contour.of(lines_of(footprint.cell, mesh.nodes, edges[np.isin(edges, selection.nodes).all(axis=1)]))
    return tiles.within(np.vstack([mesh.nodes[selection.nodes], along.starts]), _DEPTH_AT_A_LINE)


def asked_tiles(table: CaseTable, tiles: Tiles) -> Array:
    """Those (t, 2) of the regions that are resolved, and those whose holes a rim leaves out."""
    of_regions = [_of_region(region, tiles, key) for key, region, _ in region_tables(table.region) if region.resolved]
    return np.vstack([*of_regions, tiles.within(left_out_walls(tiles), _BEYOND_A_RIM)])
