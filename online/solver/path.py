"""Following the stable path through the load steps, with a predictor and with cut-backs."""

import numpy as np

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError
from morphfe.online.solver.branching import stable_equilibrium
from morphfe.online.solver.newton import Equilibrium, Newton, NoEquilibrium
from morphfe.online.structure.problem import Problem, Trial

_MOST_CUTS = 6  # halvings of a requested step
_LARGEST_CHANGE = 0.15  # of any entry of H in one stride, so that few steps find the same branch as many


class PathLost(ConvergenceError):
    """No stable equilibrium was found at the load factor `t`. `trial` is where the last search ended, if known."""

    def __init__(self, t: float, cause: ConvergenceError) -> None:
        super().__init__(str(cause))
        self.t, self.trial = t, cause.trial if isinstance(cause, NoEquilibrium) else None


class PathFollower:
    """Starts at rest, or from a `snapshot`."""

    def __init__(self, problem: Problem, snapshot: dict[str, Array] | None = None) -> None:
        self.problem, self.newton, self.cuts = problem, Newton(problem), 0
        self.t, self.fields = 0.0, np.zeros(problem.structure.fixed.shape)
        self.bifurcations: list[float] = []
        self._committed = np.zeros(0), np.zeros(0)  # states and tangents of the one-point elements
        if snapshot:
            self.t, self.newton.shift, self.cuts = float(snapshot["t"]), float(snapshot["shift"]), int(snapshot["cuts"])
            self.fields, self.rate, self.curve = (snapshot[name] for name in ("fields", "rate", "curve"))
            self.newton.iterations, self.bifurcations = int(snapshot["iterations"]), snapshot["bifurcations"].tolist()
            problem.switch(snapshot["switched"])
            self._committed = snapshot["states"], snapshot["tangents"]
        else:
            problem.factor(problem.metric)
            self.rate, self.curve = self._rate(problem.metric), np.zeros_like(self.fields)

    def snapshot(self) -> dict[str, Array]:
        own = {name: getattr(self, name) for name in ("t", "cuts", "fields", "rate", "curve", "bifurcations")}
        others = {"shift": self.newton.shift, "iterations": self.newton.iterations, "switched": self.problem.switched}
        others |= {"states": self._committed[0], "tangents": self._committed[1]}
        return {name: np.array(value) for name, value in (own | others).items()}

    def _rate(self, stiffness: Array) -> Array:
        """d fields / dt, from the factor that the problem holds."""
        structure = self.problem.structure
        forces = structure.external
        if structure.prescribed.any():
            forces = forces - (self.problem.assembler.matrix(stiffness) @ structure.prescribed.ravel()).reshape(
                forces.shape
            )
        return self.problem.solve(forces) + structure.prescribed

    def _predict(self, t: float) -> Array:
        stride, structure = t - self.t, self.problem.structure
        move = stride * (self.rate + stride * self.curve)
        return np.where(structure.fixed, t * structure.prescribed, self.fields + move * min(1, self.newton.reach(move)))

    def _accept(self, found: Equilibrium, branched: bool) -> None:
        trial, stride = found.trial, found.trial.t - self.t
        secant = (trial.fields - self.fields) / stride
        if branched:  # the new branch starts like a square root: neither tangent nor secant is a guide for long
            self.bifurcations.append(float(trial.t))
            self.rate, self.curve = secant.copy(), np.zeros_like(secant)
            self.rate[:, 2:] *= 0.5
        else:
            self.rate = self._rate(found.stiffness)
            self.curve = (self.rate - secant) / stride
        self.t, self.fields = trial.t, trial.fields
        self.problem.law.commit()
        count = len(self.problem.hourglass.matrices) if self.problem.hourglass else 0
        self._committed = trial.states[:count], trial.response.tangent[:count]

    def _stride_to(self, t: float) -> Trial:
        hourglass = self.problem.hourglass
        if hourglass and len(hourglass.matrices) == len(self._committed[0]):
            hourglass.update(*self._committed)
        while True:
            try:
                found, branched = stable_equilibrium(self.newton, self.problem.evaluate(self._predict(t), t))
            except NoEquilibrium as failure:
                if self.problem.switch_oscillating(failure.trial):
                    continue
                raise
            if not self.problem.switch_oscillating(found.trial):
                self._accept(found, branched)
                return found.trial

    def advance(self, goal: float) -> Trial:
        """Go to the load factor `goal`, in as many strides as it takes."""
        whole, cuts = goal - self.t, 0
        while True:
            speed = np.abs(self.problem.assembler.states(self.rate)[:, :4]).max()
            longest = max(min(whole / 2**cuts, _LARGEST_CHANGE / max(speed, 1e-300)), whole / 2**_MOST_CUTS)
            strides = np.ceil((goal - self.t) / longest - 1e-6)
            t = goal if strides <= 1 else self.t + (goal - self.t) / strides
            try:
                trial = self._stride_to(t)
            except ConvergenceError as failure:
                self.problem.law.discard()
                cuts, self.cuts = 1 + round(np.log2(whole / (t - self.t))), self.cuts + 1
                if cuts > _MOST_CUTS:
                    raise PathLost(t, failure) from failure
                continue
            if t == goal:
                return trial
            cuts = max(cuts - 1, 0)
