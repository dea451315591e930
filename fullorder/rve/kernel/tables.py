"""The matrix of an RVE, and the constant tables by which the kernels build and factor it. `plan.py` makes them.

The unknown is not the paper's w but the whole periodic part of the displacement,

    u = periodic + jump q,      jump = G - (G at the node's master),

so that q touches only the elements along two sides of the cell, and most fronts carry no columns for it. The
constraints on w become  A periodic = B q.  The matrix has the rows

    [ nodes | residual, multipliers, padding | q, padding ]

in blocks of two. All that follows the nodes is the *border*. The residual's row makes the right-hand side a part of
the symmetric matrix. Eliminating nodes and multipliers leaves the condensed stress and tangent in the rows of q.
A pressure in the holes is an entry of q that touches every element, so every front carries its block.

A *front* is the dense part of the matrix in which some nodes, its *pivots*, are eliminated. It passes what is left to
its parent. The last front, the *root*, holds the border alone.
"""

from typing import NamedTuple, Protocol

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.pointers import Pointer

# The first rows of the border.
RESIDUAL = 0
FIRST_MULTIPLIER = 1

NO_JUMP = -1  # in `ElementTable.jump_rows`
NO_PRESSURE = -1  # in `ElementTable.pressure_entry`
BEFORE_ALL = -1  # in `FrontTable.born`


class FrontTable(NamedTuple):
    """`fem.fronts.Tree` with places in memory, which are counted in lane vectors. Rows are counted in blocks."""

    pivots: Array  # (fronts,) how many nodes each eliminates
    parents: Array  # (fronts,)
    starts: Array  # (fronts + 1,) into `rows` and `in_parent`
    rows: Array  # each front's rows of the whole matrix, pivots first
    in_parent: Array  # where each of them stands in the parent's front
    offsets: Array  # (fronts,) where the packed lower triangle of each lies in `Workspace.fronts`
    born: Array  # (fronts,) the front at whose turn that place is first used, and so is cleared
    panels: Array  # (fronts + 1,) where its part of the factor lies in `Workspace.factor`
    first_elements: Array  # (fronts + 1,) the range of elements that it assembles
    borders: Array  # (fronts,) its row in which the border begins
    pressure_rows: Array  # (fronts,) see `Destination`


class ElementTable(NamedTuple):
    """Elements in the order of assembly, padded to the largest shape, with their nodes in the order of the front."""

    node_counts: Array  # (e,)
    point_counts: Array  # (e,)
    nodes: Array  # (e, nodes) of the mesh
    places: Array  # (e, nodes) their rows in the front
    gradients: Array  # (e, points, nodes, 2): dN/dX
    weights: Array  # (e, points), over the cell's area
    laws: Array  # (e,) the address of each one's compiled law
    constants: Array  # (e, c) of that law
    jump_rows: Array  # (e,) into `jump_gradients`, or NO_JUMP for an element that q does not touch
    jump_gradients: Array  # (touched e, points, padded k, 4): dH/dq
    pressure_entry: int  # where q has the pressure in the holes, or NO_PRESSURE


class Coupling(NamedTuple):
    """The constant parts of the matrix. Periodic unknowns are numbered in the order of elimination."""

    ranks: Array  # (nodes,) the block of periodic unknowns of each node of the mesh
    jump_nodes: Array  # (j,) those that are not their own masters
    jumps: Array  # (j, 2, k)
    on_periodic: Array  # (unknowns, padded 1 + constraints): a zero column for the residual, then A^T
    on_state: Array  # (constraints, k): B


class FamilyTable(NamedTuple):
    """What depends on the geometry at the end of q. The polynomials' rows hold their t coefficients."""

    scales: Array  # (p,) by which the offsets are divided
    exponents: Array  # (t, p) of the monomials
    positions: Array  # (2 nodes, t)
    on_periodic: Array  # (entries of that in `Coupling`, t)
    on_state: Array  # likewise
    slopes: Array  # (e, points, nodes, 2): dN/dxi, in the order of `ElementTable`
    rule: Array  # (points,) Gauss's weights, over the cell's area
    jumps: Array  # (touched e, padded k, nodes, 2)


class ElementShape(NamedTuple):
    """One element's rows of `ElementTable`. They point at numbers, or at vectors if each lane has its own mesh."""

    gradients: Pointer
    weights: Pointer
    jumps: Pointer
    stride: int  # from one point's gradients to the next's
    entries: int  # the padded k


class Destination(NamedTuple):
    """Where an element's forces and stiffness go."""

    front: Pointer
    border: int  # the row of `front` in which the border begins, with the residual
    root: Pointer  # takes what lies in the border alone
    first_state_block: int  # the row of q, counted from the beginning of the border
    pressure_row: int  # the row of `front` that has the pressure in the holes, if q has one


class Tables(Protocol):
    """As a `Plan` has them."""

    fronts: FrontTable
    elements: ElementTable
    coupling: Coupling
    family: FamilyTable | None
