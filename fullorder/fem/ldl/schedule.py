"""Sharing the fronts out among threads, and finding room for them.

Each small subtree is one thread's task. The fronts above them follow level by level, and large ones are cut into ranges
of strips. Every entry is computed by the same operations in the same order, whatever the number of threads.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.fem.ldl.analysis import starts_of
from morphfe.fullorder.fem.ldl.elimination import BUFFER_SIZE, Task
from morphfe.fullorder.fem.ldl.layout import GROUP, NONE
from morphfe.fullorder.fem.ldl.planning import front_sizes, panel_sizes
from morphfe.fullorder.fem.simd import QUAD
from morphfe.fullorder.support.arrays import Array

_SUBTREES_PER_THREAD = 4  # at least; with more the threads finish closer together, but more fronts are left above
_PIECES_PER_THREAD = 3  # of a large front
_OPERATIONS_PER_ENTRY = 40  # that take as long as assembling one entry of a front
# Less than this is done before a second thread has woken up.
_LEAST_SHARED_OPERATIONS = 1e7
_LEAST_SHARED_ENTRIES = 2e5  # of the factor, in a solve

_ALL_STRIPS = (0, np.iinfo(np.int32).max)
_NO_STRIPS = (0, 0)


class Schedule(NamedTuple):
    """Stages follow each other. The items of one stage can be worked on at the same time."""

    factoring: list[list[Task]]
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
    children = [(front, parent) for front, parent in enumerate(parents) if parent != NONE]
    for front, parent in children:
        firsts[parent] = min(firsts[parent], firsts[front])
    for front, parent in reversed(children):
        depths[front] = depths[parent] + 1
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


def _stages_of_level(fronts: Array, level: Array, threads: int) -> list[list[Task]]:
    """A large front takes three stages: its pivots, the rest of its panel, and its update."""
    pivots, panels, updates = [], [], []
    shares = np.linspace(0, 1, _PIECES_PER_THREAD * threads + 1)
    operations = _operations(fronts[level])
    for position in np.argsort(-operations):
        index = level[position : position + 1]
        if operations[position] < _LEAST_SHARED_OPERATIONS:
            pivots.append(Task(index, True, _ALL_STRIPS, _ALL_STRIPS))
            continue
        first = int(fronts["pivot_strips"][index[0]])
        end = int(fronts["strips"][index[0]])
        pivots.append(Task(index, True, (0, first), _NO_STRIPS))
        panels += [Task(index, False, strips, _NO_STRIPS) for strips in _ranges(first, end, shares)]
        # The update is a triangle, so equal areas end at the square roots.
        updates += [Task(index, False, _NO_STRIPS, strips) for strips in _ranges(first, end, np.sqrt(shares))]
    return [stage for stage in (pivots, panels, updates) if stage]


def _solving_stages(fronts: Array, stages: list[list[Array]]) -> list[list[Array]]:
    """The `stages`, with those that are too small to share joined into runs for one thread."""
    sizes = panel_sizes(fronts)
    joined: list[list[Array]] = []
    for stage in stages:
        members = np.concatenate(stage)
        if len(stage) > 1 and sizes[members].sum() >= _LEAST_SHARED_ENTRIES:
            joined.append(stage)
        elif joined and len(joined[-1]) == 1:
            joined[-1] = [np.concatenate([*joined[-1], members])]
        else:
            joined.append([members])
    return joined


def make_schedule(fronts: Array, threads: int) -> Schedule:
    """Also writes the places in the workspaces to the records `fronts`."""
    depths, firsts = _depths_and_firsts(fronts["parent"].tolist())
    so_far = starts_of(_operations(fronts))
    in_subtree = so_far[1:] - so_far[firsts]
    largest = max(so_far[-1] / (_SUBTREES_PER_THREAD * threads), _LEAST_SHARED_OPERATIONS) if threads > 1 else np.inf
    is_above = in_subtree > largest
    roots = np.flatnonzero(~is_above & ((fronts["parent"] == NONE) | is_above[fronts["parent"]]))
    roots = roots[np.argsort(-in_subtree[roots])]
    subtrees = [np.arange(firsts[root], root + 1) for root in roots]
    levels = [np.flatnonzero(is_above & (depths == depth)) for depth in np.unique(depths[is_above])[::-1]]

    fronts["is_shared"] = is_above
    fronts["is_shared"][roots] = True
    factoring = [[Task(subtree, True, _ALL_STRIPS, _ALL_STRIPS) for subtree in subtrees]]
    for level in levels:
        factoring += _stages_of_level(fronts, level, threads)
    return Schedule(
        factoring=factoring,
        solving=_solving_stages(fronts, [subtrees, *(list(level[:, None]) for level in levels)]),
        shared_size=_place_shared(fronts, roots, levels),
        own_size=_stack_subtrees(fronts, depths),
    )
