"""The modulus G of the gradient term, grad v . G . grad v / 2, from the stiffness of long Bloch waves.

A Bloch wave is a periodic field times exp(i k . X). One whose periodic part holds the amplitudes v stores the energy
v . (a + G k k) . v / 2, like the macro field v exp(i k . X). Unlike the RVE's own d2W/d(grad v)2, it pays only once
for the variation of the amplitude, and lets the fluctuation grow and fade with it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, kron
from scipy.sparse.linalg import splu

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.integration import Points, mass_times
from morphfe.fullorder.laws.layout import DIMENSIONS
from morphfe.fullorder.rve.constants.cache import remembered
from morphfe.fullorder.rve.solver import RveSolver

_WAVE_NUMBER = 0.05  # in 1 / l: terms in k^4 are below 1e-4 of G, and rounding is far below that
# Of G's largest eigenvalue. With a smaller one the pattern would vary as fast as the macro mesh allows. It occurs in
# the hexagonal lattice, whose rows of holes slide almost independently.
_SMALLEST_EIGENVALUE = 0.02


def projections(points: list[Points], fields: Array) -> Array:
    """Rows (c, 2 nodes) that give the coefficients of a displacement's best fit by `fields` (c, nodes, 2)."""
    weighted = np.array([mass_times(points, field).ravel() for field in fields])
    return np.linalg.solve(weighted @ fields.reshape(len(fields), -1).T, weighted)


@dataclass(frozen=True)
class Waves:
    """Bloch waves on a periodic mesh in some state, with given amplitudes of c patterns and no mean displacement."""

    nodes: Array  # (nodes, 2)
    identity: Array  # (nodes,) the same for periodic images
    stiffness: csr_array  # without periodicity
    projections: Array  # (c + 2, 2 nodes) a field's amplitudes, and its mean

    @classmethod
    def of(cls, nodes: Array, identity: Array, points: list[Points], stiffness: csr_array, patterns: Array) -> "Waves":
        """For the `patterns` (c, nodes, 2)."""
        translations = np.broadcast_to(np.eye(2)[:, None], (2, *nodes.shape))
        return cls(nodes, identity, stiffness, projections(points, np.concatenate([patterns, translations])))

    def _amplitude_stiffness(self, wave_vector: Array) -> Array:
        """Twice the least energy of the waves with unit amplitudes (c, c): the multipliers that hold them."""
        phases = np.exp(1j * self.nodes @ wave_vector)
        spread = kron(csr_array((phases, (np.arange(len(phases)), self.identity))), eye_array(2), "csr")
        constraints = csr_array(self.projections @ abs(spread))
        bordered = block_array([[spread.conj().T @ self.stiffness @ spread, constraints.T], [constraints, None]])

        count = len(self.projections) - DIMENSIONS
        amplitudes = slice(spread.shape[1], spread.shape[1] + count)
        right_sides = np.zeros((bordered.shape[0], count), complex)
        right_sides[amplitudes] = np.eye(count)
        # A symmetric ordering, with pivots off the diagonal only where needed, keeps the dense constraints last.
        factor = splu(bordered.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-6, options={"SymmetricMode": True})
        return -factor.solve(right_sides)[amplitudes].real

    def gradient_stiffness(self, directions: Array) -> Array:
        """The coefficient (d, c, c) of k^2 for waves along each of `directions` (d, 2), over the whole mesh."""
        uniform = self._amplitude_stiffness(np.zeros(2))
        waves = np.array([self._amplitude_stiffness(_WAVE_NUMBER * direction) for direction in directions])
        return (waves - uniform) / _WAVE_NUMBER**2


def bulk_gradient_stiffness(cell: Cell, displacement: Array, directions: Array) -> Array:
    """d . G . d (d, n, n) for `directions` (d, 2), in the bulk that has the nodal `displacement` (nodes, 2)."""
    assembler = cell.assembler
    tangent = cell.law.evaluate(assembler.states(np.ascontiguousarray(displacement))).tangent
    stiffness = assembler.matrix(assembler.stiffness(tangent)).tocsr()
    waves = Waves.of(cell.mesh.nodes, cell.identity, cell.points, stiffness, cell.modes)
    return waves.gradient_stiffness(directions) / cell.area


def gradient_modulus(solver: RveSolver) -> Array:
    """G (2n, 2n) in reduced units, ordered as `Layout.grad_v_entries`. It is positive definite.

    It is that of the lattice at rest, so it has all the cell's symmetries, and exists whether the cell buckles or not.
    """
    cell = solver.cell
    if not cell.n_modes:
        return np.zeros((0, 0))
    return np.array(remembered(cell, "gradient", lambda: {"G": _at_rest(cell).tolist()})["G"])


def modulus_along(modulus: Array, direction: Array) -> Array:
    """d . G . d (n, n): the modulus for amplitudes that vary along the unit `direction` alone."""
    n_modes = len(modulus) // DIMENSIONS
    by_mode = modulus.reshape(n_modes, DIMENSIONS, n_modes, DIMENSIONS)
    return np.einsum("iajb,a,b->ij", by_mode, direction, direction)


def _at_rest(cell: Cell) -> Array:
    directions = np.array([[1.0, 0], [0, 1], [1, 1], [1, -1]])
    along_x, along_y, rising, falling = bulk_gradient_stiffness(cell, np.zeros(cell.mesh.nodes.shape), directions)
    mixed = (rising - falling) / 4
    by_direction = np.array([[along_x, mixed], [mixed, along_y]])
    modulus = by_direction.transpose(2, 0, 3, 1).reshape(2 * cell.n_modes, -1)
    values, axes = np.linalg.eigh(modulus)
    return axes * np.maximum(values, _SMALLEST_EIGENVALUE * np.abs(values).max()) @ axes.T
