"""The energies that the layers behind edges add to the bulk's. Each is objective, and acts at some of m points."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import left_of
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import (
    DIMENSIONS,
    H_SIZE,
    H,
    deformation_gradient,
    displacement_gradient,
)
from morphfe.fullorder.rve.constants import Mechanism

# In buckling strains. The outer wall's extra force grows about as the square of the strain until the part patterns,
# and then stays with the plateau of the stress. A smooth step that ends here follows both.
_STEP_END = 1.2
_LEAST_STRAIN = 1e-4  # where an edge's buckling strain is interpolated towards none
DEVELOPED = 0.15  # in l: at this amplitude, half of `late` has set in


class LayerEnergy(Protocol):
    def add_to(self, response: Response, states: Array) -> None:
        """Add the energy, stress and tangent at `states` (m, k)."""
        ...


@dataclass(frozen=True)
class GradientChange(LayerEnergy):
    """grad v . (G' - G) . grad v / 2, where the layers have changed G to G'."""

    change: Array  # (m, 2n, 2n)
    entries: Array  # (2n,) of grad v in a state

    def add_to(self, response: Response, states: Array) -> None:
        entries = self.entries
        gradients = states[:, entries]
        stress = np.einsum("mij,mj->mi", self.change, gradients)
        response.energy += 0.5 * np.einsum("mi,mi->m", stress, gradients)
        response.stress[:, entries] += stress
        response.tangent[:, entries[:, None], entries] += self.change


@dataclass(frozen=True)
class StiffnessChange(LayerEnergy):
    """E : C : E / 2 in Green's strain E, where clamps add the stiffness C, or opened holes take it away."""

    rows: Array  # (r,)
    stiffness: Array  # (r, 2, 2, 2, 2), with the symmetries of elasticity

    def add_to(self, response: Response, states: Array) -> None:
        identity = np.eye(DIMENSIONS)
        gradient = deformation_gradient(states[self.rows])
        strain = (gradient.swapaxes(1, 2) @ gradient - identity) / 2
        second_piola = np.einsum("rijkl,rkl->rij", self.stiffness, strain)
        material = np.einsum("rai,rijbl->rajbl", gradient, np.einsum("rbk,rijkl->rijbl", gradient, self.stiffness))
        geometric = np.einsum("ab,rjl->rajbl", identity, second_piola)

        size = H_SIZE
        response.energy[self.rows] += 0.5 * (second_piola * strain).sum(axis=(1, 2))
        response.stress[self.rows, H] += (gradient @ second_piola).reshape(-1, size)
        response.tangent[self.rows, H, H] += (material + geometric).reshape(-1, size, size)


@dataclass(frozen=True)
class MechanismChange(LayerEnergy):
    """-(robin + late s(v)) W_mech(v): an edge has fewer ligaments to bend, and so patterns first.

    Each point takes the v on the edge, as its own v and grad v give it.
    """

    rows: Array  # (r,)
    to_edge: Array  # (r, n, k) from the states to those amplitudes
    robin_shares: Array  # (r,)
    late_shares: Array  # (r,)
    mechanism: Mechanism

    def add_to(self, response: Response, states: Array) -> None:
        amplitudes = np.einsum("rik,rk->ri", self.to_edge, states[self.rows])
        energy, slope, curvature = self.mechanism.evaluate(amplitudes)
        # The late share sets in as the square of the amplitude, and levels off so that it stays bounded.
        ratio = np.einsum("ri,ri->r", amplitudes, amplitudes) / DEVELOPED**2
        share = self.robin_shares + self.late_shares * ratio / (1 + ratio)
        by_square = self.late_shares / (DEVELOPED * (1 + ratio)) ** 2
        by_square_twice = -2 * by_square / (DEVELOPED**2 * (1 + ratio))
        share_slope = 2 * by_square[:, None] * amplitudes
        share_curvature = np.multiply.outer(2 * by_square, np.eye(amplitudes.shape[1]))
        share_curvature += np.einsum("r,ri,rj->rij", 4 * by_square_twice, amplitudes, amplitudes)

        mixed = np.einsum("ri,rj->rij", share_slope, slope)
        tangent = share[:, None, None] * curvature + energy[:, None, None] * share_curvature
        response.energy[self.rows] -= share * energy
        force = share[:, None] * slope + energy[:, None] * share_slope
        response.stress[self.rows] -= np.einsum("ri,rik->rk", force, self.to_edge)
        tangent += mixed + mixed.swapaxes(1, 2)
        response.tangent[self.rows] -= self.to_edge.swapaxes(1, 2) @ tangent @ self.to_edge


@dataclass(frozen=True)
class WallBowing(LayerEnergy):
    """A free edge's outer wall is loaded off its centre. It bows when it is shortened, and straightens when stretched.

    Either way it adds a tension along the edge, which depends on the stretch in that direction alone.
    """

    rows: Array  # (r,)
    shares: Array  # (r,) of a layer of unit width
    tangent: Array  # (2,) the direction of the edge
    buckling_strain: Array  # (r,)
    shortened_force: Array  # (r,)
    stretched_force: Array  # (r,)

    def _force_law(self, strain: Array) -> tuple[Array, Array, Array]:
        """The energy, the force and its slope (r,) at the axial `strain` (r,)."""
        end = _STEP_END * np.maximum(self.buckling_strain, _LEAST_STRAIN)
        full_force = self.shares * np.where(strain < 0, self.shortened_force, self.stretched_force)
        sign = np.sign(strain)
        progress = np.minimum(np.abs(strain) / end, 1)
        beyond = np.abs(strain) - progress * end
        energy = full_force * sign * (end * (progress**4 - 0.6 * progress**5) + beyond)
        force = full_force * (4 * progress**3 - 3 * progress**4)
        slope = full_force * sign * 12 * (progress**2 - progress**3) / end
        return energy, force, slope

    def add_to(self, response: Response, states: Array) -> None:
        stretch, lengthening, turning = _fibre(states[self.rows], self.tangent)
        energy, force, slope = self._force_law(stretch - 1)
        material = np.einsum("r,ri,rj->rij", slope, lengthening, lengthening)
        geometric = np.einsum("r,ri,rj->rij", force / stretch, turning, turning)
        response.energy[self.rows] += energy
        response.stress[self.rows] += force[:, None] * lengthening
        response.tangent[self.rows] += material + geometric


@dataclass(frozen=True)
class SkinWrinkling(LayerEnergy):
    """A skin that waves with the pattern is shortened less than the edge, by  relief = wrinkling (pi v)^2.

    That changes its energy by  K relief (strain + relief / 2). The strain counts from buckling, up to which `robin`
    holds the effect already.
    """

    rows: Array  # (r,)
    stiffness: Array  # (r,) the skin's K, times the shares of a layer of unit width
    to_edge: Array  # as in `MechanismChange`
    tangent: Array  # (2,) the direction of the edge
    buckling_strain: Array  # (r,)
    wrinkling: Array  # (r,)

    def add_to(self, response: Response, states: Array) -> None:
        own_states = states[self.rows]
        stretch, lengthening, turning = _fibre(own_states, self.tangent)
        strain = stretch - 1 + self.buckling_strain
        relief_curvature = 2 * self.wrinkling[:, None, None] * np.pi**2 * self.to_edge.swapaxes(1, 2) @ self.to_edge
        relief_slope = np.einsum("rij,rj->ri", relief_curvature, own_states)
        relief = np.einsum("ri,ri->r", relief_slope, own_states) / 2

        mixed = np.einsum("ri,rj->rij", relief_slope, lengthening + relief_slope / 2)
        tangent = mixed + mixed.swapaxes(1, 2) + (strain + relief)[:, None, None] * relief_curvature
        tangent += np.einsum("r,ri,rj->rij", relief / stretch, turning, turning)
        stress = relief[:, None] * lengthening + (strain + relief)[:, None] * relief_slope
        response.energy[self.rows] += self.stiffness * relief * (strain + relief / 2)
        response.stress[self.rows] += self.stiffness[:, None] * stress
        response.tangent[self.rows] += self.stiffness[:, None, None] * tangent


def _fibre(states: Array, tangent: Array) -> tuple[Array, Array, Array]:
    """The stretch (r,) along the unit `tangent`, and the changes of state (r, k) that lengthen and turn that fibre."""
    fibre = deformation_gradient(states) @ tangent
    stretch = np.linalg.norm(fibre, axis=1)
    direction = fibre / stretch[:, None]
    lengthening, turning = np.zeros((2, *states.shape))
    displacement_gradient(lengthening)[...] = direction[:, :, None] * tangent
    displacement_gradient(turning)[...] = left_of(direction)[:, :, None] * tangent
    return stretch, lengthening, turning
