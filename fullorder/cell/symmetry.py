"""The symmetries that a cell's mesh, materials and modes really have, as matrices that act on states."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.periodicity import lattice_shifts, matching_tolerance
from morphfe.fullorder.fem.building import close_pairs
from morphfe.fullorder.laws.kinematics import SINE, stretch_state_matrix
from morphfe.fullorder.laws.layout import H12, H21, H_SIZE, Layout, displacement_gradient

_PERIOD_TOLERANCE = 1e-5  # periods that were typed with six digits
_MODE_TOLERANCE = 1e-4  # modes that were computed, on a mesh in single precision
_SHIFTS_IN_PERIOD = 12  # twelfths hold the halves, thirds and quarters by which a cell of repeated parts can move

_NO_SHIFT = np.zeros((1, 2))


@dataclass(frozen=True)
class Symmetries:
    """Two groups of matrices (g, k, k), with W(M q) = W(q)."""

    exact: Array  # for every state
    uniform: Array  # a larger group that holds where grad v = 0: it adds shifts by a fraction of a period


def _lattice_operations(periods: Array) -> list[Array]:
    """The rotations and mirrors (2, 2) that map the lattice to itself."""
    operations = []
    for images_of_periods in itertools.permutations(lattice_shifts(periods), 2):
        matrix = np.linalg.solve(periods, np.array(images_of_periods)).T
        if np.allclose(matrix @ matrix.T, np.eye(2), atol=_PERIOD_TOLERANCE):
            operations.append(matrix)
    return operations


def _elements(cell: Cell, labels: Array) -> set[tuple[int, ...]]:
    """Each element as the sorted `labels` (nodes,) of its nodes, and the number of its material."""
    found: set[tuple[int, ...]] = set()
    for block, materials in zip(cell.mesh.blocks, cell.mesh.by_block(cell.materials.index)):
        rows = np.column_stack([np.sort(labels[block.cells]), materials])
        found.update(map(tuple, rows.tolist()))
    return found


def _node_map(cell: Cell, images: Array, shifts: Array, tolerance: float) -> Array | None:
    """The node (nodes,) at each of `images`, up to `shifts`; None unless elements and materials map onto their like."""
    nodes = cell.mesh.nodes
    targets = (nodes + shifts[:, None]).reshape(-1, 2)
    if not len(close_pairs(images[:1], targets, tolerance)):  # most candidates fail this quick test
        return None
    sources, found = close_pairs(images, targets, tolerance).T
    mapping = np.full(len(nodes), -1)
    mapping[sources] = found % len(nodes)
    if mapping.min() < 0 or _elements(cell, cell.identity[mapping]) != _elements(cell, cell.identity):
        return None
    return mapping


def _on_states(operation: Array, on_modes: Array) -> Array:
    """The matrix (k, k) for H -> R H R^T, v -> M v and grad v -> M grad v R^T, from R (2, 2) and M (n, n)."""
    layout = Layout(len(on_modes))
    unit_states = np.eye(layout.size)
    h = operation @ displacement_gradient(unit_states) @ operation.T
    v = layout.amplitudes(unit_states) @ on_modes.T
    grad_v = on_modes @ layout.amplitude_gradients(unit_states) @ operation.T
    return layout.compose(h.reshape(-1, H_SIZE), v, grad_v).T


def _action(cell: Cell, operation: Array, mapping: Array | None) -> Array | None:
    """How an operation acts on states (k, k); None unless it maps the modes to combinations of themselves."""
    if mapping is None:
        return None
    as_rows = (cell.n_modes, cell.mesh.nodes.size)
    moved_modes = (cell.modes @ operation.T).reshape(as_rows).T
    modes_at_images = cell.modes[:, mapping].reshape(as_rows).T
    on_modes: Array = np.linalg.lstsq(modes_at_images, moved_modes)[0]
    if np.linalg.norm(modes_at_images @ on_modes - moved_modes) > _MODE_TOLERANCE * np.linalg.norm(moved_modes):
        return None
    whole = np.rint(on_modes)
    return _on_states(operation, np.where(np.abs(on_modes - whole) < _MODE_TOLERANCE, whole, on_modes))


def _is_among(matrix: Array, others: list[Array]) -> bool:
    return any(np.allclose(matrix, other, atol=_MODE_TOLERANCE) for other in others)


def _distinct(matrices: list[Array]) -> Array:
    kept: list[Array] = []
    for matrix in matrices:
        if not _is_among(matrix, kept):
            kept.append(matrix)
    return np.array(kept)


def _point_symmetries(cell: Cell, tolerance: float) -> list[Array]:
    """The actions of those of the lattice's operations that keep the cell, about its centre."""
    actions = []
    for operation in _lattice_operations(cell.periods):
        mapping = _node_map(cell, cell.mesh.nodes @ operation.T, _NO_SHIFT, tolerance)
        actions.append(_action(cell, operation, mapping))
    return [action for action in actions if action is not None]


def _shift_symmetries(cell: Cell, tolerance: float) -> list[Array]:
    """The actions of the shifts by a fraction of the periods that keep the endless lattice."""
    lattice = np.vstack([_NO_SHIFT, lattice_shifts(cell.periods)])
    half = _SHIFTS_IN_PERIOD // 2
    fractions = np.array(list(itertools.product(range(1 - half, half + 1), repeat=2))) / _SHIFTS_IN_PERIOD
    actions = []
    for shift in fractions @ cell.periods:
        mapping = _node_map(cell, cell.mesh.nodes + shift, lattice, tolerance)
        actions.append(_action(cell, np.eye(2), mapping))
    return [action for action in actions if action is not None]


def find_symmetries(cell: Cell) -> Symmetries:
    """Those that all members of a family have."""
    unchanged = np.eye(len(cell.parameters))
    cell = cell.typical
    tolerance = 2 * matching_tolerance(cell.mesh)  # both a node and its image are rounded
    exact = _point_symmetries(cell, tolerance)
    shifts = [np.eye(cell.plain.layout.size)]
    # A shift moves the window over which phi X is integrated. That constraint is idle at grad v = 0 only if the
    # rotation by 180 degrees is a symmetry that keeps every mode.
    if _is_among(_on_states(-np.eye(2), np.eye(cell.n_modes)), exact):
        shifts += _shift_symmetries(cell, tolerance)
    uniform = [shift @ action for shift in _distinct(shifts) for action in exact]
    return Symmetries(*(_distinct([block_diag(each, unchanged) for each in group]) for group in (exact, uniform)))


def on_frame(group: Array) -> Array:
    """The same group (g, k, k), acting on the frame variables of `fullorder.laws.kinematics`."""
    to_state = stretch_state_matrix(group.shape[1]).copy()
    # A rotation adds this to H, to first order, and that settles a linear action.
    to_state[H12, SINE] = -1
    to_state[H21, SINE] = 1
    return np.linalg.inv(to_state) @ group @ to_state
