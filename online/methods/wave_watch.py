"""Whether the lattice would buckle, at a run's most critical states, in a way that the run cannot describe.

The *criticality* of a Bloch wave is the share of its stiffness that the stress has taken away. It grows about in
proportion to the load, and is 1 where the wave buckles. The macro fields follow the waves with k -> 0: the modes, their
slow modulations, and the part's own sway. So a shorter wave matters only if it has buckled, well ahead of all those.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.bloch import (
    LONG_WAVE_ANGLES,
    PERIODIC,
    SideStiffness,
    in_words,
    lattice_of,
    long_waves,
    smallest_repeat,
    wavelength,
)
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Finding, Trial

# Those that repeat with two or three cells, and with four along a period. The likeliest to be softest lead.
_SHORT_WAVES = np.array([[3, 0], [0, 3], [6, 6], [6, 0], [0, 6], [4, 0], [0, 4], [4, 4], [4, 8]]) / 12

_AHEAD = 1.1  # the least ratio of criticalities that is reported: the edges of a part delay buckling by about as much
_TOLERANCE = 1e-3  # the last Newton step of an RVE, in l: what is left after it does not show in a criticality

# A look at one state clears those with a like direction of strain, up to some multiple of its size.
_LIKE_DIRECTION = 0.85  # the cosine between two strains
_NEXT_CRITICALITY = 1.2  # at which the next look is due: far enough beyond `_AHEAD` to settle the matter
_LARGEST_GROWTH = 8  # a criticality is not extrapolated further
_GROWTH_PAST_BUCKLING = 2  # where long waves lead, or where nothing can be said

_UNDESCRIBED = (
    "The lattice has buckled {where}, in a pattern that the modes do not describe: {pattern}. The results are too "
    "stiff. `morphfe modes` finds a cell's modes and their period."
)


class _Cleared(NamedTuple):
    """States that need no further look."""

    strain: list[float]  # Green's, flattened: it gives their direction, and their largest size
    patterned: bool

    def covers(self, strain: Array, patterned: bool) -> bool:
        size = np.linalg.norm(strain)
        reach = np.linalg.norm(self.strain)
        is_alike = patterned == self.patterned and strain @ self.strain >= _LIKE_DIRECTION * size * reach
        return bool(is_alike and size <= reach)


class _Verdict(NamedTuple):
    pattern: str | None = None  # in words, if one has buckled that the modes do not describe
    growth: float = _GROWTH_PAST_BUCKLING  # the multiple of the strain at which to look again


def _principal_values(tensors: Array) -> Array:
    """Those (2, m) of the symmetric parts of `tensors` (m, 2, 2), the smaller first."""
    mean = (tensors[:, 0, 0] + tensors[:, 1, 1]) / 2
    radius = np.hypot(tensors[:, 0, 0] - tensors[:, 1, 1], tensors[:, 0, 1] + tensors[:, 1, 0]) / 2
    return np.array([mean - radius, mean + radius])


def _green_strains(states: Array) -> Array:
    """(m, 2, 2)."""
    gradients = layout.deformation_gradient(states)
    return (gradients.swapaxes(1, 2) @ gradients - np.eye(2)) / 2


def _suspects(trial: Trial) -> list[int]:
    """The point under the most pressure, and the most shortened one.

    Closed holes are left out, since the waves know no contact, and so are unstable RVEs, which have their own warning.
    """
    response = trial.response
    points = np.flatnonzero(response.stable & ~response.touching)
    if not len(points):
        return []
    states = trial.states[points]
    piola = layout.displacement_gradient(response.stress[points])
    kirchhoff = piola @ layout.deformation_gradient(states).swapaxes(1, 2)
    compression = np.minimum(_principal_values(kirchhoff), 0).sum(axis=0)
    shortening = _principal_values(_green_strains(states))[0]
    return [int(points[compression.argmin()]), int(points[shortening.argmin()])]


class WaveWatch:
    """A look takes as long as a step of a small run, so the watch remembers which states it has cleared."""

    def __init__(self, solver: RveSolver, corotational: bool, guide: Guide | None) -> None:
        self._solver = solver
        self._corotational = corotational
        self._guide = guide
        self._cleared: list[_Cleared] = []

    def record(self) -> list[dict[str, Any]]:
        """What a restart needs, as JSON."""
        return [cleared._asdict() for cleared in self._cleared]

    def restore(self, record: list[dict[str, Any]]) -> None:
        self._cleared = [_Cleared(**cleared) for cleared in record]

    def check(self, problem: Problem, trial: Trial, amplitudes: Array) -> Finding | None:
        """`amplitudes` (m, n) are those of the trial's RVEs."""
        for point in _suspects(trial):
            state = layout.compose(trial.states[[point], layout.H], amplitudes[[point]])
            strain = _green_strains(state).ravel()
            patterned = bool(layout.is_patterned(state)[0])
            if not strain.any() or any(cleared.covers(strain, patterned) for cleared in self._cleared):
                continue
            verdict = self._look_at(state)
            if verdict.pattern:
                place = problem.bulk.integration.places()[point]
                return Finding(place, _UNDESCRIBED.replace("{pattern}", verdict.pattern))
            self._cleared.append(_Cleared((verdict.growth * strain).tolist(), patterned))
        return None

    def _solve(self, state: Array) -> tuple[Response, Array]:
        """The response to a `state` (1, k) without grad v, and the nodal displacement (nodes, 2)."""
        solver = self._solver
        if self._corotational:
            state = rotated(state, -rotation_angle(state))
        if solver.columns is not None:
            state = state[:, solver.columns]
        guess = self._guide.guess(solver.plan, state) if self._guide else None
        response, displacements = solver.solve(state, _TOLERANCE, guess)
        return response, displacements[0]

    def _look_at(self, state: Array) -> _Verdict:
        response, displacement = self._solve(state)
        if not response.solved[0] or response.touching[0]:
            return _Verdict()
        if not response.stable[0]:
            return _Verdict("it repeats with the cell")
        lattice = lattice_of(self._solver.cell)
        stiffness = lattice.stiffness(displacement)
        unstressed = lattice.unstressed_stiffness(displacement)
        if stiffness is None or unstressed is None:
            return _Verdict()
        wave, share = stiffness.softest(unstressed, _SHORT_WAVES)
        criticality = 1 - share
        if criticality > _AHEAD:
            return self._against_long_waves(stiffness.less(1 - criticality / _AHEAD, unstressed), wave)
        criticality = self._with_missing_modes(criticality, stiffness, unstressed, response)
        return _Verdict(growth=_NEXT_CRITICALITY / np.clip(criticality, _NEXT_CRITICALITY / _LARGEST_GROWTH, _AHEAD))

    def _against_long_waves(self, shifted: SideStiffness, wave: Array) -> _Verdict:
        """On a short `wave` that has buckled. The `shifted` stiffness resists the waves that are well behind it."""
        cell = self._solver.cell
        if not shifted.resists(long_waves(cell, LONG_WAVE_ANGLES)):
            return _Verdict()
        length = wavelength(cell, wave) * cell.units.length
        return _Verdict(f"it spans about {in_words(smallest_repeat(wave))} cells, with a wavelength of {length:.3g}")

    def _with_missing_modes(
        self, criticality: float, stiffness: SideStiffness, unstressed: SideStiffness, response: Response
    ) -> float:
        """The `criticality`, or that of the cell's own period if it is higher and the modes do not account for it."""
        explained = _AHEAD * max(criticality, self._criticality_of_modes(response))
        if stiffness.less(1 - explained, unstressed).resists(PERIODIC[None]):
            return criticality
        return 1 - stiffness.share_of(unstressed, PERIODIC)

    def _criticality_of_modes(self, response: Response) -> float:
        solver = self._solver
        amplitudes = layout.V if solver.columns is None else layout.MODES
        if not solver.cell.n_modes:
            return 0.0
        shares = eigvalsh(response.tangent[0, amplitudes, amplitudes], solver.rest_tangent[amplitudes, amplitudes])
        return float(1 - shares[0])
