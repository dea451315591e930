"""Hourglass control of Q4G1.

Each field has one hourglass amplitude h = gamma . (nodal values), and the element stores the energy h^T A h / 2.
With the centre's Jacobian, the field h xi eta has the gradient h (eta grad xi + xi grad eta). Enhanced strains
that vary like xi along grad xi, and like eta along grad eta, are condensed out of the displacements' part (Reese).

The condensed stabilization follows the material: A turns with the element's centre, and is remade from each converged
tangent. Within a load step it is constant, so that forces and stiffness are exact derivatives of one energy.
"""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.fem.integration import Points, jacobians
from morphfe.fullorder.laws.kinematics import frame_of, rotation_angle, rotation_matrix
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.part import HourglassConstants

_PATTERN = np.array([1.0, -1.0, 1.0, -1.0])
_SYMMETRIC = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 0.5**0.5, 0.5**0.5, 0]])  # an orthonormal basis of strains
_REST_SHARE = 0.3  # of the stiffness at rest that an updated element keeps, so that it stays well above zero
_SOFTEST = 1e-3  # eigenvalue of a tangent, in units of a1


@dataclass(frozen=True)
class OnePointQuads:
    """The geometry of e elements."""

    cells: Array  # (e, 4)
    gamma: Array  # (e, 4)
    axes: Array  # (e, 2, 2): grad xi and grad eta
    slopes: Array  # (e, 2, 4): dN/dX at the centre
    areas: Array

    @classmethod
    def of(cls, nodes: Array, points: Points) -> "OnePointQuads":
        cells, slopes = points.block.cells, points.basis[:, 0, 1:]
        gamma = (_PATTERN - np.einsum("a,eai,eib->eb", _PATTERN, nodes[cells], slopes)) / 4
        axes = np.linalg.inv(jacobians(nodes, points.block, np.zeros((1, 2)))[:, 0]).swapaxes(1, 2)
        return cls(cells, gamma, axes, slopes, points.weights[:, 0])

    def amplitudes(self, fields: Array) -> Array:
        """h (e, fields)."""
        return np.einsum("ea,eaf->ef", self.gamma, fields[self.cells])

    def enhanced_matrices(self, tangent: Array) -> Array:
        """A (e, fields, fields) from a tangent (k, k) or (e, k, k). As in the paper, the fields are not coupled."""
        count, n_fields = len(self.cells), (tangent.shape[-1] + 2) // 3
        tangent, matrices = (
            np.broadcast_to(tangent, (count, *tangent.shape[-2:])),
            np.zeros((count, n_fields, n_fields)),
        )
        elasticity = tangent[:, :4, :4].reshape(count, 2, 2, 2, 2)
        acoustic = np.einsum("eaj,eijkl,ebl->abeik", self.axes, elasticity, self.axes, optimize=True)
        for a, b in ((0, 1), (1, 0)):
            matrices[:, :2, :2] += acoustic[a, a] - acoustic[a, b] @ np.linalg.solve(acoustic[b, b], acoustic[b, a])
        for field in range(2, n_fields):
            gradient = slice(3 * field - 1, 3 * field + 1)
            matrices[:, field, field] = np.einsum(
                "eai,eij,eaj->e", self.axes, tangent[:, gradient, gradient], self.axes
            )
        return matrices * (self.areas / 3)[:, None, None]


def _constant_matrices(count: int, constants: HourglassConstants) -> Array:
    matrix = np.diag([constants.alpha1, constants.alpha1, *constants.beta])
    matrix[0, 1] = matrix[1, 0] = constants.alpha2
    return np.tile(matrix, (count, 1, 1))


class Hourglass:
    """The stabilization of the one-point elements. `basis` is constants, or the tangent (k, k) that A is made from."""

    def __init__(self, quads: OnePointQuads, basis: HourglassConstants | Array, follows_material: bool) -> None:
        self.quads, self.basis, self.follows_material = quads, basis, follows_material
        if isinstance(basis, HourglassConstants):
            self.matrices = _constant_matrices(len(quads.cells), basis)
        else:
            self.matrices = quads.enhanced_matrices(basis)
        self._at_rest = self.matrices

    def _turned_amplitudes(self, fields: Array, states: Array) -> tuple[Array, Array, Array, Array]:
        """p = R^T h (e, f), dp/d(nodal values) (e, f, 4, f), R (e, f, f) and d theta/d(nodal values) (e, 4, f)."""
        quads, n_fields = self.quads, fields.shape[1]
        turn, spin = np.tile(np.eye(n_fields), (len(states), 1, 1)), np.zeros((len(states), 4, n_fields))
        if self.follows_material:
            turn[:, :2, :2] = rotation_matrix(rotation_angle(states))
            spin[..., :2] = self._nodal(frame_of(states[:, :4]).angle_gradient)
        p = np.einsum("egf,eg->ef", turn, quads.amplitudes(fields))
        slopes = np.einsum("egf,ea->efag", turn, quads.gamma) + _quarter_back(p)[:, :, None, None] * spin[:, None]
        return p, slopes, turn, spin

    def _nodal(self, by_state: Array) -> Array:
        """A derivative by H (e, 4) as one by the nodal displacements (e, 4, 2)."""
        return np.einsum("eij,eja->eai", by_state.reshape(-1, 2, 2), self.quads.slopes)

    def add_forces(self, fields: Array, states: Array, forces: Array) -> float:
        """Add to `forces` (nodes, f), and return the energy. `states` (e, k) are those of the elements' points."""
        p, slopes, _, _ = self._turned_amplitudes(fields, states)
        resistance = np.einsum("efg,eg->ef", self.matrices, p)
        np.add.at(forces, self.quads.cells, np.einsum("ef,efag->eag", resistance, slopes))
        return float(0.5 * (p * resistance).sum())

    def energies(self, fields: Array, states: Array) -> Array:
        """Of each element (e,)."""
        p = self._turned_amplitudes(fields, states)[0]
        return 0.5 * np.einsum("ef,efg,eg->e", p, self.matrices, p)

    def add_stiffness(self, fields: Array, states: Array, slots: Array, stiffness: Array) -> None:
        """Add the second derivative of the energy, that of the turn included, to the blocks `slots` (e, 4, 4)."""
        p, slopes, turn, spin = self._turned_amplitudes(fields, states)
        count, n_fields = p.shape
        flat = slopes.reshape(count, n_fields, -1)
        matrices = flat.swapaxes(1, 2) @ self.matrices @ flat
        if self.follows_material:
            resistance, frame = np.einsum("efg,eg->ef", self.matrices, p), frame_of(states[:, :4])
            # All terms of resistance . d2p have the form  spin (x) partner + partner (x) spin.
            partner = -np.einsum("egf,ef,ea->eag", turn, _quarter_back(resistance), self.quads.gamma)
            partner -= 0.5 * (resistance * p)[:, :2].sum(axis=1)[:, None, None] * spin
            moment = (resistance * _quarter_back(p)).sum(axis=1)
            partner[..., :2] -= self._nodal(frame.jacobian[:, 0] * (moment / (frame.z[:, 0] + 2))[:, None])
            half = spin.reshape(count, -1, 1) * partner.reshape(count, 1, -1)
            matrices += half + half.swapaxes(1, 2)
        places = (n_fields**2 * slots)[:, :, None, :, None] + np.arange(n_fields**2).reshape(n_fields, 1, n_fields)
        stiffness += np.bincount(places.ravel(), matrices.ravel(), stiffness.size).reshape(stiffness.shape)

    def update(self, states: Array, tangent: Array) -> None:
        """Follow the converged `tangent` (e, k, k).

        Letting the amplitudes relax is what makes a patterned point soft.
        """
        if not self.follows_material:
            return
        turn = np.einsum("eij,kl->eikjl", rotation_matrix(rotation_angle(states)), np.eye(2)).reshape(-1, 4, 4)
        strains = turn @ _SYMMETRIC.T
        elasticity, coupling = strains.swapaxes(1, 2) @ tangent[:, :4, :4] @ strains, tangent[:, 4::3, :4] @ strains
        elasticity -= coupling.swapaxes(1, 2) @ np.linalg.solve(_at_least(tangent[:, 4::3, 4::3], _SOFTEST), coupling)
        current = np.tile(np.asarray(self.basis), (len(states), 1, 1))
        current[:, :4, :4] = _SYMMETRIC.T @ _at_least(elasticity, _SOFTEST) @ _SYMMETRIC
        self.matrices = _REST_SHARE * self._at_rest + (1 - _REST_SHARE) * self.quads.enhanced_matrices(current)


def _quarter_back(vectors: Array) -> Array:
    """d(R^T h)/d theta for vectors R^T h (e, f): the displacements' part turned clockwise, and zero for the rest."""
    result = np.zeros_like(vectors)
    result[:, 0], result[:, 1] = vectors[:, 1], -vectors[:, 0]
    return result


def _at_least(matrices: Array, floor: float) -> Array:
    """Symmetric matrices (e, n, n) with their eigenvalues raised to `floor`."""
    values, axes = np.linalg.eigh(matrices)
    return (axes * np.maximum(values, floor)[:, None]) @ axes.swapaxes(1, 2)
