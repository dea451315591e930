"""The symmetries that a cell's mesh, materials and modes really have, as matrices that act on states."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.periodicity import lattice_shifts, matching_tolerance
from morphfe.fullorder.fem.building import close_pairs
from morphfe.fullorder.laws.kinematics import stretch_state_matrix
from morphfe.fullorder.support.arrays import Array


@dataclass(frozen=True)
class Symmetries:
    """Two groups of matrices (g, k, k), with W(M q) = W(q)."""

    exact: Array  # for every state
    uniform: Array  # a larger group that holds where grad v = 0: it adds shifts by a fraction of a period


def _lattice_operations(periods: Array) -> list[Array]:
    """The rotations and mirrors that map the lattice to itself."""
    images = itertools.permutations(lattice_shifts(periods), 2)
    candidates = (np.linalg.solve(periods, np.array(pair)).T for pair in images)
    return [matrix for matrix in candidates if np.allclose(matrix @ matrix.T, np.eye(2), atol=1e-5)]


def _node_map(cell: Cell, images: Array, shifts: Array, tolerance: float) -> Array | None:
    """The node (nodes,) at each of `images`, up to `shifts`; None unless elements and materials map onto their like."""
    nodes = cell.mesh.nodes
    targets = (nodes + shifts[:, None]).reshape(-1, 2)
    if not len(close_pairs(images[:1], targets, tolerance)):
        return None
    pairs, mapping = close_pairs(images, targets, tolerance), np.full(len(nodes), -1)
    mapping[pairs[:, 0]] = pairs[:, 1] % len(nodes)

    def elements(labels: Array) -> set[tuple]:
        parts = zip(cell.mesh.blocks, cell.mesh.by_block(cell.moduli))
        return {tuple(row) for block, m in parts for row in np.hstack([np.sort(labels[block.cells]), m]).tolist()}

    return mapping if mapping.min() >= 0 and elements(cell.identity[mapping]) == elements(cell.identity) else None


def _action(cell: Cell, matrix: Array, mapping: Array | None) -> Array | None:
    """How an operation acts on states (k, k); None unless it maps the modes to combinations of themselves."""
    if mapping is None:
        return None
    moved, there = (
        fields.reshape(cell.n_modes, cell.mesh.nodes.size).T
        for fields in (cell.modes @ matrix.T, cell.modes[:, mapping])
    )
    on_modes = np.linalg.lstsq(there, moved)[0]
    if np.linalg.norm(there @ on_modes - moved) > 1e-4 * np.linalg.norm(moved):
        return None
    on_modes = np.where(np.abs(on_modes - np.rint(on_modes)) < 1e-4, np.rint(on_modes), on_modes)
    return block_diag(np.kron(matrix, matrix), np.kron(on_modes, block_diag(1, matrix)))


def _distinct(matrices: list[Array]) -> Array:
    kept: list[Array] = []
    for matrix in matrices:
        if not any(np.allclose(matrix, other, atol=1e-4) for other in kept):
            kept.append(matrix)
    return np.array(kept)


def find_symmetries(cell: Cell) -> Symmetries:
    """Try each operation of the lattice about the cell's centre, and each shift by twelfths of the periods."""
    nodes, tolerance, no_shift = cell.mesh.nodes, 2 * matching_tolerance(cell.mesh), np.zeros((1, 2))
    turns = _lattice_operations(cell.periods)
    actions = (_action(cell, turn, _node_map(cell, nodes @ turn.T, no_shift, tolerance)) for turn in turns)
    exact = [action for action in actions if action is not None]
    # A shift moves the window over which phi X is integrated. That constraint is idle at grad v = 0 only if the
    # half turn is a symmetry that keeps every mode.
    half_turn = np.diag([1.0] * 4 + [1, -1, -1] * cell.n_modes)
    shifted = [np.eye(cell.state_size)]
    if any(np.allclose(action, half_turn, atol=1e-4) for action in exact):
        lattice = np.vstack([no_shift, lattice_shifts(cell.periods)])
        for shift in np.array(list(itertools.product(range(-5, 7), repeat=2))) / 12 @ cell.periods:
            action = _action(cell, np.eye(2), _node_map(cell, nodes + shift, lattice, tolerance))
            shifted += [] if action is None else [action]
    return Symmetries(_distinct(exact), _distinct([a @ b for a in _distinct(shifted) for b in exact]))


def on_frame(group: Array) -> Array:
    """The same group (g, k, k), acting on the frame variables of `fullorder.laws.kinematics`."""
    to_state = stretch_state_matrix(group.shape[1])
    to_state[1:3, 3] = -1, 1  # to first order, which settles a linear action
    return np.linalg.inv(to_state) @ group @ to_state
