"""Which nodes each front of a large graph holds. `fem/fronts.py` explains fronts and ranks.

That module does the same with Python's sets, which is quick enough for a cell, but not for a part.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.fem.ldl.layout import COLUMN, MOST_PIVOTS, NONE, PAIR, ROW

# The time that a front takes, in floating-point operations. These only steer which fronts are merged.
_COST_OF_FRONT = 4000.0
_COST_OF_UPDATE_ENTRY = 30.0  # clearing it, and adding it to the parent
_COST_OF_FACTOR_ENTRY = 60.0  # writing it to memory, and reading it in a few solves


class Graph(NamedTuple):
    """The pairs of nodes, and an order of elimination."""

    starts: Array  # (n + 1,) into `neighbours`
    neighbours: Array
    order: Array  # (n,) the node of each rank
    ranks: Array  # (n,) of each node

    @classmethod
    def of(cls, graph: csr_array, order: Array) -> "Graph":
        ranks = np.empty(len(order), np.int64)
        ranks[order] = np.arange(len(order))
        return cls(graph.indptr.astype(np.int64), graph.indices.astype(np.int32), order.astype(np.int64), ranks)


class Fronts(NamedTuple):
    """Each subtree is a run of fronts that ends with its root. A front's rows ascend by rank, so its pivots lead."""

    pivots: Array  # (fronts,) how many nodes each eliminates
    parents: Array  # (fronts,)
    starts: Array  # (fronts + 1,) into `nodes` and `in_parent`
    nodes: Array  # of the rows
    in_parent: Array  # where each row stands in the parent's front; unused for pivots
    pair_starts: Array  # (fronts + 1,) into `pairs`
    pairs: Array  # (pairs of one triangle, 3): the index in the graph, and the row and the column in the front


@kernel
def _count_columns(graph: Graph, parents: Array, rest: Array, visitor: Array) -> None:
    """Find, by rank, each node's parent in the elimination tree and the number of other nodes in its front.

    A node is in the fronts on the paths that lead to it from its earlier neighbours.
    """
    for rank in range(len(graph.order)):
        node = graph.order[rank]
        visitor[rank] = rank
        for pair in range(graph.starts[node], graph.starts[node + 1]):
            earlier = graph.ranks[graph.neighbours[pair]]
            while earlier < rank and visitor[earlier] != rank:
                visitor[earlier] = rank
                rest[earlier] += 1
                if parents[earlier] == NONE:
                    parents[earlier] = rank
                earlier = parents[earlier]


@inline
def _cost(pivots: int, rest: int) -> float:
    """Of a front with so many unknowns."""
    operations = pivots * (pivots * pivots / 3 + pivots * rest + rest * rest)
    factor_entries = pivots * (pivots / 2 + rest)
    return (
        _COST_OF_FRONT + operations + _COST_OF_UPDATE_ENTRY * rest * rest / 2 + _COST_OF_FACTOR_ENTRY * factor_entries
    )


@kernel
def _merge(children: Array, parents: Array, rest: Array, n_fields: int, pivots: Array, heads: Array) -> None:
    """Merge each of the `children` into its parent, if computing with the added zeros is cheaper than an update.

    A front is known by its head, the last of its `pivots` nodes. The `children` are sorted by their parents.
    """
    for child in children:
        parent = parents[child]
        own = n_fields * pivots[child]
        others = n_fields * pivots[parent]
        apart = _cost(own, n_fields * rest[child]) + _cost(others, n_fields * rest[parent])
        if own + others <= MOST_PIVOTS and _cost(own + others, n_fields * rest[parent]) <= apart:
            pivots[parent] += pivots[child]
            heads[child] = parent
    for rank in range(len(heads) - 1, -1, -1):
        heads[rank] = heads[heads[rank]]


@inline
def _append_upwards(node: int, front: int, fronts: Fronts, last_rows: Array) -> None:
    """Make `node` the last row of a `front` and of its ancestors, up to the first one that ends with it already."""
    while fronts.nodes[fronts.starts[front] + last_rows[front]] != node:
        last_rows[front] += 1
        row = fronts.starts[front] + last_rows[front]
        fronts.nodes[row] = node
        front = fronts.parents[front]
        is_listed = fronts.nodes[fronts.starts[front] + last_rows[front]] == node
        fronts.in_parent[row] = last_rows[front] if is_listed else last_rows[front] + 1


@kernel
def _list_rows(
    graph: Graph, front_of: Array, own_row: Array, fronts: Fronts, last_rows: Array, next_pair: Array
) -> None:
    """Append each node to the fronts on the paths that lead to it, and note where its pairs go.

    A node is eliminated in the row `own_row` of the front `front_of`. `last_rows` (fronts,) are the last ones so far.
    """
    for node in graph.order:
        last_rows[front_of[node]] = own_row[node]
        fronts.nodes[fronts.starts[front_of[node]] + own_row[node]] = node
        for pair in range(graph.starts[node], graph.starts[node + 1]):
            neighbour = graph.neighbours[pair]
            if graph.ranks[neighbour] <= graph.ranks[node]:
                front = front_of[neighbour]
                _append_upwards(node, front, fronts, last_rows)
                fronts.pairs[next_pair[front], PAIR] = pair
                fronts.pairs[next_pair[front], ROW] = own_row[neighbour]
                fronts.pairs[next_pair[front], COLUMN] = last_rows[front]
                next_pair[front] += 1


def _children_first(parents: list[int]) -> Array:
    """New numbers that make each subtree a run. A parent's old number is above those of its children."""
    sizes = [1] * len(parents)
    for front, parent in enumerate(parents):
        if parent != NONE:
            sizes[parent] += sizes[front]
    numbers = [0] * len(parents)
    last_free = {NONE: len(parents) - 1}  # in the run of each subtree
    for front in reversed(range(len(parents))):
        numbers[front] = last_free[parents[front]]
        last_free[parents[front]] -= sizes[front]
        last_free[front] = numbers[front] - 1
    return np.array(numbers)


def _elimination_tree(graph: Graph) -> tuple[Array, Array]:
    """What `_count_columns` finds."""
    count = len(graph.order)
    parents = np.full(count, NONE)
    rest = np.zeros(count, np.int64)
    _count_columns(graph, parents, rest, np.empty(count, np.int64))
    return parents, rest


def operation_count(pattern: csr_array, order: Array, n_fields: int) -> float:
    """About how many floating-point operations a factorization in this `order` takes."""
    _, rest = _elimination_tree(Graph.of(pattern, order))
    return float(n_fields**3 * np.square(rest + 0.5).sum())


def _merged_tree(graph: Graph, n_fields: int) -> tuple[Array, Array, Array]:
    """The front of each rank, and for each front its parent and the number of its nodes that are no pivots."""
    count = len(graph.order)
    parents, rest = _elimination_tree(graph)
    children = np.lexsort((-rest, parents))[np.count_nonzero(parents == NONE) :]
    head_of = np.arange(count)
    _merge(children, parents, rest, n_fields, np.ones(count, np.int64), head_of)

    heads, front_of = np.unique(head_of, return_inverse=True)
    numbers = _children_first(np.append(front_of, NONE)[parents[heads]].tolist())
    heads = heads[np.argsort(numbers)]
    front_of = numbers[front_of]
    return front_of, np.append(front_of, NONE)[parents[heads]], rest[heads]


def starts_of(counts: Array) -> Array:
    """Where runs of these lengths start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)])


def analyse(pattern: csr_array, order: Array, n_fields: int) -> Fronts:
    """The fronts of a symmetric `pattern` whose nodes are eliminated in the `order`, or in one with the same fill."""
    front_of_rank, parents, rest = _merged_tree(Graph.of(pattern, order), n_fields)
    graph = Graph.of(pattern, order[np.argsort(front_of_rank, kind="stable")])
    pivots = np.bincount(front_of_rank)
    front_of = np.sort(front_of_rank)[graph.ranks]
    own_row = graph.ranks - starts_of(pivots)[front_of]

    is_upper = graph.ranks[graph.neighbours] <= np.repeat(graph.ranks, np.diff(graph.starts))
    pair_starts = starts_of(np.bincount(front_of[graph.neighbours[is_upper]], minlength=len(pivots)))
    starts = starts_of(pivots + rest)
    fronts = Fronts(
        pivots=pivots,
        parents=parents,
        starts=starts,
        nodes=np.full(starts[-1], NONE),
        in_parent=np.zeros(starts[-1], np.int64),
        pair_starts=pair_starts,
        pairs=np.empty((pair_starts[-1], 3), np.int32),
    )
    _list_rows(graph, front_of, own_row, fronts, pivots - 1, pair_starts.copy())
    return fronts
