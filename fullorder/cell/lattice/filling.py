"""Filling the holes of a patch, for the regions of a part that are solid."""

import numpy as np

from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.cell.lattice.lines import cross
from morphfe.fullorder.cell.lattice.patch import IN_HOLE, Patch
from morphfe.fullorder.fem.shapes import T3, T6
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError


def filled(patch: Patch) -> Patch:
    """The patch with a fan of triangles in each of its closed holes. Their source is `IN_HOLE`."""
    quadratic = patch.mesh.blocks[0].shape.quadratic
    edge_ends = np.zeros(len(patch.mesh.nodes), bool)
    edge_ends[patch.mesh.edges()[:, :2]] = True
    count = len(patch.mesh.nodes)
    places = []
    fans = []
    for loop in Holes(patch.mesh).loops:
        # A hole's wall runs clockwise, and the elements inside it must run the other way.
        wall = loop[::-1, 0]
        wall = np.roll(wall, -edge_ends[wall].argmax())
        new_places, fan = _fan(patch.mesh.nodes, wall, count, quadratic)
        count += len(new_places)
        places.append(new_places)
        fans.append(fan)
    if not fans:
        return patch
    nodes = np.vstack(places)
    cells = np.vstack(fans)
    no_modes = np.zeros((len(nodes), *patch.modes.shape[1:]))
    return patch.with_added(nodes, no_modes, T6 if quadratic else T3, cells, np.full(len(cells), IN_HOLE))


def _fan(nodes: Array, wall: Array, hub: int, quadratic: bool) -> tuple[Array, Array]:
    """New places (p, 2), numbered from `hub`, and the triangles between the first of them and the nodes `wall`."""
    corners = wall[::2] if quadratic else wall
    following = np.roll(corners, -1)
    centre = nodes[corners].mean(axis=0)
    if (cross(nodes[corners] - centre, nodes[following] - centre) <= 0).any():
        raise InputError(
            "--method resolved makes a solid region by filling the cell's holes from their centres, and cannot see all "
            "of this cell's walls from there. Mesh the part with its holes yourself, and run it without [cell]."
        )
    triangles = np.column_stack([np.full(len(corners), hub), corners, following])
    if not quadratic:
        return centre[None], triangles
    spokes = hub + 1 + np.arange(len(corners))
    middles = np.column_stack([spokes, wall[1::2], np.roll(spokes, -1)])
    return np.vstack([centre, (centre + nodes[corners]) / 2]), np.hstack([triangles, middles])
