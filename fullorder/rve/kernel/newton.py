"""Newton's method for a batch of RVEs, each from its own stored state. A lane that fails leaves the others alone."""

import math
from typing import NamedTuple

from morphfe.fullorder.rve.kernel.iteration import (
    ENERGY,
    NEGATIVE_PIVOTS,
    STEP_LENGTH,
    Workspace,
    border_layout,
    iterate,
    solve_columns,
)
from morphfe.fullorder.rve.kernel.plan import Coupling, Elements, Fronts
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import WIDTH, kernel

_MOST_ITERATIONS = 12
_LONGEST_STEP = 0.25  # in l; a longer one would leave the branch
_RUNNING, _CONVERGED, _FAILED = range(3)
_STATUS, _LAST_LENGTH = range(2)


class Memory(NamedTuple):
    """The last solution of each slot, and the predictor from it."""

    states: Array  # (slots, k)
    periodic: Array  # (slots, unknowns)
    slopes: Array  # (slots, k, unknowns): d periodic / dq, in single precision
    stable: Array  # (slots,)


class Batch(NamedTuple):
    """What to solve, and the places for the answers. Rows that fail keep what they hold."""

    slots: Array  # (m,)
    states: Array  # (m, k)
    tolerances: Array  # (m,) on the largest entry of the last Newton step
    rough: Array  # (m,) whether the start is far off
    energy: Array
    stress: Array
    tangent: Array
    solved: Array
    stable: Array
    iterations: Array


@kernel
def _predict(memory: Memory, slot: int, state: Array, guess: Array, work: Workspace, lane: int) -> None:
    stored = memory.periodic[slot]
    for i in range(len(guess)):
        guess[i] = stored[i]
    for j in range(len(state)):
        change, slope = state[j] - memory.states[slot, j], memory.slopes[slot, j]
        work.state[j, lane] = state[j]
        for i in range(len(guess)):
            guess[i] += change * slope[i]
    for i in range(len(guess)):
        work.periodic[i, lane] = guess[i]


@kernel
def _record(coupling: Coupling, work: Workspace, lane: int, memory: Memory, batch: Batch, row: int) -> None:
    (first, side), slot, matrix = border_layout(coupling), batch.slots[row], work.border[:, lane]
    batch.energy[row], batch.solved[row] = work.outcome[ENERGY, lane], True
    memory.stable[slot] = batch.stable[row] = work.outcome[NEGATIVE_PIVOTS, lane] == len(coupling.on_state)
    for i in range(len(work.state)):
        memory.states[slot, i], batch.stress[row, i] = work.state[i, lane], matrix[(first + i) * side]
        for j in range(i + 1):
            batch.tangent[row, i, j] = batch.tangent[row, j, i] = matrix[(first + i) * side + first + j]
    for i in range(len(work.periodic)):
        memory.periodic[slot, i] = work.periodic[i, lane]


@kernel
def _judge(work: Workspace, lane: int, iteration: int, tolerance: float) -> int:
    length, before = work.outcome[STEP_LENGTH, lane], work.progress[_LAST_LENGTH, lane]
    work.progress[_LAST_LENGTH, lane] = length
    if not (math.isfinite(work.outcome[ENERGY, lane]) and length < _LONGEST_STEP):
        return _FAILED
    if length <= tolerance:
        return _CONVERGED
    return _FAILED if iteration == _MOST_ITERATIONS or (iteration > 4 and length > 2 * before) else _RUNNING


@kernel
def _store_slopes(work: Workspace, lane: int, slopes: Array) -> None:
    stride = len(work.solutions) // (1 + len(slopes))
    for j in range(len(slopes)):
        source, target = work.solutions[(1 + j) * stride :, lane], slopes[j]
        for i in range(len(target)):
            target[i] = source[i]


@kernel
def solve_batch(
    fronts: Fronts, elements: Elements, coupling: Coupling, work: Workspace, guess: Array, memory: Memory, batch: Batch
) -> None:
    """Solve WIDTH rows at a time. `guess` (unknowns,) is scratch space."""
    status = work.progress[_STATUS]
    for first in range(0, len(batch.slots), WIDTH):
        running = used = min(WIDTH, len(batch.slots) - first)
        for lane in range(WIDTH):
            row, status[lane] = first + min(lane, used - 1), _RUNNING
            _predict(memory, batch.slots[row], batch.states[row], guess, work, lane)
        # The material is nearly incompressible, so a rough start has large false pressures, whose geometric stiffness
        # would send Newton's method astray. The first iteration does without it, and so cannot be the last.
        iteration, rough = 0, batch.rough[first : first + used].any()
        while running:
            iterate(fronts, elements, coupling, work, 0.0 if rough and iteration == 0 else 1.0)
            iteration += 1
            for lane in range(used):
                if status[lane] == _RUNNING:
                    batch.iterations[first + lane] = iteration
                    tolerance = -1.0 if rough and iteration == 1 else batch.tolerances[first + lane]
                    status[lane] = _judge(work, lane, iteration, tolerance)
                    running -= status[lane] != _RUNNING
                    if status[lane] == _CONVERGED:
                        _record(coupling, work, lane, memory, batch, first + lane)
        # Where the predictor alone was good enough, it is still fresh.
        if iteration > 1:
            solve_columns(fronts, coupling, work, 1, 1 + len(work.state))
            for lane in range(used):
                if status[lane] == _CONVERGED and math.isfinite(work.outcome[ENERGY, lane]):
                    _store_slopes(work, lane, memory.slopes[batch.slots[first + lane]])
