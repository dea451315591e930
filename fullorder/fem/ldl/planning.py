"""From fronts of nodes to fronts of unknowns, with their padding."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.ldl.analysis import Fronts, starts_of
from morphfe.fullorder.fem.ldl.layout import COLUMN, FRONT, NONE, QUAD, ROW, TILE, FactorPlan
from morphfe.fullorder.laws.layout import DIMENSIONS, NODAL_V


def _strips(rows: Array) -> Array:
    return -(-rows // QUAD)


def front_sizes(fronts: Array) -> Array:
    """The number of doubles in each of the records `fronts`."""
    return TILE * fronts["strips"] * (fronts["strips"] + 1) // 2


def panel_sizes(fronts: Array) -> Array:
    """The number of doubles that each of the records `fronts` has in the factor."""
    height = fronts["pivot_strips"]
    return TILE * (height * fronts["strips"] - height * (height - 1) // 2)


def _link_children(fronts: Array) -> None:
    children = np.flatnonzero(fronts["parent"] != NONE)
    children = children[np.argsort(fronts["parent"][children], kind="stable")]
    parents = fronts["parent"][children]
    fronts["last_child"] = NONE
    np.maximum.at(fronts["last_child"], parents, children)
    fronts["previous_sibling"] = NONE
    fronts["previous_sibling"][children[1:]] = np.where(parents[1:] == parents[:-1], children[:-1], NONE)


def _records(tree: Fronts, before: Array) -> Array:
    """All but the places in the workspaces. `before` counts the rows before each entry of `tree.nodes`."""
    fronts = np.zeros(len(tree.pivots), FRONT)
    fronts["pivots"] = before[tree.starts[:-1] + tree.pivots] - before[tree.starts[:-1]]
    fronts["pivot_strips"] = _strips(fronts["pivots"])
    fronts["strips"] = fronts["pivot_strips"] + _strips(np.diff(before[tree.starts]) - fronts["pivots"])
    fronts["first_row"] = starts_of(QUAD * fronts["strips"])[:-1]
    fronts["first_pair"] = tree.pair_starts[:-1]
    fronts["end_pair"] = tree.pair_starts[1:]
    fronts["parent"] = tree.parents
    fronts["panel"] = starts_of(panel_sizes(fronts))[:-1]
    _link_children(fronts)
    return fronts


def _row_counts(fixed: Array) -> Array:
    """How many rows (n,) each node needs. Among meshed holes it has no amplitudes, which would triple the work."""
    return np.where(fixed[:, NODAL_V].all(axis=1), min(DIMENSIONS, fixed.shape[1]), fixed.shape[1])


def make_plan(tree: Fronts, fixed: Array) -> FactorPlan:
    """For nodes whose unknowns `fixed` (n, fields) are held."""
    n_fields = fixed.shape[1]
    counts = _row_counts(fixed)[tree.nodes]
    before = starts_of(counts)
    fronts = _records(tree, before)
    padding = QUAD * fronts["pivot_strips"] - fronts["pivots"]

    def first_rows(owners: Array, positions: Array) -> Array:
        """Those of the nodes that stand at these `positions` in the fronts `owners`."""
        starts = tree.starts[owners]
        return (
            before[starts + positions] - before[starts] + np.where(positions < tree.pivots[owners], 0, padding[owners])
        )

    owners = np.repeat(np.arange(len(fronts)), np.diff(tree.starts))
    positions = np.arange(len(owners)) - tree.starts[owners]
    own_fields = np.arange(before[-1]) - np.repeat(before[:-1], counts)
    rows = np.repeat(fronts["first_row"][owners] + first_rows(owners, positions), counts) + own_fields
    row_count = QUAD * fronts["strips"].sum()
    numbers = np.repeat(n_fields * tree.nodes, counts) + own_fields
    unknowns = np.full(row_count, NONE)
    unknowns[rows] = np.where(fixed.ravel()[numbers], NONE, numbers)
    fields = np.zeros(row_count + 1, np.int8)
    fields[rows] = own_fields
    in_parent = np.full(row_count, NONE, np.int32)
    parents = np.maximum(tree.parents, 0)  # a root has only pivots, whose entries are never read
    in_parent[rows] = np.repeat(first_rows(parents[owners], tree.in_parent), counts) + own_fields
    last_true_rows = np.maximum.accumulate(np.where(in_parent == NONE, 0, np.arange(row_count)))

    pairs = tree.pairs.copy()
    pair_owners = np.repeat(np.arange(len(fronts)), np.diff(tree.pair_starts))
    for column in (ROW, COLUMN):
        pairs[:, column] = first_rows(pair_owners, pairs[:, column])
    return FactorPlan(fronts, unknowns, fields, in_parent[last_true_rows], pairs, n_fields)
