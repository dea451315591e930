"""A multifrontal LDL^T factorization without pivoting, which reports the inertia.

The pattern is analysed once: `analysis.py` finds the fronts, `planning.py` lays them out as `layout.py` describes, and
`schedule.py` shares them among the threads. `elimination.py` and `substitution.py` then serve any stiffness on it.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import lane_array
from morphfe.fullorder.compiled.jit import WIDTH
from morphfe.fullorder.compiled.threads import for_each, thread_count
from morphfe.fullorder.fem.ldl.analysis import analyse
from morphfe.fullorder.fem.ldl.elimination import Matrix, factor_fronts
from morphfe.fullorder.fem.ldl.layout import QUAD, Factor, FactorPlan
from morphfe.fullorder.fem.ldl.ordering import cheapest_order
from morphfe.fullorder.fem.ldl.planning import make_plan, panel_sizes
from morphfe.fullorder.fem.ldl.schedule import Schedule, make_schedule
from morphfe.fullorder.fem.ldl.substitution import substitute_backward, substitute_forward

_Item = TypeVar("_Item")

_KEPT_ANALYSES = 4


def _aligned_zeros(size: int) -> Array:
    return lane_array(size // WIDTH + 1).ravel()[:size]


def _flat(values: Array, size: int) -> Array:
    """The kernels usually check no index, so the size is checked here."""
    return np.ascontiguousarray(values, float).reshape(size)


class _Sparsity:
    """Two are equal if their graphs and their held unknowns are."""

    def __init__(self, graph: csr_array, fixed: Array) -> None:
        self.graph = graph
        self.fixed = fixed.copy()

    def __hash__(self) -> int:
        return hash((self.graph.nnz, self.fixed.shape))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Sparsity) and all(map(np.array_equal, self._arrays(), other._arrays()))

    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.graph.indptr, self.graph.indices, self.fixed


def _analysis(graph: csr_array, fixed: Array, order: Array, threads: int) -> tuple[Array, FactorPlan, Schedule]:
    plan = make_plan(analyse(graph, order, fixed.shape[1]), fixed)
    return order, plan, make_schedule(plan.fronts, threads)


@lru_cache(maxsize=_KEPT_ANALYSES)
def _kept_analysis(sparsity: _Sparsity, threads: int) -> tuple[Array, FactorPlan, Schedule]:
    """The runs of a design or a sweep, and the search for an onset, meet the same pattern again and again."""
    graph, fixed = sparsity.graph, sparsity.fixed
    return _analysis(graph, fixed, cheapest_order(graph, fixed.shape[1]), threads)


class SparseLDL:
    """Factors stiffnesses (pairs, fields, fields) on the node `graph`, with the unknowns `fixed` (n, fields) held.

    The row and column of a held unknown are replaced by those of the identity. The nodes are eliminated in the
    `order` (n,), by default in the cheapest one.
    """

    def __init__(self, graph: csr_array, fixed: Array, order: Array | None = None) -> None:
        n_fields = fixed.shape[1]
        self._unknown_count = fixed.size
        self._entry_count = graph.nnz * n_fields**2
        self.order, self._plan, self._schedule = (
            _kept_analysis(_Sparsity(graph, fixed), thread_count())
            if order is None
            else _analysis(graph, fixed, order, thread_count())
        )
        rows = len(self._plan.unknowns)
        self._factor = Factor(_aligned_zeros(panel_sizes(self._plan.fronts).sum()), np.ones(rows), np.zeros(rows))
        self._local = _aligned_zeros(rows)
        self._shared = _aligned_zeros(self._schedule.shared_size)
        self._idle_workspaces: list[Array] = []

    @property
    def mean_front_size(self) -> float:
        """The rows of a front, on average over the factor's entries: a factorization's work over that of a solve."""
        fronts = self._plan.fronts
        return float(np.average(QUAD * fronts["strips"], weights=panel_sizes(fronts)))

    def _run(self, stages: Iterable[Sequence[_Item]], work: Callable[[_Item, Array], None]) -> None:
        """Call `work` with each item, and with a workspace that no other thread has at that time."""

        def with_workspace(item: _Item) -> None:
            try:
                own = self._idle_workspaces.pop()
            except IndexError:
                own = _aligned_zeros(self._schedule.own_size)
            work(item, own)
            self._idle_workspaces.append(own)

        for stage in stages:
            for_each(with_workspace, stage)

    def factor(
        self, stiffness: Array, shift: float = 0.0, metric: Array | None = None, only_if_definite: bool = False
    ) -> int:
        """Factor stiffness + shift * metric, and return the number of its eigenvalues that are not positive.

        D has as many, by Sylvester's law. A factor that is wanted `only_if_definite` is given up at the first of them.
        """
        entries = _flat(stiffness, self._entry_count)
        matrix = Matrix(entries, 0.0, entries)
        if metric is not None:
            matrix = Matrix(entries, float(shift), _flat(metric, self._entry_count))
        patience = np.array([1 if only_if_definite else len(self._plan.fronts) + 1])
        self._run(
            self._schedule.factoring,
            lambda task, own: factor_fronts(self._plan, task, matrix, self._factor, self._shared, own, patience),
        )
        if patience[0] <= 0:
            return 1
        positive = (self._factor.pivots > 0) & (self._factor.pivots < np.inf)
        return len(positive) - int(np.count_nonzero(positive))

    def _forward(self, right_side: Array) -> None:
        entries = _flat(right_side, self._unknown_count)
        self._run(
            self._schedule.solving,
            lambda fronts, _: substitute_forward(self._plan, fronts, self._factor, entries, self._local),
        )

    def solve(self, right_side: Array) -> Array:
        """The solution, in the shape of `right_side`; zero at the fixed unknowns."""
        self._forward(right_side)
        solution = np.zeros(self._unknown_count)
        self._run(
            reversed(self._schedule.solving),
            lambda fronts, own: substitute_backward(self._plan, fronts, self._factor, self._local, solution, own),
        )
        return solution.reshape(right_side.shape)

    def negative_share(self, right_side: Array) -> float:
        """The share of b^T |K|^-1 b that comes from negative pivots: zero if b does not excite the unstable modes."""
        self._forward(right_side)
        terms = self._local**2 * self._factor.inverse_pivots
        total = max(np.abs(terms).sum(), np.finfo(float).tiny)
        return float(-terms[terms < 0].sum() / total)
