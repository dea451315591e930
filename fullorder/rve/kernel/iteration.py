"""One Newton iteration of WIDTH RVEs: assemble, factor, condense and solve. `plan.py` describes the matrix."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.rve.kernel.blocks import add_to, row_of
from morphfe.fullorder.rve.kernel.elements import SCRATCH, add_element
from morphfe.fullorder.rve.kernel.frontal import eliminate, substitute
from morphfe.fullorder.rve.kernel.plan import Coupling, Elements, Fronts, Plan
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import clear
from morphfe.fullorder.support.compiled.jit import inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, Vec, if_less, lane_arrays, lanes, magnitude, splat

ENERGY, NEGATIVE_PIVOTS, STEP_LENGTH = range(3)


class Workspace(NamedTuple):
    """One thread's memory. Every array is (rows, WIDTH)."""

    state: Array
    periodic: Array
    displacement: Array
    scratch: Array
    fronts: Array
    factor: Array
    border: Array  # (side x side): the border's Schur complement
    solutions: Array  # (1 + k) x (unknowns + side): the Newton step, then d periodic / dq
    outcome: Array  # ENERGY, NEGATIVE_PIVOTS, STEP_LENGTH
    progress: Array  # (2, WIDTH) the Newton loop's own notes


def new_workspace(plan: Plan) -> Workspace:
    side = 2 * int(np.diff(plan.fronts.starts)[-1])
    vectors = plan.state_size, plan.unknowns, 2 * len(plan.ranks), SCRATCH
    matrices = plan.front_space, plan.fronts.panels[-1], side**2, (1 + plan.state_size) * (plan.unknowns + side)
    return Workspace._make(lane_arrays([*vectors, *matrices, 3, 2]))


@inline
def border_layout(coupling: Coupling) -> tuple[int, int]:
    """Where q begins in the border, and the border's size."""
    first, k = coupling.on_periodic.shape[1], coupling.on_state.shape[1]
    return first, first + k + k % 2


@kernel
def _displace(coupling: Coupling, q: Pointer, periodic: Pointer, u: Pointer) -> None:
    for node, rank in enumerate(coupling.ranks):
        u[2 * node], u[2 * node + 1] = periodic[2 * rank], periodic[2 * rank + 1]
    for j, node in enumerate(coupling.jump_nodes):
        for entry in range(coupling.jumps.shape[2]):
            u[2 * node] += coupling.jumps[j, 0, entry] * q[entry]
            u[2 * node + 1] += coupling.jumps[j, 1, entry] * q[entry]


@inline
def _open_front(fronts: Fronts, space: Pointer, index: int, now: int) -> Pointer:
    size, front = fronts.starts[index + 1] - fronts.starts[index], space + fronts.offsets[index]
    if fronts.born[index] == now:
        clear(front, 2 * size * (size + 1))
    return front


@inline
def _add_constraints(table: Array, first: int, pivots: int, front: Pointer, border: int) -> None:
    for block in range(table.shape[1] // 2):
        for j in range(pivots):
            x, y, c = table[2 * (first + j)], table[2 * (first + j) + 1], 2 * block
            add_to(row_of(front, border + block) + 4 * j, (x[c], y[c], x[c + 1], y[c + 1]))


@kernel
def _assemble_and_factor(fronts: Fronts, elements: Elements, constraints: Array, work: Workspace, trust: float) -> None:
    space, u, scratch, last = lanes(work.fronts), lanes(work.displacement), lanes(work.scratch), len(fronts.pivots) - 1
    root, energy, negative = _open_front(fronts, space, last, -1), splat(0.0), splat(0.0)
    for index in range(last):
        front, pivots, border = _open_front(fronts, space, index, index), fronts.pivots[index], fronts.border[index]
        for e in range(fronts.elements[index], fronts.elements[index + 1]):
            energy += add_element(elements, e, u, trust, scratch, front, border, root, constraints.shape[1] // 2)
        start, end = fronts.starts[index], fronts.starts[index + 1]
        _add_constraints(constraints, fronts.rows[start], pivots, front, border)
        if index == last - 1:  # the spring against translation, which carries no force
            add_to(row_of(front, pivots - 1) + 4 * (pivots - 1), (1.0, 0.0, 0.0, 1.0))
        parent = _open_front(fronts, space, fronts.parents[index], index)
        negative += eliminate(
            front, pivots, fronts.in_parent[start:end], lanes(work.factor) + fronts.panels[index], parent
        )
    lanes(work.outcome)[ENERGY], lanes(work.outcome)[NEGATIVE_PIVOTS] = energy, negative


@kernel
def _complete_border(coupling: Coupling, root: Pointer, q: Pointer, periodic: Pointer, matrix: Pointer) -> None:
    """Unpack the root into the full `matrix`, with the constraints' residuals and their coupling to q."""
    first, side = border_layout(coupling)
    for i in range(side):
        for j in range(i + 1):
            matrix[i * side + j] = matrix[j * side + i] = row_of(root, i // 2)[4 * (j // 2) + 2 * (i % 2) + j % 2]
    for c in range(1, 1 + len(coupling.on_state)):
        residual = matrix[c]
        for i in range(len(coupling.on_periodic)):
            residual += coupling.on_periodic[i, c] * periodic[i]
        for j, entry in enumerate(coupling.on_state[c - 1]):
            residual -= entry * q[j]
            matrix[c * side + first + j] = matrix[(first + j) * side + c] = matrix[c * side + first + j] - entry
        matrix[c] = matrix[c * side] = residual


@kernel
def _sweep_multipliers(matrix: Pointer, side: int, count: int) -> Vec:
    """Gauss-Jordan on the multipliers, whose rows then hold minus their solutions. Counts the negative pivots."""
    negative = splat(0.0)
    for c in range(1, 1 + count):
        pivot_row = matrix + c * side
        negative += if_less(pivot_row[c], 0.0, 1.0, 0.0)
        inverse = 1.0 / pivot_row[c]
        for j in range(side):
            pivot_row[j] *= inverse
        for i in range(side):
            factor = matrix[i * side + c]
            for j in range(side if i != c else 0):
                matrix[i * side + j] -= factor * pivot_row[j]
    return negative


@kernel
def solve_columns(fronts: Fronts, coupling: Coupling, work: Workspace, start: int, end: int) -> None:
    """Compute the solutions `start` to `end`: 0 is the Newton step, and 1 + j is d periodic / dq_j."""
    (first, side), unknowns, matrix = border_layout(coupling), len(work.periodic), lanes(work.border)
    for column in range(start, end):
        border, entry = lanes(work.solutions) + (column * (unknowns + side) + unknowns), column and first + column - 1
        clear(border, side)
        border[entry] = 1.0
        for c in range(1, 1 + len(coupling.on_state)):
            border[c] = -matrix[c * side + entry]
    substitute(
        fronts, lanes(work.factor), lanes(work.solutions) + start * (unknowns + side), unknowns + side, end - start
    )


@kernel
def iterate(fronts: Fronts, elements: Elements, coupling: Coupling, work: Workspace, trust: float) -> None:
    """Take a Newton step. Energy and stress come out as they are after it, to second order in its length.

    That holds for `trust` = 1. See `fullorder.laws.solid.respond` for 0.
    """
    q, periodic, matrix, outcome = lanes(work.state), lanes(work.periodic), lanes(work.border), lanes(work.outcome)
    _displace(coupling, q, periodic, lanes(work.displacement))
    _assemble_and_factor(fronts, elements, coupling.on_periodic, work, trust)
    _complete_border(coupling, lanes(work.fronts) + fronts.offsets[-1], q, periodic, matrix)
    outcome[NEGATIVE_PIVOTS] += _sweep_multipliers(matrix, border_layout(coupling)[1], len(coupling.on_state))
    outcome[ENERGY] += 0.5 * matrix[0]
    solve_columns(fronts, coupling, work, 0, 1)
    step, length = lanes(work.solutions), splat(0.0)
    for i in range(len(work.periodic)):
        periodic[i] += step[i]
        length = if_less(magnitude(step[i]), length, length, magnitude(step[i]))
    outcome[STEP_LENGTH] = length
