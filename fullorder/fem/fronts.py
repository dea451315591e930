"""Symbolic analysis for multifrontal elimination, on the graph of the nodes.

Eliminating a node couples all its remaining neighbours. A front is the small dense matrix in which that happens. It
passes its update, the Schur complement, on to its parent: the front that eliminates the next of those neighbours.
A node's rank is its place in the order of elimination.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array, eye_array

from morphfe.fullorder.base.arrays import Array

Cost = Callable[[int, int], float]  # of a front with so many pivot nodes and so many other nodes


@dataclass(eq=False)
class Front:
    """A dense matrix in which the `pivots` are eliminated, leaving an update on the nodes `rest` for its parent."""

    pivots: list[int]
    rest: set[int]
    children: list["Front"] = field(default_factory=list)


def _without_diagonal(graph: csr_array) -> csr_array:
    pattern = csr_array(graph, dtype=float, copy=True)
    pattern.data[:] = 1
    pattern.setdiag(0)
    pattern.eliminate_zeros()
    return pattern


def nested_dissection(graph: csr_array, seed: int = 0) -> Array | None:
    """An elimination order (n,) from METIS; None without pymetis, which has no wheel for some platforms."""
    try:
        import pymetis
    except ImportError:
        return None

    pattern = _without_diagonal(graph)
    adjacency = pymetis.CSRAdjacency(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64))
    order, _ = pymetis.nested_dissection(adjacency, options=pymetis.Options(seed=seed))
    return np.array(order)


def minimum_degree(graph: csr_array) -> Array:
    """An elimination order (n,) from SuperLU."""
    from scipy.sparse.linalg import splu

    # SuperLU orders only what it factors. With a dominant diagonal it keeps its order, and needs no pivoting.
    count = graph.shape[0]
    dominant = _without_diagonal(graph) + count * eye_array(count)
    factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def _absorb_children(front: Front, children: list[Front], cost: Cost) -> None:
    """Merge a child into the front where computing with the added zeros is cheaper than passing an update on."""
    rest = len(front.rest)
    for child in sorted(children, key=lambda child: -len(child.rest)):
        apart = cost(len(front.pivots), rest) + cost(len(child.pivots), len(child.rest))
        merged = cost(len(front.pivots) + len(child.pivots), rest)
        if merged <= apart:
            front.pivots = child.pivots + front.pivots
            front.children += child.children
        else:
            front.children.append(child)


def elimination_tree(graph: csr_array, order: Array, cost: Cost, border: Sequence[set[int]] = ()) -> list[Front]:
    """The fronts, children before parents. `pivots` holds the graph's node numbers, and `rest` their final ranks.

    `border[i]` names further rows, numbered from n, that node i is coupled to and that are never eliminated.
    """
    count = len(order)
    ordered = csr_array(graph[order][:, order])
    starts = ordered.indptr.tolist()
    neighbours = ordered.indices.tolist()
    waiting_for: dict[int, list[Front]] = {}  # by the rank of their parent's pivot; the roots wait for `count`
    for rank in range(count):
        children = waiting_for.pop(rank, [])
        rest = {other for other in neighbours[starts[rank] : starts[rank + 1]] if other > rank}
        if border:
            rest.update(border[order[rank]])
        for child in children:
            rest.update(child.rest)
        rest.discard(rank)
        front = Front([rank], rest)
        _absorb_children(front, children, cost)
        next_row = min(rest, default=count)
        waiting_for.setdefault(min(next_row, count), []).append(front)
    fronts = _children_first(waiting_for[count])
    _renumber(fronts, order)
    return fronts


def _children_first(roots: list[Front]) -> list[Front]:
    parents_first = []
    stack = list(roots)
    while stack:
        front = stack.pop()
        parents_first.append(front)
        stack += front.children
    return parents_first[::-1]


def _renumber(fronts: list[Front], order: Array) -> None:
    """Merging and sorting fronts has changed the `order`: give `rest` the new ranks, and `pivots` the node numbers."""
    old_ranks = [rank for front in fronts for rank in front.pivots]
    new_rank = {old: new for new, old in enumerate(old_ranks)}
    for front in fronts:
        front.rest = {new_rank.get(rank, rank) for rank in front.rest}  # the border's rows keep their numbers
        front.pivots = order[front.pivots].tolist()


@dataclass(frozen=True)
class Tree:
    """Fronts as flat arrays. Rows are ranks in the order of elimination, ascending in each front, pivots first."""

    order: Array  # (n,) the node of each rank
    pivots: Array  # (fronts,) how many nodes each eliminates
    parents: Array  # (fronts,) the last front is an added root, with the border's rows and no pivots
    starts: Array  # (fronts + 1,) into `rows` and `in_parent`
    rows: Array
    in_parent: Array  # where each row stands in the parent's front; unused for pivots

    def position(self, fronts: Array, ranks: Array) -> Array:
        """Where the rows `ranks` stand in `fronts`."""
        # One key for each pair of a front and a row. They ascend, so that one search serves all fronts.
        stride = self.rows.max() + 1
        front_of_row = np.repeat(np.arange(len(self.pivots)), np.diff(self.starts))
        keys = front_of_row * stride + self.rows
        return np.searchsorted(keys, fronts * stride + ranks) - self.starts[fronts]

    def front_of(self, ranks: Array) -> Array:
        """The fronts that eliminate `ranks`."""
        return np.searchsorted(np.cumsum(self.pivots), ranks, side="right")


def flatten(fronts: list[Front], border_size: int = 0) -> Tree:
    """The arrays that kernels walk through."""
    index_of = {front: index for index, front in enumerate(fronts)}
    added_root = len(fronts)
    parents = np.full(len(fronts) + 1, added_root)
    rows_by_front: list[list[int]] = []
    eliminated = 0
    for index, front in enumerate(fronts):
        parents[[index_of[child] for child in front.children]] = index
        pivot_ranks = range(eliminated, eliminated + len(front.pivots))
        rows_by_front.append([*pivot_ranks, *sorted(front.rest)])
        eliminated += len(front.pivots)
    rows_by_front.append(list(range(eliminated, eliminated + border_size)))

    sizes = [len(rows) for rows in rows_by_front]
    all_rows = np.array([rank for rows in rows_by_front for rank in rows])
    tree = Tree(
        order=np.array([node for front in fronts for node in front.pivots]),
        pivots=np.array([len(front.pivots) for front in fronts] + [0]),
        parents=parents,
        starts=np.cumsum([0, *sizes]),
        rows=all_rows,
        in_parent=np.zeros_like(all_rows),
    )
    tree.in_parent[:] = tree.position(np.repeat(parents, sizes), all_rows)
    return tree


def _first_gap(taken: list[tuple[int, int]], size: int, sizes: Array) -> int:
    """The lowest offset with room for `size`, between the fronts that are `taken` as (offset, front)."""
    offset = 0
    for start, front in sorted(taken):
        if start - offset >= size:
            break
        offset = max(offset, start + sizes[front])
    return offset


def workspace_offsets(tree: Tree, sizes: Array) -> tuple[Array, Array, int]:
    """Places for fronts of the given `sizes` in one workspace, so that those that are in use together do not overlap.

    A front is in use from the moment its first child, or else it itself, is eliminated. Returns the offsets, the index
    of the front at whose elimination each is first used, and the workspace's size.
    """
    count = len(sizes)
    first_used = np.arange(count)
    np.minimum.at(first_used, tree.parents, np.arange(count))
    offsets = np.zeros(count, int)
    taken: list[tuple[int, int]] = []
    for index, parent in enumerate(tree.parents.tolist()):
        for front in {index, parent}:
            if first_used[front] == index:
                offset = _first_gap(taken, sizes[front], sizes)
                offsets[front] = offset
                taken.append((offset, front))
        taken.remove((offsets[index], index))
    return offsets, first_used, int((offsets + sizes).max())
