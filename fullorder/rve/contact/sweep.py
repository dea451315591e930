"""One Newton iteration of many RVEs, each with its own contact and its own springs."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import clear, gather
from morphfe.fullorder.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.compiled.pointers import lanes
from morphfe.fullorder.contact.energy import ContactEnergy
from morphfe.fullorder.rve.contact.linked import Slots, add_contact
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
from morphfe.fullorder.rve.kernel.newton import Batch, Memory, record_response
from morphfe.fullorder.rve.kernel.tables import Coupling, ElementTable, FamilyTable, FrontTable

_RESIDUALS_OWN_ENTRY = 0  # in `Workspace.border`: twice the step's change of energy


class Attempts(NamedTuple):
    """The shapes at which r rows of a batch are evaluated."""

    rows: Array  # (r,)
    states: Array  # (r, k)
    shapes: Array  # (r, unknowns) in the order of the plain plan
    springs: Array  # (r,) see `Workspace`
    tolerances: Array  # (r,) a row whose step is shorter has converged
    must_be_stable: Array  # (r,) to count as converged


class Outcomes(NamedTuple):
    """What the iteration found for each of them."""

    shapes: Array  # (r, unknowns) after the step
    lengths: Array  # (r,) of the step
    energies: Array  # (r,) before the step
    stable: Array  # (r,) with the springs
    converged: Array  # (r,)
    has_pairs: Array  # (r,) see `Memory`
    in_contact: Array  # (r,)


def new_outcomes(count: int, unknowns: int) -> Outcomes:
    return Outcomes(
        shapes=np.empty((count, unknowns)),
        lengths=np.empty(count),
        energies=np.zeros(count),
        stable=np.zeros(count, bool),
        converged=np.zeros(count, bool),
        has_pairs=np.zeros(count, bool),
        in_contact=np.zeros(count, bool),
    )


@inline
def _load(slots: Slots, attempts: Attempts, first: int, work: Workspace) -> None:
    """Put WIDTH attempts into the lanes. Spare lanes repeat the last one."""
    gather(attempts.states, first, work.state)
    for lane in range(WIDTH):
        member = min(first + lane, len(attempts.rows) - 1)
        work.springs[0, lane] = attempts.springs[member]
        shape = attempts.shapes[member]
        for i, plain in enumerate(slots.plain_unknowns):
            work.periodic[i, lane] = shape[plain]


@inline
def _unload(slots: Slots, work: Workspace, lane: int, multipliers: int, out: Outcomes, member: int) -> None:
    shape = out.shapes[member]
    for i, plain in enumerate(slots.plain_unknowns):
        shape[plain] = work.periodic[i, lane]
    out.lengths[member] = work.outcome[STEP_LENGTH, lane]
    out.energies[member] = work.outcome[ENERGY, lane] - 0.5 * work.border[_RESIDUALS_OWN_ENTRY, lane]
    out.stable[member] = work.outcome[NEGATIVE_PIVOTS, lane] == multipliers


@inline
def _store_slopes(slots: Slots, solutions: Array, lane: int, slopes: Array) -> None:
    stride = len(solutions) // (FIRST_SLOPE + len(slopes))
    for j in range(len(slopes)):
        source = solutions[(FIRST_SLOPE + j) * stride :, lane]
        target = slopes[j]
        for i, plain in enumerate(slots.plain_unknowns):
            target[plain] = source[i]


@kernel
def sweep(
    tables: tuple[FrontTable, ElementTable, Coupling],
    family: FamilyTable | None,
    slots: Slots,
    work: Workspace,
    attempts: Attempts,
    contact: ContactEnergy,
    pressure_share: float,
    renews_slopes: bool,
    memory: Memory,
    batch: Batch,
    out: Outcomes,
) -> None:
    """Take a step from each attempt. One that converges goes to its row of the `batch`, and to that row's slot."""
    fronts, elements, coupling = tables
    multipliers = border_layout(coupling).multipliers
    pair = 0
    for first in range(0, len(attempts.rows), WIDTH):
        used_lanes = min(WIDTH, len(attempts.rows) - first)
        _load(slots, attempts, first, work)
        shape_lanes(family, work.state, work.mesh)
        clear(lanes(work.fronts) + slots.first_filled, len(work.fronts) - slots.first_filled)
        while pair < len(contact.rows) and contact.rows[pair] < first + used_lanes:
            member = contact.rows[pair]
            add_contact(slots, contact, pair, work.fronts[:, member - first])
            out.energies[member] += contact.energy[pair]
            pair += 1
        iterate(fronts, elements, coupling, family, work, pressure_share)

        has_slopes = False
        for lane in range(used_lanes):
            member = first + lane
            work.outcome[ENERGY, lane] += out.energies[member]
            _unload(slots, work, lane, multipliers, out, member)
            is_admissible = out.stable[member] or not attempts.must_be_stable[member]
            is_short = out.lengths[member] <= attempts.tolerances[member]
            if not (is_admissible and is_short and np.isfinite(out.energies[member])):
                continue
            out.converged[member] = True
            row = attempts.rows[member]
            record_response(coupling, work, lane, memory, batch, row)
            if renews_slopes and not has_slopes:
                solve_columns(fronts, coupling, work, FIRST_SLOPE, FIRST_SLOPE + len(work.state))
                has_slopes = True
            if renews_slopes:
                _store_slopes(slots, work.solutions, lane, memory.slopes[batch.slots[row]])
