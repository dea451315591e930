"""The mesh of every hole of a part whose edges follow lattice lines. Lengths are in l."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.cutting import cut, snapping_distance, without_folds
from morphfe.fullorder.cell.lattice.filling import filled
from morphfe.fullorder.cell.lattice.lines import Side, encloses, lattice_line, lattice_sides, straight_sides
from morphfe.fullorder.cell.lattice.patch import IN_HOLE, Patch, element_pieces
from morphfe.fullorder.fem.building import close_pairs, clusters, signed_areas
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.online.structure.memory import BYTES_PER_RESOLVED_NODE, require_room
from morphfe.online.tiling.groups import containing_elements, with_groups_of

_SMALLEST_PIECE = 0.25  # of the solid in one cell: a smaller piece that a cut has severed falls off
_LARGEST_LOSS = 0.02  # of the part's solid, in such pieces together
_SAME_PLACE = 1e-6


@dataclass(frozen=True)
class Tiling:
    """A part with every hole meshed. The mesh of `patch` has the part's groups."""

    patch: Patch
    part_elements: Array  # (elements,) the element of the part's own mesh that each lies in
    perforated_outline: list[Side]  # of the part without its solid regions

    @property
    def mesh(self) -> Mesh:
        return self.patch.mesh


def tile_part(
    cell: Cell, part: Mesh, centre: Array, regions: Sequence[Array] = (), shifts: Sequence[Array] = ()
) -> Tiling:
    """Tile the mesh `part` with a lattice that has a cell at `centre`. The elements in `regions` get no holes.

    The `shifts`, each (2,), lead from a periodic side to its image.
    """
    _require_small_enough(cell, part)
    in_regions = [np.isin(np.arange(part.element_count), elements) for elements in regions]
    outline = _outline(cell, part)
    lines = outline + [side for in_region in in_regions for side in _outline(cell, part.with_elements(in_region))]

    if regions:
        perforated_outline = _outline(cell, part.with_elements(~np.any(in_regions, axis=0)))
        # Only a closed hole can be filled, so those that the outline crosses must be whole at first.
        margin = cell.mesh.extent * np.array([[-1], [1]])
        patch = filled(Patch.covering(cell, centre, part.bounds + margin))
    else:
        perforated_outline = outline
        patch = Patch.covering(cell, centre, part.bounds)
    # A cut may move a node off an earlier one by a hair. Sides along the axes go last: they are found by coordinate.
    sides = sorted(lines + _inner_lines(cell, part), key=lambda side: np.abs(side.tangent).max().round(3))

    def trimmed(patch: Patch, sides: list[Side]) -> Patch:
        patch = reduce(cut, sides, patch)
        centres = patch.mesh.centres()
        in_hole = (patch.source == IN_HOLE) & encloses(perforated_outline, centres)
        return without_folds(_without_crumbs(patch, encloses(outline, centres) & ~in_hole, part, shifts))

    whole = patch
    patch = trimmed(whole, sides)
    if not all(_has_matching_sides(patch.mesh, outline, shift) for shift in shifts):
        # An element at a corner is cut twice, and must be in the same order as its image. The order above is kept
        # where it serves, since stored runs have their nodes in it.
        patch = trimmed(whole, sorted(sides, key=lambda side: abs(side.tangent @ shifts[0]).round(3)))
        patch = replace(patch, mesh=_with_even_edges(patch.mesh, outline))

    part_elements = containing_elements(part, patch.mesh.centres())
    mesh = with_groups_of(part, patch.mesh, part_elements, outline, snapping_distance(cell))
    return Tiling(replace(patch, mesh=mesh), part_elements, perforated_outline)


def _images(mesh: Mesh, shift: Array) -> Array:
    """The pairs (p, 2) of nodes on the boundary that lie a `shift` apart."""
    nodes = np.unique(mesh.boundary_edges())
    return nodes[close_pairs(mesh.nodes[nodes] + shift, mesh.nodes[nodes], _SAME_PLACE)]


def _has_matching_sides(mesh: Mesh, outline: list[Side], shift: Array) -> bool:
    on_outline = np.any([side.touches(mesh.nodes, _SAME_PLACE) for side in outline], axis=0)
    places = mesh.nodes[on_outline]
    with_image = [
        np.any([side.touches(places + each, _SAME_PLACE) for side in outline], axis=0) for each in (shift, -shift)
    ]
    return all(np.count_nonzero(each) == len(_images(mesh, shift)) for each in with_image)


def _with_even_edges(mesh: Mesh, outline: list[Side]) -> Mesh:
    """With the nodes on the outline in the middles of their edges. Mending a fold does that to one side alone."""
    edges = mesh.boundary_edges()
    is_on_outline = np.any([side.touches(mesh.nodes[edges], _SAME_PLACE).all(axis=1) for side in outline], axis=0)
    ends, middles = np.hsplit(edges[is_on_outline], [2])
    nodes = mesh.nodes.copy()
    nodes[middles] = nodes[ends].mean(axis=1, keepdims=True)
    return replace(mesh, nodes=nodes)


def _require_small_enough(cell: Cell, part: Mesh) -> None:
    box_area = np.ptp(part.nodes, axis=0).prod()
    nodes = box_area / cell.area * len(cell.masters)
    mend = "Use a coarser cell, a smaller part, or the hybrid method."
    require_room(BYTES_PER_RESOLVED_NODE * nodes, f"--method resolved meshes {nodes:.3g} nodes here", mend)


def _outline(cell: Cell, part: Mesh) -> list[Side]:
    """The sides of the whole outline. Raises if an edge is curved, or follows no lattice line."""
    sides, misfits = lattice_sides(cell, part)
    if len(misfits):
        start, end = part.nodes[misfits[0, :2]] * cell.units.length
        raise InputError(
            f"--method resolved needs a part whose edges follow lattice lines, and the edge from {place(start)} to "
            f"{place(end)} is curved or oblique. Use another method, or check a part with a stepped outline."
        )
    return sides


def _inner_lines(cell: Cell, part: Mesh) -> list[Side]:
    """The named lines inside the part that follow the lattice. Supports and loads need nodes on them."""
    on_outline = part.edge_keys(part.boundary_edges())
    lines = []
    for ends in part.edge_groups.values():
        inner = ends[~np.isin(part.edge_keys(ends), on_outline)]
        if len(inner):
            lines += [side for side, _ in straight_sides(part.nodes, inner)]
    return [side for side in lines if lattice_line(cell, side.tangent) is not None]


def _without_crumbs(patch: Patch, inside: Array, part: Mesh, shifts: Sequence[Array]) -> Patch:
    """The elements `inside` (elements,), less the bits that the cuts have severed. Periodic sides join pieces."""
    cell = patch.cell
    too_narrow = InputError(
        "--method resolved: the holes cut this part into pieces, for it is narrower than its cells somewhere. Widen "
        "it, or change structure.lattice_origin. Check, too, that the part and the cell have the same unit."
    )
    if not inside.any():
        raise too_narrow
    patch = patch.with_elements(inside)
    images = np.concatenate([np.empty((0, 2), int), *(_images(patch.mesh, shift) for shift in shifts)])
    pieces = element_pieces(patch.mesh, clusters(images, len(patch.mesh.nodes)))
    areas = np.concatenate([signed_areas(patch.mesh.nodes, block) for block in patch.mesh.blocks])
    piece_areas = np.bincount(pieces, areas)
    large = piece_areas >= _SMALLEST_PIECE * cell.assembler.weights.sum()
    lost_share = piece_areas[~large].sum() / piece_areas.sum()
    if lost_share > _LARGEST_LOSS or large.sum() > len(np.unique(element_pieces(part))):
        raise too_narrow
    return patch.with_elements(large[pieces])
