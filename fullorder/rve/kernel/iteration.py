"""One Newton iteration of WIDTH RVEs: assemble, factor, condense and solve."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import clear, lane_arrays
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, at, lanes
from morphfe.fullorder.compiled.vectors import if_less, magnitude, splat
from morphfe.fullorder.laws.kernel.points import RECORD_SIZE
from morphfe.fullorder.rve.kernel.blocks import BLOCK_SIZE, add_to, row_of, triangle_size
from morphfe.fullorder.rve.kernel.border import border_layout, complete_border, eliminate_multipliers
from morphfe.fullorder.rve.kernel.elements import RATES_SIZE, T6_NODES, Scratch, add_element
from morphfe.fullorder.rve.kernel.frontal import eliminate, substitute
from morphfe.fullorder.rve.kernel.geometry import LaneMesh, fixed_shape, lane_mesh_sizes, lane_shape
from morphfe.fullorder.rve.kernel.tables import (
    BEFORE_ALL,
    FIRST_MULTIPLIER,
    RESIDUAL,
    Coupling,
    Destination,
    ElementTable,
    FamilyTable,
    FrontTable,
    Tables,
)

# The rows of `Workspace.outcome`. A step's length is its largest entry.
ENERGY, NEGATIVE_PIVOTS, STEP_LENGTH = range(3)
_OUTCOME_SIZE = 3

# The columns of `Workspace.solutions`: the Newton step, and then d periodic / dq_j for each j.
NEWTON_STEP = 0
FIRST_SLOPE = 1


class Workspace(NamedTuple):
    """One thread's memory. Every array is (rows, WIDTH)."""

    state: Array  # q
    periodic: Array  # the unknowns
    springs: Array  # (1) the stiffness that holds each node where it is, which shortens a step; usually none
    displacement: Array  # of the mesh's nodes
    records: Array  # of one element's points
    rates: Array  # likewise
    fronts: Array
    factor: Array  # the panels of all fronts
    border: Array  # its Schur complement, as a full matrix
    solutions: Array  # one column after the other, each with the unknowns and then the border
    outcome: Array
    mesh: LaneMesh


def new_workspace(plan: Tables) -> Workspace:
    unknowns = len(plan.coupling.on_periodic)
    state_size = plan.coupling.on_state.shape[1]
    most_points = plan.elements.weights.shape[1]
    border_blocks = int(np.diff(plan.fronts.starts)[-1])
    border_size = 2 * border_blocks
    rows = {
        "state": state_size,
        "periodic": unknowns,
        "springs": 1,
        "displacement": 2 * len(plan.coupling.ranks),
        "records": RECORD_SIZE * most_points,
        "rates": RATES_SIZE * most_points,
        "fronts": plan.fronts.offsets[-1] + triangle_size(border_blocks),  # the root lies last
        "factor": plan.fronts.panels[-1],
        "border": border_size**2,
        "solutions": (FIRST_SLOPE + state_size) * (unknowns + border_size),
        "outcome": _OUTCOME_SIZE,
    }
    mesh = LaneMesh._make(lane_arrays(lane_mesh_sizes(plan.family, plan.elements)))
    return Workspace(**dict(zip(rows, lane_arrays(list(rows.values())))), mesh=mesh)


@kernel
def _displace(coupling: Coupling, state: Pointer, periodic: Pointer, displacement: Pointer) -> None:
    """u = periodic + jump q."""
    for node, rank in enumerate(coupling.ranks):
        displacement[2 * node] = periodic[2 * rank]
        displacement[2 * node + 1] = periodic[2 * rank + 1]
    for j, node in enumerate(coupling.jump_nodes):
        for axis in range(2):
            component = displacement[2 * node + axis]
            for entry in range(coupling.jumps.shape[2]):
                component += coupling.jumps[j, axis, entry] * state[entry]
            displacement[2 * node + axis] = component


@inline
def _open_front(fronts: FrontTable, space: Pointer, index: int, current: int) -> Pointer:
    """The front `index`, cleared if the front `current` is the first to add to it."""
    front = space + fronts.offsets[index]
    if fronts.born[index] == current:
        rows = fronts.starts[index + 1] - fronts.starts[index]
        clear(front, BLOCK_SIZE // 2 * rows * (rows + 1))
    return front


@inline
def _add_constraints(on_periodic: Pointer, first_pivot: int, pivots: int, to: Destination) -> None:
    """Add the columns of A that belong to a front's pivots."""
    columns = 2 * to.first_state_block
    for block in range(to.first_state_block):
        row = row_of(to.front, to.border + block)
        upper = 2 * block
        lower = upper + 1
        for j in range(pivots):
            on_x = on_periodic + 2 * columns * (first_pivot + j)
            on_y = on_x + columns
            add_to(row, j, (on_x[upper], on_y[upper], on_x[lower], on_y[lower]))


@kernel
def _assemble_and_factor(
    fronts: FrontTable,
    elements: ElementTable,
    family: FamilyTable | None,
    on_periodic: Array,
    work: Workspace,
    pressure_share: float,
) -> None:
    """Eliminate all nodes, front by front. That leaves the border's Schur complement in the root."""
    space = lanes(work.fronts)
    displacement = lanes(work.displacement)
    scratch = Scratch(records=lanes(work.records), rates=lanes(work.rates), state=lanes(work.state))
    root_index = len(fronts.pivots) - 1
    root = _open_front(fronts, space, root_index, BEFORE_ALL)
    energy = splat(0.0)
    negative = splat(0.0)
    spring = lanes(work.springs)[0]
    for index in range(root_index):
        front = _open_front(fronts, space, index, index)
        pivots = fronts.pivots[index]
        to = Destination(front, fronts.borders[index], root, on_periodic.shape[1] // 2, fronts.pressure_rows[index])
        start = fronts.starts[index]
        end = fronts.starts[index + 1]
        own_elements = range(fronts.first_elements[index], fronts.first_elements[index + 1])
        if family is None:  # the compiler then leaves out the other branch
            for e in own_elements:
                energy += add_element(elements, e, fixed_shape(elements, e), displacement, pressure_share, scratch, to)
            _add_constraints(at(on_periodic, 0), fronts.rows[start], pivots, to)
        else:
            for e in own_elements:
                shape = lane_shape(family, elements, e, T6_NODES, work.mesh)
                energy += add_element(elements, e, shape, displacement, pressure_share, scratch, to)
            _add_constraints(lanes(work.mesh.on_periodic), fronts.rows[start], pivots, to)
        for pivot in range(pivots):
            add_to(row_of(front, pivot), pivot, (spring, 0.0, 0.0, spring))
        if index == root_index - 1:
            # A unit spring on the last node removes the translations. No force acts on them, so it carries none.
            add_to(row_of(front, pivots - 1), pivots - 1, (1.0, 0.0, 0.0, 1.0))
        parent = _open_front(fronts, space, fronts.parents[index], index)
        panel = lanes(work.factor) + fronts.panels[index]
        negative += eliminate(front, panel, pivots, fronts.in_parent[start:end], parent)
    outcome = lanes(work.outcome)
    outcome[ENERGY] = energy
    outcome[NEGATIVE_PIVOTS] = negative


@kernel
def solve_columns(fronts: FrontTable, coupling: Coupling, work: Workspace, start: int, end: int) -> None:
    """Compute the columns `start` to `end` of `work.solutions`, with the factor of the last iteration."""
    multipliers, first_state, border_size = border_layout(coupling)
    unknowns = len(work.periodic)
    stride = unknowns + border_size
    matrix = lanes(work.border)
    solutions = lanes(work.solutions)
    for column in range(start, end):
        # Each solution has a 1 in one row of the border: the residual's, or that of an entry of q.
        driven = RESIDUAL if column == NEWTON_STEP else first_state + column - FIRST_SLOPE
        border = solutions + (column * stride + unknowns)
        clear(border, border_size)
        border[driven] = 1.0
        for row in range(FIRST_MULTIPLIER, FIRST_MULTIPLIER + multipliers):
            border[row] = -matrix[row * border_size + driven]
    substitute(fronts, lanes(work.factor), solutions + start * stride, stride, end - start)


@kernel
def iterate(
    fronts: FrontTable,
    elements: ElementTable,
    coupling: Coupling,
    family: FamilyTable | None,
    work: Workspace,
    pressure_share: float,
) -> None:
    """Take a Newton step. Energy and stress come out as they are after it, to second order in its length.

    That holds for `pressure_share` = 1. See `laws.kernel.points.call_law` for 0. A `family` must have shaped the lanes.
    """
    multipliers, _, border_size = border_layout(coupling)
    state = lanes(work.state)
    periodic = lanes(work.periodic)
    matrix = lanes(work.border)
    outcome = lanes(work.outcome)
    _displace(coupling, state, periodic, lanes(work.displacement))
    _assemble_and_factor(fronts, elements, family, coupling.on_periodic, work, pressure_share)
    root = lanes(work.fronts) + fronts.offsets[-1]
    if family is None:
        complete_border(coupling, at(coupling.on_periodic, 0), at(coupling.on_state, 0), root, state, periodic, matrix)
    else:
        mesh = work.mesh
        complete_border(coupling, lanes(mesh.on_periodic), lanes(mesh.on_state), root, state, periodic, matrix)
    outcome[NEGATIVE_PIVOTS] += eliminate_multipliers(matrix, border_size, multipliers)
    # The residual's own entry has become -r K^-1 r, which is twice the step's change of energy.
    outcome[ENERGY] += 0.5 * matrix[RESIDUAL * border_size + RESIDUAL]
    solve_columns(fronts, coupling, work, NEWTON_STEP, FIRST_SLOPE)
    step = lanes(work.solutions)
    length = splat(0.0)
    for i in range(len(work.periodic)):
        periodic[i] += step[i]
        length = if_less(magnitude(step[i]), length, length, magnitude(step[i]))
    outcome[STEP_LENGTH] = length
