"""Symbolic analysis for multifrontal elimination, on the graph of the nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pymetis
from scipy.sparse import csr_array, eye_array

from morphfe.fullorder.support.arrays import Array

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


def nested_dissection(graph: csr_array, seed: int = 0) -> Array:
    """An elimination order (n,) from METIS."""
    pattern = _without_diagonal(graph)
    adjacency = pymetis.CSRAdjacency(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64))
    return np.array(pymetis.nested_dissection(adjacency, options=pymetis.Options(seed=seed))[0])


def minimum_degree(graph: csr_array) -> Array:
    """An elimination order (n,) from SuperLU."""
    from scipy.sparse.linalg import splu

    dominant = _without_diagonal(graph) + graph.shape[0] * eye_array(graph.shape[0])
    return np.argsort(splu(dominant.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c)


def _absorb_children(front: Front, children: list[Front], cost: Cost) -> None:
    """Merge a child into the front where computing with the added zeros is cheaper than passing an update on."""
    rest = len(front.rest)
    for child in sorted(children, key=lambda child: -len(child.rest)):
        apart = cost(len(front.pivots), rest) + cost(len(child.pivots), len(child.rest))
        if cost(len(front.pivots) + len(child.pivots), rest) <= apart:
            front.pivots = child.pivots + front.pivots
            front.children += child.children
        else:
            front.children.append(child)


def elimination_tree(graph: csr_array, order: Array, cost: Cost, border: Sequence[set[int]] = ()) -> list[Front]:
    """The fronts, children before parents, with the nodes renumbered in their final order of elimination.

    `pivots` keeps the graph's numbers. `border[i]` names further rows, numbered from n, that node i is coupled to and
    that are never eliminated.
    """
    count = len(order)
    permuted = csr_array(graph[order][:, order])
    starts, neighbours = permuted.indptr.tolist(), permuted.indices.tolist()
    waiting: dict[int, list[Front]] = {}
    for node in range(count):
        children = waiting.pop(node, [])
        rest = {other for other in neighbours[starts[node] : starts[node + 1]] if other > node}
        rest.update(border[order[node]] if border else (), *(child.rest for child in children))
        rest.discard(node)
        front = Front([node], rest)
        _absorb_children(front, children, cost)
        waiting.setdefault(min(min(rest, default=count), count), []).append(front)
    return _in_postorder(waiting[count], order)


def _in_postorder(roots: list[Front], order: Array) -> list[Front]:
    fronts, stack = [], list(roots)
    while stack:
        fronts.append(stack.pop())
        stack += fronts[-1].children
    fronts.reverse()
    rank = {node: i for i, node in enumerate(node for front in fronts for node in front.pivots)}
    for front in fronts:
        front.rest = {rank.get(node, node) for node in front.rest}
        front.pivots = order[front.pivots].tolist()
    return fronts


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
        stride = self.rows.max() + 1
        keys = np.repeat(np.arange(len(self.pivots)), np.diff(self.starts)) * stride + self.rows
        return np.searchsorted(keys, fronts * stride + ranks) - self.starts[fronts]

    def front_of(self, ranks: Array) -> Array:
        """The fronts that eliminate `ranks`."""
        return np.searchsorted(np.cumsum(self.pivots), ranks, side="right")


def flatten(fronts: list[Front], border_size: int = 0) -> Tree:
    """The arrays that kernels walk through."""
    order = np.array([node for front in fronts for node in front.pivots])
    number = {front: i for i, front in enumerate(fronts)}
    parents = np.full(len(fronts) + 1, len(fronts))
    rows: list[list[int]] = []
    first = 0
    for front in fronts:
        parents[[number[child] for child in front.children]] = number[front]
        rows.append([*range(first, first + len(front.pivots)), *sorted(front.rest)])
        first += len(front.pivots)
    rows.append(list(range(first, first + border_size)))
    sizes, flat = [len(row) for row in rows], np.array([rank for row in rows for rank in row])
    pivots = np.array([len(front.pivots) for front in fronts] + [0])
    tree = Tree(order, pivots, parents, np.cumsum([0, *sizes]), flat, np.zeros_like(flat))
    tree.in_parent[:] = tree.position(np.repeat(parents, sizes), flat)
    return tree


def workspace_offsets(tree: Tree, sizes: Array) -> tuple[Array, Array, int]:
    """Places for the fronts in one workspace, so that fronts that are alive together do not overlap.

    A front lives from the moment its first child, or else it itself, is eliminated. Returns the offsets, the index of
    the front at which each comes to life, and the workspace's size.
    """
    count = len(sizes)
    born = np.arange(count)
    np.minimum.at(born, tree.parents, np.arange(count))
    offsets, alive = np.zeros(count, int), list[tuple[int, int]]()
    for index, parent in enumerate(tree.parents.tolist()):
        for front in {index, parent}:
            if born[front] == index:
                offset = 0
                for start, other in sorted(alive):
                    if start - offset >= sizes[front]:
                        break
                    offset = max(offset, start + sizes[other])
                offsets[front] = offset
                alive.append((offset, front))
        alive.remove((offsets[index], index))
    return offsets, born, int((offsets + sizes).max())
