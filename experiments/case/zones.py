"""From [[region]] resolved = true, structure.rim and structure.resolve to the zone in which every hole is meshed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from morphfe.experiments.case.regions import region_tables
from morphfe.experiments.case.schema.part import RegionTable
from morphfe.experiments.case.schema.whole import CaseTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, naming
from morphfe.fullorder.cell.lattice.contours import Contour, lines_of
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.meshes.groups import select
from morphfe.online.methods.method import Method, Setting
from morphfe.online.structure.part import Structure
from morphfe.online.theories import Corrected
from morphfe.online.tiling.holes import left_out_walls
from morphfe.online.tiling.tiles import Tiles, Zone, ZoneRecord
from morphfe.online.trust.automatic import affordable, grown, trouble_in_structure, whole_at_once, widened

Build = Callable[[Setting], tuple[Method, Structure]]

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


def _asked_zone(table: CaseTable, tiles: Tiles) -> Zone | None:
    """Of the regions that are resolved, and of the holes that a rim leaves out."""
    of_regions = [_of_region(region, tiles, key) for key, region, _ in region_tables(table.region) if region.resolved]
    of_rim = tiles.within(left_out_walls(tiles), _BEYOND_A_RIM)
    indices = np.vstack([*of_regions, of_rim])
    return replace(tiles.zone(indices), reasons=("the rim",) if len(of_rim) else ()) if len(indices) else None


def _require_joinable(key: str, kind: type[Method], setting: Setting) -> None:
    if setting.cell_if_any is None:
        raise InputError(
            f"{key} is about the holes of a lattice, and the case has no [cell]. Add one, or remove the key."
        )
    if kind.uses_elements and not kind.has_amplitudes:
        raise InputError(f"{key} needs meshed holes, which --method {kind.name} cannot join. Use hybrid or exact.")
    if kind.uses_elements and setting.theory.name != Corrected.name:
        raise InputError(
            f'{key} needs meshed holes, which only the corrected theory can join. Set theory = "corrected".'
        )


def with_zones(
    table: CaseTable, kind: type[Method], setting: Setting, build: Build, record: ZoneRecord | None
) -> tuple[Method, Structure]:
    """What `build` makes of the `setting`, with the zone of a `record`, or else with the one that the case needs."""
    key = zone_key(table)
    if setting.part.imperfection and setting.cell_if_any is None:
        _require_joinable("structure.imperfection", kind, setting)
    if key:
        _require_joinable(key, kind, setting)
    if not (key and kind.uses_elements):
        return build(setting)
    assert table.structure is not None
    tiles = Tiles.of(setting.footprint)
    setting = replace(setting, seeks_trouble=table.structure.resolve is not None)
    if record:
        return build(replace(setting, zone=tiles.restored(record)))
    asked = _asked_zone(table, tiles)
    if not setting.seeks_trouble:
        return build(replace(setting, zone=asked))
    method, structure = build(replace(setting, zone=whole_at_once(tiles)))
    if asked and method.has_rves:
        # Trouble is sought without that zone, which may cover it too thinly.
        zone = affordable(widened(tiles, asked, trouble_in_structure(method, structure)))
        method, structure = build(replace(setting, zone=zone or asked))
    while (troubles := trouble_in_structure(method, structure)) and (zone := grown(method, troubles)):
        method, structure = build(replace(setting, zone=zone))
    return method, structure
