"""W_mech(v): the least energy that the bulk can have with the amplitudes v. Only its ligaments are then bent."""

from math import comb
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.symmetry import find_symmetries
from morphfe.fullorder.laws.layout import H_SIZE, H, Layout
from morphfe.fullorder.rve.constants.bulk import relaxed, relaxed_tangent
from morphfe.fullorder.rve.constants.cache import Entry, remembered
from morphfe.fullorder.rve.solver import RveSolver

_AMPLITUDES = (0.04, 0.08, 0.12, 0.16)  # in l: holes close soon after the last


class Mechanism(NamedTuple):
    """W_mech as a polynomial of fourth degree, with symmetric coefficients: a row for each point, or one for all."""

    quadratic: Array  # (m, n, n), which is exact
    cubic: Array  # (m, n, n, n)
    quartic: Array  # (m, n, n, n, n)

    def evaluate(self, amplitudes: Array) -> tuple[Array, Array, Array]:
        """W_mech (m,) with its first (m, n) and second (m, n, n) derivatives, at `amplitudes` (m, n)."""
        # Each degree's part is v . A . v, with a matrix A that holds the other factors of v.
        quadratic = self.quadratic
        cubic = np.einsum("mijk,mk->mij", self.cubic, amplitudes)
        quartic = np.einsum("mijkl,mk,ml->mij", self.quartic, amplitudes, amplitudes)
        energy = np.einsum("mi,mij,mj->m", amplitudes, quadratic + cubic + quartic, amplitudes)
        slope = np.einsum("mij,mj->mi", 2 * quadratic + 3 * cubic + 4 * quartic, amplitudes)
        return energy, slope, 2 * quadratic + 6 * cubic + 12 * quartic


def all_strains(layout: Layout) -> Array:
    """States (3, k) that span the symmetric H."""
    return layout.unpatterned(np.array([[1.0, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1, 0]]))


def rest_stiffness(solver: RveSolver) -> Array:
    """d2W_mech/dv2 (n, n) at v = 0."""
    return relaxed_tangent(solver.rest_tangent, all_strains(solver.layout))[solver.layout.v, solver.layout.v]


def mechanism(solver: RveSolver) -> Mechanism:
    """W_mech of the solver's cell, in reduced units."""
    entry = remembered(solver.cell, "mechanism", lambda: _fitted(solver))
    return Mechanism._make(np.array([entry[name]]) for name in Mechanism._fields)


def _samples(solver: RveSolver) -> tuple[Array, Array]:
    """Amplitudes (m, n) along rays from zero, with all their images under the cell's symmetries, and W_mech (m,)."""
    n_modes = solver.cell.n_modes
    quartic_terms = comb(n_modes + 3, 4)
    rays = np.random.default_rng(0).normal(size=(quartic_terms, n_modes))
    rays = np.vstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=1), 2)[:, None]

    strains = np.zeros((len(rays), H_SIZE))
    last = _AMPLITUDES[0]
    found_states = []
    found_energies = []
    for amplitude in _AMPLITUDES:
        # The strain of a mechanism grows as the square of its amplitude.
        guess = solver.layout.compose(strains * (amplitude / last) ** 2, amplitude * rays)
        states, response = relaxed(solver, guess, all_strains(solver.layout))
        found_states.append(states[response.stable])
        found_energies.append(response.energy[response.stable])
        rays = rays[response.stable]
        strains = states[response.stable, H]
        last = amplitude
        if not len(rays):
            break

    group = find_symmetries(solver.cell).uniform
    images = np.concatenate(np.concatenate(found_states) @ group.swapaxes(1, 2))
    return solver.layout.amplitudes(images), np.tile(np.concatenate(found_energies), len(group))


def _fitted(solver: RveSolver) -> Entry:
    n_modes = solver.cell.n_modes
    amplitudes, energies = _samples(solver)
    quadratic = rest_stiffness(solver) / 2
    of_quadratic = np.einsum("mi,ij,mj->m", amplitudes, quadratic, amplitudes)
    cubes = np.einsum("mi,mj,mk->mijk", *[amplitudes] * 3).reshape(len(amplitudes), n_modes**3)
    fourths = np.einsum("ma,ml->mal", cubes, amplitudes).reshape(len(amplitudes), n_modes**4)
    # Relative errors count. Of all coefficients that fit alike, the least in norm are the symmetric ones.
    fit = np.linalg.lstsq(np.hstack([cubes, fourths]) / of_quadratic[:, None], energies / of_quadratic - 1, 1e-10)[0]
    cubic, quartic = np.split(fit, [n_modes**3])
    return {
        "quadratic": quadratic.tolist(),
        "cubic": cubic.reshape([n_modes] * 3).tolist(),
        "quartic": quartic.reshape([n_modes] * 4).tolist(),
    }
