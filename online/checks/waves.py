"""Looking for Bloch waves that have buckled, at a run's most critical states. See `fullorder/rve/criticality.py`."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import without_rotation
from morphfe.fullorder.laws.layout import H, Layout, deformation_gradient, displacement_gradient
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.criticality import AHEAD, criticality_per_stress, judge
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.domain import DomainState
from morphfe.online.structure.terms import Finding

# A lattice without a pattern is judged from rest, by the nearest of a few directions of stress.
_LINEAR_UP_TO = 0.15  # the strain up to which that is done. In the lattices tried, a criticality lags behind its slope
_SLIGHT = 1e-3  # a criticality for each unit of stress, as in tension
_DIRECTION_STEPS = 2  # each entry of a direction is rounded to a half of the largest

# A look at one state clears those with a like stress, up to some multiple of its stress and its strain.
_LIKE_DIRECTION = 0.85  # the cosine between two stresses
_LIKE_GEOMETRY = 0.025  # between two offsets
_NEXT_CRITICALITY = 1.15  # at which the next look is due: far enough beyond `AHEAD` to settle the matter
_LARGEST_GROWTH = 4  # a criticality is not extrapolated further
_GROWTH_WITHOUT_CRITICALITY = 2

_UNDESCRIBED = (
    "The lattice has buckled {where}, in a pattern that the modes do not describe: {pattern}. The results are too "
    "stiff. `morphfe modes` finds a cell's modes and their period."
)


class _Loading(NamedTuple):
    """How a point is loaded, whatever its rotation."""

    stress: list[float]  # the second Piola-Kirchhoff one, flattened
    strain: float  # the norm of Green's
    patterned: bool
    geometry: Sequence[float] = ()

    @classmethod
    def of(cls, state: Array, layout: Layout, piola: Array) -> "_Loading":
        """From a `state` (k,) and the macro stress (2, 2) that goes with it."""
        gradient = deformation_gradient(state)
        stress = np.linalg.solve(gradient, piola).ravel()
        strain = np.linalg.norm(gradient.T @ gradient - np.eye(2)) / 2
        return cls(stress.tolist(), float(strain), bool(layout.is_patterned(state)), state[layout.geometry].tolist())

    def grown(self, factor: float) -> "_Loading":
        return self._replace(stress=[factor * entry for entry in self.stress], strain=factor * self.strain)

    def covers(self, other: "_Loading") -> bool:
        """Whether the `other` is like this one, and no larger."""
        if other.patterned != self.patterned or other.strain > self.strain:
            return False
        if np.abs(np.subtract(self.geometry, other.geometry)).max(initial=0) > _LIKE_GEOMETRY:
            return False
        size, other_size = np.linalg.norm([self.stress, other.stress], axis=1)
        return bool(other_size <= size and np.dot(self.stress, other.stress) >= _LIKE_DIRECTION * size * other_size)


def _principal_values(tensors: Array) -> Array:
    """Those (2, m) of the symmetric parts of `tensors` (m, 2, 2), the smaller first."""
    mean = (tensors[:, 0, 0] + tensors[:, 1, 1]) / 2
    radius = np.hypot(tensors[:, 0, 0] - tensors[:, 1, 1], tensors[:, 0, 1] + tensors[:, 1, 0]) / 2
    return np.array([mean - radius, mean + radius])


def _suspects(points: DomainState) -> list[int]:
    """The point under the most pressure, and the most shortened one.

    Closed holes are left out, since the waves know no contact, and so are unstable RVEs, which have their own warning.
    """
    response = points.response
    is_eligible = response.stable & ~response.in_contact
    if not is_eligible.any():
        return []
    gradients = deformation_gradient(points.states)
    transposed = gradients.swapaxes(1, 2).copy()
    kirchhoff = displacement_gradient(response.stress) @ transposed
    compression = np.minimum(_principal_values(kirchhoff), 0).sum(axis=0)
    squared_stretch = _principal_values(gradients @ transposed)[0]
    worst = np.where(is_eligible, [compression, squared_stretch], np.inf).argmin(axis=1)
    return list(dict.fromkeys(worst.tolist()))


def _growth(criticality: float | None) -> float:
    """The multiple of a loading with this `criticality` at which to look again."""
    if criticality is None:
        return _GROWTH_WITHOUT_CRITICALITY
    return _NEXT_CRITICALITY / min(max(criticality, _NEXT_CRITICALITY / _LARGEST_GROWTH), AHEAD)


class WaveWatch:
    """A look takes as long as a step of a small run, so the watch takes one only where the loading is new to it."""

    def __init__(self, solver: RveSolver, corotational: bool, guide: Guide | None) -> None:
        self._solver = solver
        self._corotational = corotational
        self._guide = guide
        self._criticality_per_stress = cache(criticality_per_stress)
        self._cleared: list[_Loading] = []

    def record(self) -> list[dict[str, Any]]:
        """What a restart needs, as JSON."""
        return [loading._asdict() for loading in self._cleared]

    def restore(self, record: list[dict[str, Any]]) -> None:
        self._cleared = [_Loading(**loading) for loading in record]

    def check(self, points: DomainState, rve_states: Array) -> Finding | None:
        """`rve_states` (m, k) are those of the solver at the `points`."""
        layout = self._solver.layout
        for point in _suspects(points):
            state = layout.compose(rve_states[point, H], layout.amplitudes(rve_states[point]))
            state[layout.geometry] = rve_states[point, layout.geometry]
            loading = _Loading.of(state, layout, displacement_gradient(points.response.stress[point]))
            if self._is_plainly_stable(loading) or any(cleared.covers(loading) for cleared in self._cleared):
                continue
            verdict = judge(self._solver, self._as_solved(state[None]), self._guide)
            if verdict.pattern:
                return Finding(points.place(point), _UNDESCRIBED.replace("{pattern}", verdict.pattern))
            self._cleared.append(loading.grown(_growth(verdict.criticality)))
        return None

    def _as_solved(self, states: Array) -> Array:
        return without_rotation(states) if self._corotational else states

    def _is_plainly_stable(self, loading: _Loading) -> bool:
        """Whether the lattice at rest says so."""
        if loading.patterned or loading.strain > _LINEAR_UP_TO:
            return False
        s11, s12, s21, s22 = loading.stress
        entries = (s11, s22, (s12 + s21) / 2)
        largest = max(map(abs, entries))
        if not largest:
            return True
        direction = tuple(round(_DIRECTION_STEPS * entry / largest) for entry in entries)
        solver = self._solver
        interpolant = solver.cell.interpolant
        of_samples = [
            self._criticality_per_stress(each, direction)
            for each in (solver.samples if solver.cell.is_graded else [solver])
        ]
        (slope,) = np.exp(interpolant(np.log(np.maximum(of_samples, _SLIGHT)), np.array([loading.geometry])))
        return bool(slope * np.linalg.norm(loading.stress) < 1)
