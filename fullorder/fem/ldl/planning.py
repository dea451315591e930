"""From fronts of nodes to fronts of unknowns, with their padding."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.ldl.analysis import Fronts, starts_of
from morphfe.fullorder.fem.ldl.layout import COLUMN, FRONT, NONE, QUAD, ROW, TILE, FactorPlan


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


def _records(tree: Fronts, n_fields: int) -> Array:
    """All but the places in the workspaces, which depend on the schedule."""
    fronts = np.zeros(len(tree.pivots), FRONT)
    fronts["pivots"] = n_fields * tree.pivots
    fronts["pivot_strips"] = _strips(fronts["pivots"])
    fronts["strips"] = fronts["pivot_strips"] + _strips(n_fields * np.diff(tree.starts) - fronts["pivots"])
    fronts["first_row"] = starts_of(QUAD * fronts["strips"])[:-1]
    fronts["first_pair"] = tree.pair_starts[:-1]
    fronts["end_pair"] = tree.pair_starts[1:]
    fronts["parent"] = tree.parents
    fronts["panel"] = starts_of(panel_sizes(fronts))[:-1]
    _link_children(fronts)
    return fronts


def make_plan(tree: Fronts, fixed: Array) -> FactorPlan:
    """For nodes whose unknowns `fixed` (n, fields) are held."""
    n_fields = fixed.shape[1]
    fields = np.arange(n_fields)
    fronts = _records(tree, n_fields)
    padding = QUAD * fronts["pivot_strips"] - fronts["pivots"]

    def first_rows(owners: Array, positions: Array) -> Array:
        """Those of the nodes that stand at these `positions` in the fronts `owners`."""
        return n_fields * positions + np.where(positions < tree.pivots[owners], 0, padding[owners])

    owners = np.repeat(np.arange(len(fronts)), np.diff(tree.starts))
    positions = np.arange(len(owners)) - tree.starts[owners]
    rows = (fronts["first_row"][owners] + first_rows(owners, positions))[:, None] + fields
    row_count = QUAD * fronts["strips"].sum()
    unknowns = np.full(row_count, NONE)
    unknowns[rows] = np.where(fixed[tree.nodes], NONE, n_fields * tree.nodes[:, None] + fields)
    in_parent = np.full(row_count, NONE, np.int32)
    in_parent[rows] = first_rows(tree.parents[owners], tree.in_parent)[:, None] + fields
    last_true_rows = np.maximum.accumulate(np.where(in_parent == NONE, 0, np.arange(row_count)))

    pairs = tree.pairs.copy()
    pair_owners = np.repeat(np.arange(len(fronts)), np.diff(tree.pair_starts))
    pairs[:, ROW] *= n_fields
    pairs[:, COLUMN] = first_rows(pair_owners, pairs[:, COLUMN])
    return FactorPlan(fronts, unknowns, in_parent[last_true_rows], pairs, n_fields)
