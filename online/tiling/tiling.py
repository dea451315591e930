"""The mesh of every hole in a part, or in a zone of it: copies of the cell, cut along its lines. Lengths are in l."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.plane import left_of
from morphfe.fullorder.cell.lattice.contours import Arc, Contour, Line
from morphfe.fullorder.cell.lattice.cutting import cut, without_folds
from morphfe.fullorder.cell.lattice.dividing import refined
from morphfe.fullorder.cell.lattice.patch import IN_HOLE, Patch, covering_centres, element_pieces
from morphfe.fullorder.contact.holes import straight_pieces
from morphfe.fullorder.fem.building import close_pairs, clusters, element_areas
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws.material import Materials
from morphfe.online.structure.memory import BYTES_PER_RESOLVED_NODE, require_room
from morphfe.online.tiling.footprint import Footprint
from morphfe.online.tiling.groups import containing_elements
from morphfe.online.tiling.holes import with_holes_filled, with_imperfection
from morphfe.online.tiling.tiles import Zone

_SMALLEST_PIECE = 0.25  # of the solid in one cell: a smaller piece that a cut has severed falls off
_LARGEST_LOSS = 0.02  # of the part's solid, in such pieces together
_SAME_PLACE = 1e-6
_LARGEST_MISS = 0.01  # of an arc, by the mesh
_SIZES_AT_DETAILS = (0.1, 0.05, 0.025, 0.0125)  # of the elements, in turn, where they are too large to follow an arc
_GROWTH_FROM_DETAILS = 0.7  # of their size with the distance


@dataclass(frozen=True)
class Tiling:
    """Where there is a zone, the `patch` reaches beyond it, so that the holes on its seams are whole."""

    patch: Patch
    part_elements: Array  # (elements,) the element of the part's own mesh that each lies in
    materials: Materials  # those of the cell, except in the solid regions

    @property
    def mesh(self) -> Mesh:
        return self.patch.mesh


def tile_part(footprint: Footprint, zone: Zone | None = None) -> Tiling:
    """The elements in the part's solid regions get no holes."""
    part = footprint.part
    require_room_for_holes(footprint, zone)
    lines = [*footprint.outline, *footprint.borders, *footprint.inner_lines, *(zone.cuts if zone else ())]
    # A cut may move a node off an earlier one by a hair. Sides along the axes go last: they are found by coordinate.
    lines.sort(key=lambda line: 0 if isinstance(line, Arc) else np.abs(line.tangent).max().round(3))
    centres = _cell_centres(footprint, zone)
    whole = Patch.of_cells(footprint.cell, centres, footprint.cells_at(centres) if part.holes else None)
    whole = with_holes_filled(with_imperfection(whole, footprint, zone), footprint)

    patch = _trimmed(whole, lines, footprint, zone)
    shifts = part.periodic_shifts
    if not all(_has_matching_sides(patch.mesh, footprint.whole, shift, zone) for shift in shifts):
        # An element at a corner is cut twice, and must be in the same order as its image. The order above is kept
        # where it serves, since stored runs have their nodes in it.
        lines.sort(key=lambda line: 0 if isinstance(line, Arc) else abs(line.tangent @ shifts[0]).round(3))
        patch = _trimmed(whole, lines, footprint, zone)
        patch = replace(patch, mesh=_with_even_edges(patch.mesh, footprint))

    part_elements = containing_elements(part.mesh, patch.mesh.centres())
    materials = footprint.cell.materials.take(patch.source)
    for region in part.regions:
        materials = materials.with_material(np.isin(part_elements, region.elements), region.material)
    return Tiling(patch, part_elements, materials)


def meshed_bytes(footprint: Footprint, zone: Zone | None) -> float:
    """The peak memory of a run, as far as the meshed holes take it."""
    cell = footprint.cell
    area = element_areas(footprint.part.mesh).sum()
    cells = min(len(zone.indices), area / cell.area) if zone else area / cell.area
    # In a zone, each node has room for the amplitudes.
    widening = (cell.layout.n_fields / 2) ** 2 if zone else 1
    return float(BYTES_PER_RESOLVED_NODE * widening * cells * len(cell.masters))


def require_room_for_holes(footprint: Footprint, zone: Zone | None) -> None:
    if zone:
        require_room(
            meshed_bytes(footprint, zone), "The zones have many holes", "Use a coarser cell, or smaller zones."
        )
    else:
        mend = 'Use a coarser cell, a smaller part, or the hybrid method with structure.resolve = "auto".'
        require_room(meshed_bytes(footprint, zone), "--method resolved meshes all holes", mend)


def _cell_centres(footprint: Footprint, zone: Zone | None) -> Array:
    """(c, 2). Only a closed hole can be filled or moved, so those that a line crosses may need their other cells."""
    cell = footprint.cell
    part = footprint.part
    extent = cell.mesh.extent
    margin = extent if zone or part.regions or part.rim is not None or part.imperfection else 0.0
    reach = margin + np.linalg.norm(cell.mesh.nodes, axis=1).max()
    if zone:
        centres = zone.tiles.cells_around(zone.indices, reach=2)
        centres = centres[zone.distances(centres) < extent]
    else:
        centres = covering_centres(cell, footprint.centre, part.mesh.bounds + margin * np.array([[-1], [1]]))
    return centres[footprint.whole.encloses(centres) | footprint.whole.touches(centres, reach)]


def _trimmed(whole: Patch, lines: list[Line], footprint: Footprint, zone: Zone | None) -> Patch:
    """What is left in the part, once the `whole` patch is cut along the `lines`."""
    from scipy.spatial import KDTree

    for size in (*_SIZES_AT_DETAILS, None):
        patch = reduce(cut, lines, whole)
        centres = patch.mesh.centres()
        is_solid = (patch.source != IN_HOLE) | ~footprint.lattice.encloses(centres)
        inside = is_solid & footprint.whole.encloses(centres)
        if not inside.any():
            raise _in_pieces()
        missed = _missed_details(patch.mesh, is_solid, inside, footprint)
        missed = missed[zone.holds(missed)] if zone else missed
        if not len(missed) or size is None:
            break
        tree = KDTree(missed)
        whole = refined(whole, lambda at, tree=tree, size=size: size + _GROWTH_FROM_DETAILS * tree.query(at)[0])  # type: ignore[misc]
    if len(missed):
        where = place(missed[0] * whole.cell.units.length)
        raise InputError(
            f"The outline has a detail at {where} that is too fine to be meshed with the holes. Leave it out, or widen "
            f"it to {2 * _SIZES_AT_DETAILS[-1]} times the distance between the holes."
        )
    return without_folds(_without_crumbs(patch.with_elements(inside), footprint, zone))


def _covers(mesh: Mesh, places: Array) -> Array:
    return Contour(*mesh.nodes[straight_pieces(mesh.boundary_edges())].swapaxes(0, 1)).encloses(places)


def _missed_details(mesh: Mesh, is_solid: Array, inside: Array, footprint: Footprint) -> Array:
    """Places (p, 2) beside an arc at which the elements `inside` have too much of the solid, or too little."""
    arcs = Contour.of([line for line in footprint.outline if isinstance(line, Arc)])
    if not len(arcs.starts):
        return arcs.starts
    chords = arcs.ends - arcs.starts
    offsets = _LARGEST_MISS * left_of(chords) / np.linalg.norm(chords, axis=1, keepdims=True)
    places = np.vstack([(arcs.starts + arcs.ends) / 2 + sign * offsets for sign in (1, -1)])
    expected = _covers(mesh.with_elements(is_solid), places) & footprint.whole.encloses(places)
    return places[expected != _covers(mesh.with_elements(inside), places)]


def _images(mesh: Mesh, shift: Array) -> Array:
    """The pairs (p, 2) of nodes on the boundary that lie a `shift` apart."""
    nodes = np.unique(mesh.boundary_edges())
    return nodes[close_pairs(mesh.nodes[nodes] + shift, mesh.nodes[nodes], _SAME_PLACE)]


def _has_matching_sides(mesh: Mesh, outline: Contour, shift: Array, zone: Zone | None) -> bool:
    if zone:
        mesh = mesh.with_elements(zone.holds(mesh.centres())).without_unused_nodes()
    places = mesh.nodes[outline.touches(mesh.nodes, _SAME_PLACE)]
    with_image = [outline.touches(places + each, _SAME_PLACE) for each in (shift, -shift)]
    return all(np.count_nonzero(each) == len(_images(mesh, shift)) for each in with_image)


def _with_even_edges(mesh: Mesh, footprint: Footprint) -> Mesh:
    """With the nodes on the sides in the middles of their edges. Mending a fold does that to one side alone."""
    edges = mesh.boundary_edges()
    sides: Sequence[Line] = [line for line in footprint.outline if not isinstance(line, Arc)]
    is_on_side = np.any([side.touches(mesh.nodes[edges], _SAME_PLACE).all(axis=1) for side in sides], axis=0)
    ends, middles = np.hsplit(edges[is_on_side], [2])
    nodes = mesh.nodes.copy()
    nodes[middles] = nodes[ends].mean(axis=1, keepdims=True)
    return replace(mesh, nodes=nodes)


def _in_pieces() -> InputError:
    return InputError(
        "The holes cut this part into pieces, for it is narrower than its cells somewhere. Widen it, give it a "
        "structure.rim, or change structure.lattice_origin. Check, too, that the part and the cell have the same unit."
    )


def _without_crumbs(patch: Patch, footprint: Footprint, zone: Zone | None) -> Patch:
    """Less the bits that the cuts have severed. Periodic sides join pieces, and so does the lattice beyond a zone."""
    mesh = patch.mesh
    part = footprint.part
    images = np.concatenate([np.empty((0, 2), int), *(_images(mesh, shift) for shift in part.periodic_shifts)])
    pieces = element_pieces(mesh, clusters(images, len(mesh.nodes)))
    if zone:
        reaching_out = np.unique(pieces[~zone.holds(mesh.centres())])
        pieces[np.isin(pieces, reaching_out)] = reaching_out.min(initial=len(pieces))
    areas = element_areas(mesh)
    piece_areas = np.bincount(pieces, areas)
    large = piece_areas >= _SMALLEST_PIECE * patch.cell.assembler.weights.sum()
    lost_share = piece_areas[~large].sum() / piece_areas.sum()
    if lost_share > _LARGEST_LOSS or large.sum() > len(np.unique(element_pieces(part.mesh))):
        raise _in_pieces()
    return patch.with_elements(large[pieces])
