"""Newton's method for RVEs whose walls touch."""

import threading
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from morphfe.fullorder.cell.contact.energy import press
from morphfe.fullorder.cell.contact.search import ONE, OTHER, ROW, touching_edges
from morphfe.fullorder.cell.contact.walls import along_walls, walls_of
from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.rve.contact.descent import MOST_DESCENDING_ITERATIONS, Descent, nudges
from morphfe.fullorder.rve.contact.linked import LinkedPlan, add_contact
from morphfe.fullorder.rve.kernel.iteration import (
    ENERGY,
    FIRST_SLOPE,
    NEGATIVE_PIVOTS,
    STEP_LENGTH,
    Workspace,
    iterate,
    new_workspace,
    solve_columns,
)
from morphfe.fullorder.rve.kernel.newton import Batch, Memory
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.rve.kernel.tables import RESIDUAL
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import WIDTH
from morphfe.fullorder.support.threads import for_slices

_MOST_ITERATIONS = 20  # more than without contact, since the touching zone has to be found

# In l.
_LONGEST_STEP = 0.25  # a longer one would leave the branch
_EXACT_DEPTH = 0.003  # deeper overlaps are taken for those of a rough start,
_SETTLED_STEP = 5e-4  # until a step is shorter than this

# The pressure changes over a depth that is far less than an element, so a step has to be shorter to be negligible.
_TIGHTENING = 0.1
_TIGHTEST = 1e-10  # rounding

_RESIDUALS_OWN_ENTRY = 0  # in `Workspace.border`


@dataclass
class _Iterates:
    """The rows of a batch that are still being solved."""

    rows: Array  # (r,)
    periodic: Array  # (r, unknowns) in the order of the plain plan
    exact_depths: Array  # (r,) see `press`
    running: Array  # (r,)

    def still_running(self) -> "_Iterates":
        return _Iterates(*(getattr(self, field.name)[self.running] for field in fields(self)))


@dataclass(frozen=True)
class _Round:
    """All that one iteration of all running rows needs."""

    linked: LinkedPlan
    memory: Memory
    batch: Batch
    iterates: _Iterates
    places: Array  # (r, w, 2) of the wall nodes
    pairs: Array  # (p, 3) of touching edges
    iteration: int
    descent: Descent | None


class ContactNewton:
    """Solves rows of a batch as `kernel.newton.solve_batch` does, with the same `Memory`.

    Linking all edges of a hole would make the matrix almost full. So only those are linked that have touched so far,
    with their neighbours, and the analysis is repeated when others touch. That changes results only by rounding.
    """

    def __init__(self, plain: Plan, holes: Holes) -> None:
        cell = plain.cell
        self.walls = walls_of(cell.mesh, holes, cell.materials)
        self._plain = plain
        self._ranks = plain.ranks[self.walls.nodes]
        self._jumps = np.ascontiguousarray(along_walls(holes, plain.jump))
        is_cut = [plain.jump[:, loop].any() for loop in holes.loops]
        node_counts = [len(loop) for loop in holes.loops]
        self._is_cut = np.repeat(is_cut, node_counts)
        rings = np.split(np.arange(len(self._ranks)), np.cumsum(node_counts)[:-1])
        self._next_nodes = np.concatenate([np.roll(ring, -1) for ring in rings])
        self._linked: LinkedPlan | None = None
        self._of_thread = threading.local()

    def places(self, states: Array, periodic: Array) -> Array:
        """Of the wall nodes (m, w, 2), from states (m, k) and unknowns (m, unknowns)."""
        places = np.take(periodic.reshape(len(states), self._plain.unknowns // 2, 2), self._ranks, axis=1)
        places += self.walls.rest
        if self._is_cut.any():
            places += np.einsum("mk,kwi->mwi", states, self._jumps)
        return places

    def _normals(self, places: Array) -> Array:
        """Unit vectors (m, w, 2) into the holes, at the wall nodes' `places`."""
        tangents = places[:, self._next_nodes] - places[:, np.argsort(self._next_nodes)]
        return tangents[..., ::-1] * [1, -1] / np.linalg.norm(tangents, axis=2, keepdims=True)

    def touching(self, states: Array, periodic: Array, gap: float = 0.0) -> Array:
        """Which RVEs (m,) have walls that press on each other, or are less than `gap` apart."""
        touching = np.zeros(len(states), bool)

        def work(part: slice) -> None:
            places = self.places(states[part], periodic[part])
            if gap:
                places += gap / 2 * self._normals(places)
            pairs = touching_edges(self.walls, places)
            touching[part][pairs[:, ROW]] = True

        for_slices(work, len(states))
        return touching

    def solve(self, memory: Memory, batch: Batch, rows: Array, downhill: bool) -> None:
        """Solve these `rows` of the batch, each from the predictor of its slot. `downhill` finds only stable RVEs."""
        slots = batch.slots[rows]
        changes = batch.states[rows] - memory.states[slots]
        periodic = memory.periodic[slots]
        if not downhill:  # where a branch ends, its slopes are unbounded
            periodic += np.einsum("mk,mki->mi", changes, memory.slopes[slots])
        iterates = _Iterates(
            rows=rows,
            periodic=periodic,
            exact_depths=np.full(len(rows), _EXACT_DEPTH),
            running=np.ones(len(rows), bool),
        )
        descent = Descent(len(batch.slots), periodic.shape[1]) if downhill else None
        for iteration in range(MOST_DESCENDING_ITERATIONS if downhill else _MOST_ITERATIONS):
            if not len(iterates.rows):
                return
            places = self.places(batch.states[iterates.rows], iterates.periodic)
            pairs = touching_edges(self.walls, places)
            this_round = _Round(self._plan_for(pairs), memory, batch, iterates, places, pairs, iteration, descent)
            for_slices(partial(self._iterate_slice, this_round), len(iterates.rows))
            batch.iterations[iterates.rows] += 1
            iterates = iterates.still_running()

    def _plan_for(self, pairs: Array) -> LinkedPlan:
        """An analysis in which these `pairs` of edges are linked."""
        linked = self._linked
        if linked and linked.links[pairs[:, ONE], pairs[:, OTHER]].all():
            return linked
        edges = self.walls.edges
        links = linked.links.copy() if linked else np.zeros((len(edges), len(edges)), bool)
        starts, ends, _ = edges.T
        following = np.searchsorted(starts, ends)
        neighbours = np.column_stack([np.argsort(following), np.arange(len(edges)), following])
        links[neighbours[pairs[:, ONE], :, None], neighbours[pairs[:, OTHER], None, :]] = True
        linked = LinkedPlan(self._plain, self.walls, links | links.T)
        self._linked = linked
        return linked

    def _workspace(self, linked: LinkedPlan) -> Workspace:
        own = self._of_thread
        if getattr(own, "linked", None) is not linked:
            own.linked = linked
            own.workspace = new_workspace(linked.plan)
        return own.workspace

    def _iterate_slice(self, this_round: _Round, part: slice) -> None:
        members = np.arange(len(this_round.iterates.rows))[part]
        for first in range(0, len(members), WIDTH):
            self._iterate_lanes(this_round, members[first : first + WIDTH])

    def _fill_fronts(self, this_round: _Round, members: Array, work: Workspace) -> tuple[Array, Array]:
        """Put contact into the fronts. Returns its energy in each lane, and whether it was simplified there."""
        first, last = np.searchsorted(this_round.pairs[:, ROW], [members[0], members[-1] + 1])
        pairs = this_round.pairs[first:last]
        lanes = pairs[:, ROW] - members[0]
        # The kernel's matrix is for a unit area of the cell.
        walls = self.walls._replace(moduli=self.walls.moduli / self._plain.cell.area)
        pressed = press(walls, this_round.places, pairs, this_round.iterates.exact_depths)
        work.fronts[this_round.linked.first_filled :] = 0
        add_contact(this_round.linked.slots, self._jumps, self._is_cut, pressed, lanes, work.fronts)
        if this_round.descent:
            springs = np.resize(this_round.descent.springs[this_round.iterates.rows[members]], WIDTH)
            stretches = nudges(this_round.linked.nodes, this_round.iteration)
            this_round.linked.add_springs(springs, stretches, work.fronts)
        energy = np.bincount(lanes, pressed.energy, len(members))
        return energy, np.bincount(lanes, pressed.simplified, len(members)) > 0

    def _iterate_lanes(self, this_round: _Round, members: Array) -> None:
        """One iteration of at most WIDTH consecutive `members` of the iterates."""
        linked = this_round.linked
        plan = linked.plan
        batch = this_round.batch
        iterates = this_round.iterates
        rows = iterates.rows[members]
        used = slice(0, len(members))
        work = self._workspace(linked)
        in_lanes = np.resize(members, WIDTH)  # spare lanes repeat others, so that they too hold sound numbers
        work.state[:] = batch.states[iterates.rows[in_lanes]].T
        work.periodic[:] = iterates.periodic[in_lanes].T[linked.plain_unknowns]
        energy, simplified = self._fill_fronts(this_round, members, work)
        descent = this_round.descent
        is_rough = this_round.iteration == 0 and (descent is not None or batch.rough[rows].any())
        iterate(plan.fronts, plan.elements, plan.coupling, work, 0.0 if is_rough else 1.0)

        shapes = work.periodic[np.argsort(linked.plain_unknowns), used].T
        energy = energy + work.outcome[ENERGY, used]
        lengths = work.outcome[STEP_LENGTH, used]
        is_sound = np.isfinite(energy) & (lengths < _LONGEST_STEP)
        may_end = is_sound & ~simplified & (not is_rough)
        if descent and not is_rough:  # the first step meets the constraints, and only then can energies be compared
            may_end &= descent.springs[rows] == 0
            before = iterates.periodic[members]
            energy_before = energy - 0.5 * work.border[_RESIDUALS_OWN_ENTRY, used]  # see `iterate`
            is_stable = work.outcome[NEGATIVE_PIVOTS, used] == plan.constraint_count
            shapes, is_stepping = descent.next_shapes(
                rows, this_round.iteration, before, energy_before, is_stable, shapes - before
            )
            may_end &= is_stepping
            is_sound = ~descent.has_failed(rows)

        converged = may_end & (lengths <= np.maximum(_TIGHTENING * batch.tolerances[rows], _TIGHTEST))
        iterates.periodic[members] = shapes
        iterates.running[members] = is_sound & ~converged
        iterates.exact_depths[members[(lengths < _SETTLED_STEP) | (descent is not None)]] = np.inf
        if converged.any():
            batch.energy[rows[converged]] = energy[converged]
            _record(this_round, work, np.flatnonzero(converged), members[converged])


def _record(this_round: _Round, work: Workspace, lanes: Array, members: Array) -> None:
    """Copy converged `lanes` to their rows of the batch, and to those rows' slots."""
    plan = this_round.linked.plan
    batch = this_round.batch
    memory = this_round.memory
    rows = this_round.iterates.rows[members]
    slots = batch.slots[rows]
    first_state = plan.coupling.on_periodic.shape[1]
    of_state = slice(first_state, first_state + plan.state_size)
    border_size = 2 * np.diff(plan.fronts.starts)[-1]
    border = work.border[:, lanes].T.reshape(len(lanes), border_size, border_size)
    tangent = border[:, of_state, of_state]
    batch.stress[rows] = border[:, of_state, RESIDUAL]
    batch.tangent[rows] = (tangent + tangent.swapaxes(1, 2)) / 2
    batch.solved[rows] = True
    batch.stable[rows] = work.outcome[NEGATIVE_PIVOTS, lanes] == plan.constraint_count

    solve_columns(plan.fronts, plan.coupling, work, FIRST_SLOPE, FIRST_SLOPE + plan.state_size)
    solutions = work.solutions.reshape(FIRST_SLOPE + plan.state_size, -1, WIDTH)
    slopes = solutions[FIRST_SLOPE:, np.argsort(this_round.linked.plain_unknowns)]
    memory.slopes[slots] = slopes[:, :, lanes].transpose(2, 0, 1)
    memory.states[slots] = batch.states[rows]
    memory.periodic[slots] = this_round.iterates.periodic[members]
    memory.stable[slots] = batch.stable[rows]
