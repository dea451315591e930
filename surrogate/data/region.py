"""The region of states that structures reach, with its scales measured on the RVE itself."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.rve.buckling import LOADINGS, buckling_strain
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.surrogate.data.walkers import Walkers
from morphfe.surrogate.model.gate import LARGEST_ROTATION

_AMPLITUDES = np.linspace(0, 0.3, 13)
_PRESSURES = np.array([0.4, 0.8, 1.2, 1.8, 2.6, 4.0])  # of the buckling pressure
_STRAIN_WITHOUT_BUCKLING = 0.03
_SMALLEST_VOLUME = 0.55
PLAIN, ONSET, PATTERNED = range(3)


@dataclass(frozen=True)
class Region:
    """Scales in reduced units. Under `pressures[i]` a uniform pattern of `amplitudes[i]` is in equilibrium."""

    n_modes: int
    amplitudes: list[float]  # from zero to where holes close or the RVE gives way
    pressures: list[float]

    @property
    def latent_size(self) -> int:
        return 10 + 3 * self.n_modes

    def targets(self, latent: Array, kinds: Array, patterns: Array, spread: float) -> Array:
        """Targets (m, k) for `Walkers` from standard normal `latent` (m, latent_size). `spread` widens the region."""
        uniform, normal, n = ndtr(latent[:, :3]), spread * np.clip(latent[:, 3:], -3, 3), self.n_modes
        # More modes leave fewer samples for each direction, so those go to the smaller, more common states.
        focus = max(n, 1) ** -0.5
        largest, critical = spread * focus**0.75 * self.amplitudes[-1], self.pressures[0]
        size = largest * np.choose(kinds, [0, 0.35 * uniform[:, 0] ** 2, 1.04 * uniform[:, 0]])
        slope = focus * largest * np.choose(kinds, [0, 0.12 * np.sqrt(size / largest), 0.24 * uniform[:, 1]])
        turn = focus * np.choose(
            kinds, [2.6 * spread * (ndtr(latent[:, 9]) - 0.5), 0.45 * normal[:, 6], 0.32 * normal[:, 6]]
        )
        slope /= np.hypot(1, turn / 0.5)  # turned material resists a gradient several times harder
        direction = patterns + 0.4 * uniform[:, 2:] * latent[:, 10 : 10 + n]
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        gradients = (slope[:, None] * (0.15 + 0.85 * np.abs(direction)))[..., None] * latent[:, 10 + n :].reshape(
            len(size), n, 2
        )

        # Without a pattern tension reaches much further than compression, and small stresses need their share.
        axial = critical * (1.5 * normal[:, :2] + np.maximum(normal[:, :2], 0) ** 2)
        plain = np.column_stack([axial.mean(axis=1), (axial[:, 0] - axial[:, 1]) / 2, 0.65 * critical * normal[:, 2]])
        plain *= np.minimum(0.03 + 1.7 * uniform[:, 2:], 1)
        pressure = np.interp(size, self.amplitudes, self.pressures)
        patterned = np.column_stack([-pressure * (1.1 + 0.42 * normal[:, 3]), critical * normal[:, 4:6] * [1.2, 0.45]])
        weight = np.minimum((size + slope) / (0.2 * focus * largest), 1)[:, None]

        of_modes = np.concatenate([(size[:, None] * direction)[..., None], gradients], axis=2).reshape(len(size), -1)
        return np.column_stack(
            [plain + weight * (patterned - plain), np.sin(np.clip(turn, -LARGEST_ROTATION, LARGEST_ROTATION)), of_modes]
        )


def _buckling_pressure(solver: RveSolver) -> float:
    k = solver.plan.state_size
    for loading in LOADINGS.values():
        strain = buckling_strain(lambda states: solver.respond(states, 1e-6), k, loading)
        if np.isfinite(strain):
            break
    else:
        strain, loading = _STRAIN_WITHOUT_BUCKLING, LOADINGS["equal compression"]
    stress = solver.respond(strain * np.pad(loading, (0, k - 4))[None]).stress[0]
    return float(-(stress[0] + stress[3]) / 2)


def survey(solver: RveSolver) -> Region:
    """Grow uniform patterns under several pressures, and note the pressure at which each needs no force of its own."""
    cell, critical = solver.cell, _buckling_pressure(solver)
    if not cell.n_modes:
        return Region(0, _AMPLITUDES[:2].tolist(), [critical] * 2)
    patterns = np.vstack([np.eye(cell.n_modes), np.ones(cell.n_modes) / np.sqrt(cell.n_modes)])
    directions, holes = np.repeat(patterns, len(_PRESSURES), axis=0), Holes(cell.mesh, cell.identity)
    walkers, pressures = Walkers(solver, len(directions)), [critical]
    targets = np.zeros((len(directions), cell.state_size))
    targets[:, 0] = -critical * np.tile(_PRESSURES, len(patterns))
    for amplitude in _AMPLITUDES[1:]:
        targets[:, 4::3] = amplitude * directions
        response = walkers.walk(targets, 2)
        positions = cell.mesh.nodes + solver.plan.displacements(walkers.memory.states, walkers.memory.periodic)
        force = np.abs((response.stress[:, 4::3] * directions).sum(axis=1))
        balanced = np.nan_to_num(force, nan=np.inf).reshape(len(patterns), -1).argmin(axis=1)
        rows = balanced + len(_PRESSURES) * np.arange(len(patterns))
        sound = response.stable[rows] & ~holes.crossed(positions[rows]).any(axis=1)
        sound &= volume_ratio(walkers.memory.states[rows]) > _SMALLEST_VOLUME
        pressures.append(float(critical * _PRESSURES[balanced[sound]].mean()) if sound.any() else pressures[-1])
        if not sound.any() and len(pressures) > 2:
            break
    return Region(cell.n_modes, _AMPLITUDES[: len(pressures)].tolist(), pressures)
