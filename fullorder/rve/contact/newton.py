"""Newton's method for RVEs whose walls touch."""

import threading
from collections.abc import Callable

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import WIDTH
from morphfe.fullorder.compiled.threads import for_slices
from morphfe.fullorder.contact.energy import contact_energy
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.contact.search import ROW, contact_pairs, without_folds
from morphfe.fullorder.contact.walls import along_walls, walls_of
from morphfe.fullorder.rve.contact.descent import AlongBranch, Downhill
from morphfe.fullorder.rve.contact.linked import LinkedPlan, LinkedPlans
from morphfe.fullorder.rve.contact.sweep import Attempts, Outcomes, new_outcomes, sweep
from morphfe.fullorder.rve.kernel.iteration import Workspace, new_workspace
from morphfe.fullorder.rve.kernel.newton import Batch, Memory
from morphfe.fullorder.rve.kernel.plan import Plan

# In l.
_LONGEST_PREDICTION = 0.05  # of the fluctuation, whose slopes are unbounded where a branch ends
_NUDGE = 0.002  # nothing else leads off a symmetric saddle

_LONGEST_CHANGE = 0.07  # of any entry of the state in one stride, so that no wall jumps through another

# The pressure changes over a depth that is far less than an element, so a step has to be shorter to be negligible.
_TIGHTENING = 0.1
_TIGHTEST = 1e-10  # rounding

_FEWEST_SEARCHED = 16 * WIDTH  # by one thread: fewer take less time than calling the search
_FEWEST_SWEPT = 4 * WIDTH


def _nudge(plan: Plan) -> Array:
    """A smooth periodic field (unknowns,) that has no symmetry, and does not depend on the numbering of the nodes."""
    cell = plan.cell
    waves = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [2, 0], [0, 2], [2, 1], [1, 2]])
    angles = 2 * np.pi * cell.mesh.nodes[plan.masters] @ np.linalg.solve(cell.periods, waves.T)
    phases = np.arange(1, 2 * len(waves) + 1).reshape(-1, 2) ** 2
    field = np.sin(angles[:, :, None] + phases).sum(axis=1).ravel()
    return _NUDGE * field / np.abs(field).max()


class ContactNewton:
    """Solves rows of a batch as `kernel.newton.solve_batch` does, with the same `Memory`."""

    def __init__(self, plain: Plan, holes: Holes) -> None:
        cell = plain.cell
        walls = walls_of(cell.mesh, holes, cell.materials)
        self.walls = walls._replace(moduli=walls.moduli / cell.area)  # the kernel's matrix is for a unit area
        self._plain = plain
        self._ranks = plain.ranks[walls.nodes]
        self._jumps = np.ascontiguousarray(along_walls(holes, plain.jump))
        self._has_jumps = bool(self._jumps.any())
        self._imposed = plain.periodic_part(plain.ansatz[:, cell.masters])  # (k, unknowns) by each entry of the state
        self._moves = None  # of the wall nodes at rest, as in `Rays`
        if cell.family and plain.family:
            moves = cell.family.rays.moves
            self._moves = along_walls(holes, moves.reshape(-1, *moves.shape[2:])).reshape(*moves.shape[:2], -1, 2)
        (self._nudge,) = self._constrained(np.zeros((1, plain.layout.size)), _nudge(plain)[None])
        rings = np.split(np.arange(len(self._ranks)), np.cumsum([len(loop) for loop in holes.loops])[:-1])
        self._next_nodes = np.concatenate([np.roll(ring, -1) for ring in rings])
        self.plans = LinkedPlans(plain, self.walls, self._jumps)
        self._of_thread = threading.local()

    def _constrained(self, states: Array, periodic: Array) -> Array:
        """The nearest unknowns that meet the constraints. Only the energies of such can be compared."""
        on_periodic, on_state = self._plain.constraints_at(states[:, self._plain.layout.geometry])
        misfits = on_periodic.swapaxes(1, 2) @ periodic[..., None] - on_state @ states[..., None]
        return periodic - (on_periodic @ np.linalg.solve(on_periodic.swapaxes(1, 2) @ on_periodic, misfits))[..., 0]

    def _rests(self, states: Array) -> Array | None:
        """The places (m, w, 2) of the wall nodes at rest, if they depend on the states."""
        if self._moves is None:
            return None
        harmonics = self._plain.cell.harmonics_at(states[:, self._plain.layout.geometry])
        return self.walls.rest + np.tensordot(harmonics, self._moves, 2)

    def places(self, states: Array, periodic: Array) -> Array:
        """Of the wall nodes (m, w, 2), from states (m, k) and unknowns (m, unknowns)."""
        places = np.take(periodic.reshape(len(states), self._plain.unknowns // 2, 2), self._ranks, axis=1)
        places += self.walls.rest if self._moves is None else self._rests(states)
        if self._has_jumps:
            places += np.einsum("mk,kwi->mwi", states, self._jumps)
        return places

    def _normals(self, places: Array) -> Array:
        """Unit vectors (m, w, 2) into the holes, at the wall nodes' `places`."""
        tangents = places[:, self._next_nodes] - places[:, np.argsort(self._next_nodes)]
        return tangents[..., ::-1] * [1, -1] / np.linalg.norm(tangents, axis=2, keepdims=True)

    def _contact_pairs(self, states: Array, places: Array) -> Array:
        """`contact_pairs` on all threads."""
        found = {}

        def work(part: slice) -> None:
            found[part.start] = contact_pairs(self.walls, places[part], self._rests(states[part]))
            found[part.start][:, ROW] += part.start

        for_slices(work, len(places), _FEWEST_SEARCHED)
        return np.vstack([found[start] for start in sorted(found)])

    def has_pairs(self, states: Array, periodic: Array, gap: float = 0.0) -> Array:
        """Which RVEs (m,) have walls that press on each other, resist folding, or would if they were `gap` nearer."""
        has_pairs = np.zeros(len(states), bool)
        if len(states):
            places = self.places(states, periodic)
            if gap:
                places += gap / 2 * self._normals(places)
            has_pairs[self._contact_pairs(states, places)[:, ROW]] = True
        return has_pairs

    def solve(
        self, memory: Memory, batch: Batch, solve_freely: Callable[[Memory, Batch], None], downhill: bool
    ) -> Array:
        """Returns which rows (m,) end with walls that touch.

        An RVE whose holes were open is solved freely first, which is cheaper, and is right if they stay open.
        """
        slots = batch.slots
        old = memory._replace(slopes=memory.stable)  # they stay close if a slot is put back, and a copy would be slow
        old = Memory._make(array[slots] for array in old)
        is_near = np.abs(batch.states - old.states)[:, self._plain.layout.solved].max(axis=1) <= _LONGEST_CHANGE

        def put_back(rows: Array) -> None:
            memory.states[slots[rows]] = old.states[rows]
            memory.periodic[slots[rows]] = old.periodic[rows]
            memory.stable[slots[rows]] = old.stable[rows]

        rows = np.flatnonzero(~old.has_pairs)
        free = Batch._make(array[rows] for array in batch)
        solve_freely(memory, free)
        batch.iterations[rows] = free.iterations
        is_wanted = free.stable if downhill else free.solved
        stays_open = is_wanted & ~self.has_pairs(memory.states[free.slots], memory.periodic[free.slots])
        for whole, part in zip(batch, free):
            whole[rows[stays_open]] = part[stays_open]
        in_contact = np.zeros(len(slots), bool)
        if batch.solved.all():
            return in_contact
        put_back(rows[~is_wanted])
        batch.rough[rows] = True  # pushing crossed walls apart is a long step
        linked = np.flatnonzero(is_near & ~batch.solved)
        in_contact[linked] = self._solve_linked(memory, batch, linked, downhill)
        put_back(~batch.solved)
        return in_contact

    def _solve_linked(self, memory: Memory, batch: Batch, rows: Array, downhill: bool) -> Array:
        """Solve these `rows` of the batch, each from the predictor of its slot. Returns which (r,) touch."""
        slots = batch.slots[rows]
        changes = batch.states[rows] - memory.states[slots]
        imposed = changes @ self._imposed
        fluctuations = (changes[:, None].astype(np.float32) @ memory.slopes[slots])[:, 0] - imposed
        lengths = np.abs(fluctuations).max(axis=1)
        fluctuations *= _LONGEST_PREDICTION / np.maximum(lengths, _LONGEST_PREDICTION)[:, None]
        shapes = self._constrained(batch.states[rows], memory.periodic[slots] + imposed + fluctuations)
        is_rough = batch.rough[rows]
        way = Downhill(shapes, is_rough.copy(), self._nudge) if downhill else AlongBranch(shapes, is_rough.copy())
        return self._iterate(memory, batch, rows, way)

    def _iterate(self, memory: Memory, batch: Batch, rows: Array, way: AlongBranch) -> Array:
        """Returns which of the `rows` (r,) have converged with walls that touch."""
        tolerances = np.maximum(_TIGHTENING * batch.tolerances[rows], _TIGHTEST)
        is_running = np.ones(len(rows), bool)
        in_contact = np.zeros(len(rows), bool)
        for iteration in range(way.most_iterations):
            groups = {is_rough: np.flatnonzero(is_running & (way.is_rough == is_rough)) for is_rough in (True, False)}
            for is_rough, members in groups.items():
                if not len(members):
                    continue
                may_end = (way.springs[members] == 0) & (not is_rough)
                attempts = Attempts(
                    rows=rows[members],
                    states=batch.states[rows[members]],
                    shapes=way.shapes[members],
                    springs=way.springs[members] / len(self._plain.masters),
                    tolerances=np.where(may_end, tolerances[members], -1.0),
                    must_be_stable=np.full(len(members), way.must_be_stable),
                )
                outcomes = self._sweep(memory, batch, attempts, is_rough, iteration > 0)
                solved_slots = batch.slots[attempts.rows[outcomes.converged]]
                memory.periodic[solved_slots] = outcomes.shapes[outcomes.converged]
                memory.has_pairs[solved_slots] = outcomes.has_pairs[outcomes.converged]
                in_contact[members] = outcomes.in_contact & outcomes.converged
                batch.iterations[attempts.rows] += 1
                is_running[members] = way.go_on(members, outcomes) & ~outcomes.converged
            if not is_running.any():
                break
        return in_contact

    def _sweep(self, memory: Memory, batch: Batch, attempts: Attempts, is_rough: bool, is_later: bool) -> Outcomes:
        """One iteration on all threads. A first one leaves the slopes alone: if it converges, they are still fresh."""
        places = self.places(attempts.states, attempts.shapes)
        pairs = self._contact_pairs(attempts.states, places)
        linked = self.plans.with_room_for(pairs, len(places))
        plan = linked.plan
        outcomes = new_outcomes(*attempts.shapes.shape)
        outcomes.has_pairs[pairs[:, ROW]] = True
        outcomes.in_contact[without_folds(pairs)[:, ROW]] = True

        def work(part: slice) -> None:
            first, last = np.searchsorted(pairs[:, ROW], [part.start, part.stop])
            own_pairs = pairs[first:last].copy()
            own_pairs[:, ROW] -= part.start
            exact_depth = -np.inf if is_rough else np.inf
            rests = self._rests(attempts.states[part])
            contact = contact_energy(self.walls, places[part], own_pairs, exact_depth, rests)
            own_attempts = Attempts._make(array[part] for array in attempts)
            own_outcomes = Outcomes._make(array[part] for array in outcomes)
            tables = plan.fronts, plan.elements, plan.coupling
            share = 0.0 if is_rough else 1.0
            space = self._workspace(linked)
            sweep(
                tables,
                plan.family,
                linked.slots,
                space,
                own_attempts,
                contact,
                share,
                is_later,
                memory,
                batch,
                own_outcomes,
            )

        for_slices(work, len(places), _FEWEST_SWEPT)
        return outcomes

    def _workspace(self, linked: LinkedPlan) -> Workspace:
        own = self._of_thread
        if getattr(own, "linked", None) is not linked:
            own.linked = linked
            own.workspace = new_workspace(linked.plan)
        return own.workspace
