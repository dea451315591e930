"""Where the pattern is held, if the case does not say: a support holds what it touches."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.rve.constants import Hold
from morphfe.fullorder.rve.constants.moved_modes import moved_along, moved_modes
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.part import Part, Structure
from morphfe.online.theories.edges.calibration import constants_along
from morphfe.online.theories.edges.finding import (
    LatticeEdge,
    find_outline,
    held_along,
    lattice_cuts,
    perforated_mesh,
)


@dataclass(frozen=True)
class PatternHolds:
    """What the real supports and solids of a structure do to its amplitudes."""

    by_supports: Array  # (nodes, n, n): its range is the combinations of modes that are held
    under_skins: Array  # (nodes,) on the border of a solid that is too thin to hold them


def pattern_holds(structure: Structure, solver: RveSolver, asks_strips: bool) -> PatternHolds:
    """A cut's geometry says which modes a support could hold. Its strip may show that it hardly hinders them."""
    cell = solver.cell
    mesh = structure.mesh
    outline = find_outline(structure, cell)
    by_supports = np.zeros((len(mesh.nodes), cell.n_modes, cell.n_modes))
    loose = np.zeros(len(mesh.nodes), bool)
    firm = np.zeros(len(mesh.nodes), bool)
    for edge in outline.edges:
        nodes = np.unique(edge.mesh_edges)
        moved = _held_modes(edge, structure.part, solver, asks_strips)
        if edge.kind.backing:
            (firm if len(moved) else loose)[nodes] = True
        else:
            by_supports[nodes] += moved.T @ moved
    _add_holds_without_strips(by_supports, structure, cell, outline.misfits)
    firm[outline.misfits] = True
    return PatternHolds(by_supports, loose & ~firm)


def _held_modes(edge: LatticeEdge, part: Part, solver: RveSolver, asks_strips: bool) -> Array:
    """Rows (r, n)."""
    moved = moved_modes(solver.cell, edge.kind)
    is_doubtful = len(moved) and edge.kind.hold is not Hold.CLAMP
    if asks_strips and is_doubtful and not constants_along(solver, edge, part).holds_pattern:
        return moved[:0]
    return moved


def _add_holds_without_strips(holds: Array, structure: Structure, cell: Cell, misfits: Array) -> None:
    """For supports on the `misfits` of the outline, and on lines or surfaces inside the lattice."""
    lattice = perforated_mesh(structure)
    edges = lattice.edges()
    edges = edges[held_along(structure, edges).any(axis=1)]
    # An inner edge between two supported sides, as across a corner, is held only at its ends.
    on_outline = np.isin(edges, lattice.boundary_edges()).all(axis=1)
    edges = edges[lattice.among(edges, misfits) | ~on_outline]
    held = held_along(structure, edges)
    on_any_cut = np.ones(len(edges), bool)
    for components in np.eye(2, dtype=bool):
        for _, cut, members in lattice_cuts(structure.part, cell, edges[(held == components).all(axis=1)]):
            moved = moved_along(cell, cut, components)
            holds[np.unique(members)] += moved.T @ moved
            on_any_cut &= ~lattice.among(edges, members)
    holds[np.unique(edges[on_any_cut])] += np.eye(cell.n_modes)
