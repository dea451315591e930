"""Newton's method for a batch of RVEs, each from its own stored state. A lane that fails leaves the others alone."""

import math
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import WIDTH, kernel
from morphfe.fullorder.rve.kernel.border import border_layout
from morphfe.fullorder.rve.kernel.geometry import shape_lanes
from morphfe.fullorder.rve.kernel.iteration import (
    ENERGY,
    FIRST_SLOPE,
    NEGATIVE_PIVOTS,
    STEP_LENGTH,
    Workspace,
    iterate,
    solve_columns,
)
from morphfe.fullorder.rve.kernel.tables import RESIDUAL, Coupling, ElementTable, FamilyTable, FrontTable

# A failure costs little, because the caller tries again with a shorter stride. So these give up early.
_MOST_ITERATIONS = 12
_LONGEST_STEP = 0.25  # in l; a longer one would leave the branch
_ITERATIONS_TO_SETTLE = 4  # the first steps may grow
_DIVERGING_GROWTH = 2.0  # of a later step over the one before

_RUNNING, _CONVERGED, _FAILED = range(3)


class Memory(NamedTuple):
    """The last solution of each slot, and the predictor from it."""

    states: Array  # (slots, k)
    periodic: Array  # (slots, unknowns)
    slopes: Array  # (slots, k, unknowns): d periodic / dq, in single precision
    stable: Array  # (slots,)
    has_pairs: Array  # (slots,) whether contact adds to the energy: walls touch, or an edge resists folding


class Batch(NamedTuple):
    """What to solve, and the places for the answers. Rows that fail keep what they hold."""

    slots: Array  # (m,)
    states: Array  # (m, k)
    tolerances: Array  # (m,) on the largest entry of the last Newton step
    rough: Array  # (m,) whether the start is far off
    energy: Array  # (m,)
    stress: Array  # (m, k)
    tangent: Array  # (m, k, k)
    solved: Array  # (m,)
    stable: Array  # (m,)
    iterations: Array  # (m,)


class Notes(NamedTuple):
    """What one thread's Newton loop keeps, beside the `Workspace` of its iterations."""

    status: Array  # (WIDTH,)
    last_step_length: Array  # (WIDTH,)
    guess: Array  # (unknowns,) of one lane: it is summed much faster here than across the lanes' rows


def new_notes(unknowns: int) -> Notes:
    return Notes(status=np.zeros(WIDTH, int), last_step_length=np.zeros(WIDTH), guess=np.zeros(unknowns))


@kernel
def _predict(memory: Memory, slot: int, state: Array, guess: Array, work: Workspace, lane: int) -> None:
    """Start a lane at `state`, with the slot's solution carried along its slopes."""
    stored = memory.periodic[slot]
    for i in range(len(guess)):
        guess[i] = stored[i]
    for j in range(len(state)):
        work.state[j, lane] = state[j]
        change = state[j] - memory.states[slot, j]
        slope = memory.slopes[slot, j]
        for i in range(len(guess)):
            guess[i] += change * slope[i]
    for i in range(len(guess)):
        work.periodic[i, lane] = guess[i]


@kernel
def _judge(outcome: Array, notes: Notes, lane: int, iteration: int, tolerance: float, may_end: bool) -> int:
    """The status of a lane after an iteration."""
    length = outcome[STEP_LENGTH, lane]
    is_diverging = iteration > _ITERATIONS_TO_SETTLE and length > _DIVERGING_GROWTH * notes.last_step_length[lane]
    notes.last_step_length[lane] = length
    if not (math.isfinite(outcome[ENERGY, lane]) and length < _LONGEST_STEP):
        return _FAILED
    if may_end and length <= tolerance:
        return _CONVERGED
    if is_diverging or iteration == _MOST_ITERATIONS:
        return _FAILED
    return _RUNNING


@kernel
def record_response(coupling: Coupling, work: Workspace, lane: int, memory: Memory, batch: Batch, row: int) -> None:
    """Copy a converged lane to its row of the batch, and its state to that row's slot."""
    multipliers, first_state, border_size = border_layout(coupling)
    slot = batch.slots[row]
    # Each multiplier brings one negative pivot. Any further one is a way in which the RVE would buckle.
    is_stable = work.outcome[NEGATIVE_PIVOTS, lane] == multipliers
    batch.energy[row] = work.outcome[ENERGY, lane]
    batch.solved[row] = True
    batch.stable[row] = is_stable
    memory.stable[slot] = is_stable
    for i in range(len(work.state)):
        memory.states[slot, i] = work.state[i, lane]
        border_row = work.border[(first_state + i) * border_size :, lane]
        batch.stress[row, i] = border_row[RESIDUAL]
        for j in range(i + 1):
            batch.tangent[row, i, j] = border_row[first_state + j]
            batch.tangent[row, j, i] = border_row[first_state + j]


@kernel
def _record(coupling: Coupling, work: Workspace, lane: int, memory: Memory, batch: Batch, row: int) -> None:
    record_response(coupling, work, lane, memory, batch, row)
    periodic = memory.periodic[batch.slots[row]]
    for i in range(len(periodic)):
        periodic[i] = work.periodic[i, lane]


@kernel
def _store_slopes(solutions: Array, lane: int, slopes: Array) -> None:
    stride = len(solutions) // (FIRST_SLOPE + len(slopes))
    for j in range(len(slopes)):
        source = solutions[(FIRST_SLOPE + j) * stride :, lane]
        target = slopes[j]
        for i in range(len(target)):
            target[i] = source[i]


@kernel
def solve_batch(
    fronts: FrontTable,
    elements: ElementTable,
    coupling: Coupling,
    family: FamilyTable | None,
    work: Workspace,
    notes: Notes,
    memory: Memory,
    batch: Batch,
) -> None:
    """Solve WIDTH rows at a time."""
    for first in range(0, len(batch.slots), WIDTH):
        used_lanes = min(WIDTH, len(batch.slots) - first)
        for lane in range(WIDTH):
            row = first + min(lane, used_lanes - 1)  # spare lanes repeat the last row
            notes.status[lane] = _RUNNING
            _predict(memory, batch.slots[row], batch.states[row], notes.guess, work, lane)
        shape_lanes(family, work.state, work.mesh)
        is_rough = batch.rough[first : first + used_lanes].any()
        running = used_lanes
        iteration = 0
        while running:
            iteration += 1
            # In a nearly incompressible material a rough start has large false pressures, whose geometric stiffness
            # would send Newton's method astray. The first iteration does without it, and so cannot be the last.
            is_exact = iteration > 1 or not is_rough
            iterate(fronts, elements, coupling, family, work, 1.0 if is_exact else 0.0)
            for lane in range(used_lanes):
                if notes.status[lane] != _RUNNING:
                    continue
                row = first + lane
                batch.iterations[row] = iteration
                notes.status[lane] = _judge(work.outcome, notes, lane, iteration, batch.tolerances[row], is_exact)
                if notes.status[lane] != _RUNNING:
                    running -= 1
                if notes.status[lane] == _CONVERGED:
                    _record(coupling, work, lane, memory, batch, row)
        if iteration == 1:  # the predictor alone was good enough, so its slopes are still fresh
            continue
        solve_columns(fronts, coupling, work, FIRST_SLOPE, FIRST_SLOPE + len(work.state))
        for lane in range(used_lanes):
            if notes.status[lane] == _CONVERGED and math.isfinite(work.outcome[ENERGY, lane]):
                _store_slopes(work.solutions, lane, memory.slopes[batch.slots[first + lane]])
