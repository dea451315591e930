"""The analysis of a cell in which some edges of the walls are linked, and the adding of contact to its fronts.

The kernel knows nothing of contact. It clears a front before it adds the elements, unless the front is `born` at no
turn. So each front that eliminates a linked node gets a place of its own, which is filled before the kernel starts.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.contact.energy import PAIR_NODES, ContactEnergy
from morphfe.fullorder.contact.search import ONE, OTHER
from morphfe.fullorder.contact.walls import EDGE_NODES, Walls
from morphfe.fullorder.rve.kernel.blocks import BLOCK_SIZE, triangle_size
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.rve.kernel.tables import BEFORE_ALL, RESIDUAL

_NEVER = BEFORE_ALL - 1  # in `Fronts.born`
_ABOVE_DIAGONAL = -1  # in `Slots.of_nodes`

_ITERATIONS_TO_REVIEW = 1000  # of single RVEs; a new analysis costs about a tenth of that
_LEAST_USED_SHARE = 0.7  # of the links, below which the others are dropped


class Slots(NamedTuple):
    """Where blocks and entries lie in `Workspace.fronts`. Only those of linked wall nodes mean anything."""

    of_nodes: Array  # (w, w) the block of each pair
    of_forces: Array  # (w,) the force along x; that along y follows it
    of_node_and_state: Array  # (w, k) likewise
    of_state: Array  # (k, k) the lower triangle
    of_stress: Array  # (k,)
    first_filled: int  # from here on lie the fronts that the kernel does not clear
    plain_unknowns: Array  # (unknowns,) the place of each in the plain plan
    jumps: Array  # (k, w, 2) how the state moves the wall nodes
    has_jump: Array  # (w,) true only in holes that the cell's sides cut


def _entry(offsets: Array | int, rows: Array | int, columns: Array | int) -> Array:
    """The place of an entry in the fronts at `offsets`. Rows and columns are single ones, not blocks."""
    row_blocks, in_row = np.divmod(rows, 2)
    column_blocks, in_column = np.divmod(columns, 2)
    return offsets + triangle_size(row_blocks) + BLOCK_SIZE * column_blocks + 2 * in_row + in_column


class LinkedPlan:
    """For the cell of a `plain` plan. `links` (e, e) says which edges of its `walls` may touch. See `Slots.jumps`."""

    def __init__(self, plain: Plan, walls: Walls, jumps: Array, links: Array) -> None:
        self.links = links
        one, other = np.nonzero(links)
        nodes = walls.nodes[walls.edges]
        node_pairs = [np.repeat(nodes[one], EDGE_NODES, axis=1).ravel(), np.tile(nodes[other], EDGE_NODES).ravel()]
        self.plan = Plan(plain.cell, plain.layout, np.column_stack(node_pairs), plain.uniform)

        ranks = self.plan.ranks[walls.nodes]
        front_of_node = self.plan.tree.front_of(ranks)
        fronts = self.plan.fronts
        root = len(fronts.pivots) - 1
        filled = np.append(np.unique(front_of_node[walls.edges[one]]), root)
        sizes = triangle_size(np.diff(fronts.starts)[filled])
        first_filled = int(fronts.offsets[root])
        fronts.offsets[filled] = first_filled + np.cumsum(sizes) - sizes
        fronts.born[filled] = _NEVER
        self.slots = self._slots(plain, ranks, jumps, first_filled)

    def _slots(self, plain: Plan, ranks: Array, jumps: Array, first_filled: int) -> Slots:
        """An entry goes to the front that eliminates its column."""
        plan = self.plan
        front_of_node = plan.tree.front_of(ranks)
        offsets = plan.fronts.offsets[front_of_node]
        columns = 2 * plan.tree.position(front_of_node, ranks)
        rows = 2 * plan.tree.position(front_of_node, ranks[:, None])
        borders = 2 * plan.fronts.borders[front_of_node]
        state_rows = plan.coupling.on_periodic.shape[1] + np.arange(plan.layout.size)
        root = plan.fronts.offsets[-1]
        return Slots(
            of_nodes=np.where(ranks[:, None] >= ranks, _entry(offsets, rows, columns), _ABOVE_DIAGONAL),
            of_forces=_entry(offsets, borders + RESIDUAL, columns),
            of_node_and_state=_entry(offsets[:, None], borders[:, None] + state_rows, columns[:, None]),
            of_state=_entry(root, state_rows[:, None], state_rows),
            of_stress=_entry(root, state_rows, RESIDUAL),
            first_filled=first_filled,
            plain_unknowns=(2 * plain.ranks[plan.masters, None] + np.arange(2)).ravel(),
            jumps=jumps,
            has_jump=np.asarray(jumps.any(axis=(0, 2))),
        )


class LinkedPlans:
    """Keeps an analysis that links the edges which have touched lately. Changing it changes results only by rounding.

    Linking all edges of each hole would make the matrix almost full, and an iteration five to nine times as dear.
    """

    def __init__(self, plain: Plan, walls: Walls, jumps: Array) -> None:
        self._new_plan = partial(LinkedPlan, plain, walls, jumps)
        self._current: LinkedPlan | None = None
        self._used = np.zeros((len(walls.edges), len(walls.edges)), bool)  # since the last review
        self._iterations = 0  # likewise

    def with_room_for(self, pairs: Array, count: int) -> LinkedPlan:
        """For an iteration of `count` RVEs that have these `contact_pairs`."""
        self._used[pairs[:, ONE], pairs[:, OTHER]] = True
        self._used[pairs[:, OTHER], pairs[:, ONE]] = True
        self._iterations += count
        links = self._used | self._current.links if self._current else self._used.copy()
        if self._iterations > _ITERATIONS_TO_REVIEW:
            if self._used.sum() < _LEAST_USED_SHARE * links.sum():
                links = self._used.copy()
            self._used[:] = False
            self._iterations = 0
        if not (self._current and np.array_equal(links, self._current.links)):
            self._current = self._new_plan(links)
        return self._current


@inline
def _add_to_nodes(slots: Slots, nodes: Array, forces: Array, stiffness: Array, space: Array) -> None:
    for n in range(PAIR_NODES):
        for i in range(2):
            space[slots.of_forces[nodes[n]] + i] += forces[2 * n + i]
        for m in range(PAIR_NODES):
            block = slots.of_nodes[nodes[n], nodes[m]]
            if block == _ABOVE_DIAGONAL:
                continue
            for i in range(2):
                for j in range(2):
                    space[block + 2 * i + j] += stiffness[2 * n + i, 2 * m + j]


@inline
def _add_to_state(slots: Slots, nodes: Array, forces: Array, stiffness: Array, space: Array) -> None:
    jumps = slots.jumps
    for entry in range(len(jumps)):
        for i in range(2 * PAIR_NODES):
            node = nodes[i // 2]
            rate = 0.0  # of force i, with this entry of the state
            for j in range(2 * PAIR_NODES):
                rate += stiffness[i, j] * jumps[entry, nodes[j // 2], j % 2]
            space[slots.of_stress[entry]] += forces[i] * jumps[entry, node, i % 2]
            space[slots.of_node_and_state[node, entry] + i % 2] += rate
            for later in range(entry, len(jumps)):
                space[slots.of_state[later, entry]] += rate * jumps[later, node, i % 2]


@kernel
def add_contact(slots: Slots, contact: ContactEnergy, pair: int, space: Array) -> None:
    """Add one `pair` of the `contact` to the fronts of one lane."""
    nodes = contact.nodes[pair]
    _add_to_nodes(slots, nodes, contact.forces[pair], contact.stiffness[pair], space)
    for node in nodes:
        if slots.has_jump[node]:
            _add_to_state(slots, nodes, contact.forces[pair], contact.stiffness[pair], space)
            return
