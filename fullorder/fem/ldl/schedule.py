"""Sharing the fronts out among threads, and finding room for them.

Each small subtree is one thread's task. The fronts above them follow level by level, and large ones are cut into ranges
of strips. Every entry is computed by the same operations in the same order, whatever the number of threads.
"""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.ldl.analysis import starts_of
from morphfe.fullorder.fem.ldl.elimination import BUFFER_SIZE, FrontTask
from morphfe.fullorder.fem.ldl.layout import GROUP, NONE, QUAD
from morphfe.fullorder.fem.ldl.planning import front_sizes, panel_sizes

_LARGEST_SUBTREES = (1.2, 1.0, 0.7, 0.5, 0.25, 0.12)  # that are tried, as shares of one thread's work
_UNCERTAINTY = 0.1  # of the time that a subtree takes
_EFFICIENCY_ABOVE = 0.8  # of threads that share a front, and wait for each other
_PIECES_PER_THREAD = 3  # of a large front
_OPERATIONS_PER_ENTRY = 40  # that take as long as assembling one entry of a front
# Less than this is done before a second thread has woken up.
_LEAST_SHARED_OPERATIONS = 1e7
_LEAST_SHARED_ENTRIES = 2e5  # of the factor, in a solve

_ALL_STRIPS = (0, np.iinfo(np.int32).max)
_NO_STRIPS = (0, 0)


class Schedule(NamedTuple):
    """Stages follow each other. The items of one stage can be worked on at the same time."""

    factoring: list[list[FrontTask]]
    solving: list[list[Array]]  # fronts, in the order of the forward substitution
    shared_size: int  # of the workspace of all threads
    own_size: int  # of each thread's


def _operations(fronts: Array) -> Array:
    pivots = QUAD * fronts["pivot_strips"].astype(float)
    rest = QUAD * fronts["strips"] - pivots
    return pivots * (pivots**2 / 3 + pivots * rest + rest**2) + _OPERATIONS_PER_ENTRY * front_sizes(fronts)


def _depths_and_firsts(parents: list[int]) -> tuple[Array, Array]:
    """How far each front is from its root, and the first front of its subtree."""
    depths = [0] * len(parents)
    firsts = list(range(len(parents)))
    children = [front for front, parent in enumerate(parents) if parent != NONE]
    for front in children:
        firsts[parents[front]] = min(firsts[parents[front]], firsts[front])
    for front in reversed(children):
        depths[front] = depths[parents[front]] + 1
    return np.array(depths), np.array(firsts)


def _stack_subtrees(fronts: Array, depths: Array) -> int:
    """Place the fronts that are not shared, and return the size of a thread's workspace.

    Even and odd depths each have a stack. A front's children are then the top of the other one, and nothing is moved.
    """
    own = np.flatnonzero(fronts["is_shared"] == 0)
    sizes = front_sizes(fronts)
    children_sizes = np.zeros_like(sizes)
    np.add.at(children_sizes, fronts["parent"][own], sizes[own])
    start = BUFFER_SIZE
    for parity in (0, 1):
        on_stack = (fronts["is_shared"] == 0) & (depths % 2 == parity)
        heights = starts_of(np.where(on_stack, sizes, -children_sizes * (depths % 2 != parity)))
        fronts["place"][on_stack] = start + heights[:-1][on_stack]
        start += int(heights.max())
    return start


def _place_shared(fronts: Array, roots: Array, levels: list[Array]) -> int:
    """Place the `roots` of the subtrees and the `levels` above, which take turns in two areas. Returns the size."""
    start = 0
    for area in ([roots], levels[::2], levels[1::2]):
        end = start
        for members in area:
            places = start + starts_of(front_sizes(fronts[members]))
            fronts["place"][members] = places[:-1]
            end = max(end, int(places[-1]))
        start = end
    return start


def _ranges(first: int, end: int, shares: Array) -> list[tuple[int, int]]:
    """Ranges of strips, the last first, cut into whole groups near these `shares` of the way from `first` to `end`."""
    cuts = np.unique(np.maximum(end - GROUP * np.ceil((1 - shares) * (end - first) / GROUP), first))
    return list(pairwise(cuts.astype(int).tolist()))[::-1]


def _whole(fronts: Array) -> FrontTask:
    return FrontTask(fronts, True, _ALL_STRIPS, _ALL_STRIPS)


def _stages_of_level(fronts: Array, level: Array, threads: int) -> list[list[FrontTask]]:
    """A large front takes three stages: its pivots, the rest of its panel, and its update."""
    pivots, panels, updates = [], [], []
    shares = np.linspace(0, 1, _PIECES_PER_THREAD * threads + 1)
    operations = _operations(fronts[level])
    for position in np.argsort(-operations):
        index = level[position : position + 1]
        if operations[position] < _LEAST_SHARED_OPERATIONS:
            pivots.append(_whole(index))
            continue
        first = int(fronts["pivot_strips"][index[0]])
        end = int(fronts["strips"][index[0]])
        pivots.append(FrontTask(index, True, (0, first), _NO_STRIPS))
        panels += [FrontTask(index, False, strips, _NO_STRIPS) for strips in _ranges(first, end, shares)]
        # The update is a triangle, so equal areas end at the square roots.
        updates += [FrontTask(index, False, _NO_STRIPS, strips) for strips in _ranges(first, end, np.sqrt(shares))]
    return [stage for stage in (pivots, panels, updates) if stage]


def _factoring_stages(fronts: Array, subtrees: list[Array], levels: list[Array], threads: int) -> list[list[FrontTask]]:
    operations = _operations(fronts)
    stages = [[_whole(subtree) for subtree in subtrees]]
    for is_small, run in groupby(levels, lambda level: operations[level].sum() < _LEAST_SHARED_OPERATIONS):
        if is_small:
            stages.append([_whole(np.concatenate(list(run)))])
        else:
            stages += [stage for level in run for stage in _stages_of_level(fronts, level, threads)]
    return stages


def _solving_stages(fronts: Array, subtrees: list[Array], levels: list[Array]) -> list[list[Array]]:
    sizes = panel_sizes(fronts)
    stages = [subtrees]
    for is_small, run in groupby(levels, lambda level: len(level) < 2 or sizes[level].sum() < _LEAST_SHARED_ENTRIES):
        if is_small:
            stages.append([np.concatenate(list(run))])
        else:
            stages += [list(level[:, None]) for level in run]
    return stages


def _subtree_roots(parents: Array, is_above: Array) -> Array:
    return np.flatnonzero(~is_above & ((parents == NONE) | is_above[parents]))


def _expected_time(subtrees: Array, above: Array, threads: int) -> float:
    """In operations, from those of the `subtrees` and of the fronts `above` them."""
    loads = np.zeros(threads)
    for operations in np.sort(subtrees)[::-1]:
        loads[loads.argmin()] += operations
    is_shared = above >= _LEAST_SHARED_OPERATIONS
    at_the_top = above[~is_shared].sum() + above[is_shared].sum() / (_EFFICIENCY_ABOVE * threads)
    return float(loads.max() + _UNCERTAINTY * subtrees.max(initial=0) + at_the_top)


def _fronts_above(parents: Array, operations: Array, in_subtree: Array, threads: int) -> Array:
    """Which fronts (fronts,) are in no subtree. A bushy tree is best cut low, and that of a slender part high."""
    total = operations.sum()
    if threads == 1 or total < _LEAST_SHARED_OPERATIONS:
        return np.zeros(len(parents), bool)
    return min(
        (in_subtree > share * total / threads for share in _LARGEST_SUBTREES),
        key=lambda above: _expected_time(in_subtree[_subtree_roots(parents, above)], operations[above], threads),
    )


def make_schedule(fronts: Array, threads: int) -> Schedule:
    """Also writes the places in the workspaces to the records `fronts`."""
    depths, firsts = _depths_and_firsts(fronts["parent"].tolist())
    operations = _operations(fronts)
    so_far = starts_of(operations)
    in_subtree = so_far[1:] - so_far[firsts]
    is_above = _fronts_above(fronts["parent"], operations, in_subtree, threads)
    roots = _subtree_roots(fronts["parent"], is_above)
    roots = roots[np.argsort(-in_subtree[roots])]
    subtrees = [np.arange(firsts[root], root + 1) for root in roots]
    deepest_first = sorted(np.flatnonzero(is_above), key=lambda front: -depths[front])
    levels = [np.array(list(level)) for _, level in groupby(deepest_first, lambda front: depths[front])]

    fronts["is_shared"] = is_above
    fronts["is_shared"][roots] = True
    return Schedule(
        factoring=_factoring_stages(fronts, subtrees, levels, threads),
        solving=_solving_stages(fronts, subtrees, levels),
        shared_size=_place_shared(fronts, roots, levels),
        own_size=_stack_subtrees(fronts, depths),
    )
