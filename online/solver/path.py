"""Following the stable path through the load steps, with a predictor and with cut-backs.

A step is what the user asked for. The solver covers it in one or more strides.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.online.solver.branching import stable_equilibrium
from morphfe.online.solver.critical import PathPoint, critical_time
from morphfe.online.solver.focus import Focus
from morphfe.online.solver.newton import Equilibrium, Newton, NoEquilibrium
from morphfe.online.solver.precedent import Precedent
from morphfe.online.solver.predictor import Fork, Predictor
from morphfe.online.solver.rates import BEFORE, linear_response, tangent_rate
from morphfe.online.solver.search import longest_multiple
from morphfe.online.solver.snapping import SHARPNESS, Jump, has_jumped
from morphfe.online.solver.spreading import has_pattern
from morphfe.online.structure.domain import DomainState
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial, Unlinked

_MOST_CUTS = 6  # halvings of a step
_LARGEST_CHANGE = 0.15  # of any entry of H in one stride, so that few steps find the same branch as many
_NOTICEABLE_MISFIT = 1e-6  # of the predicted move
_DEFINITE = 1e-12  # of the metric, for a rule that has spurious modes
_NOT_DRIVEN = 1e-6  # this share of a stress is rounding
_BEFORE_A_WALL = 0.02  # of the time at which one was met: the longest stride. Blocks of 16 columns need 0.04
_ROUNDING = 1e-6  # of a number of strides


class PathLost(ConvergenceError):
    """No stable equilibrium was found at the load factor `t`. `trial` is where the last search ended, if known."""

    def __init__(self, t: float, cause: ConvergenceError) -> None:
        super().__init__(str(cause))
        self.t = t
        self.trial = cause.trial if isinstance(cause, NoEquilibrium) else None


class _Overshot(ConvergenceError):
    """A stride may have passed a bifurcation unseen."""


class PathFollower:
    """Starts at rest, or from a `checkpoint`. `has_wall` tells that of nodal fields: see `patches`."""

    def __init__(
        self,
        problem: Problem,
        checkpoint: dict[str, Array] | None = None,
        seeks_critical_loads: bool = True,
        has_wall: Callable[[Array], bool] = lambda fields: False,
    ) -> None:
        self._has_wall = has_wall
        self._wary_until = 0.0  # the time up to which strides are short
        self.problem = problem
        self._wants_critical_loads = seeks_critical_loads
        self.precedent = Precedent()
        self._focus = Focus(problem)
        self.newton = Newton(problem, self._focus)
        self.time = 0.0
        self.fields = problem.structure.at_rest()
        self.cut_backs = 0
        self.bifurcations: list[float] = []  # the load factors of the strides that changed branch
        self.critical_loads: list[float] = []  # the load factors at which the path became unstable, until a pattern
        self.limit_load: float | None = None  # the load factor of the first snap under the loads
        self._stiffness: Array | None = None  # at `fields`; kept for as long as critical loads are sought
        self._is_restored = False  # and has not made a stride since
        if checkpoint:
            self._restore(checkpoint)
        else:
            self._start(problem.rest or problem.evaluate(self.fields, 0.0))
        problem.rest = None

    def _start(self, rest: Trial) -> None:
        problem = self.problem
        structure = problem.structure
        self._stiffness = problem.metric
        if structure.tools or structure.part.contact:
            self._stiffness = problem.stiffness(rest) + _DEFINITE * problem.metric
        problem.factor(self._stiffness)
        self._predictor = Predictor.tangent(self.fields, tangent_rate(self.problem, rest, self._stiffness))

    def limit_loads(self) -> list[float]:
        """The load factors at which the path is known to turn."""
        return [] if self.limit_load is None else [self.limit_load]

    def checkpoint(self) -> dict[str, Array]:
        """The keys belong to the format of a step."""
        return {
            **self.problem.checkpoint(),
            **self._predictor.checkpoint(),
            "t": np.array(self.time),
            "cuts": np.array(self.cut_backs),
            "bifurcations": np.array(self.bifurcations),
            "critical_loads": np.array(self.critical_loads),
            "limit_load": np.array([] if self.limit_load is None else [self.limit_load]),
            "shift": np.array(self.newton.stepper.shift),
            "iterations": np.array(self.newton.stepper.count),
        }

    def _restore(self, checkpoint: dict[str, Array]) -> None:
        self.time = float(checkpoint["t"])
        self.cut_backs = int(checkpoint["cuts"])
        self.fields = checkpoint["fields"]
        self._predictor = Predictor.restored(checkpoint)
        self.bifurcations = checkpoint["bifurcations"].tolist()
        self.critical_loads = checkpoint.get("critical_loads", np.zeros(0)).tolist()  # release 1 found none
        self.limit_load = next(iter(checkpoint.get("limit_load", np.zeros(0)).tolist()), None)
        self.newton.stepper.shift = float(checkpoint["shift"])
        self.newton.stepper.count = int(checkpoint["iterations"])
        self.problem.restore(checkpoint)
        self._is_restored = True

    def _predict(self, time: float) -> Array:
        problem = self.problem
        stride = time - self.time
        move = self._predictor.move(stride)
        move *= min(1, longest_multiple(problem, move))
        # A support ends elsewhere than predicted if the move was shortened, or if it is not linear in t. Moving its
        # nodes alone would crush the elements beside it, so the part at rest spreads the difference.
        misfit = problem.constraints.misfit(self.fields + move, time)
        if np.abs(misfit).max() > _NOTICEABLE_MISFIT * np.abs(move).max():
            problem.factor(problem.metric)
            move += linear_response(problem, problem.metric, np.zeros_like(move), misfit)
        move *= min(1, longest_multiple(problem, move))
        return problem.constraints.imposed(self.fields + move, time)

    def _accept(self, found: Equilibrium, fork: Fork | None, rate: Array, has_snapped: bool) -> None:
        problem = self.problem
        trial = found.trial
        stride = trial.time - self.time
        self.time = trial.time
        self.fields = trial.fields
        if fork:
            self.bifurcations.append(float(trial.t))
        self._stiffness = found.stiffness if self._seeks_critical_load() else None
        if has_snapped or problem.structure.path.is_corner(self.time):
            self._predictor = Predictor.tangent(self.fields, rate)
        else:
            resistance = partial(problem.pattern.multiply, found.stiffness)
            self._predictor = self._predictor.after(stride, self.fields, rate, fork, resistance)
        if self._focus.is_worthwhile:
            self._pin_creases(found)
        problem.commit(trial)

    def _pin_creases(self, found: Equilibrium) -> None:
        """Predict with the creases of a large part held, if they alone would make the next stride short."""
        problem = self.problem
        move = self._predictor.move(1 / problem.structure.path.steps)
        change, _ = problem.largest_changes(move)
        pinned = self._focus.pinned(found.stiffness, move) if change > _LARGEST_CHANGE else None
        if pinned is not None and not problem.factor(pinned):
            self._predictor = Predictor.tangent(self.fields, tangent_rate(problem, found.trial, pinned))

    def _seeks_critical_load(self) -> bool:
        """That of the first bifurcation is sought, and of all others until the amplitudes leave zero."""
        if not self._wants_critical_loads:
            return False
        return not self.bifurcations or (self.problem.structure.n_modes > 0 and not has_pattern(self.fields))

    def _present_stiffness(self) -> Array:
        if self._stiffness is None or len(self._stiffness) != self.problem.pattern.graph.nnz:  # restarted, or relinked
            self._stiffness = self.problem.stiffness(self.problem.evaluate(self.fields, self.time))
        return self._stiffness

    def _critical_load(self, saddle: Equilibrium) -> list[float]:
        """Between the present equilibrium and the `saddle` after it; empty if it is not sought or not found."""
        if not self._seeks_critical_load():
            return []
        problem = self.problem
        with problem.watch("critical load"):
            stable = PathPoint(self.time, self.fields, self._present_stiffness())
            time = critical_time(problem, stable, PathPoint(saddle.trial.time, saddle.trial.fields, saddle.stiffness))
        return [] if time is None else [problem.structure.path.factor(time)]

    def _stride_to(self, time: float, may_shorten: bool, start: Array | None = None) -> Trial:
        """From the fields `start`, or else from the prediction."""
        problem = self.problem
        problem.prepare()
        if self._is_restored and self.newton.stepper.reuses_factors:
            problem.factor(self._present_stiffness())  # the factor that an uninterrupted run would hold
        self._is_restored = False
        critical_loads: list[float] = []

        def note_critical_load(saddle: Equilibrium) -> None:
            critical_loads[:] = self._critical_load(saddle)

        while True:
            critical_loads.clear()
            predicted = problem.evaluate(self._predict(time) if start is None else start, time)
            try:
                found, fork = stable_equilibrium(self.newton, predicted, note_critical_load)
            except NoEquilibrium as failure:
                if problem.adapt(failure.trial):
                    continue
                raise
            except Unlinked:
                self._relink()
                continue
            if may_shorten and not fork and _slid_off(problem, predicted, found.trial):
                raise ConvergenceError("rounding errors chose the branch")
            if (
                may_shorten
                and time > self._wary_until
                and self._has_wall(found.trial.fields)
                and not self._has_wall(self.fields)
            ):
                raise _Overshot("two patches have appeared")
            if problem.adapt(found.trial):
                continue
            rate = tangent_rate(self.problem, found.trial, found.stiffness)
            has_snapped = self._has_jumped_to(found, rate)
            if has_snapped and self.limit_load is None:
                if time - self.time > SHARPNESS:
                    raise Jump("the part has jumped")
                self._note_limit(time, is_known=bool(critical_loads))
            self.critical_loads += critical_loads
            self._accept(found, fork, rate, has_snapped)
            return found.trial

    def _relink(self) -> None:
        self.problem.discard()
        self.problem.relink()

    def _has_jumped_to(self, found: Equilibrium, rate: Array) -> bool:
        trial = found.trial
        structure = self.problem.structure
        if not structure.loads:
            return False
        if structure.path.is_corner(trial.time):  # where `rate` is that of the next leg
            rate = tangent_rate(self.problem, trial, found.stiffness, BEFORE)
        return has_jumped(self.problem, self._predictor, trial.time - self.time, trial, rate)

    def _note_limit(self, beyond: float, is_known: bool = False) -> None:
        """A limit load lies between the present time and `beyond`. It `is_known` if a bifurcation was found there."""
        self.limit_load = self.problem.structure.path.factor((self.time + beyond) / 2)
        if not is_known:
            self.critical_loads.append(self.limit_load)

    def _close_in_on_jump(self, beyond: float) -> Trial | None:
        """Go up to a jump before the time `beyond` by bisection, and across it. None if the last stride fails."""
        while beyond - self.time > SHARPNESS:
            middle = (self.time + beyond) / 2
            try:
                self._stride_to(middle, may_shorten=False)
            except ConvergenceError:
                self.problem.discard()
                beyond = middle
        with suppress(ConvergenceError):
            return self._stride_to(beyond, may_shorten=False)
        self.problem.discard()
        self._note_limit(beyond)
        return None

    def _next_time(self, goal: float, step: float, cuts: int) -> float:
        """The end of the next of equal strides to `goal`, if the `step` is halved `cuts` times."""
        longest = step / 2**cuts
        if self.time < self._wary_until:
            longest = min(longest, _BEFORE_A_WALL * self._wary_until)
        move = self._predictor.move(longest)
        change, _ = self.problem.largest_changes(move)
        share = min(_LARGEST_CHANGE / max(change, _LARGEST_CHANGE), self.problem.clear_multiple(self.fields, move))
        longest = max(min(longest, step / 2**_MOST_CUTS), longest * share)  # in this order, a NaN loses
        strides = np.ceil((goal - self.time) / longest - _ROUNDING)
        return goal if strides <= 1 else self.time + (goal - self.time) / strides

    def _as_before(self, goal: float) -> Trial | None:
        """One stride to `goal` that starts where the precedent has ended; None if there is none, or it fails."""
        end = self.precedent.ends.get(goal)
        if end is None or end.shape != self.fields.shape:
            return None
        try:
            return self._stride_to(goal, True, self.problem.constraints.imposed(end, goal))
        except ConvergenceError:
            self.problem.discard()
            return None

    def advance(self, goal: float) -> Trial:
        """Go to the pseudo-time `goal`, in as many strides as it takes."""
        if followed := self._as_before(goal):
            return followed
        step = goal - self.time
        cuts = 0
        while True:
            time = self._next_time(goal, step, cuts)
            try:
                trial = self._stride_to(time, may_shorten=cuts < _MOST_CUTS // 2)
            except _Overshot:
                self.problem.discard()
                self._wary_until = time
                continue
            except Jump:
                self.problem.discard()
                across = self._close_in_on_jump(time)
                if across is not None and across.time == goal:
                    return across
                continue
            except ConvergenceError as failure:
                self.problem.discard()
                self.cut_backs += 1
                cuts = 1 + round(np.log2(step / (time - self.time)))
                if cuts > _MOST_CUTS:
                    raise PathLost(self.problem.structure.path.factor(time), failure) from failure
                continue
            if time == goal:
                return trial
            cuts = max(cuts - 1, 0)


def _slid_off(problem: Problem, start: Trial, end: Trial) -> bool:
    """Whether a pattern has appeared that nothing drove. Far past a bifurcation, Newton may slide off the saddle."""
    has_appeared = has_pattern(end.fields) and not has_pattern(start.fields)
    return has_appeared and not any(_drives_pattern(domain.at(start)) for domain in problem.with_modes)


def _drives_pattern(points: DomainState) -> bool:
    stress = np.abs(points.response.stress[:, points.layout.solved])
    return bool(stress[:, points.layout.modes].max() > _NOT_DRIVEN * stress.max())
