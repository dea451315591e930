"""Classical FE²: a periodic RVE with no micromorphic fields, on its own stable buckled branch.

A periodic fluctuation is v . phi plus a part that is orthogonal to the modes. Minimizing over v as well frees it
entirely, so the result does not depend on the modes. They only name the directions in which to leave an unstable state.
"""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.rve.bank import Bank
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array

_LONGEST_STEP, _TOLERANCE, _MOST_ITERATIONS = 0.03, 1e-6, 60  # of the amplitudes, in l


def first_order_solver(cell: Cell) -> RveSolver:
    """The solver for the states [H, v1, v2, ...], without gradients and their constraints."""
    return RveSolver(cell, np.r_[:4, 4 : cell.state_size : 3])


def _amplitude_step(response: Response, amplitudes: Array) -> tuple[Array, Array]:
    """A step (m, n) that lowers the energy, and whether each point is at a minimum already."""
    curvatures, axes = np.linalg.eigh(response.tangent[:, 4:, 4:])
    forces = np.einsum("mji,mj->mi", axes, response.stress[:, 4:])
    # Where the energy curves down and no force shows the way, take the side on which the amplitudes are positive.
    favoured = np.einsum("mji,mj->mi", axes, amplitudes + 1e-6 * np.sqrt(np.arange(2, 2 + amplitudes.shape[1])))
    favoured = np.where(curvatures > 0, 0, favoured)
    favoured /= np.maximum(np.linalg.norm(favoured, axis=1, keepdims=True), 1e-300)
    downhill = np.where(np.abs(forces) > 1e-9, -np.sign(forces), favoured) * _LONGEST_STEP / 3
    along = np.where(curvatures > 0, -forces / np.maximum(curvatures, 1e-12), downhill)
    step = np.einsum("mij,mj->mi", axes, np.clip(along, -_LONGEST_STEP / 2, _LONGEST_STEP / 2))
    return _on_sphere(amplitudes, step), (curvatures[:, 0] > 0) & (np.abs(step).max(axis=1) < _TOLERANCE)


def _on_sphere(amplitudes: Array, step: Array) -> Array:
    """The step, with its part across the amplitudes bent round the origin.

    Modes that buckle together have almost the same energy in any mixture, so a straight step leaves the valley.
    """
    radius, ahead = np.linalg.norm(amplitudes, axis=1, keepdims=True), amplitudes + step
    along = (ahead * amplitudes).sum(axis=1, keepdims=True) / np.maximum(radius, 1e-300)
    bent = ahead * along / np.maximum(np.linalg.norm(ahead, axis=1, keepdims=True), 1e-300) - amplitudes
    return np.where((radius > _LONGEST_STEP / 6) & (along > 0), bent, step)


def _condensed(response: Response, step: Array) -> tuple[Response, Array]:
    """The response to H alone after `step`, and dv/dH (m, n, 4)."""
    coupling = response.tangent[:, :4, 4:]
    slopes = -np.linalg.solve(response.tangent[:, 4:, 4:], coupling.swapaxes(1, 2))
    energy = response.energy + 0.5 * (response.stress[:, 4:] * step).sum(axis=1)
    stress, tangent = response.stress[:, :4] + (coupling @ step[..., None])[..., 0], response.tangent[:, :4, :4]
    return replace(response, energy=energy, stress=stress, tangent=tangent + coupling @ slopes), slopes


class FirstOrderLaw(Law):
    """A law for n = 0, from a bank of `first_order_solver`.

    Wrap it in `Corotational`, so that the modes keep their hold.
    """

    def __init__(self, bank: Bank) -> None:
        self.bank, self.n_modes = bank, bank.solver.plan.state_size - 4
        self.reset()

    def reset(self) -> None:
        self.start_from(np.zeros((0, 4 + self.n_modes)))

    def start_from(self, states: Array) -> None:
        """Take `states` (m, 4 + n) as the committed ones."""
        self.bank.release()
        self.states, self._slopes = self._committed = states, np.zeros((len(states), self.n_modes, 4))

    def evaluate(self, states: Array) -> Response:
        """Respond to H (m, 4). Afterwards `states` holds [H, v] of each RVE."""
        if len(self.states) != len(states):
            self.start_from(np.zeros((len(states), 4 + self.n_modes)))
        predicted = (self._slopes @ (states - self.states[:, :4])[..., None])[..., 0]
        # Just past buckling the slope is unbounded, and must not throw an amplitude across zero.
        limit = 0.5 * np.abs(self.states[:, 4:])
        self.states = np.hstack([states, self.states[:, 4:] + np.clip(predicted, -limit, limit)])
        self._slopes, result, rows = self._slopes.copy(), Response.unsolved(*states.shape), np.arange(len(states))
        for _ in range(_MOST_ITERATIONS):
            response = self.bank.solve(rows, self.states[rows])
            rows, response = rows[response.solved], response.take(response.solved)
            step, done = _amplitude_step(response, self.states[rows, 4:])
            relaxed, self._slopes[rows[done]] = _condensed(response.take(done), step[done])
            result.put(rows[done], relaxed)
            self.states[rows, 4:] += step
            if not len(rows := rows[~done]):
                break
        return result

    def commit(self) -> None:
        self.bank.commit()
        self._committed = self.states, self._slopes

    def discard(self) -> None:
        self.bank.discard()
        self.states, self._slopes = self._committed
