"""Warnings about steps that converged and may still be wrong, and the reason why a step did not converge."""

import numpy as np

from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.support.arrays import Array
from morphfe.online.methods.method import Method
from morphfe.online.solver.path import PathFollower, PathLost
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial


class Monitor:
    """Runs the checks of the method and of the terms. Each kind of warning is given once, where it first applies."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem = problem
        self._method = method
        self.warnings: dict[str, str] = {}  # by kind

    def _where(self, point: Array, t: float) -> str:
        return f"at {place(point * self._method.setting.units.length)}, load t = {t:.4g}"

    def check(self, trial: Trial) -> None:
        """Look at a converged step."""
        checks = self._method.checks(self._problem)
        for term in self._problem.terms:
            checks |= term.checks()
        for kind, check in checks.items():
            finding = None if kind in self.warnings else check(trial)
            if finding:
                self.warnings[kind] = finding.message.replace("{where}", self._where(finding.place, trial.t))

    def explain(self, lost: PathLost, path: PathFollower) -> str:
        """Where and why the path was lost, and what to do."""
        message = f"No stable equilibrium at load t = {lost.t:.4g}: {lost}"
        unsolved = None if lost.trial is None else self._unsolved_place(lost.trial)
        if unsolved is not None:
            message += f" ({self._where(unsolved, lost.t)})"
        if path.time > 0:  # the last stride may have gone beyond the last step that was checked
            self.check(self._problem.evaluate(path.fields, path.time))
        advice = self.warnings.get("holes", "Check the loads and their units, or use more steps.")
        reached = self._problem.structure.path.factor(path.time)
        return f"{message}. The last equilibrium is at t = {reached:.4g}. {advice}"

    def _unsolved_place(self, trial: Trial) -> Array | None:
        for material in self._problem.materials:
            unsolved = np.flatnonzero(~material.contribution_to(trial).response.solved)
            if len(unsolved):
                return material.integration.places()[unsolved[0]]
        return None
