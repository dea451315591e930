"""What a structure shows, before it is solved, of the things that homogenization leaves out."""

from collections import defaultdict

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.contours import Contour
from morphfe.fullorder.cell.lattice.lines import straight_sides
from morphfe.fullorder.contact.holes import Holes, straight_pieces
from morphfe.fullorder.laws.layout import H11, NODAL_U
from morphfe.fullorder.rve.constants import Hold
from morphfe.fullorder.rve.constants.bulk import rest_tangent
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.part import Structure
from morphfe.online.theories.edges.finding import (
    LatticeEdge,
    Outline,
    find_outline,
    held_along,
    lattice_cuts,
    perforated_mesh,
)
from morphfe.online.theories.edges.loaded import EdgeLoads
from morphfe.online.trust.contacts import has_platen
from morphfe.online.trust.extent import edge_element_depths, narrowest_width

_SAME_RADIUS = 0.005  # in l
_STRAIGHT_ON = 0.99  # the cosine between two sides
_STRETCHED = 1e-4  # a strain
_SAME_CUT = 2  # decimals of l
_USUAL_SHARE = 0.42  # of a cell that is solid
_MOST_STEEP_PLACES = 50_000
_MOSTLY_ALONG = 0.3  # a load whose part across an edge is a smaller share of it leaves the outer wall straight


def traits_of(structure: Structure, solver: RveSolver) -> dict[str, float]:
    """A flag is 0 or 1, and lengths are in l."""
    cell = solver.cell.typical
    at_rest = rest_tangent(solver.plain)
    amplitudes = solver.layout.v
    outline = find_outline(structure, cell)
    edges = outline.edges
    sliding = _sliding_edges(structure, cell, outline)
    loads = EdgeLoads(structure)
    is_linear = not structure.mesh.blocks[0].shape.quadratic
    traits = {
        "width": narrowest_width(structure),
        "edge_element": edge_element_depths(structure).max(initial=0),
        "linear_elements": is_linear,
        "solid_share": unusual_solid_share(solver.cell),
        "grading": steep_places(structure, 0.0)[1].max(initial=0),
        "modes": cell.n_modes,
        "materials": len(cell.materials.distinct),
        "other_holes": not _has_equal_round_holes(cell),
        "amplitude_stiffness": np.linalg.eigvalsh(at_rest[amplitudes, amplitudes])[0],
        "axial_stiffness": at_rest[H11, H11],
        "odd_edges": len(outline.misfits) > len(sliding),
        "sliding_edge": len(sliding) > 0,
        "odd_solids": any(edge.is_idealized for edge in edges),
        "skin": any(edge.kind.backing and edge.kind.hold is not Hold.CLAMP for edge in edges),
        "lopsided": _is_lopsided(edges),
        "punch": len(punch_corners(edges)) > 0 or (is_linear and _has_partly_held_side(structure)),
        "stretched_clamp": any(is_stretched(structure, edge) for edge in edges if edge.kind.hold is Hold.CLAMP),
        "inner_support": len(inner_nodes(structure)) > 0,
        "pressed_edge": any(is_pressed(loads, edge) for edge in edges if edge.kind.hold is Hold.FREE),
        "point_load": len(forced_points(structure)) > 0,
        "misheld": bool(structure.misheld),
        "smooth_platen": any(has_platen(structure, tool) for tool in structure.tools if not tool.friction),
        "rough_platen": any(has_platen(structure, tool) for tool in structure.tools if tool.friction),
        "hole_pressure": has_hole_pressure(structure),
        "open_edge": len(outline.misfits) > 0 or any(edge.kind.hold is Hold.FREE for edge in edges),
    }
    return {name: float(value) for name, value in traits.items()}


def unusual_solid_share(cell: Cell) -> float:
    """Of that member which is furthest from the usual."""
    return max((each.solid_share for each in cell.samples), key=lambda share: abs(share - _USUAL_SHARE))


def steep_places(structure: Structure, steepness: float) -> tuple[Array, Array]:
    """The steepest places (p, 2) of the homogenized lattice beyond a `HoleField.steepness`, and theirs (p,)."""
    if structure.part.holes is None:
        return np.empty((0, 2)), np.empty(0)
    found = [structure.part.holes.steepness]
    for side in structure.attachments:
        if side.pairs is not None:
            first, second = structure.mesh.nodes[side.pairs.T]
            found.append(structure.part.holes.across(first, (second - first).mean(axis=0)))
    places, values = map(np.concatenate, zip(*found))
    rows = np.flatnonzero(values > steepness)
    rows = rows[np.argsort(-values[rows], kind="stable")[:_MOST_STEEP_PLACES]]
    lattice = perforated_mesh(structure)
    rows = rows[
        Contour(*lattice.nodes[straight_pieces(lattice.boundary_edges())].swapaxes(0, 1)).encloses(places[rows])
    ]
    return places[rows], values[rows]


def has_hole_pressure(structure: Structure) -> bool:
    """In homogenized holes."""
    return any(isinstance(load, HolePressure) and load.cells for load in structure.loads)


def _has_equal_round_holes(cell: Cell) -> bool:
    radii = []
    for loop in Holes(cell.mesh, cell.identity).loops:
        # A wall may cross a periodic side, so it is put together from its pieces.
        pieces = cell.mesh.nodes[loop[:, 1]] - cell.mesh.nodes[loop[:, 0]]
        ends = np.cumsum(pieces, axis=0)
        centre = np.average(ends - pieces / 2, axis=0, weights=np.linalg.norm(pieces, axis=1))
        radii += np.linalg.norm(ends - centre, axis=1).tolist()
    return bool(radii) and np.ptp(radii) < _SAME_RADIUS


def _sliding_edges(structure: Structure, cell: Cell, outline: Outline) -> Array:
    """The mesh's edges on lattice lines that are held in one direction which is not across them."""
    misfits = outline.misfits
    held_once = misfits[held_along(structure, misfits).sum(axis=1) == 1]
    return np.concatenate([misfits[:0], *(members for _, _, members in lattice_cuts(structure.part, cell, held_once))])


def _is_lopsided(edges: list[LatticeEdge]) -> bool:
    """Whether parallel edges differ in their hold or their cut. The corners then push the pattern unequally."""
    kinds = defaultdict(set)
    for edge in edges:
        cut = edge.kind.cut
        kinds[round(cut.degrees) % 180].add((edge.kind.hold, round(cut.offset, _SAME_CUT) % 1))
    return any(len(each) > 1 for each in kinds.values())


def punch_corners(edges: list[LatticeEdge]) -> Array:
    """The places (p, 2) at which a support or a solid ends in the middle of a straight edge."""
    starting_at = {tuple(edge.side.start): edge for edge in edges}
    corners = []
    for edge in edges:
        following = starting_at.get(tuple(edge.side.end))
        if following is None or edge.side.tangent @ following.side.tangent < _STRAIGHT_ON:
            continue
        if (edge.kind.hold, edge.kind.backing) != (following.kind.hold, following.kind.backing):
            corners.append(edge.side.end)
    return np.reshape(corners, (-1, 2))


def _has_partly_held_side(structure: Structure) -> bool:
    """A solid spreads such a punch, but linear elements lock under its corners."""
    sides = straight_sides(structure.mesh.nodes, structure.mesh.boundary_edges())
    return any(np.ptp(held_along(structure, edges).sum(axis=1)) for _, edges in sides)


def is_stretched(structure: Structure, edge: LatticeEdge) -> bool:
    """Whether supports change the length of a clamped edge. A rotation does not count, be it exact or linearized."""
    if edge.kind.backing:
        return False
    starts, ends = edge.mesh_edges[:, :2].T
    chords = structure.mesh.nodes[ends] - structure.mesh.nodes[starts]
    lengths = np.linalg.norm(chords, axis=1)
    for time in structure.path.sample_times():
        moves = structure.constraints.imposed(structure.at_rest(), time)[:, NODAL_U]
        changes = moves[ends] - moves[starts]
        exact = np.linalg.norm(chords + changes, axis=1) / lengths - 1
        linearized = changes @ edge.side.tangent / lengths
        if np.minimum(np.abs(exact), np.abs(linearized)).max() > _STRETCHED:
            return True
    return False


def forced_points(structure: Structure) -> Array:
    """The places (p, 2) outside the zones at which a force acts."""
    forces = [each for each in structure.attachments if each.role == "load" and each.place is not None]
    return np.reshape([each.place for each in forces if not structure.part.in_zones[each.nodes].any()], (-1, 2))


def inner_nodes(structure: Structure) -> Array:
    """Those (p,) of supports and loads that act on a line or a surface inside the lattice."""
    inside = ~structure.part.in_solids
    inside[structure.mesh.boundary_edges()] = False
    spread = [each for each in structure.attachments if each.place is None]
    found = [each.nodes[inside[each.nodes]] for each in spread if each.role == "support" or each.edges is not None]
    return np.concatenate([np.zeros(0, int), *(nodes for nodes in found if len(nodes) > 1)])


def is_pressed(loads: EdgeLoads, edge: LatticeEdge) -> bool:
    """Whether a load acts across a free edge, where a thin outer wall would sag between the ligaments."""
    along, across = loads.sizes(edge)
    return bool(across > _MOSTLY_ALONG * (along + across))
