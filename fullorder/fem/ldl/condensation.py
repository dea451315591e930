"""Static condensation: the stiffness against a few nodes, with all others in equilibrium.

Those nodes are eliminated last, so their part of the factor is the factor of that stiffness.
"""

import threading

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.ldl import SparseLDL
from morphfe.fullorder.fem.ldl.layout import NONE, QUAD, TILE, Front
from morphfe.fullorder.fem.ldl.ordering import cheapest_order


def _in_panel(front: Front, rows: Array, pivots: Array) -> Array:
    """Where the entries of L in these `rows` and `pivots` of a front lie in the factor: see `layout.panel_strip`."""
    strips = rows // QUAD
    on_diagonal = np.minimum(strips, front["pivot_strips"])
    tiles_before = on_diagonal * (on_diagonal + 1) // 2 + front["pivot_strips"] * (strips - on_diagonal)
    return front["panel"] + TILE * tiles_before + QUAD * pivots + rows % QUAD


class Condensation(SparseLDL):
    """Condenses stiffnesses (pairs, fields, fields) on the node `graph` to the nodes `kept` (s,), in their order.

    The other nodes are eliminated as they stand in the `order` (n,), with their unknowns `fixed` (n, fields) held.
    """

    def __init__(
        self, graph: csr_array, kept: Array, n_fields: int, fixed: Array | None = None, order: Array | None = None
    ) -> None:
        node_count = graph.shape[0]
        inner = np.setdiff1d(np.arange(node_count) if order is None else order, kept, assume_unique=True)
        if order is None and len(inner):
            inner = inner[cheapest_order(graph[inner][:, inner], n_fields)]
        fixed = np.zeros((node_count, n_fields), bool) if fixed is None else fixed
        super().__init__(graph, fixed, np.concatenate([inner, kept]))
        self._kept = kept
        row_of_pair = np.repeat(np.arange(node_count), np.diff(graph.indptr))
        self._own_pairs = np.flatnonzero(graph.indices == row_of_pair)[kept]
        self._lock = threading.Lock()  # there is one factor

        numbers = np.full((node_count, n_fields), NONE)
        numbers[kept] = np.arange(len(kept) * n_fields).reshape(-1, n_fields)
        self._find_last_block(np.where(self._plan.unknowns == NONE, NONE, numbers.ravel()[self._plan.unknowns]))

    def _find_last_block(self, numbers: Array) -> None:
        """`numbers` (rows,) are those of the kept unknowns in the rows of all fronts, and NONE in the other rows."""
        self._size = numbers.max() + 1
        self._kept_pivots = np.zeros(self._size, int)
        sources = []
        targets = []
        fronts = self._plan.fronts
        kept_before = np.concatenate([[0], np.cumsum(numbers != NONE)])
        has_kept_pivots = kept_before[fronts["first_row"] + fronts["pivots"]] > kept_before[fronts["first_row"]]
        for front in fronts[has_kept_pivots]:
            own = numbers[front["first_row"] :][: QUAD * front["strips"]]
            kept_rows = np.flatnonzero(own != NONE)
            kept_pivots = kept_rows[kept_rows < front["pivots"]]
            self._kept_pivots[own[kept_pivots]] = front["first_row"] + kept_pivots
            rows, pivots = np.meshgrid(kept_rows, kept_pivots)
            below = rows > pivots
            sources.append(_in_panel(front, rows[below], pivots[below]))
            targets.append(own[rows[below]] * self._size + own[pivots[below]])
        self._sources = np.concatenate(sources)
        self._targets = np.concatenate(targets)

    def condensed(self, stiffness: Array) -> Array | None:
        """The matrix (s fields, s fields). None if the other nodes are unstable while the kept ones are held."""
        fields = np.arange(stiffness.shape[1])
        diagonal = self._own_pairs[:, None], fields, fields
        springs = np.abs(stiffness[diagonal])  # without which a free body would have no factor
        on_springs = stiffness.copy()
        on_springs[diagonal] += springs
        lower = np.eye(self._size)
        with self._lock:
            unstable_count = self.factor(on_springs)
            pivots = self._factor.pivots[self._kept_pivots]
            lower.flat[self._targets] = self._factor.panels[self._sources]
        if unstable_count > np.count_nonzero(pivots < 0):
            return None
        self._on_springs = lower * pivots @ lower.T
        return self._on_springs - np.diag(springs.ravel())

    def reactions(self, forces: Array) -> Array:
        """Those (s, fields) that hold the kept nodes against `forces` (n, fields), with the last stiffness."""
        free_move = self.solve(forces)[self._kept]
        return -(self._on_springs @ free_move.ravel()).reshape(free_move.shape)

    def following(self, forces: Array, reactions: Array, kept_move: Array) -> Array:
        """The move (n, fields) under `forces` with those `reactions`, if the kept nodes make a `kept_move`."""
        forces = forces.copy()
        forces[self._kept] += reactions + (self._on_springs @ kept_move.ravel()).reshape(kept_move.shape)
        return self.solve(forces)
