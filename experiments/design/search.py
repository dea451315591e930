"""The search for a design: Gauss-Newton steps within move limits.

A run gives the derivatives of every step of a curve. So SciPy's `least_squares` solves each linearized problem whole,
with its bounds and limits, and costs no run. One run then judges the result.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from morphfe.experiments.design.limits import HoleLimits
from morphfe.experiments.design.trials import Brief, TrialOutcome
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError, InputError

# Moves are in shares of the ranges.
_FIRST_MOVE = 0.2
_SHRINKING = 0.4
_GROWTH = 1.6
_POOR, _GOOD = 0.25, 0.6  # a step's gain, over that which the linearized problem promised
_SOLVES_OF_A_STEP = 60
_MOST_DENSE = 200  # values, up to which SciPy decomposes the Jacobian

# Weights, where the targets' residual is their root mean square distance.
_FIRMNESS = 10.0  # of a limit that is exceeded
_SMOOTHNESS = 0.005  # it chooses among the many fields that meet a target
_DAMPING = 0.25  # of the residual, for a step that takes all values to their move limits
_MARGINS = {"largest_slope": 0.05, "largest_mass": 0.002, "largest_stress": 0.01}  # a limit's penalty begins before it

# Many fields meet a target, and any close one will do. Of a few numbers, the best are wanted.
_CLOSE_ENOUGH = 0.2  # of the tolerance
_LEAST_GAIN = {True: 0.01, False: 1e-6}  # of the cost, by whether the design has a grid
_LEAST_MOVE = {True: 2e-3, False: 1e-7}
_WINDOW = 4  # steps, which together must leave less than this share of the cost
_STALLING = 0.7
_AT_A_BOUND = 1e-3


@dataclass
class Search:
    """Its state, in what JSON can hold. It is corrected by the `shifts` of each target, and by the `stress_factor`."""

    shares: list[float]
    most_runs: int
    shifts: list[list[float]] | None = None
    stress_factor: float = 1.0
    move: float = _FIRST_MOVE
    distances: list[float | None] = field(default_factory=list)  # of each trial; None if it had no result
    # Of the best trial.
    cost: float | None = None
    distance: float | None = None
    curves: list[list[float]] = field(default_factory=list)
    stress: float = 0.0
    pushing: list[float] = field(default_factory=list)  # for each value: -1 or 1 if a bound holds it, and else 0
    binding: list[str] = field(default_factory=list)  # the limits that hold it back
    ending: str | None = None


class _Point(NamedTuple):
    """A design with its residuals, and those of its limits, which count only where they are positive."""

    shares: Array
    outcome: TrialOutcome
    misses: Array
    excesses: Array
    distance: float

    @property
    def cost(self) -> float:
        return _cost(self.misses, self.excesses)


def _cost(misses: Array, excesses: Array) -> float:
    return float(misses @ misses + (np.maximum(excesses, 0) ** 2).sum())


class Searcher:
    """Carries a `search` on."""

    def __init__(self, brief: Brief, search: Search) -> None:
        self._brief = brief
        self._search = search
        self._limits = HoleLimits(brief.cases[0], brief.space, np.array(search.shares), brief.table)
        points = sum(int(each.is_given.sum()) for each in brief.targets)
        self._factors = [each.weight / each.scale / np.sqrt(points) for each in brief.targets]
        self._has_freedom = brief.space.has_grids
        roughness = brief.space.roughness
        self._smoothing = _SMOOTHNESS * roughness / np.sqrt(max(len(roughness), 1))
        self._costs: list[float] = []  # of each design that was the best
        self._per_stress = search.stress_factor / (brief.table.largest_stress or 1)

    def _limit_names(self, outcome: TrialOutcome) -> list[str]:
        return self._limits.names + ["largest_stress"] * len(outcome.stresses)

    def _point(self, shares: Array, outcome: TrialOutcome) -> _Point:
        targets = self._brief.targets
        curves = [curve + shift for curve, shift in zip(outcome.curves, self._search.shifts or [[0.0]] * len(targets))]
        misses = [
            factor * (curve - each.values)[each.is_given] for each, curve, factor in zip(targets, curves, self._factors)
        ]
        ratios = np.append(self._limits.ratios(shares), self._per_stress * outcome.stresses)
        excesses = _FIRMNESS * (ratios - 1 + [_MARGINS[name] for name in self._limit_names(outcome)])
        distance = max(each.distance(curve) for each, curve in zip(targets, curves))
        return _Point(shares, outcome, np.concatenate([*misses, self._smoothing @ shares]), excesses, distance)

    def _slopes(self, point: _Point) -> tuple[Array, Array]:
        """Of its misses and of its excesses."""
        outcome = point.outcome
        rows = [
            factor * own[each.is_given] for each, own, factor in zip(self._brief.targets, outcome.slopes, self._factors)
        ]
        limits = np.vstack([self._limits.slopes(point.shares), self._per_stress * outcome.stress_slopes])
        return np.vstack([*rows, self._smoothing]), _FIRMNESS * limits

    def _proposal(self, point: _Point, of_misses: Array, of_excesses: Array) -> tuple[Array, float]:
        """The best shares of the linearized problem within the move limit, and the cost that it expects there."""
        from scipy.optimize import least_squares

        move = self._search.move
        count = len(point.shares)
        damping = _DAMPING * np.linalg.norm(point.misses) / (move * np.sqrt(count)) * self._has_freedom
        may_bind = point.excesses + move * np.abs(of_excesses).sum(axis=1) > 0
        excesses, of_excesses = point.excesses[may_bind], of_excesses[may_bind]
        size = np.sqrt(point.cost)

        def linearized(shares: Array) -> tuple[Array, Array]:
            step = shares - point.shares
            return point.misses + of_misses @ step, excesses + of_excesses @ step

        def residuals(shares: Array) -> Array:
            misses, beyond = linearized(shares)
            return np.concatenate([misses, np.maximum(beyond, 0), damping * (shares - point.shares)]) / size

        def jacobian(shares: Array) -> Array:
            return (
                np.vstack([of_misses, of_excesses * (linearized(shares)[1] > 0)[:, None], damping * np.eye(count)])
                / size
            )

        bounds = np.clip([point.shares - move, point.shares + move], 0, 1)
        start = (0.99 * point.shares + 0.01 * bounds.mean(axis=0)).clip(*bounds)
        solver = "exact" if count <= _MOST_DENSE else "lsmr"
        shares = least_squares(residuals, start, jacobian, bounds, max_nfev=_SOLVES_OF_A_STEP, tr_solver=solver).x
        return shares, _cost(*linearized(shares))

    def _keep(self, point: _Point) -> tuple[Array, Array]:
        """As the best so far. Returns its `_slopes`."""
        search = self._search
        of_misses, of_excesses = self._slopes(point)
        downhill = -np.sign(point.misses @ of_misses)
        is_at_bound = np.abs(point.shares - (downhill > 0)) < _AT_A_BOUND
        search.shares = point.shares.tolist()
        search.cost = point.cost
        search.distance = point.distance
        self._costs.append(point.cost)
        search.curves = [each.tolist() for each in point.outcome.curves]
        search.stress = float(point.outcome.stresses.max(initial=0))
        search.pushing = (downhill * is_at_bound).tolist()
        names = self._limit_names(point.outcome)
        search.binding = sorted(
            {name for name, each in zip(names, point.excesses) if each > -_FIRMNESS * _MARGINS[name]}
        )
        return of_misses, of_excesses

    def _is_close(self, point: _Point) -> bool:
        room = _FIRMNESS * np.array([_MARGINS[name] for name in self._limit_names(point.outcome)])
        is_close = point.distance < _CLOSE_ENOUGH * self._brief.table.tolerance and (point.excesses < room / 2).all()
        return bool(is_close and self._has_freedom) or point.cost == 0

    def _tried(self, shares: Array) -> _Point | None:
        try:
            point = self._point(shares, self._brief.outcome(shares))
        except (ConvergenceError, InputError):
            point = None
        if point and not all(np.isfinite(each).all() for each in point.outcome.slopes):
            point = None
        self._search.distances.append(point.distance if point else None)
        return point

    def run(self, outcome: TrialOutcome | None = None, after_trial: Callable[[], None] = lambda: None) -> Search:
        """To its end. The `outcome` of its present shares may be known."""
        search = self._search
        shares = np.array(search.shares)
        best = self._point(shares, outcome) if outcome else self._tried(shares)
        if best is None:
            search.ending = "its start has no result"
            return search
        search.distances = search.distances or [best.distance]
        slopes = self._keep(best)
        while not (ending := self._ending(best)):
            after_trial()
            shares, expected = self._proposal(best, *slopes)
            if best.cost - expected < _LEAST_GAIN[self._has_freedom] * best.cost:
                ending = "no nearby design is closer"
                break
            point = self._tried(shares)
            gain = (best.cost - point.cost) / (best.cost - expected) if point else -np.inf
            if gain < _POOR:  # as when it has no result, or has jumped to another branch
                search.move = _SHRINKING * float(np.abs(shares - best.shares).max())
            elif gain > _GOOD:
                search.move = min(_GROWTH * search.move, 1)
            if point and gain > 0:
                best = point
                slopes = self._keep(best)
        search.ending = ending
        after_trial()
        return search

    def _ending(self, best: _Point) -> str | None:
        search = self._search
        if self._is_close(best):
            return "it is close enough"
        if len(search.distances) >= search.most_runs:
            return "it has used up design.runs"
        if self._has_freedom and len(self._costs) > _WINDOW and best.cost > _STALLING * self._costs[-1 - _WINDOW]:
            return "it hardly came closer"
        if search.move < _LEAST_MOVE[self._has_freedom]:
            return "the designs beyond have no result" if search.distances[-1] is None else "no nearby design is closer"
        return None


def searched(brief: Brief, search: Search) -> Search:
    """A task for a cluster."""
    return Searcher(brief, search).run()
