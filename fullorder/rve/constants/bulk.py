"""The bulk with some of its strains left free: in uniaxial stress, or as a mechanism."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import H_SIZE, H
from morphfe.fullorder.rve.constants.cache import remembered
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.tracks import Tracks

_TOLERANCE = 1e-7  # of the RVEs, in l, and of the free strains
_MOST_ITERATIONS = 12
_LONGEST_STEP = 0.05  # of a free strain

# The coupling of strain and amplitude at rest, over the root of their stiffnesses. With less, as from an unsymmetric
# mesh, a strip still shows a clear buckling strain.
_IMPERFECTION = 0.01


def strain_states(solver: RveSolver, along: Array, across: Array) -> Array:
    """States (3, k) of a unit strain `along` a direction, one `across` it, and a shear that keeps lines along it."""
    gradients = np.array([np.outer(along, along), np.outer(across, across), np.outer(along, across)])
    return solver.layout.unpatterned(gradients.reshape(-1, H_SIZE))


def relaxed_tangent(tangent: Array, free: Array) -> Array:
    """The `tangent` (..., k, k) when the strains `free` (f, k) adjust themselves."""
    coupling = free @ tangent
    return tangent - coupling.swapaxes(-1, -2) @ np.linalg.solve(coupling @ free.T, coupling)


def rest_tangent(solver: RveSolver) -> Array:
    """The solver's (k, k), from the cache, which spares it its plan."""
    subject = f"rest-{solver.layout.size}" + "-uniform" * solver.uniform
    return np.array(remembered(solver.cell, subject, lambda: {"tangent": solver.rest_tangent.tolist()})["tangent"])


def drives_its_pattern(solver: RveSolver) -> bool:
    """Whether the amplitudes grow from the first load on, as in a biholar lattice, so that it has no bifurcation."""
    tangent = solver.rest_tangent
    scales = np.sqrt(np.abs(np.diag(tangent)))
    coupling = tangent[H, solver.layout.v] / np.outer(scales[H], scales[solver.layout.v])
    return bool(np.abs(coupling).max(initial=0) > _IMPERFECTION)


def relaxed(solver: RveSolver, states: Array, free: Array) -> tuple[Array, Response]:
    """Move `states` (m, k) by the strains `free` (f, k) until those carry no stress. Unsolved where that fails."""
    states = states.copy()
    rows = np.arange(len(states))
    tracks = Tracks(solver.newton, len(states), downhill=False)
    response = tracks.start(rows, states, _TOLERANCE)
    for _ in range(_MOST_ITERATIONS):
        rows = np.flatnonzero(response.solved)
        stiffness = free @ response.tangent[rows] @ free.T
        residual = response.stress[rows] @ free.T
        step = -np.linalg.solve(stiffness, residual[..., None])[..., 0]
        moving = np.abs(step).max(axis=1) > _TOLERANCE
        rows = rows[moving]
        if not len(rows):
            break
        states[rows] += np.clip(step[moving], -_LONGEST_STEP, _LONGEST_STEP) @ free
        response.put(rows, tracks.advance(rows, states[rows], _TOLERANCE))
    response.put(rows, Response.unsolved(len(rows), states.shape[1]))
    return states, response


class Uniaxial:
    """The unpatterned bulk, stretched `along` a unit vector and free of stress `across` it."""

    def __init__(self, solver: RveSolver, along: Array, across: Array) -> None:
        self.solver = solver
        strains = strain_states(solver, along, across)
        self.axial = strains[0]
        self.lateral = strains[1:]

    @property
    def modulus(self) -> float:
        """Young's modulus at rest."""
        return float(self.axial @ relaxed_tangent(self.solver.rest_tangent, self.lateral) @ self.axial)

    def at(self, strain: float) -> tuple[Array, Response]:
        """The state (1, k) with the axial `strain`, and its response."""
        coupling = self.lateral @ self.solver.rest_tangent
        poisson = np.linalg.solve(coupling @ self.lateral.T, coupling @ self.axial)
        guess = strain * (self.axial - poisson @ self.lateral)
        return relaxed(self.solver, guess[None], self.lateral)
