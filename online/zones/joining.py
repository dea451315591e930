"""One mesh for a part with zones: the user's elements outside them, and every hole inside. Lengths are in l."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import left_of
from morphfe.fullorder.cell.lattice.contours import Contour
from morphfe.fullorder.cell.lattice.cutting import cut_coarse, snapping_distance, without_folds
from morphfe.fullorder.cell.lattice.dividing import refined, with_matching_sides
from morphfe.fullorder.cell.lattice.patch import Patch
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.orders import of_order
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.online.structure.elements import ELEMENTS, RECOMMENDED
from morphfe.online.structure.part import Joint, Part, Region
from morphfe.online.tiling.groups import with_groups_of
from morphfe.online.tiling.tiles import Zone
from morphfe.online.tiling.tiling import Tiling

# The user's elements are made smaller towards a zone, where they are too large to follow it.
_LONGEST_AT_SEAMS = 2.9  # which leaves the diagonal of a square of two holes
_GROWTH = 0.5  # of that length with the distance


def graded_towards(zone: Zone) -> Patch:
    """The part's own mesh, fine enough at the zone and of the cell's order. The `source` is the user's element."""
    footprint = zone.tiles.footprint
    cell = footprint.cell
    mesh, source = of_order(footprint.part.mesh, cell.mesh.blocks[0].shape.quadratic)
    patch = Patch(cell, mesh, source, np.zeros((len(mesh.nodes), 0, 2)))
    shifts = footprint.part.periodic_shifts
    return refined(patch, lambda places: _LONGEST_AT_SEAMS + _GROWTH * zone.distances(places), shifts)


def outside(graded: Patch, zone: Zone) -> Patch:
    """What the zone leaves of the `graded` mesh."""
    patch = reduce(cut_coarse, zone.seams, graded)
    patch = reduce(with_matching_sides, zone.tiles.footprint.part.periodic_shifts, patch)
    return without_folds(patch.with_elements(~zone.holds(patch.mesh.centres())))


def seam_edges(mesh: Mesh, zone: Zone) -> Array:
    """The edges of a mesh's boundary on the seams, with more of the part beyond them."""
    footprint = zone.tiles.footprint
    tolerance = snapping_distance(footprint.cell)
    edges = mesh.boundary_edges()
    edges = edges[Contour.of(zone.seams).touches(mesh.nodes[edges], tolerance).all(axis=1)]
    starts, ends = mesh.nodes[edges[:, :2]].swapaxes(0, 1)
    outward = left_of(starts - ends) / np.linalg.norm(ends - starts, axis=1, keepdims=True)
    return edges[footprint.whole.encloses((starts + ends) / 2 + tolerance * outward)]


@dataclass(frozen=True)
class Joined:
    """The nodes are those of the homogenized part, then those of the zones, and then those of no element."""

    mesh: Mesh  # with the part's groups
    homogenized: Mesh  # its elements outside the zones, on all its nodes
    lattice: Mesh  # those of them that are in no solid region
    is_meshed: Array  # (elements,)
    regions: tuple[Region, ...]
    first_meshed_node: int
    numbers: Array  # (nodes of the tiling,) in `mesh`; -1 for those that it lacks


def join(zone: Zone, rest: Patch, tiling: Tiling, ghosts: Array) -> Joined:
    """The `rest` of the part, the elements of the `tiling` that lie in the `zone`, and its further nodes `ghosts`."""
    footprint = zone.tiles.footprint
    in_zone = zone.holds(tiling.mesh.centres())
    own_nodes = tiling.mesh.nodes_of(np.flatnonzero(in_zone))
    taken = np.concatenate([own_nodes, ghosts])
    first = len(rest.mesh.nodes)
    numbers = np.full(len(tiling.mesh.nodes), -1)
    numbers[taken] = first + np.arange(len(taken))

    of_zone = [Block(block.shape, numbers[block.cells]) for block in tiling.mesh.with_elements(in_zone).blocks]
    blocks, order = _merged([*rest.mesh.blocks, *of_zone])
    part_elements = np.concatenate([rest.source, tiling.part_elements[in_zone]])[order]
    mesh = Mesh(np.vstack([rest.mesh.nodes, tiling.mesh.nodes[own_nodes]]), blocks)
    mesh = with_groups_of(footprint, mesh, part_elements)
    mesh = replace(mesh, nodes=np.vstack([mesh.nodes, tiling.mesh.nodes[ghosts]]))

    is_meshed = order >= rest.mesh.element_count
    materials = tiling.materials.take(np.flatnonzero(in_zone)[order[is_meshed] - rest.mesh.element_count])
    regions = [
        *(
            Region(np.flatnonzero(~is_meshed & np.isin(part_elements, each.elements)), each.material)
            for each in footprint.part.regions
        ),
        *(
            Region(np.flatnonzero(is_meshed)[materials.index == number], each)
            for number, each in enumerate(materials.distinct)
        ),
    ]
    lattice = mesh.with_elements(~is_meshed & ~footprint.part.is_solid[part_elements])
    filled = tuple(region for region in regions if len(region.elements))
    return Joined(mesh, mesh.with_elements(~is_meshed), lattice, is_meshed, filled, first, numbers)


def _merged(blocks: list[Block]) -> tuple[tuple[Block, ...], Array]:
    """One block for each shape, and where (elements,) each of their elements stood before."""
    ranks = [np.full(len(block.cells), list(SHAPES).index(block.shape.name)) for block in blocks]
    by_shape = {shape: [block.cells for block in blocks if block.shape == shape] for shape in SHAPES.values()}
    merged = tuple(Block(shape, np.vstack(cells)) for shape, cells in by_shape.items() if cells)
    return merged, np.argsort(np.concatenate(ranks), kind="stable")


def joined_part(zone: Zone, joined: Joined, joint: Joint) -> Part:
    """Elements of a shape that the user's mesh lacks get the recommended rule."""
    footprint = zone.tiles.footprint
    part = footprint.part
    chosen = {block.shape: rule for block, rule in zip(part.mesh.blocks, part.rules)}
    shapes = [block.shape for block in joined.mesh.blocks]
    return replace(
        part,
        mesh=joined.mesh,
        rules=tuple(chosen.get(shape, ELEMENTS[RECOMMENDED[shape.name]][1]) for shape in shapes),
        regions=joined.regions,
        lattice_origin=footprint.centre + footprint.cell.corner,  # the mesh's corner may lie in a hole
        joint=joint,
    )
