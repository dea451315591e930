"""Which modes a support holds: those combinations that would move the solid on its cut in a prescribed direction."""

from functools import lru_cache

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.cutting import cut, snapping_distance
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.cell.lattice.patch import Patch
from morphfe.fullorder.rve.constants.edge_kind import Cut, EdgeKind, Hold

# Of the modes' mean length. On a mirror line a mode moves the solid by less, even in a mesh without that symmetry.
_STILL = 0.01
_KEPT = 64
_MARGIN = 0.1  # in l, of lattice around the cut


def moved_modes(cell: Cell, kind: EdgeKind) -> Array:
    """Orthonormal rows (r, n) that span the combinations which this `kind` of edge holds. A solid holds them all."""
    if kind.hold is Hold.CLAMP or kind.backing:
        return np.eye(cell.n_modes)
    return moved_along(cell, kind.cut, kind.held_components)


def moved_along(cell: Cell, edge: Cut, components: Array) -> Array:
    """The same for an `edge` on which some `components` (2,) of the displacement are prescribed."""
    if not cell.n_modes or not components.any():
        return np.zeros((0, cell.n_modes))
    motions = _modes_on_cut(cell, tuple(edge.period), edge.offset)[:, :, components]
    squares, combinations = np.linalg.eigh(np.einsum("pid,pjd->ij", motions, motions) / len(motions))
    return combinations.T[squares > _STILL**2]


@lru_cache(maxsize=_KEPT)
def _modes_on_cut(cell: Cell, period: tuple[float, ...], offset: float) -> Array:
    """(p, n, 2) at the nodes along one period of the cut."""
    edge = Cut(np.array(period), offset)
    ends = np.array([np.zeros(2), edge.period])
    bounds = np.array([ends.min(axis=0), ends.max(axis=0)]) + _MARGIN * np.array([[-1], [1]])
    side = Side(*ends)
    patch = cut(Patch.covering(cell, offset * edge.inward, bounds), side)
    return patch.modes[side.touches(patch.mesh.nodes, snapping_distance(cell))]
