"""What differs between the RVEs of a family, as polynomials in a state's offsets: the nodes, and the constraints."""

import functools
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.interpolant import CONSTANT, Interpolant
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.layout import Layout

# By the number of offsets. Diameters from 0.78 to 0.93 l then give the stress of the uniform cell to 1e-7.
_DEGREES = {1: 6, 2: 5, 3: 4, 4: 4}


class Members(NamedTuple):
    """At the s points of the `interpolant`. With w = periodic - (G - jump) q, C w = 0 gives A and B of `tables.py`."""

    interpolant: Interpolant
    nodes: Array  # (s, nodes, 2)
    on_masters: Array  # (s, c, masters, 2): A = C, summed over the periodic images
    on_state: Array  # (s, c, k): B = C (G - jump)


def jumps_of(cell: Cell, layout: Layout) -> Array:
    """(k, nodes, 2), as in `tables.py`."""
    ansatz = cell.ansatz[cell.layout.entries_of(layout)]
    return ansatz - ansatz[:, cell.masters[cell.identity]]


def _constraints(cell: Cell, layout: Layout, uniform: bool, jumps: Array) -> tuple[Array, Array]:
    ansatz = cell.ansatz[cell.layout.entries_of(layout.without_parameters())]
    constraints = cell.constraints(cell.modes if uniform else ansatz[layout.modes])
    on_masters = np.zeros((len(cell.masters), len(constraints), 2))
    np.add.at(on_masters, cell.identity, constraints.swapaxes(0, 1))
    ansatz = np.pad(ansatz, ((0, len(layout.parameters)), (0, 0), (0, 0)))
    return on_masters.swapaxes(0, 1), np.einsum("cni,kni->ck", constraints, ansatz - jumps)


@functools.lru_cache(maxsize=8)
def members_of(cell: Cell, layout: Layout, uniform: bool) -> Members:
    """For a `Plan` with these arguments. States without geometry have one member."""
    interpolant = CONSTANT
    members = [cell]
    if layout.geometry_names:
        assert cell.family is not None
        interpolant = Interpolant.among(cell.family.box, _DEGREES[len(layout.geometry_names)])
        members = [cell.member(offsets) for offsets in interpolant.points]
    jumps = jumps_of(cell, layout)
    on_masters, on_state = zip(*(_constraints(member, layout, uniform, jumps) for member in members))
    nodes = np.array([member.mesh.nodes for member in members])
    return Members(interpolant, nodes, np.array(on_masters), np.array(on_state))
