"""The corners at which a free edge meets a clamp. They bend the first ligaments, and so choose the pattern's sign.

A graded part patterns in a shallow band, whose two ends hardly feel each other. Where these are mirror images they take
opposite signs, and meet in a stiff wall. Without that, a block that is weakest under its clamp is 14 % too soft.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.lines import cell_centre
from morphfe.fullorder.rve.constants import EdgeConstants, Hold
from morphfe.online.structure.part import Part
from morphfe.online.theories.edges.finding import LatticeEdge
from morphfe.online.theories.edges.shares import beside

# In l, along the free edge and behind it.
_ACTING_AT = (1.0, 0.5)
_FELT_AT = (0.3, 0.2)  # where the mode is read. It has no node there in the usual cuts
_SAME_PLACE = 1e-3


class Corner(NamedTuple):
    place: Array  # (2,) near which it acts
    tangent: Array  # (2,) of the free edge
    sign: float  # of the amplitude that a compression favours, or less where the cut leaves that in doubt
    buckling_strain: float


def corners_of(part: Part, cell: Cell, edges: Sequence[tuple[LatticeEdge, EdgeConstants]]) -> list[Corner]:
    """Their signs follow from the symmetry of the lattice. So they are right between like corners, and else a guess."""
    if not (part.holes and cell.family and cell.has_stackings_modes and cell.n_modes == 1):
        return []
    centre = cell_centre(cell, part.lattice_origin, part.mesh.bounds[0])
    clamps = [edge.side for edge, _ in edges if edge.kind.hold is Hold.CLAMP]
    ends = np.reshape([[side.start, side.end] for side in clamps], (-1, 2))
    corners = []
    for edge, own in edges:
        side = edge.side
        if edge.kind.hold is not Hold.FREE or not np.all(own.buckling_strain):
            continue
        for end, along in ((side.start, side.tangent), (side.end, -side.tangent)):
            if (np.linalg.norm(ends - end, axis=1) < _SAME_PLACE).any():
                acting, felt = end + np.array([_ACTING_AT, _FELT_AT]) @ [along, side.inward]
                ((mode,),) = cell.family.pores.modes(felt[None] - centre)
                strain = float(beside(side, own.buckling_strain, acting))
                corners.append(Corner(acting, along, float(np.clip(mode @ side.inward, -1, 1)), strain))
    return corners
